"""One network over parameters: predictions, the module, observations and fits."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
import torch
from gases import gas, wall
from media import MIRROR, beam, matt, medium
from scipy.special import expn

import kinetic
from kinetic.errors import ExtrapolationWarning, FitWarning, InputError
from kinetic.metrics import relative_error
from kinetic.neural.training.planning import settings_for

TINY = {"preset": "quick", "steps": 3, "width": 8, "depth": 2, "batch": 32}
NEAR = {"preset": "quick", "eps_range": [0.03, 0.5]}


def family(problem, ranges, **changes):
    return problem.replace(parameters={k: {"range": ends} for k, ends in ranges.items()}, **changes)


SLAB = family(
    medium([1, 0]),
    {"depth": [0.2, 2], "glow": [0, 1]},
    physics={"sigma_a": "depth*exp(-x)", "source": "glow"},
)
DIODE = kinetic.load_problem("semiconductor-diode").replace(t_final=math.inf)
FAMILIES = {
    "cloud": family(
        medium([1, 0], sigma_s=2),
        {"g": [0, 0.7], "mu": [0.3, 1], "white": [0, 0.9]},
        physics={"g": "g"},
        boundary={"left": beam(v="mu"), "right": matt("white")},
    ),
    "layer": family(
        medium([1, MIRROR], 0.3),
        {"c": [0.3, 0.7], "k": [2, 6]},
        physics={"sigma_s": "where(abs(x - c) < 0.1, k, 1)"},
    ),
    "channel": family(
        gas(wall(), prandtl=1),
        {"hot": [1.2, 2], "Pr": [0.6, 1], "ratio": [1.2, 1.6], "mass": [0.7, 1.4]},
        physics={"prandtl": "Pr", "gamma": "ratio"},
        initial={"rho": "mass"},
        boundary={"right": wall("hot")},
    ),
    "diode": family(
        DIODE,
        {"V": [0, 0.5], "theta": [0.4, 0.7], "c": [0.4, 0.6]},
        physics={"bias": "V", "temperature": "theta", "beta": 0.05, "doping": "1 - 0.5*(x > c)"},
    ),
}


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    return kinetic.train(SLAB, out=tmp_path_factory.mktemp("slab") / "run", steps=1200, **NEAR)


def observed(depth=0.8, glow=0.3, eps=0.2, noise=5e-3, seed=0):
    exact = kinetic.solve(SLAB.at({"depth": depth, "glow": glow}), eps, points=30)[["rho", "flux"]]
    random = np.random.default_rng(seed)
    return exact.map(lambda f: f + noise * float(f.std()) * random.normal(size=f.shape))


@pytest.mark.parametrize("name", FAMILIES)
def test_one_network_follows_every_kind_of_parameter(name):
    problem = FAMILIES[name]
    report = kinetic.validate(kinetic.train(problem, steps=700, **NEAR), 0.2, points=20, tol=3e-3)
    fixed = kinetic.solve(problem, 0.2, points=20, tol=3e-3).rho.values
    assert (
        report.worst()
        < max(relative_error(fixed[0], one) for one in report.reference.rho[0].values) / 5
    )


def test_moving_absorbers_are_traced_exactly():
    physics = {"sigma_s": 0, "sigma_a": "where(x < c, k, exp(-k*x))"}
    problem = family(medium([1, MIRROR]), {"c": [0.2, 0.7], "k": [0.5, 3]}, physics=physics)
    guess = kinetic.train(problem, **TINY).predict(
        1, points=9, parameters={"c": [0.2, 0.6], "k": 2}
    )

    def depth(x):
        return (
            2 * np.minimum(x, guess.c)
            + (np.exp(-2 * guess.c) - np.exp(-2 * np.maximum(x, guess.c))) / 2
        )

    exact = (expn(2, depth(guess.x)) + expn(2, 2 * depth(1) - depth(guess.x))) / 2
    assert relative_error(guess.rho.squeeze(), exact.transpose("c", "x")) < 1e-3


def test_ranges_are_held_to(slab, tmp_path):
    with pytest.warns(ExtrapolationWarning, match="depth = 3 is outside"):
        guess = slab.predict(0.1, parameters={"depth": [1, 3]})
    assert guess.error_indicator[0, 0] < 0.5 < guess.error_indicator[0, 1]
    tuned = kinetic.finetune(slab, 0.1, tmp_path / "tuned", parameters={"depth": 0.7}, steps=5)
    assert set(kinetic.validate(tuned.folder).neural.depth.values) == {0.7}
    with pytest.warns(ExtrapolationWarning, match="depth"):
        tuned.predict(0.1, parameters={"depth": 1})
    with pytest.raises(InputError, match="no parameter 'dept'"):
        slab.predict(0.1, parameters={"dept": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"physics": {"sigma_s": "1 + (x < depth)"}}, "jumps in x have met, left"),
        ({"physics": {"sigma_s": "1.5 - depth"}}, "at depth = 2.*sigma_s"),
        ({"physics": {"sigma_a": "-3*depth"}}, "at depth = 2.*supercritical"),
        (
            {
                "domain": {"y": [0, 1]},
                "boundary": {"left": beam(v="depth/3"), "top": 0, "bottom": 0},
            },
            r"boundary\.left\.v: the formulation.*cannot let it vary",
        ),
    ],
)
def test_a_family_that_no_network_could_follow_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        kinetic.train(SLAB.replace(**changes), **TINY)


@pytest.mark.parametrize(
    "problem",
    [FAMILIES["layer"], FAMILIES["channel"], FAMILIES["diode"], "bgk-sod", "transport-line-source"],
    ids=range(5),
)
def test_the_module_has_two_derivatives_and_works_under_vmap(problem):
    surrogate = kinetic.train(problem, **TINY)
    problem, module = surrogate.problem, copy.deepcopy(surrogate.module()).double()
    names = ["eps", *problem.domain.axes, *list(problem.ranges)[:1], *["t"] * (not problem.steady)]
    values = {"eps": 0.3, "x": 0.123, "y": 0.2, "t": 0.7 * problem.t_final}
    point = torch.tensor([values.get(n) or problem.parameters[n].value for n in names]).double()

    def rho(point):
        return module(**dict(zip(names, point, strict=True)))["rho"]

    space = {name: values[name] for name in problem.domain.axes}
    assert rho(point).item() == pytest.approx(
        surrogate.predict(0.3, values["t"], **space).rho.item(), rel=1e-5
    )
    point.requires_grad_()
    assert torch.autograd.gradcheck(rho, point, atol=1e-5, rtol=1e-4)
    assert torch.autograd.gradgradcheck(rho, point, atol=1e-4, rtol=1e-3)
    batch = torch.stack([point, 1.01 * point]).detach()
    slopes = torch.func.vmap(torch.func.grad(rho))(batch)
    torch.testing.assert_close(slopes[0], torch.autograd.grad(rho(point), point)[0])


def test_a_derivative_agrees_with_differences_of_solves(slab):
    pair = kinetic.solve(SLAB, 0.1, points=20, parameters={"glow": [0.4, 0.6]}).rho.squeeze()
    glow = torch.full((20,), 0.5, requires_grad=True)
    slab.module()(0.1, x=torch.tensor(pair.x.values), glow=glow)["rho"].sum().backward()
    assert relative_error(glow.grad.numpy(), pair.diff("glow").values[0] / 0.2) < 0.05


@pytest.mark.parametrize("classical", [False, True])
def test_a_fit_finds_the_truth_within_its_errors(slab, classical):
    unknown = ["depth", "glow", "eps"]
    found = kinetic.fit(
        SLAB if classical else slab, observed(), unknown, ranges={"eps": (0.04, 0.4)}
    )
    for name, truth in zip(unknown, (0.8, 0.3, 0.2), strict=True):
        assert abs(found.values[name] - truth) < 3 * found.errors[name] < 0.5 * truth
    assert len(kinetic.plot(found).axes) == 4


def test_a_fit_owns_up_to_the_surrogate_s_error_and_to_the_end_of_a_range(slab):
    found = kinetic.fit(slab, observed(noise=0), "depth", parameters={"glow": 0.3})
    assert abs(found.values["depth"] - 0.8) < 2 * found.errors["depth"]
    assert found.model_errors["depth"] > 0
    with pytest.warns(FitWarning, match="the best depth lies at the end"):
        kinetic.fit(slab, observed(depth=3), "depth", parameters={"glow": 0.3})


def test_a_fit_says_what_the_data_cannot_tell():
    problem = SLAB.replace(parameters={"idle": 1}, physics={"sigma_a": "depth*glow", "source": 0})
    data = kinetic.solve(problem, 0.2, points=30)[["rho"]]
    with pytest.warns(FitWarning, match="cannot tell"):
        found = kinetic.fit(
            problem, data * (1 + 1e-3 * np.sin(100 * data.x)), ["depth", "glow", "idle"]
        )
    assert found.errors["idle"] == math.inf
    assert len([note for note in found.notes if "cannot tell" in note]) == 3


def test_the_command_reads_a_spreadsheet_with_gaps(slab, command, tmp_path):
    table = observed().to_dataframe().reset_index()[["x", "rho", "flux"]]
    table.loc[[3, 7], "flux"] = np.nan
    written = table.rename(columns={"x": "X [m]", "rho": "ρ"}).to_csv(
        sep=";", decimal=",", index=False
    )
    (tmp_path / "seen.csv").write_text(f"A title\n\n{written}", "utf-16")
    status, out, _ = command("fit", slab.folder, "seen.csv", "--eps", 0.2, "--param", "glow=0.3")
    expected = kinetic.fit(slab, table, eps=0.2, parameters={"glow": 0.3})
    assert (status, out.strip()) == (0, str(expected))
    assert "fit to 58 values" in out


def test_observations_and_labels_are_terms_of_the_loss(tmp_path):
    rows = pd.DataFrame({"eps": 0.1, "x": [0.3, 0.6], "depth": 1, "rho": [2, np.nan]})
    options = {"steps": 300, "labels": 2, **NEAR}
    run = kinetic.train(SLAB, out=tmp_path / "run", observations=rows, **options)
    assert list(run.history.term.values[-2:]) == ["labels", "observations"]
    assert run.predict(0.1, x=0.3, parameters={"depth": 1}).rho.item() == pytest.approx(2, rel=0.05)
    assert kinetic.train(SLAB, out=run.folder, resume=True, steps=302).settings.observations == 1
    with pytest.raises(InputError, match="started with others"):
        kinetic.train(SLAB, out=run.folder, resume=True, observations=rows.assign(rho=1))
    with pytest.raises(InputError, match="eps = 1 is outside what is trained"):
        kinetic.train(SLAB, observations=rows.assign(eps=1), **NEAR)


@pytest.mark.parametrize(
    ("given", "rate"),
    [({}, 4e-3), ({"steps": 1000}, 1e-2), ({"learning_rate": 0.02}, 0.02), (NEAR, 1e-2)],
)
def test_only_a_long_training_of_a_family_has_the_lower_rate(given, rate):
    assert settings_for(SLAB, **given).learning_rate == rate
    assert settings_for(SLAB.at()).learning_rate == 1e-2
