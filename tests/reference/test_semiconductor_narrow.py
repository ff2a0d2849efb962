"""A thin sheet of donors, against the linearised drift–diffusion equations and free flight."""

import numpy as np
import pytest
from pulses import Pulse, draw

import kinetic
from kinetic.metrics import relative_error
from kinetic.problems import SemiconductorProblem

X = (np.arange(40) + 0.5) / 40
WAVES = np.pi * np.arange(1, 4000)


def device(doping, beta, t):
    physics = {"temperature": 1, "beta": beta, "doping": doping}
    return SemiconductorProblem(t_final=t, domain={"x": (0, 1)}, physics=physics)


def screened(pulse, amount, beta, t):
    """The sheet's electrons diffuse and screen it: n_t = n_xx − (n − c)/β, and βφ_xx = n − c."""
    donors = 2 * amount * pulse.integral(lambda x: np.sin(WAVES[:, None] * x))
    rate = WAVES**2 + 1 / beta
    # The part of φ that is the same for every β is summed in closed form.
    bare = amount / beta * pulse.integral(lambda s: np.minimum(X[:, None], s) - X[:, None] * s)
    electrons = donors * (1 / (beta * rate) + np.exp(-rate * t) * WAVES**2 / rate)
    modes = np.sin(X[:, None] * WAVES)
    fields = {"rho": 1 + modes @ electrons, "phi": bare - modes @ (electrons / (beta * WAVES**2))}
    return device(f"1 + {amount!r}*{pulse.formula('x')}", beta, t), fields


def heavy_sheet(rng):
    """So large a β leaves the equations linear."""
    return *screened(Pulse.random(rng, 0.1, 0.9, 1), 0.5, 2e4, 0.01), 1e-8, "drift-diffusion"


def heavy_sheet_by_kinetics(rng):
    return *heavy_sheet(rng)[:3], None


def light_sheet(rng):
    pulse = Pulse.random(rng, 0.1, 0.9, 1)
    return *screened(pulse, 1e-5, 0.02, 0.02), 1e-8, [None, "drift-diffusion"][rng.integers(2)]


def sheet_in_free_flight(rng):
    pulse, eps, spread = Pulse.random(rng, 0.3, 0.7, 1), 1e3, 0.05
    flown = pulse.integral(lambda s: np.exp(-((X[:, None] - s) ** 2) / (2 * spread**2)))
    rho = 1 + 0.1 * flown / np.sqrt(2 * np.pi * spread**2)
    return device(f"1 + 0.1*{pulse.formula('x')}", 2e4, spread * eps), {"rho": rho}, eps, None


KINDS = [heavy_sheet, heavy_sheet_by_kinetics, light_sheet, sheet_in_free_flight]


def errors(case):
    problem, exact, eps, limit = case
    result = kinetic.solve(problem, eps, points=len(X), limit=limit).squeeze()
    error = max(relative_error(result[name].values, exact[name]) for name in exact)
    return error, float(result.error_estimate)


@pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in KINDS[:-1] for seed in (0, 1)] + [(KINDS[-1], 1)]
)
def test_a_random_narrow_feature(kind, seed):
    error, estimate = errors(draw(kind, seed))
    assert error < min(1e-3, 3 * estimate)
