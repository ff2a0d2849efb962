import numpy as np
import pytest
import torch

import kinetic
from kinetic import mtl
from kinetic.errors import DeviceError, ExtrapolationWarning, InputError
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import from_preset
from kinetic.neural.training.objective import AutogradBatch
from kinetic.neural.training.processes import Team
from kinetic.neural.training.sampling import Sampler
from kinetic.neural.training.trainer import Trainer

TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16}
MODELS = [
    "bgk-smooth",
    "esbgk-riemann",
    "transport-variable",
    "transport-2d",
    "semiconductor-diode",
]


def trainer(name="transport-periodic", device="cpu", **changes):
    settings = from_preset(**TINY | {"steps": 400} | changes)
    problem = kinetic.load_problem(name)
    formulation = formulate(problem, new_design(problem, settings), device)
    return Trainer(formulation, Network(formulation.architecture, settings, device), Team())


def batch_of(run, step=0):
    sampler = Sampler(run.settings, run.formulation, run.team)
    return AutogradBatch(run.formulation, run.network, run.team, sampler.points(step), sampler.mine)


def final_over_first_loss(surrogate):
    loss = surrogate.history.loss.sum(["stratum", "term"])
    return float(loss[-5:].mean() / loss[0])


@pytest.mark.parametrize("method", mtl.names())
def test_every_method_lowers_the_loss(method):
    steps = 300 if method == "alignedmtl" else 150  # nearly equal tasks shorten its steps
    trained = kinetic.train("transport-periodic", method, steps=steps, **TINY)
    assert final_over_first_loss(trained) < 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"tasks": "terms"},
        {"tasks": "both"},
        {"tasks": "both", "method": "famo"},
        {"optimizer": "adam"},
        {"optimizer": "algorithm1"},
        {"optimizer": "algorithm1", "tasks": "terms", "method": "graddrop"},
        {"conditioning": "input"},
        {"sampling": "uniform"},
        {"eps_values": [1e-3, 0.1]},
        {"method_options": {"rule": "printed"}},
    ],
    ids=str,
)
def test_every_option_lowers_the_loss(changes):
    assert (
        final_over_first_loss(kinetic.train("transport-periodic", steps=100, **TINY | changes))
        < 0.6
    )


@pytest.mark.parametrize("preset", ["quick", "paper", "pinn"])
@pytest.mark.parametrize("name", MODELS)
def test_predictions_have_the_layout_of_a_solve_and_are_positive(name, preset):
    surrogate = kinetic.train(name, steps=3, **TINY | {"preset": preset})
    guess = surrogate.predict([1, 1e-6], [0, 0.05], 9, distribution=True)
    solved = kinetic.solve(name, [1, 1e-6], [0, 1e-3], 9, tol=0.5, distribution=True)
    for field in guess.drop_vars("error_indicator"):
        assert guess[field].dims == solved[field].dims
    assert guess.attrs.keys() == solved.attrs.keys()
    assert (guess.rho.isel(t=1) > 0).all()
    assert "T" not in guess or (guess["T"] > 0).all()


@pytest.mark.parametrize("name", ["bgk-sod", "transport-periodic", "semiconductor-diode"])
def test_initial_data_are_built_in(name):
    guess = kinetic.train(name, steps=3, **TINY).predict([1, 1e-6], 0, 20)
    np.testing.assert_allclose(guess.rho, kinetic.solve(name, [1, 1e-6], 0, 20).rho, atol=2e-4)


@pytest.mark.parametrize("name", ["bgk-smooth", "transport-periodic"])
def test_periodicity_is_exact(name):
    run = trainer(name)
    run.network.weights.normal_(0, 0.3)
    eps, x = run.formulation.tensor([[[0.1]]]), run.formulation.tensor([[[0.2], [1.2]]])
    decoder = run.network.bind(run.network.layers(), eps)
    rho = run.formulation.fields(decoder, eps, [0 * x + 0.05, x], None)["rho"][0]
    assert float(rho[0]) == pytest.approx(float(rho[1]), rel=1e-5)


def test_the_predicted_distribution_has_the_predicted_moments(quick_run):
    guess = kinetic.predict(quick_run, [0.5, 1e-3], points=20, distribution=True)
    np.testing.assert_allclose(guess.f.integrate("v"), guess.rho, rtol=1e-3)
    np.testing.assert_allclose((guess.f * guess.v).integrate("v"), guess.rho * guess.u, atol=2e-3)


@pytest.mark.parametrize("tasks", ["strata", "terms", "both"])
def test_task_gradients_match_finite_differences(tasks):
    run = trainer(tasks=tasks)
    direction = torch.randn(len(run.network.weights), generator=torch.Generator().manual_seed(0))
    slopes, start = batch_of(run).jacobian() @ direction, run.network.weights.clone()
    losses = []
    for shift in (1e-3, -1e-3):
        run.network.weights.copy_(start + shift * direction)
        losses.append(batch_of(run).fetch())
    np.testing.assert_allclose(slopes, (losses[0] - losses[1]) / 2e-3, rtol=0.02, atol=1e-3)


def test_algorithm_1_takes_the_steps_of_the_optimiser_in_mtl():
    options = {"optimizer": "algorithm1", "schedule": "exponential", "learning_rate": 1e-3}
    ours, theirs = trainer(**options), trainer(**options)
    start = ours.network.weights.clone()
    weights = torch.nn.Parameter(theirs.network.weights)  # shares their memory
    optimiser = mtl.AlternatingAdam([weights], mtl.HRGrad(), tasks=4, eps=1e-12)
    for step in range(9):
        ours.advance()
        batch = batch_of(theirs, step)
        jacobian, losses = batch.jacobian(), batch.fetch()
        while optimiser.updates == step:
            weights.grad = jacobian[optimiser.task]
            optimiser.step(loss=losses[optimiser.task])
    assert (ours.network.weights - weights).norm() < 0.02 * (weights - start).norm()


def drawn_eps(run, steps=40):
    return np.stack([run.sampler.points(step).eps[..., 0] for step in range(steps)], 1)


def test_knudsen_numbers_are_log_uniform_and_each_task_keeps_its_stratum():
    exponents = np.log10(drawn_eps(trainer(sampling="log-uniform")))
    assert (np.floor((exponents + 6) / 1.5) == np.arange(4)[:, None, None]).all()
    assert np.histogram(exponents, 12, (-6, 0))[0] / exponents.size == pytest.approx(
        1 / 12, rel=0.05
    )
    assert drawn_eps(trainer(sampling="uniform")).mean() == pytest.approx(0.5, rel=0.02)
    assert set(drawn_eps(trainer(eps_values=[0.1, 1e-3])).ravel()) == {0.1, 1e-3}


def test_sampling_follows_the_residual_without_biasing_the_loss():
    run = trainer(sampling="adaptive", batch=256)
    sampler = Sampler(run.settings, run.formulation, Team())
    for step in range(200):
        points = sampler.points(step)
        hard = points.cell % 80 < 10
        sampler.observe(step, sampler.mine, points, hard * 1.0, np.array([0, 0, 0, 1.0]))
    assert sampler.strata[-1, 0] > 0.2
    points = sampler.points(200)
    hard = (points.cell % 80 < 10).float()
    assert hard.mean() > 0.5
    assert float((hard * points.importance).mean()) == pytest.approx(1 / 8, rel=0.05)


def test_a_seed_fixes_the_result():
    first, again, other = (
        kinetic.train("bgk-smooth", "pcgrad", seed, steps=12, **TINY) for seed in (1, 1, 2)
    )
    assert torch.equal(first.weights, again.weights)
    assert not torch.equal(first.weights, other.weights)


@pytest.mark.filterwarnings("ignore::kinetic.errors.ExtrapolationWarning")
def test_fine_tuning_reaches_an_eps_outside_the_trained_range():
    parent = kinetic.train("transport-periodic", preset="quick", steps=300, eps_range=(1e-6, 0.03))
    before, reference = parent.weights, kinetic.solve("transport-periodic", 0.15, points=50)
    code, both = (kinetic.finetune(parent, 0.15, mode=m, steps=100) for m in ("mad-l", "mad-lm"))
    errors = [kinetic.validate(s, reference=reference).worst() for s in (parent, code, both)]
    assert errors[2] < 0.25 * errors[0]
    assert final_over_first_loss(code) < 1
    assert int((code.weights != before).sum()) == parent.settings.latent
    assert torch.equal(parent.weights, before)


@pytest.mark.parametrize("where", [{"eps": 3}, {"eps": 1e-7}, {"eps": 0.1, "times": 0.2}])
def test_extrapolation_warns(quick_run, where):
    with pytest.warns(ExtrapolationWarning, match="outside the trained range"):
        kinetic.predict(quick_run, **where)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "hrgard"}, "Did you mean 'hrgrad'"),
        ({"widht": 8}, "Did you mean 'width'"),
        ({"steps": 0}, "steps"),
        ({"eps_range": (0, 1)}, "positive"),
        ({"width": 10**6}, "memory limit"),
        ({"method_options": {"c": 1}}, "'c'"),
        ({"device": "tpu"}, "cpu, cuda"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        kinetic.train("bgk-smooth", **changes)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_asking_for_a_missing_gpu():
    with pytest.raises(DeviceError, match="--device cpu"):
        kinetic.train("bgk-smooth", device="cuda")


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("name", MODELS)
def test_the_gpu_trains_like_the_cpu(name):
    cpu, gpu = (
        kinetic.train(name, steps=10, device=d, optimizer="adam", **TINY) for d in ("cpu", "cuda")
    )
    np.testing.assert_allclose(
        gpu.predict(0.1, points=8).rho, cpu.predict(0.1, points=8).rho, atol=1e-2
    )


@pytest.mark.parametrize("options", [{}, {"preference": [1, 1, 1, 3]}])
def test_weights_are_held_only_without_a_preference(options):
    held, fresh = (
        kinetic.train(
            "transport-periodic", steps=6, method_options=options, method_every=every, **TINY
        )
        for every in (4, 1)
    )
    assert held.weights.equal(fresh.weights) == bool(options)
