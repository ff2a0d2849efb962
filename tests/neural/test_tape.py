"""The tape against torch's autograd, on single operations and on every built-in formulation."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from field_problems import FIELD

import kinetic
from kinetic.neural import labels
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Design, Formulation, Points
from kinetic.neural.parts.network import Architecture, Network
from kinetic.neural.settings import from_preset
from kinetic.neural.tape import functions
from kinetic.neural.training import processes
from kinetic.neural.training.objective import AutogradBatch
from kinetic.neural.training.processes import Team
from kinetic.neural.training.replay import Replay, ReplayedBatch
from kinetic.neural.training.sampling import Sampler

SMALL = {"preset": "quick", "width": 12, "depth": 2, "batch": 24}


def both_batches(formulation, settings):
    """With weights far from the start, and after an adaptation, so that no weight is 1."""
    network, team = Network(formulation.architecture, settings, "cpu"), Team()
    noise = torch.randn(len(network.weights), generator=torch.Generator().manual_seed(0))
    network.weights += 0.05 * noise
    replay = Replay(formulation, network, team)
    plain, packed = (
        Sampler(settings, formulation, team),
        Sampler(settings, formulation, team, replay.pack),
    )
    points = plain.points(0)
    first = AutogradBatch(formulation, network, team, points, plain.mine)
    for sampler in (plain, packed):
        losses = first.extras["loss"].sum(1).numpy()
        sampler.observe(199, plain.mine, points, first.pointwise(), 100 * losses)
    eager = AutogradBatch(formulation, network, team, plain.points(200), plain.mine)
    return eager, ReplayedBatch(replay, packed.points(200), packed.mine)


def assert_same(eager, replayed):
    np.testing.assert_allclose(replayed.fetch(), eager.fetch(), rtol=2e-4)
    ours, theirs = replayed.jacobian(), eager.jacobian()
    assert theirs.norm() > 0
    assert ((ours - theirs).norm(dim=1) <= 3e-4 * theirs.norm(dim=1) + 1e-12).all()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("bgk-smooth", {"conditioning": "input"}),
        ("esbgk-riemann", {"tasks": "terms"}),
        ("semiconductor-diode", {"tasks": "both"}),
        ("transport-2d", {"strata": 3, "batch": 300}),
        ("transport-periodic", {"trainable": "latent", "outliers": 0}),
        (FIELD["reed-transient"], {}),
        (FIELD["shu-osher"], {}),
    ],
    ids=lambda value: getattr(value, "stem", str(value)),
)
def test_a_tape_gives_the_losses_and_gradients_of_autograd(name, changes):
    problem, settings = kinetic.load_problem(name), from_preset(**SMALL | changes)
    assert_same(*both_batches(formulate(problem, new_design(problem, settings), "cpu"), settings))


SIGNED = kinetic.load_problem("transport-inflow").replace(boundary={"right": -1})  # is not clipped


@pytest.mark.parametrize("name", ["bgk-riemann", SIGNED, "semiconductor-diode"])
def test_labels_on_a_tape_measure_the_fields_that_predict_gives(name):
    problem, settings = kinetic.load_problem(name), from_preset(**SMALL)
    plain = formulate(problem, new_design(problem, settings), "cpu")
    lines = {"eps": [1e-4, 0.5], "t": [0.05, 0.1], "x": problem.domain.centres(9)["x"]}
    table = lines | {field: np.ones((2, 2, 9)) for field in problem.primary_fields}
    labelled = labels.Labelled(
        plain, {f"labels.{k}": torch.tensor(np.array(v)) for k, v in table.items()}
    )
    points, network = (
        Sampler(settings, labelled, Team()).points(0),
        Network(plain.architecture, settings, "cpu"),
    )
    given = network.bind(network.layers(4), points.eps), points.prepared.own
    where = points.eps, points.prepared.anchors[-1].coordinates
    taken, predicted = (
        plain.residuals_and_fields(*given, *where)[1],
        plain.fields(given[0], *where, None),
    )
    for field in problem.primary_fields:
        np.testing.assert_allclose(
            taken[field], predicted[field], atol=2e-5 * float(predicted[field].abs().max())
        )
    assert_same(*both_batches(labelled, settings))


@dataclass
class Inputs(Points):
    inputs: Dual


class Anything(Formulation):
    name, terms, recordable = "anything", ("only",), True
    architecture = Architecture({"decoder": (2, 9)}, 0.1)

    def __init__(self, function):
        super().__init__(
            kinetic.load_problem("transport-periodic"), Design(ansatz=self.name), "cpu"
        )
        self.function = function

    def place(self, eps, unit):
        return list(unit.split(1, -1))

    def prepare(self, eps, coordinates):
        return Inputs(Dual.cat(Dual.coordinates(coordinates)).to(torch.float32) * 4)

    def residuals(self, decoder, points):
        outputs = decoder(points.inputs)
        return {"only": self.function(outputs.value * 3, outputs.slope[1])}

    def fields(self, decoder, eps, coordinates, v):
        raise NotImplementedError


MATRIX = torch.linspace(-1, 2, 81).view(9, 9).sin()
FUNCTIONS = {
    "exp": lambda a, b: (5 * a).exp() + (-40 * a.abs()).exp() * b,
    "log and roots": lambda a, b: (a * a + 0.1).log() * (b * b + 1).rsqrt() + (a * a + 1) ** -1.3,
    "tanh and sigmoid": lambda a, b: (9 * a).tanh() - b.sigmoid() / (2 - a.sigmoid()),
    "softplus": lambda a, b: torch.nn.functional.softplus(20 * a) * b,
    "switches": lambda a, b: torch.where(a > b, a.clamp(-0.1, 0.3), b.relu()).clamp(a - 1, b + 2),
    "lerp": lambda a, b: torch.lerp(a, b, a.detach() * b),
    "matrices": lambda a, b: torch.cat(
        [a @ MATRIX, b @ MATRIX[:, :2], a[..., 2:5].sum(-1, True)], -1
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation(name):
    assert_same(*both_batches(Anything(FUNCTIONS[name]), from_preset(**SMALL)))


def test_an_operation_that_a_tape_lacks_is_named():
    with pytest.raises(NotImplementedError, match="erf"):
        both_batches(Anything(lambda a, b: a.erf()), from_preset(**SMALL))


@pytest.mark.parametrize(
    "function", [lambda a, b: (1e4 * a).exp(), lambda a, b: a.sqrt().tanh().exp()]
)
def test_what_is_not_finite_stays_so(function):
    formulation, settings = Anything(function), from_preset(**SMALL)
    replay = Replay(formulation, Network(formulation.architecture, settings, "cpu"), Team())
    sampler = Sampler(settings, formulation, Team(), replay.pack)
    with pytest.raises(kinetic.errors.NonFiniteError, match="'only' is not finite"):
        ReplayedBatch(replay, sampler.points(0), sampler.mine).fetch()


@pytest.mark.parametrize("strata", [1, 4])
def test_the_weights_do_not_depend_on_the_number_of_threads(strata, monkeypatch):
    def trained(threads):
        monkeypatch.setattr(processes, "_threads", lambda device: threads)
        return kinetic.train("bgk-smooth", steps=30, strata=strata, **SMALL).weights

    assert torch.equal(trained(1), trained(3))


CURVED = kinetic.load_problem("transport-2d").replace(
    physics={"sigma_a": "3*(x > 0.7)", "source": "(x < 0.5)*(y > 0.3)"}, boundary={"left": "y^2.5"}
)
ROUGH = kinetic.load_problem("bgk-smooth").replace(
    initial={"rho": "2 + (3*x) % 1 + sign(x)*cos(900*x)/9", "T": "1 + abs(atan(x)) + ceil(x)"}
)


@pytest.mark.filterwarnings("ignore::kinetic.errors.AccuracyWarning")
@pytest.mark.parametrize(
    "problem",
    [
        *("esbgk-riemann", "semiconductor-diode", "transport-variable", CURVED, ROUGH),
        *(FIELD[name] for name in ("shu-osher", "reed-transient", "box-pulse", "lit-plate")),
    ],
    ids=lambda problem: str(getattr(problem, "name", problem)),
)
def test_many_points_come_from_a_tape_and_have_the_values_that_torch_gives_for_few(problem):
    surrogate = kinetic.train(problem, steps=12, learning_rate=0.05, **SMALL)
    axes, times = surrogate.problem.domain.axes, [0, surrogate.problem.t_final]
    lines = {name: np.linspace(*ends, 301 if len(axes) == 1 else 21) for name, ends in axes.items()}
    lines = {name: line[1:] - 1e-3 for name, line in lines.items()}  # off the jumps
    few = {name: line[::10] for name, line in lines.items()}
    plain = surrogate.predict([1, 0.03, 1e-6], times, **few)
    assert "_tape" not in vars(surrogate)
    surrogate._evaluator._by_torch = None
    taped = surrogate.predict([1, 0.03, 1e-6], times, **lines).sel(few)
    for field in surrogate.problem.primary_fields:
        np.testing.assert_allclose(
            taped[field], plain[field], atol=2e-5 * float(abs(plain[field]).max())
        )


def test_a_formula_that_a_tape_cannot_hold_is_left_to_torch():
    problem = kinetic.load_problem("bgk-smooth").replace(initial={"rho": "2 + erf(sin(2*pi*x))"})
    start = kinetic.train(problem, steps=1, **SMALL).predict(0.1, 0, 600)
    np.testing.assert_allclose(start.rho[0, 0], problem.initial.rho(x=start.x.values), rtol=1e-5)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 4e-7), (np.float64, 2e-14)])
def test_the_vectorised_functions_against_numpy(dtype, tolerance):
    x = np.linspace(-80, 80, 1601).astype(dtype)
    exp, tanh, sin = (
        np.array([f(a) for a in x]) for f in (functions.exp, functions.tanh, functions.sin)
    )
    np.testing.assert_allclose(exp, np.exp(x.astype(float)), rtol=tolerance)
    np.testing.assert_allclose(tanh, np.tanh(x.astype(float)), atol=tolerance)
    np.testing.assert_allclose(sin, np.sin(x.astype(float)), atol=tolerance)
    assert functions.exp(dtype(1e4)) == np.inf
    assert np.isnan(functions.tanh(dtype(np.nan)))
