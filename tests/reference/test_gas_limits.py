"""The exact Riemann solution, and the Euler and Navier–Stokes–Fourier limits."""

import numpy as np
import oracles
import pytest
import sodshock
from test_gas_cases import PRIMARY, error, gas, primary, shock_tube, solve
from test_gas_scheme import WAVE

from kinetic.errors import InputError
from kinetic.problems import load_problem
from kinetic.reference.gas import exact_riemann


def sodshock_solution(gamma, t):
    """On 401 points from −0.5 to 0.5, of which every second is the centre of one of 200 cells."""
    states = {"left_state": (1, 1, 0), "right_state": (0.1, 0.125, 0)}  # p, ρ, u
    values = sodshock.solve(**states, geometry=(-0.5, 0.5, 0), t=t, gamma=gamma, npts=401)[2]
    return np.array([values["rho"], values["u"], values["p"] / values["rho"]])[:, 1::2]


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_euler_limit_against_sodshock(dims):
    problem = shock_tube((1, 0, 1), (0.125, 0, 0.8), t=0.17, velocity_dims=dims)
    expected = sodshock_solution(problem.gamma, 0.17)
    assert error(primary(solve(problem, 1, "euler", points=200)), expected) < 1e-8
    for limit in ("euler", None):  # the fluid scheme, and the kinetic one at small ε
        result = solve(problem, 1e-8, limit, points=200, cells=400)
        assert error(primary(result), expected, norm=1) < 8e-3
        assert error(primary(result), expected) <= 3 * result.error_estimate


def test_exact_riemann_solution_with_two_shocks():
    row = oracles.rows("esbgk-riemann")[-1]
    result = solve(load_problem("esbgk-riemann"), row["eps"], "euler")
    assert error(primary(result), [row["fields"][name] for name in PRIMARY]) < 1e-8


@pytest.mark.parametrize(
    ("left", "right"),
    [((1, -2, 0.4), (1, 2, 0.4)), ((1, -7, 0.4), (2, 5, 1)), ((1, 3, 1e-4), (6, -1, 9))],
)
def test_exact_riemann_solution_conserves(left, right):
    def densities_and_fluxes(rho, u, T):
        q = np.array([rho, rho * u, rho * (u * u / 2 + T / 0.4)])
        return q, q * u + np.array([0 * u, rho * T, rho * T * u])

    x = np.linspace(-10, 10, 400001)
    q, flux = densities_and_fluxes(*exact_riemann(left, right, 1.4, x, 1))
    expected = 10 * (q[:, 0] + q[:, -1]) + flux[:, 0] - flux[:, -1]
    np.testing.assert_allclose(np.trapezoid(q, x), expected, rtol=1e-4, atol=1e-3)
    np.testing.assert_array_equal(exact_riemann(left, right, 1.4, [-1, 1], 0).T, [left, right])


def test_exact_riemann_solution_refuses_a_negative_temperature():
    with pytest.raises(InputError, match=r"right: .* positive"):
        exact_riemann((1, 0, 1), (1, 0, -1), 1.4, 0.0, 1)


def test_navier_stokes_against_the_oracle():
    row = oracles.rows("bgk-smooth")[-1]
    result = solve(load_problem("bgk-smooth"), row["eps"], "navier-stokes", tol=1e-7)
    assert error(primary(result), [row["fields"][name] for name in PRIMARY]) < 2e-7


@pytest.mark.parametrize(("limit", "order"), [("euler", 1), ("navier-stokes", 2)])
def test_kinetic_solution_approaches_each_limit_at_its_order(limit, order):
    problem = gas(*WAVE, velocity_dims=3, nu=-0.5, tau="rho*T**0.25")
    far, near = (
        error(*(primary(solve(problem, eps, model, tol=1e-7)) for model in (None, limit)))
        for eps in (2e-3, 1e-3)
    )
    assert np.log2(far / near) == pytest.approx(order, abs=0.1)


def test_navier_stokes_heat_flux_and_anisotropy_are_the_kinetic_ones():
    problem = gas(*WAVE, velocity_dims=2, nu=0.3, tau="rho")
    kinetic, fluid = (solve(problem, 1e-5, m, tol=1e-6).fields for m in (None, "navier-stokes"))
    for name in ("heat_flux", "anisotropy"):
        assert error(fluid[name], kinetic[name]) < 1e-3


def test_navier_stokes_at_huge_eps_levels_u_and_T():
    result = solve(gas(*WAVE, velocity_dims=2), 1e6, "navier-stokes", cells=64)
    assert np.ptp(primary(result)[1:], axis=1).max() < 1e-5


@pytest.mark.parametrize("limit", ["euler", "navier-stokes"])
@pytest.mark.parametrize(
    ("left", "right", "t"), [((1, 0, 1000), (1, 0, 0.01), 0.008), ((1, -4, 0.4), (1, 4, 0.4), 0.07)]
)
def test_fluid_scheme_survives_strong_waves(left, right, t, limit):
    problem = shock_tube(left, right, t=t, velocity_dims=3)
    values = primary(solve(problem, 1e-7, limit, cells=200))
    exact = exact_riemann(left, right, problem.gamma, problem.domain.centres(50)["x"], t)
    assert values[::2].min() > 0
    assert error(values[:2], exact[:2], norm=1) < 0.1
