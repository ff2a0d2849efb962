"""The diffusion limit, its wall value, and the kinetic solution's approach to it."""

import numpy as np
import pytest
from oracles import rows
from test_transport_cases import assert_honest, error, request, transport

from kinetic.errors import ProblemError
from kinetic.numerics.quadrature import gauss
from kinetic.problems import load_problem
from kinetic.reference.transport import LIMITS, solve
from kinetic.reference.transport.limits.milne import chandrasekhar_h

diffusion = LIMITS["diffusion"]


def test_h_function_solves_its_integral_equation():
    """1/H(μ) = ∫ μ' Ψ(μ') H(μ') / (μ + μ') dμ', with Ψ half the density of the cosine."""
    nodes, weights = gauss(200)
    wanted = np.array([0.1, 0.5, 1.0])
    for dims, cosines in ((1, nodes), (2, np.cos(nodes * np.pi / 2))):
        terms = weights / 2 * cosines * chandrasekhar_h(dims, cosines) / (wanted[:, None] + cosines)
        np.testing.assert_allclose(chandrasekhar_h(dims, wanted) * terms.sum(axis=1), 1, rtol=1e-9)


@pytest.mark.parametrize("solver", [diffusion, solve])
def test_wall_value_of_an_anisotropic_inflow(solver):
    problem = transport(0, ["5*sin(v)", "-5*sin(v)"], t=100)
    rho = solver(problem, request(problem, 1e-8, tol=1e-7)).fields["rho"]
    np.testing.assert_allclose(rho, 3.18893217, rtol=1e-7)


def test_wall_shift_is_the_milne_length():
    eps, problem = 0.01, transport(0, [1, 0], t=100)
    flux = solve(problem, request(problem, eps, tol=1e-7)).fields["flux"]
    assert (1 / (3 * flux[0, 10]) - 1) / (2 * eps) == pytest.approx(0.7104461, rel=1e-4)


@pytest.mark.parametrize("name", ["periodic", "inflow", "boundary-layer", "variable", "2d"])
def test_limit_is_within_order_eps_of_the_oracles(name):
    problem, row = load_problem(f"transport-{name}"), rows(f"transport-{name}")[-1]
    assert row["eps"] == 1e-6
    solution = diffusion(problem, request(problem, 1, [row["t"]], len(row["x"]), tol=1e-6))
    assert error(solution.fields["rho"], np.array(row["fields"]["rho"])) < 1e-5


def test_heat_mode_with_its_flux():
    problem = transport("sin(pi*x)*sin(pi*y/2)*(1 + vx)", 0, y=(0, 2), sigma_s=2, sigma_a=1)
    asked = request(problem, 1, [0, 0.3], distribution=True)
    solution = diffusion(problem, asked)
    size = np.exp(-(1 + 1.25 * np.pi**2 / 4) * asked.times)[:, None, None]
    size = size * np.sin(np.pi * asked.y / 2)
    assert_honest(solution, size * np.sin(np.pi * asked.x)[:, None])
    assert (
        error(solution.fields["flux_x"], -np.pi / 4 * size * np.cos(np.pi * asked.x)[:, None])
        < 1e-3
    )
    assert np.ptp(solution.fields["f"], axis=-1).max() == 0


def test_kinetic_solution_approaches_the_limit_at_first_order():
    problem = transport(
        "x*(v > 0)",
        ["v**2*cos(5*t)", 1],
        t=0.4,
        sigma_s="1 + 9*(x > 0.63)",
        sigma_a="x",
        source="t",
    )
    limit = diffusion(problem, request(problem, 1, tol=1e-7)).fields["rho"]
    far, near = (
        error(solve(problem, request(problem, eps, tol=1e-6)).fields["rho"], limit)
        for eps in (1e-3, 1e-4)
    )
    assert far / near == pytest.approx(10, rel=0.03)


def test_wall_value_in_a_rectangle():
    """The kinetic layer gives what the H function of the circle predicts; the plain mean is 1/2."""
    problem = transport(0, ["vx**2", "vx**2", "vy**2", "vy**2"], y=(0, 1), t=100)
    asked = request(problem, 1e-8, points=3, cells=10, velocities=24, steps=4)
    limit = diffusion(problem, asked).fields["rho"]
    assert limit.min() > 0.7
    assert error(solve(problem, asked).fields["rho"], limit) < 1e-4


def test_no_limit_in_a_void():
    problem = transport(1, 0, sigma_s="x > 0.5")
    with pytest.raises(ProblemError, match="nothing scatters"):
        diffusion(problem, request(problem, 1))
