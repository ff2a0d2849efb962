"""A field that is small everywhere has its own relative error, and the estimate covers it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from test_gas_cases import error, gas, primary, request, shock_tube, solve

import kinetic
from kinetic.errors import AccuracyWarning
from kinetic.reference import gas as solvers

SOUND = (1, np.sqrt(5 / 3), 2 / 3)  # ρ, u and T of a wave that runs to the right
X = (np.arange(50) + 0.5) / 50


def linearised(start, eps, t, nu=0.0, tau=1.0, nodes=80):
    """The complex amplitudes of ρ, u and T in the mode exp(2πix) of ES-BGK in three dimensions,
    about ρ = T = 1, by a matrix exponential."""
    v, dv = np.linspace(-9, 9, nodes, retstep=True)
    weights, one, zero = dv * np.exp(-v * v / 2) / np.sqrt(2 * np.pi), v**0, 0 * v
    # Rows give a moment from the relative perturbations of ∫ f dv⊥ and ∫ |v⊥|² f dv⊥.
    rho, u = np.r_[weights, zero], np.r_[weights * v, zero]
    along, across = np.r_[weights * (v * v - 1), zero], np.r_[-weights, weights]
    T = (along + 2 * across) / 3
    g = np.outer(one, rho) + np.outer(v, u) + np.outer((v * v - 1) / 2, T + nu * (along - T))
    h = g + np.outer(one, T + nu * (across - T))
    rate = -2j * np.pi * np.diag(np.r_[v, v]) + tau / eps * (np.vstack([g, h]) - np.eye(2 * nodes))
    first = start[0] + v * start[1] + (v * v - 1) / 2 * start[2]
    norm = np.sqrt(np.r_[weights, weights])  # in which the matrix is nearly normal
    mode = expm(t * norm[:, None] * rate / norm) @ (norm * np.r_[first, first + start[2]]) / norm
    return np.array([rho, u, T]) @ mode


def sound(size, **options):
    rho, u, T = (f"{size * share}*sin(2*pi*x)" for share in SOUND)
    return gas(f"1 + {rho}", u, f"1 + {T}", x=(0, 1), velocity_dims=3, **options)


def speed_error(u, size, *case):
    """Of the odd harmonics, which leave out the terms of second order in `size`."""
    exact = size * (linearised(SOUND, *case)[1] * np.exp(2j * np.pi * X)).imag
    return error((u - np.roll(u, len(u) // 2)) / 2, exact)


@pytest.mark.parametrize(("eps", "t"), [(1, 1), (0.01, 5), (1e-6, 5)])
def test_faint_sound(eps, t):
    path = Path(__file__).parents[1] / "data" / "narrow" / "faint-sound.toml"
    result = kinetic.solve(path, eps, times=t, points=50)
    estimate = result.error_estimate.item()
    assert estimate <= 1e-4
    assert speed_error(result.u.values.ravel(), 1e-5, eps, t) <= max(3 * estimate, 2e-6)


@pytest.mark.parametrize("size", [1e-4, 1e-7, 1e-9])
@pytest.mark.parametrize(("eps", "t", "nu"), [(1, 1, 0), (0.1, 1, -0.5), (1e-4, 5, 0.3)])
def test_estimate_covers_a_wave_of_any_size(size, eps, t, nu):
    result = solve(sound(size, t=t, nu=nu), eps)
    u = result.fields["u"][0]
    assert speed_error(u, size, eps, t, nu) <= max(3 * result.error_estimate, 2e-6)
    assert result.error_estimate <= max(1e-4, 1e-12 / u.std())  # or else it is round-off
    assert result.resolution["cells"] < 150


def test_wave_near_round_off_is_owned_up_to():
    with pytest.warns(AccuracyWarning, match="round-off"):
        result = kinetic.solve(sound(1e-11, t=1), 1e-4, points=50)
    assert 1e-4 < speed_error(result.u.values.ravel(), 1e-11, 1e-4, 1) <= 3 * result.error_estimate


@pytest.mark.parametrize(("size", "eps", "t"), [(1e-2, 1, 1), (1e-3, 0.1, 2), (1e-2, 1e-4, 1)])
def test_weakly_nonlinear_wave_is_right_to_the_tolerance(size, eps, t):
    problem = sound(size, t=t)
    result, fine = solve(problem, eps), solve(problem, eps, cells=96, tol=1e-9)
    assert error(primary(result), primary(fine)) <= max(3 * result.error_estimate, 2e-6) <= 3e-4


@pytest.mark.parametrize("eps", [1, 0.05, 1e-3, 1e-8])
def test_density_wave_with_a_variable_collision_frequency(eps):
    problem = gas(
        "1 + 1e-6*cos(2*pi*x)", 0, 1, x=(0, 1), t=0.15, velocity_dims=3, nu=0.4, tau="2*rho*T**0.3"
    )
    amplitudes = 1e-6 * linearised((1, 0, 0), eps, 0.15, nu=0.4, tau=2)
    exact = np.outer(amplitudes, np.exp(2j * np.pi * X)).real
    assert error(primary(solve(problem, eps)) - [[1], [0], [1]], exact) < 1e-4


@pytest.mark.parametrize("size", [1e-5, 1e-9])
def test_faint_sound_in_the_euler_limit(size):
    result = solve(sound(size, t=5), 1, limit="euler")
    assert speed_error(result.fields["u"][0], size, 1e-9, 5) <= 3 * result.error_estimate < 1e-3


@pytest.mark.parametrize("size", [1e-4, 1e-8])
def test_faint_jump_without_collisions(size):
    """To first order, u is the flux of the excess molecules that have passed x."""
    problem = shock_tube((1 + size, 0, 1), (1, 0, 1))
    result = solve(problem, 1e6)
    flux = size * np.exp(-(((X - 0.5) / 0.1) ** 2) / 2) / np.sqrt(2 * np.pi)
    momentum = result.fields["rho"][0] * result.fields["u"][0]
    assert error(momentum, flux) <= 3 * result.error_estimate <= 3e-4


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-6])
def test_speed_that_is_zero_by_symmetry_is_not_refined_for(eps):
    problem = gas("1 + 0.2*cos(2*pi*x)", 0, 1, velocity_dims=3)
    result = solvers.solve(problem, replace(request(problem, eps), x=np.array([-0.5, 0, 0.5])))
    assert np.abs(result.fields["u"]).max() < 1e-12
    assert result.error_estimate <= 1e-4
    assert result.resolution["cells"] < 150
