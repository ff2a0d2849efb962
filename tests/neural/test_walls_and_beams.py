"""Surrogates with walls, forces, beams and steady states, against the classical solver."""

import json
import math

import numpy as np
import pytest
import torch
from gases import gas, inflow, tube, wall
from media import MIRROR, beam, matt, medium
from scipy.special import erfc

import kinetic
from kinetic.errors import InputError, ProblemError
from kinetic.metrics import relative_error
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.dual import Dual

TINY = {"preset": "quick", "steps": 2, "width": 8, "depth": 2, "batch": 32}
DIODE = kinetic.load_problem("semiconductor-diode").replace(t_final=math.inf)
WAVE = {"rho": "1 + 0.3*sin(2*pi*x)", "T": 1}
SQUARE = {"y": (0, 1), "directions": "sphere"}

# The problem, the field, and a bound on its error after a brief training
BRIEF = {
    "couette": ("couette", "uy", 1e-2),
    "fourier": ("fourier", "T", 2e-3),
    "half-channel": (gas(wall(accommodation=0.7), "mirror", force_y=0.01, nu=-0.5), "uy", 1e-1),
    "air-under-a-force": (gas("periodic", t=0.3, gamma=1.4, force_x="sin(2*pi*x)"), "u", 3e-2),
    "two-streams": ("bgk-mixed-regime", "rho", 2e-2),
    "shakhov-air": (gas("periodic", t=0.2, initial=WAVE, gamma=1.4, prandtl=0.7), "T", 3e-3),
    "cloud": ("transport-cloud", "rho", 1e-2),
    "closed-slab": (medium([matt(1), MIRROR], 0.3, f="1 + cos(3*x)", sigma_a=-2), "rho", 1e-2),
    "directed": (medium("periodic", 0.5, source="(v > 0.5)*sin(pi*x)^2", g=-0.4), "rho", 3e-2),
    "room": (
        medium([beam("y^2", v=0.9), 0, matt(0.8), MIRROR], sigma_s=2, g=0.4, **SQUARE),
        "rho",
        5e-2,
    ),
    "diode": (DIODE, "phi", 1e-1),
}


@pytest.mark.parametrize("name", BRIEF)
def test_a_brief_training_meets_a_bound_that_an_untrained_network_fails(name):
    problem, field, bound = BRIEF[name]
    options = {"preset": "quick", "eps_range": [0.03, 0.5]}
    trained = kinetic.train(problem, steps=500, **options)
    report = kinetic.validate(trained, [0.4, 0.05], points=12, tol=5e-3)
    untrained = kinetic.train(problem, steps=1, learning_rate=1e-12, **options)
    assert report.worst(field) < bound
    assert kinetic.validate(untrained, reference=report.reference).worst(field) > 2 * bound
    covered = field if field == "uy" else "rho"
    errors = report.errors.sel(norm="l2", field=covered)
    assert (report.neural.error_indicator > (errors - report.reference.error_estimate) / 5).all()


def test_a_beam_comes_back_from_a_mirror_untrained():
    problem = medium([beam("1 + t", v=0.8), MIRROR], 2, sigma_s=0, sigma_a=0.4)
    guess = kinetic.train(problem, **TINY).predict(1, points=20).squeeze()
    x = guess.x.values
    forth = (3 - x / 0.8) * np.exp(-x / 2) / 0.8
    back = (3 - (2 - x) / 0.8) * np.exp(x / 2 - 1) / 0.8 * (x > 0.4)
    assert relative_error(guess.rho.values, forth + back) < 1e-6
    assert relative_error(guess.flux.values, 0.8 * (forth - back)) < 1e-6


@pytest.mark.parametrize("eps", [1, 1e-6])
def test_nothing_passes_a_mirror_or_a_gas_s_wall(eps):
    lit = medium([MIRROR, "1 - v"], 3, f="1 + x*v", g=0.5)
    flux = kinetic.train(lit, **TINY).predict(eps, x=[0, 0.5]).flux.values.ravel()
    assert abs(flux[0]) < 1e-5 * abs(flux[1])
    box = gas(wall(2), "mirror", t=0.2, initial={"rho": 1, "u": 0.3, "T": 1})
    u = kinetic.train(box, **TINY).predict(eps, x=[0, 0.5, 1]).u.values.ravel()
    assert abs(u[::2]).max() < 1e-12 < u[1]


@pytest.mark.parametrize("side", [0, 1])
def test_the_first_molecules_from_a_sliding_wall_carry_the_momentum_of_free_flight(side):
    ends = [wall(uy=0.2, accommodation=0.5), "mirror"][:: 1 - 2 * side]
    problem = gas(*ends, t=0.1)
    formulation = formulate(problem, new_design(problem, kinetic.Settings()), "cpu")
    depth = torch.linspace(0, 0.3, 7, dtype=torch.float64)[None, :, None]
    variables = Dual.coordinates([0 * depth + 0.1, (side - depth).abs()])
    on_nodes, moments = formulation.ansatz.known(0 * depth + 1e9, *variables).launched
    mass, _, _, sliding, *_ = moments.value[0].T
    np.testing.assert_allclose(sliding, 0.05 * erfc(depth.numpy().ravel() / 0.02**0.5), atol=1e-9)
    np.testing.assert_allclose(mass, 0, atol=1e-12)
    at_wall = on_nodes.value[0, 0].float() @ formulation.nodes.tests
    np.testing.assert_allclose(at_wall, moments.value[0, 0], rtol=1e-3, atol=1e-7)


def test_f_on_the_sphere_adds_up_to_rho():
    pulse = "exp(-100*((x - 0.5)^2 + (y - 0.4)^2))"
    surrogate = kinetic.train(medium([0] * 4, 0.1, f=pulse, **SQUARE), **TINY)
    assert surrogate.design.pulse.variance == pytest.approx(1 / 200, rel=1e-3)
    guess = surrogate.predict(1, [0, 0.1], points=5, distribution=True)
    assert relative_error((guess.f * guess.weight).sum("angle"), guess.rho) < 1e-2


@pytest.mark.parametrize("problem", ["couette", "transport-reed", DIODE], ids=range(3))
def test_a_steady_run_is_labelled_stored_and_tuned(problem, tmp_path):
    run = kinetic.train(problem, out=tmp_path / "run", labels=2, eps_range=[0.05, 0.3], **TINY)
    taped, plain = (kinetic.load(run.folder).predict(0.1, points=600, v=v) for v in (None, [0.5]))
    assert taped.t.values.tolist() == [math.inf]
    for name in run.problem.primary_fields:
        np.testing.assert_allclose(taped[name], plain[name], rtol=1e-4, atol=1e-7)
    kinetic.validate(kinetic.finetune(run, 0.1, steps=2), 0.1, tol=1e-2).save(tmp_path / "report")
    assert json.loads((tmp_path / "report" / "validation.json").read_text())["times"] == ["inf"]


@pytest.mark.parametrize(
    ("problem", "error", "message"),
    [
        (medium([0, 0], sigma_a=-4, source=1), ProblemError, "supercritical"),
        (medium("mirror", source="x - 0.5"), InputError, "depends on the first guess"),
        (gas(wall(), "outflow"), ProblemError, "fixes no steady state"),
        (gas("periodic"), InputError, "nothing to train"),
    ],
)
def test_a_steady_state_that_cannot_be_learned_is_refused(problem, error, message):
    with pytest.raises(error, match=message):
        kinetic.train(problem, **TINY)


@pytest.mark.parametrize(
    "problem",
    [
        "sod-air",
        "transport-line-source",
        DIODE,
        gas(inflow(1, 1, 1), "outflow", t=1, initial=tube((1, 0, 1), (2, 0, 1))),
        medium([1, 0], 1, g=0.5),
    ],
    ids=range(5),
)
def test_the_paper_s_formulations_refuse_what_they_lack(problem):
    with pytest.raises(InputError, match="the paper's own formulations have no"):
        kinetic.train(problem, preset="paper", steps=1)
