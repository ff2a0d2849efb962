"""Transport with data that no even sample would find, against closed forms."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from pulses import Pulse, draw
from scipy.integrate import quad
from scipy.special import exp1, expn

import kinetic
from kinetic.errors import AccuracyWarning, ProblemError
from kinetic.metrics import relative_error
from kinetic.problems import TransportProblem
from kinetic.reference.transport import refinement

NARROW = Path(__file__).parents[1] / "data" / "narrow"
X = (np.arange(40) + 0.5) / 40
COLUMN = X[:, None]
SQUARE = np.meshgrid(*[(np.arange(8) + 0.5) / 8] * 2, indexing="ij")


class Case(NamedTuple):
    problem: TransportProblem
    rho: np.ndarray
    eps: float = 1.0
    limit: str | None = None


def problem(t, f=0, inflow=None, dims=1, **physics):
    """On the unit interval or square: periodic without `inflow`, else dark on the other walls."""
    walls = dict.fromkeys(("left", "right", "bottom", "top")[: 2 * dims], 0)
    boundary = {"kind": "periodic"} if inflow is None else {"kind": "inflow", **walls, **inflow}
    return TransportProblem(
        t_final=t,
        domain=dict.fromkeys("xy"[:dims], (0, 1)),
        physics={"sigma_s": 0} | physics,
        initial={"f": f},
        boundary=boundary,
    )


def heat_kernel(x, spread):
    """On the unit ring."""
    k = 2 * np.pi * np.arange(1, 30)
    return 1 + 2 * (np.exp(-spread * k**2) * np.cos(k * x[..., None])).sum(axis=-1)


def initial_in_x(rng):
    pulse, t = Pulse.random(rng, 0.1, 0.9, 1), 0.3
    rho = np.exp(-t) * pulse.integral(low=X - t, high=X + t) / (2 * t)
    return Case(problem(t, pulse.formula("x"), {}, sigma_a=1), rho)


def initial_in_x_on_a_ring(rng):
    pulse, t = Pulse.random(rng, 0.1, 0.9, 1), 2.3
    rho = sum(pulse.integral(low=X + n - t, high=X + n + t) for n in range(-4, 5)) / (2 * t)
    return Case(problem(t, pulse.formula("x")), rho)


def initial_in_v(rng):
    pulse = Pulse.random(rng, -0.9, 0.9, 2)
    rho = pulse.integral(lambda v: 2 + np.cos(2 * np.pi * (COLUMN - 0.7 * v))) / 2
    return Case(problem(0.7, f"(2 + cos(2*pi*x))*{pulse.formula('v')}"), rho)


def initial_ridge_in_x_and_v(rng):
    pulse, t = Pulse.random(rng, 0.4, 0.6, 1), 0.2
    rho = pulse.integral(low=X - 0.3, high=X + 0.3) / 0.6  # the argument is x - (t + 0.1) v
    return Case(problem(t, pulse.formula("x - 0.1*v"), {}), rho)


def initial_that_diffuses(rng):
    pulse, limit = Pulse.random(rng, 0.1, 0.9, 1), [None, "diffusion"][rng.integers(2)]
    rho = pulse.integral(lambda x: heat_kernel(COLUMN - x, 0.01))
    return Case(problem(0.03, pulse.formula("x"), sigma_s=1), rho, 1e-8, limit)


def inflow_in_v(rng):
    pulse = Pulse.random(rng, 0.2, 0.9, 1)
    rho = pulse.integral(lambda v: np.exp(-COLUMN / v)) / 2
    return Case(problem(50, inflow={"left": pulse.formula("v")}, sigma_a=1), rho)


def inflow_in_t(rng):
    pulse = Pulse.random(rng, 0.1, 0.7, 1)
    rho = pulse.integral(lambda s: COLUMN * np.exp(s - 1) / (1 - s) ** 2, high=1 - X) / 2
    return Case(problem(1, inflow={"left": pulse.formula("t")}, sigma_a=1), rho)


def inflow_in_t_that_diffuses(rng):
    pulse, k = Pulse.random(rng, 0.1, 0.7, 1), np.pi * np.arange(1, 30)
    modes = pulse.integral(lambda s: np.exp(-(k[:, None] ** 2) * (1 - s) / 3))
    rho = np.sin(k * COLUMN) @ (2 / 3 * k * modes)
    return Case(problem(1, inflow={"left": pulse.formula("t")}, sigma_s=1), rho, 1e-8)


def source_in_x(rng):
    pulse = Pulse.random(rng, 0.1, 0.9, 1)
    rho = np.zeros(len(X))
    for index, x in enumerate(X):  # toward the logarithm at x, on panels that shrink
        edges = x + np.r_[-np.geomspace(1, 1e-13, 40), np.geomspace(1e-13, 1, 40)]
        parts = pulse.integral(lambda at, x=x: exp1(abs(x - at) + 1e-99), edges[:-1], edges[1:])
        rho[index] = parts.sum() / 2
    return Case(problem(40, inflow={}, sigma_a=1, source=pulse.formula("x")), rho)


def source_in_t(rng):
    pulse, eps = Pulse.random(rng, 0.1, 0.9, 1), 10 ** rng.uniform(-6, 0)
    rho = pulse.integral(lambda s: np.exp(s - 1)) + 0 * X
    return Case(problem(1, sigma_s=1, sigma_a=1, source=pulse.formula("t")), rho, eps)


def absorbing_foil(rng):
    pulse = Pulse.random(rng, 0.1, 0.9, 1)
    rho = expn(2, X / 2 + pulse.integral(high=X)) / 2
    return Case(problem(80, inflow={"left": 1}, sigma_a=f"0.5 + {pulse.formula('x')}"), rho)


def scattering_foil(rng):
    pulse, limit = Pulse.random(rng, 0.1, 0.9, 1), [None, "diffusion"][rng.integers(2)]
    rho = 1 - (X + pulse.integral(high=X)) / 2
    sigma_s = f"1 + {pulse.formula('x')}"
    return Case(problem(40, inflow={"left": 1}, sigma_s=sigma_s), rho, 1e-8, limit)


def slit_in_a_wall(rng):
    pulse, (x, y) = Pulse.random(rng, 0.1, 0.9, 1), (at[..., None] for at in SQUARE)

    def kernel(at):
        distance = np.hypot(x, y - at)
        return np.exp(-distance) * x / (2 * np.pi * distance**2)

    lit = problem(2, inflow={"left": pulse.formula("y")}, dims=2, sigma_a=1)
    return Case(lit, pulse.integral(kernel))


def spot_in_a_plane(rng):
    """A source in x and y."""
    across, along = (Pulse.random(rng, 0.42, 0.53, 1) for _ in "xy")
    x, y = (at[..., None, None] for at in SQUARE)

    def kernel(at_x, at_y):
        distance = np.hypot(x - at_x, y - at_y)
        return np.exp(-distance) / (2 * np.pi * distance)

    rho = across.integral(lambda a: along.integral(lambda b: kernel(a[:, None], b)))
    source = f"{across.formula('x')}*{along.formula('y')}"
    return Case(problem(2, inflow={}, dims=2, sigma_a=1, source=source), rho)


def spot_that_diffuses(rng):
    across, along = (Pulse.random(rng, 0.1, 0.9, 1) for _ in "xy")
    rho = across.integral(lambda at: heat_kernel(SQUARE[0][..., None] - at, 0.02))
    rho *= along.integral(lambda at: heat_kernel(SQUARE[1][..., None] - at, 0.02))
    f = f"{across.formula('x')}*{along.formula('y')}"
    return Case(problem(0.04, f, dims=2, sigma_s=1), rho, 1e-8, "diffusion")


SLAB = [
    initial_in_x,
    initial_in_x_on_a_ring,
    initial_in_v,
    initial_ridge_in_x_and_v,
    initial_that_diffuses,
    inflow_in_v,
    inflow_in_t,
    inflow_in_t_that_diffuses,
    source_in_x,
    source_in_t,
    absorbing_foil,
    scattering_foil,
]
PLANE = [slit_in_a_wall, spot_in_a_plane, spot_that_diffuses]


def errors(case):
    """The true error and its estimate."""
    points = len(case.rho)
    result = kinetic.solve(case.problem, case.eps, points=points, limit=case.limit).squeeze()
    return relative_error(result.rho.values, case.rho), float(result.error_estimate)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [(kind, seed) for kind in SLAB for seed in range(4)] + [(kind, 0) for kind in PLANE],
)
def test_a_random_narrow_feature(kind, seed):
    error, estimate = errors(draw(kind, seed))
    assert error < min(1e-3, 3 * estimate)


def test_thin_beam():
    result = kinetic.solve(NARROW / "thin-beam.toml", 1).squeeze()
    rho = [100 * quad(lambda v, x=x: np.exp(-x / v), 0.595, 0.605)[0] for x in result.x.values]
    assert relative_error(result.rho.values, np.array(rho)) < result.error_estimate < 1e-4


def test_thin_pulse():
    result = kinetic.solve(NARROW / "thin-pulse.toml", 1, points=41).squeeze()
    rho = (np.abs(result.x.values) < 1) / (2 * np.e)
    assert relative_error(result.rho.values, rho) < result.error_estimate < 1e-4


def test_two_narrow_beams_that_cross():
    slope, slit = Pulse("box", 0.5, 0.004), Pulse("box", 0.3, 0.11)
    inflow = {
        "left": f"{slope.formula('vy')}*{slit.formula('y')}",
        "bottom": f"{slope.formula('vx')}*{slit.formula('x')}",
    }
    result = kinetic.solve(problem(3, inflow=inflow, dims=2, sigma_a=1), 1, points=40).squeeze()
    x, y = np.meshgrid(X, X, indexing="ij")
    low, high = (np.sin(np.arctan2(y - end, x)) for end in (0.355, 0.245))

    def arriving(sine):
        cosine = np.sqrt(1 - sine**2)
        return np.exp(-x[..., None] / cosine) / (2 * np.pi * cosine * slit.width)

    rho = slope.integral(arriving, low, high)
    assert (rho * rho.T).any()
    assert relative_error(result.rho.values, rho + rho.T) < result.error_estimate < 1e-4


@pytest.mark.parametrize("radius", [1e-4, 0.2])
def test_a_disc_in_free_flight(radius):
    """Of the circle that a point looks back on, the share that lies in the disc."""
    t, x = 0.25, 0.5 + 0.25 + radius * np.linspace(-1.1, 1.1, 12)
    f = f"where((x - 0.5)^2 + (y - 0.43)^2 < {radius**2}, 1, 0)"
    result = kinetic.solve(problem(t, f, {}, dims=2), 1, x=x, y=[0.43]).squeeze()
    distance = x - 0.5
    rho = np.arccos(((distance**2 + t**2 - radius**2) / (2 * distance * t)).clip(max=1)) / np.pi
    assert relative_error(result.rho.values, rho) < result.error_estimate < 1e-4


def test_a_plane_pulse_that_scatters(monkeypatch):
    """Ganapol's solution, in mean free paths."""

    def density(x, t=1.0):
        eta = x / t

        def collided(u):
            xi = (np.log((1 + eta) / (1 - eta)) + 1j * u) / (eta + 1j * np.tan(u / 2))
            return (xi**2 * np.exp(t / 2 * (1 - eta**2) * xi)).real / np.cos(u / 2) ** 2

        return np.exp(-t) * (1 / (2 * t) + (1 - eta**2) * quad(collided, 0, np.pi)[0] / (8 * np.pi))

    monkeypatch.setitem(refinement.WORK_CAP, 1, 1e9)
    pulse = Pulse("gauss", 0.4837, 1e-5)
    rho = np.array([3 * density(x) if abs(x) < 1 else 0 for x in 3 * (X - pulse.centre)])
    with pytest.warns(AccuracyWarning, match="cap on work"):
        error, estimate = errors(Case(problem(1 / 3, pulse.formula("x"), {}, sigma_s=3), rho))
    assert error < min(1e-3, 3 * estimate)


@pytest.mark.parametrize("shape", ["box", "gauss"])
def test_the_balance_owns_up_to_a_source_that_every_grid_misses(shape, monkeypatch):
    monkeypatch.setitem(refinement.WORK_CAP, 1, 1e7)
    moving = Pulse(shape, 0.31, 2e-6).formula("x - 0.3*t")
    result = kinetic.solve(problem(1, 1, source=moving), 1, cells=8, steps=4, points=40)
    assert abs(result.rho.mean() - 1) < 1e-6  # but the source has doubled the particles
    assert result.error_estimate > 0.5


@pytest.mark.parametrize("shape", ["box", "gauss"])
@pytest.mark.parametrize("width", [3e-7, 1e-10, 1e-13, 1e-20])
def test_a_feature_below_the_stated_width_warns(shape, width):
    thin = problem(0.3, Pulse(shape, 0.43, width).formula("x"), {})
    with pytest.warns(AccuracyWarning) as caught:
        error, estimate = errors(Case(thin, (np.abs(X - 0.43) < 0.3) / 0.6))
    assert "initial.f has a feature at x = 0.4" in str(caught[0].message)
    assert error <= estimate


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inflow", ["sqrt(v)", "v^0.1", "-log(v)", "sin(300*v)^2"])
def test_cusps_and_ripples_in_direction(inflow):
    lit = problem(400, inflow={"left": inflow}, sigma_a=1)
    rho = [
        quad(lambda v, x=x: lit.boundary.left(v=v) * np.exp(-x / v) / 2, 0, 1, limit=500)[0]
        for x in X[:1]
    ]
    result = kinetic.solve(lit, 1, x=X[:1])
    assert result.rho.item() == pytest.approx(rho[0], rel=result.error_estimate.item())


def test_a_cross_section_that_is_negative_only_in_a_sliver_is_refused():
    dip = problem(1, inflow={"left": 1}, sigma_s="1 - 2*exp(-((x - 0.3141)/1e-5)^2)")
    with pytest.raises(ProblemError, match=r"sigma_s.* at x = 0.314"):
        kinetic.solve(dip, 1)


def test_a_density_deep_in_a_shield_is_measured_against_itself():
    """Steady diffusion, in which ρ at the points is 1e-6 of that at the wall."""
    shield, x = problem(50, inflow={"left": 1}, sigma_s=1, sigma_a=100), np.array([0.8, 0.85])
    result = kinetic.solve(shield, 1e-8, x=x).squeeze()
    rho = np.sinh(np.sqrt(300) * (1 - x)) / np.sinh(np.sqrt(300))
    assert relative_error(result.rho.values, rho) < result.error_estimate < 1e-4
