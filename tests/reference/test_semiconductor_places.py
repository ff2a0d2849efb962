"""A device at chosen places and velocities, against Kramers' problem."""

import numpy as np
import pytest

import kinetic
from kinetic.problems import SemiconductorProblem

SLIP = 1.016191 * np.sqrt(2)  # in mean free paths, for BGK collisions; at the wall itself it is 1
V = np.array([1.3, -0.4, 0.2, -30])
MAXWELLIAN = np.exp(-(V**2) / 2) / np.sqrt(2 * np.pi)
STEADY = SemiconductorProblem(
    t_final=3,
    domain={"x": (0, 1)},
    physics={"doping": "0.01 + x", "beta": 1e14, "temperature": 1, "bias": 0},
)


@pytest.mark.parametrize("eps", [1e-2, 1e-5, 1e-6])
def test_the_estimate_holds_at_a_contact(eps):
    result = kinetic.solve(STEADY, eps, x=0, v=V).squeeze()
    slope = 1 / (1 + 2 * SLIP * eps)
    assert abs(result.rho / (0.01 + eps * slope) - 1) < 3 * result.error_estimate < 3e-4
    np.testing.assert_allclose(result.f[V > 0], 0.01 * MAXWELLIAN[V > 0], rtol=1e-12)
    assert float(result.J_over_eps) == pytest.approx(-slope, rel=1e-4)


@pytest.mark.parametrize(("limit", "eps"), [(None, 1e-2), ("drift-diffusion", 0)])
def test_f_between_the_contacts(limit, eps):
    result = kinetic.solve(STEADY, 1e-2, [0, 3], x=[0.6, 0.3], v=V, limit=limit).squeeze()
    x, slope = result.x.values[:, None], 1 / (1 + 2 * SLIP * eps)
    np.testing.assert_allclose(result.f[0], (0.01 + x) * MAXWELLIAN, rtol=1e-12)
    exact = (0.01 + slope * (x + eps * (SLIP - V))) * MAXWELLIAN
    np.testing.assert_allclose(result.f[1], exact, atol=1e-5)
