"""A transport surrogate finds narrow data as the classical solver does."""

import numpy as np
import oracles
import pytest
from pulses import Pulse
from scipy.integrate import quad
from scipy.special import expn

import kinetic
from kinetic.errors import AccuracyWarning, ProblemError
from kinetic.metrics import relative_error
from kinetic.neural.catalogue import formulate, new_design

BEAM, PULSE = (
    kinetic.load_problem(oracles.DATA / "narrow" / f"thin-{n}.toml") for n in ("beam", "pulse")
)
SHORT = {"preset": "quick", "eps_values": [1.0]}
pytestmark = pytest.mark.filterwarnings(
    "error::kinetic.errors.AccuracyWarning", "ignore::kinetic.errors.TrainingWarning"
)


def density(problem):
    """The part that no network gives, which in an absorber is all."""
    formulation = formulate(problem, new_design(problem, kinetic.Settings()), "cpu")
    x = formulation.tensor(problem.domain.centres(41)["x"]).view(1, -1, 1)
    points = formulation.prepare(0 * x + 1, [0 * x + problem.t_final, x])
    return x.ravel().numpy(), points.uncollided.ravel().numpy()


def test_thin_beam():
    x, rho = density(BEAM)
    exact = [100 * quad(lambda v, at=at: np.exp(-at / v), 0.595, 0.605)[0] for at in x]
    assert relative_error(rho, exact) < 1e-6
    assert (
        relative_error(kinetic.train(BEAM, **SHORT).predict(1, points=41).rho.squeeze(), exact)
        < 0.05
    )


@pytest.mark.parametrize("f", [PULSE.initial.f, Pulse("gauss", 0.0, 3e-5).formula("x")])
def test_thin_pulse(f):
    x, rho = density(PULSE.replace(initial={"f": f}))
    assert relative_error(rho, (np.abs(x) < 1) / (2 * np.e)) < 1e-4


def test_a_flash_at_a_wall():
    flash = Pulse("sech", 0.4, 1e-5)
    x, rho = density(BEAM.replace(t_final=1.5, boundary={"left": flash.formula("t")}))
    exact = (
        flash.integral(lambda s: x[:, None] * np.exp(s - 1.5) / (1.5 - s) ** 2, high=1.5 - x) / 2
    )
    assert relative_error(rho, exact) < 1e-4


def test_an_absorbing_foil():
    foil = Pulse("gauss", 0.7, 2e-5)
    x, rho = density(
        BEAM.replace(physics={"sigma_a": f"1 + {foil.formula('x')}"}, boundary={"left": 1})
    )
    assert relative_error(rho, expn(2, x + (x > 0.7)) / 2) < 1e-3  # 8 nodes in v, as without it


@pytest.mark.parametrize(
    ("physics", "key"),
    [({"sigma_s": 1}, "initial.f"), ({"source": Pulse("gauss", 0.3, 1e-5).formula("t")}, "source")],
)
def test_a_pulse_that_the_network_would_miss_is_named(physics, key):
    with pytest.warns(AccuracyWarning, match=f"{key} has a pulse"):
        kinetic.train(PULSE.replace(physics=physics), **SHORT | {"steps": 1})


def test_a_steep_step_is_a_site_and_a_cusp_is_none():
    def sites(f):
        run = kinetic.train(PULSE.replace(physics={"sigma_s": 1}, initial={"f": f}), steps=1)
        return run.design.axes[0].sites[2:]

    assert sites("1 + tanh((x - 0.3)/1e-5)") == pytest.approx([0.3], abs=1e-6)
    assert sites("sqrt(abs(x - 0.3))") == ()


def test_a_wrong_sign_in_a_sliver_is_refused():
    with pytest.raises(ProblemError, match="sigma_s"):
        kinetic.train(BEAM.replace(physics={"sigma_s": "1 - 2*exp(-((x - 0.3141)/1e-5)^2)"}))
