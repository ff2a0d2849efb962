"""Transport problems with closed forms, at every Knudsen number, and the tools to state them."""

import numpy as np
import pytest

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request
from kinetic.reference.transport import solve

WALLS = ("left", "right", "bottom", "top")


def transport(f=0, inflow=None, x=(0, 1), y=None, t=0.1, **physics):
    """`inflow` is one formula for all walls, a list, or None for a periodic domain."""
    boundary = {"kind": "periodic"}
    if inflow is not None:
        formulas = inflow if isinstance(inflow, list) else [inflow] * (4 if y else 2)
        boundary = {"kind": "inflow", **dict(zip(WALLS, formulas, strict=False))}
    domain = {"x": x, "y": y} if y else {"x": x}
    return TransportProblem(
        t_final=t, domain=domain, physics=physics, initial={"f": f}, boundary=boundary
    )


def request(problem, eps, times=None, points=20, **options):
    space = problem.domain.centres(points)
    times = np.array(times or [problem.t_final], dtype=float)
    return Request(eps, times, space["x"], space.get("y"), **options)


def error(values, exact):
    """Relative l2, at the worst time."""
    pairs = zip(values, np.broadcast_to(exact, values.shape), strict=True)
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)


def assert_honest(solution, exact, tol=1e-4):
    assert solution.error_estimate <= tol
    assert error(solution.fields["rho"], exact) <= 3 * solution.error_estimate


def periodic_mode(eps, t, sigma=8.0):
    """f = 1 + Re exp(λt + ikx)/(a + ibv) with k = 2π, and its ρ(t, x)."""
    b = 2 * np.pi * eps / sigma
    excess = b / np.tan(b) - 1 if b > 1e-3 else -(b**2) / 3 - b**4 / 45
    a = f"(1 + {excess})"
    f = f"1 + ({a}*cos(2*pi*x) + {b}*v*sin(2*pi*x)) / ({a}**2 + ({b}*v)**2)"
    rate = excess * sigma / eps**2
    return transport(
        f, t=t, sigma_s=sigma
    ), lambda t, x: 1 + np.exp(rate * t) * np.cos(2 * np.pi * x)


@pytest.mark.parametrize("eps", [1, 0.3, 0.03, 1e-3, 1e-8])
def test_growing_mode_in_a_slab(eps):
    """f = exp(λt − kx)/(a − bv): inflow that depends on v and t, and data not even in v."""
    k, sigma, absorption = 1.5, 2.0, 0.25
    b = k * eps / sigma
    excess = b / np.tanh(b) - 1 if b > 1e-3 else b**2 / 3 - b**4 / 45
    rate = excess * sigma / eps**2 - absorption
    f = f"exp(-{k}*x) / (1 + {excess} - {b}*v)"
    problem = transport(f, f"exp({rate}*t)*{f}", x=(-1, 2), sigma_s=sigma, sigma_a=absorption)
    asked = request(problem, eps, [0, 0.4, 3], tol=1e-6, distribution=True)
    solution = solve(problem, asked)
    rho = np.exp(rate * asked.times[:, None] - k * asked.x)
    assert_honest(solution, rho, 1e-6)
    assert error(solution.fields["flux"], rho * (rate + absorption) / k) < 2e-5
    assert (
        error(solution.fields["f"], rho[..., None] / (1 + excess - b * solution.velocities)) < 1e-5
    )


@pytest.mark.parametrize("eps", [1, 0.03, 1e-8])
def test_oblique_mode_in_a_rectangle(eps):
    kx, ky = 0.8, -0.6
    rate = 1 / (np.sqrt(1 + eps**2) + 1)
    f = f"exp(-{kx}*x - {ky}*y) / (1 + {rate * eps**2} - {eps}*({kx}*vx + {ky}*vy))"
    problem = transport(f, f"exp({rate}*t)*{f}", y=(1, 3), t=0.5)
    asked = request(problem, eps, points=8, cells=10, velocities=32, steps=2, distribution=True)
    solution = solve(problem, asked)
    rho = np.exp(rate * 0.5 - kx * asked.x[:, None] - ky * asked.y)
    assert error(solution.fields["rho"], rho) <= min(3 * solution.error_estimate, 1e-4)
    assert error(solution.fields["flux_x"], kx * rate * rho) < 2e-3
    assert error(solution.fields["flux_y"], ky * rate * rho) < 2e-3
    along = kx * np.cos(solution.velocities) + ky * np.sin(solution.velocities)
    assert error(solution.fields["f"], rho[..., None] / (1 + rate * eps**2 - eps * along)) < 1e-4


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-8])
def test_steady_state_is_linear_in_optical_depth(eps):
    """Across a jump, a void and a smooth rise, from an empty slab."""
    sigma = "where(x < 0.31, 20, where(x < 0.57, 0, 3*x**2))"
    whole = 6.2 + 1 - 0.57**3
    problem = transport(0, [f"2 - {eps}*v", f"{2 + whole} - {eps}*v"], t=1e4, sigma_s=sigma)
    asked = request(problem, eps)
    solution = solve(problem, asked)
    depth = 20 * np.minimum(asked.x, 0.31) + np.maximum(asked.x, 0.57) ** 3 - 0.57**3
    assert_honest(solution, 2 + depth)
    assert error(solution.fields["flux"], -1 / 3) < 1e-3


@pytest.mark.parametrize("eps", [0.5, 1e-7])
def test_scattering_that_varies_obliquely(eps):
    depth = "(1 + x + 2*y)**2 / 2"
    f = f"{depth} - {eps}*(vx + 2*vy)"
    problem = transport(f, f, y=(0, 0.5), t=1, sigma_s="1 + x + 2*y")
    asked = request(problem, eps, points=6, cells=4, velocities=16, steps=1)
    rho = solve(problem, asked).fields["rho"]
    assert error(rho, (1 + asked.x[:, None] + 2 * asked.y) ** 2 / 2) < 1e-6


@pytest.mark.parametrize("eps", [1e6, 1, 1e-8])
def test_source_that_jumps_in_time(eps):
    """An even f = min(t, 0.37) in an uneven absorber."""
    problem = transport(
        0, "minimum(t, 0.37)", t=1, sigma_a="3*x", source="(t < 0.37) + 3*x*minimum(t, 0.37)"
    )
    solution = solve(problem, request(problem, eps, [0.2, 0.37, 1]))
    assert_honest(solution, np.array([[0.2], [0.37], [0.37]]))


@pytest.mark.parametrize("eps", [1e6, 1, 0.03])
def test_free_flight_of_a_box_around_a_ring(eps):
    problem = transport("abs(x - 0.4) < 0.17", t=0.9, sigma_s=0, sigma_a=1)
    asked = request(problem, eps)
    solution = solve(problem, asked)

    def mass_up_to(x):
        return 0.34 * np.floor(x) + np.clip(x % 1 - 0.23, 0, 0.34)

    reach = 0.9 / eps
    mean = (mass_up_to(asked.x + reach) - mass_up_to(asked.x - reach)) / (2 * reach)
    assert_honest(solution, np.exp(-0.9) * mean)


def test_first_collisions_behind_a_front():
    """With a unit source and unit inflow of t, f = t everywhere; the parts alone have fronts."""
    parts = transport(0, "t", t=0.3, sigma_s="1 + x"), transport(0, 0, sigma_s="1 + x", source=1)
    lit, heated = (solve(part, request(part, 1, [0.3])) for part in parts)
    assert np.ptp(lit.fields["rho"]) > 0.1
    assert error(lit.fields["rho"] + heated.fields["rho"], 0.3) < 1e-4


def test_initial_time_gives_the_data_themselves():
    problem = transport("where(vx > 0.5, x, 0)", y=(0, 2))
    asked = request(problem, 0.1, [0], points=4)
    fields = solve(problem, asked).fields
    assert error(fields["rho"], asked.x[:, None] / 3) < 1e-5
    assert error(fields["flux_x"], asked.x[:, None] * np.sqrt(3) / (2 * np.pi * 0.1)) < 1e-5


def test_nothing_in_gives_nothing_out():
    problem = transport(0, 0)
    solution = solve(problem, request(problem, 0.1, [0, 0.1]))
    assert not solution.fields["rho"].any()
    assert solution.error_estimate < 1e-4


def test_density_that_cancels_is_not_refined_for_its_round_off():
    problem = transport("v")
    solution = solve(problem, request(problem, 1, [0, 0.1]))
    assert solution.error_estimate < 1e-4
    assert error(solution.fields["flux"], np.exp([[0], [-0.1]]) / 3) < 1e-6


def test_grazing_particles_in_a_void():
    """Beside a wall of absorber, the source leaves ε d (1 + ln(t / ε d)) / 2 from each side."""
    eps, problem = (
        1e-4,
        transport(0, 0, t=1, sigma_s=0, sigma_a="1e12*x*(x > 0.5)", source="x < 0.5"),
    )
    asked = request(problem, eps)
    flights = eps * np.abs([asked.x, 0.5 - asked.x])
    rho = (flights * (1 - np.log(flights)) / 2).sum(axis=0) * (asked.x < 0.5)
    assert_honest(solve(problem, asked), rho)
