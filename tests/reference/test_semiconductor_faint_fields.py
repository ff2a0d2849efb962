"""An E or φ that is small everywhere has its own relative error, and the estimate covers it."""

import numpy as np
import pytest
from test_semiconductor_accuracy import device, last

from kinetic.errors import AccuracyWarning
from kinetic.metrics import relative_error


def mode_error(size, beta, t, limit):
    """The worse error of E and φ against the linearised limit, and the estimate."""
    problem = device(f"1 + {size}*sin(pi*x)", t, temperature=1, beta=beta)
    result = last(problem, 1e-8, limit=limit)
    rate, angle = np.pi**2 + 1 / beta, np.pi * result.x.values
    phi = size * -np.expm1(-rate * t) / (rate * beta)
    exact = {"phi": phi * np.sin(angle), "E": -np.pi * phi * np.cos(angle)}
    return max(relative_error(result[k], exact[k]) for k in exact), result.error_estimate.item()


@pytest.mark.parametrize("limit", [None, "drift-diffusion"])
@pytest.mark.parametrize(("size", "beta", "t"), [(1e-9, 0.02, 0.01), (1e-6, 1e4, 0.1)])
def test_faint_field_is_right_to_the_tolerance(size, beta, t, limit):
    error, estimate = mode_error(size, beta, t, limit)
    assert error <= 3 * estimate <= 3e-4


@pytest.mark.parametrize(("size", "beta", "t"), [(1e-11, 1e-4, 1e-4), (1e-13, 0.02, 1)])
def test_field_near_round_off_is_owned_up_to(size, beta, t):
    with pytest.warns(AccuracyWarning, match="round-off"):
        error, estimate = mode_error(size, beta, t, None)
    assert 1e-4 < error <= 3 * estimate < 0.3


@pytest.mark.parametrize(("doping", "bias"), [("1 + {}*(x < 0.4)", 0), ("1", 1)])
@pytest.mark.parametrize("eps", [1, 0.05])
def test_kinetic_response_to_a_faint_drive_is_linear(doping, bias, eps):
    def response(size):
        problem = device(doping.format(size), 0.1, temperature=1, beta=0.01, bias=bias * size)
        return last(problem, eps, points=20).E / size

    assert relative_error(response(1e-9), response(1e-5)) < 2e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("eps", [1, 1e-8])
@pytest.mark.parametrize(("doping", "t"), [("1 + 0.5*sin(pi*x)", 0.1), (1, 1e-5), (1, 1)])
def test_field_that_is_zero_by_symmetry_is_not_refined_for(doping, t, eps):
    result = last(device(doping, t, temperature=1, beta=0.01), eps, points=1)
    assert abs(result.E.item()) < 1e-6
    assert result.velocities <= 100
    assert result.steps < 30


@pytest.mark.filterwarnings("error")
def test_field_that_vanishes_with_the_mesh_is_not_refined_for():
    """Without a field, a linear doping is already the steady density."""
    problem = device("0.01 + x", 3, temperature=1, beta=1e14)
    assert last(problem, 1, limit="drift-diffusion").steps < 100
