"""A gas with a narrow feature in its initial data, against closed forms."""

import numpy as np
import pytest
from pulses import Pulse, draw

import kinetic
from kinetic.metrics import relative_error
from kinetic.problems import GasProblem

X = (np.arange(40) + 0.5) / 40
FREE, TIME = 1e6, 0.1


def gas(kind, tau=1, **initial):
    return GasProblem(
        t_final=TIME,
        domain={"x": (0, 1)},
        physics={"velocity_dims": 1, "tau": tau},
        initial={"rho": 1, "u": 0, "T": 1} | initial,
        boundary={"kind": kind},
    )


def free_flight(pulse, name, amount):
    """ρ, u and T on a ring, when `amount` times the pulse is added to one field at the start."""

    def change(at, power):
        state = {"rho": 1.0, "u": 0.0, "T": 1.0}
        state[name] = state[name] + amount * pulse(at)
        v = (X[:, None] + np.arange(-3, 4)[:, None, None] - at) / TIME
        f = state["rho"] * np.exp(-((v - state["u"]) ** 2) / (2 * state["T"])) / np.sqrt(state["T"])
        excess = (v**power * (f - np.exp(-(v**2) / 2))).sum(axis=0) / np.sqrt(2 * np.pi) / TIME
        return excess / np.maximum(pulse(at), 1e-200)

    mass, momentum, energy = (pulse.integral(lambda at, k=k: change(at, k)) for k in range(3))
    u = momentum / (1 + mass)
    return {"rho": 1 + mass, "u": u, "T": (1 + energy) / (1 + mass) - u**2}


def bump(name, rng, height=None):
    pulse = Pulse.random(rng, 0.1, 0.9, 1)
    amount = 0.3 if height is None else height * pulse.width
    formula = f"{float(name != 'u')} + {amount!r}*{pulse.formula('x')}"
    return gas("periodic", **{name: formula}), free_flight(pulse, name, amount)


def heavy_sheet(rng):
    return bump("rho", rng)


def dense_sheet(rng):
    return bump("rho", rng, height=1)


def jet(rng):
    return bump("u", rng, height=0.5)


def hot_sheet(rng):
    return bump("T", rng, height=0.5)


KINDS = [heavy_sheet, dense_sheet, jet, hot_sheet]


def errors(case):
    problem, exact = case
    result = kinetic.solve(problem, FREE, points=len(X)).squeeze()
    error = max(relative_error(result[name].values, exact[name]) for name in exact)
    return error, float(result.error_estimate)


@pytest.mark.filterwarnings("ignore:.*cap on work")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_random_narrow_feature(kind, seed):
    error, estimate = errors(draw(kind, seed))
    assert error < min(1e-3, 3 * estimate)
