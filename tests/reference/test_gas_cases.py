"""Gas problems that are not built in, against closed forms. The other gas tests borrow these."""

import numpy as np
import pytest
from scipy.special import erfc

from kinetic.problems import GasProblem
from kinetic.reference import gas as solvers
from kinetic.reference.contract import Request
from kinetic.reference.gas import exact_riemann, refinement

PRIMARY = ("rho", "u", "T")


def gas(rho, u, T, kind="periodic", x=(-0.5, 0.5), t=0.1, **physics):
    return GasProblem(
        model="esbgk" if physics.get("nu") else "bgk",
        t_final=t,
        domain={"x": x},
        physics=physics,
        initial={"rho": rho, "u": u, "T": T},
        boundary={"kind": kind},
    )


def shock_tube(left, right, at=0.0, **options):
    formulas = (f"where(x < {at}, {a}, {b})" for a, b in zip(left, right, strict=True))
    return gas(*formulas, kind="outflow", **options)


def request(problem, eps, times=None, points=50, **options):
    times = np.array([problem.t_final] if times is None else times, dtype=float)
    return Request(eps, times, problem.domain.centres(points)["x"], **options)


def solve(problem, eps, limit=None, **options):
    solver = solvers.LIMITS[limit] if limit else solvers.solve
    return solver(problem, request(problem, eps, **options))


def primary(solution, time=-1):
    return np.array([solution.fields[name][time] for name in PRIMARY])


def error(values, exact, norm=2):
    """The relative error of the worst field."""
    exact = np.asarray(exact)
    return np.max(np.linalg.norm(values - exact, norm, -1) / np.linalg.norm(exact, norm, -1))


@pytest.fixture
def small_cap(monkeypatch):
    """Fronts always run into the cap on work; a low one keeps their tests short."""
    monkeypatch.setattr(refinement, "WORK_CAP", 5e7)


def state_of(mass, momentum, twice_energy, dims):
    u = momentum / mass
    return np.array([mass, u, (twice_energy / mass - u * u) / dims])


def free_jump(left, right, dims, speed):
    """Without collisions, molecules faster than x/t are from the left, the rest from the right."""
    moments = 0
    for (rho, u, T), side in ((left, 1), (right, -1)):
        z = side * (speed - u) / np.sqrt(2 * T)
        bulk, edge = rho * erfc(z) / 2, side * rho * np.sqrt(T / (2 * np.pi)) * np.exp(-z * z)
        energy = (u * u + dims * T) * bulk + (u + speed) * edge
        moments = moments + np.array([bulk, u * bulk + edge, energy])
    return state_of(*moments, dims)


@pytest.mark.parametrize(
    ("left", "right", "dims", "at", "t"),
    [
        ((1, 0, 1), (0.125, 0, 0.8), 3, 0.0137, 0.2),
        ((0.445, 0.698, 7.93), (0.5, 0, 1.142), 2, -0.031, 0.1),
        ((1, -2, 0.4), (1, 2, 0.4), 1, 0, 0.12),
        ((1, 50, 1), (0.5, 50, 1), 2, -0.3, 0.01),
    ],
)
def test_jump_without_collisions(left, right, dims, at, t):
    problem = shock_tube(left, right, at, t=t, velocity_dims=dims)
    result = solve(problem, 1e6, points=200)
    exact = free_jump(left, right, dims, (problem.domain.centres(200)["x"] - at) / t)
    assert error(primary(result), exact) <= min(3 * result.error_estimate, 1e-4)
    assert result.error_estimate <= 1e-4


def test_times_soon_after_a_jump_are_as_accurate_as_late_ones():
    left, right, times = (1, 0, 1), (0.125, 0, 0.8), [0, 0.002, 0.02, 0.1]
    problem = shock_tube(left, right)
    result = solve(problem, 1e6, times=times, points=200)
    assert result.error_estimate <= 1e-4
    for k in (1, 2, 3):
        exact = free_jump(left, right, 1, problem.domain.centres(200)["x"] / times[k])
        assert error(primary(result, k), exact) <= 3 * result.error_estimate


@pytest.mark.parametrize("kind", ["periodic", "outflow"])
def test_smooth_data_without_collisions(kind):
    """At an outflow end, zero gradient makes the incoming molecules those of the initial state."""
    problem = gas("2 + sin(x)", "3*cos(x)", "9 + 4*sin(2*x)", kind, x=(0, 2 * np.pi), t=0.3)
    result = solve(problem, 1e6, tol=3e-5)
    v, dv = np.linspace(-35, 35, 20001, retstep=True)
    origin = problem.domain.centres(50)["x"][:, None] - v * problem.t_final
    origin = origin if problem.periodic else np.clip(origin, 0, 2 * np.pi)
    rho, u, T = (getattr(problem.initial, name)(x=origin) for name in PRIMARY)
    f = dv * rho / np.sqrt(2 * np.pi * T) * np.exp(-((v - u) ** 2) / (2 * T))
    exact = state_of(f.sum(axis=1), f @ v, f @ v**2, 1)
    assert error(primary(result), exact) <= 3 * result.error_estimate <= 9e-5


@pytest.mark.usefixtures("small_cap")
@pytest.mark.parametrize(
    ("left", "right", "dims", "at", "t", "bound"),
    [
        ((0.445, 0.698, 7.93), (0.5, 0, 1.142), 2, -0.031, 0.1, 0.01),
        ((1, 20, 1), (1, -20, 1), 3, 0.003, 0.03, 0.03),  # Mach 15 streams collide
        ((1, 0, 1000), (1, 0, 0.01), 3, 0, 0.008, 0.08),  # a blast wave
        ((1, -2, 0.4), (1, 2, 0.4), 3, 0, 0.12, 0.08),  # a strong rarefaction
        ((1, -4, 0.4), (1, 4, 0.4), 1, 0.011, 0.07, 0.08),  # a vacuum opens
    ],
)
def test_strong_waves_stay_positive_and_reach_the_euler_solution(left, right, dims, at, t, bound):
    problem = shock_tube(left, right, at, t=t, velocity_dims=dims)
    result = solve(problem, 1e-8, points=200)
    exact = exact_riemann(left, right, problem.gamma, problem.domain.centres(200)["x"] - at, t)
    assert result.fields["rho"].min() > 0
    assert result.fields["T"].min() > 0
    assert error(primary(result), exact, norm=1) < bound
    assert error(primary(result), exact) <= 3 * result.error_estimate


def test_feature_between_the_first_nodes_is_not_missed():
    problem = gas("1 + 0.5*exp(-((x - 0.1234)/0.002)**2)", 0, 1, t=0.01)
    assert solve(problem, 1e6).fields["rho"].max() > 1.03


def test_uniform_gas_converges_at_once_although_u_is_zero():
    result = solve(gas(2, 0, 3, "outflow"), 1e-3, tol=1e-6)
    assert result.error_estimate < 1e-6
    assert result.resolution["cells"] < 64
    np.testing.assert_allclose(primary(result) - [[2], [0], [3]], 0, atol=1e-12)


def test_units_do_not_matter():
    """The same wave with lengths in units of 1e-3, speeds of 300 and densities of 1e-20."""
    plain = gas("1 + 0.3*sin(2*pi*x)", 0.2, "1 + 0.2*cos(2*pi*x)", x=(0, 1), velocity_dims=2)
    scaled = gas(
        "1e-20*(1 + 0.3*sin(2e3*pi*x))",
        60,
        "9e4*(1 + 0.2*cos(2e3*pi*x))",
        x=(0, 1e-3),
        t=0.1 / 3e5,
        velocity_dims=2,
        tau=3e5,
    )
    expected = primary(solve(plain, 0.01)) * [[1e-20], [300], [9e4]]
    assert error(primary(solve(scaled, 0.01)), expected) < 1e-7


@pytest.mark.usefixtures("small_cap")
def test_estimate_covers_an_unresolved_layer_at_an_outflow_end():
    problem = gas("1 + 0.3*x", "0.4*x", "1 + 0.3*cos(3*x)", "outflow", x=(0, 1), t=0.1)
    coarse, resolved = solve(problem, 3e-3, cells=60), solve(problem, 3e-3, cells=400)
    assert 1e-4 < error(primary(coarse), primary(resolved)) <= 3 * coarse.error_estimate
