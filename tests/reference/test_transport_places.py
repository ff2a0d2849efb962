"""Transport at chosen places and directions, against closed forms."""

import numpy as np
import pytest
from scipy.special import expn

import kinetic
from kinetic.problems import TransportProblem

X = np.array([1, 0, 0.013, 0.6])
V = np.array([0.3, -1, 0, -0.02, 1, 0.77])


def problem(f, inflow=None, y=None, t=1.0, **physics):
    walls = ("left", "right") + ("bottom", "top") * bool(y)
    inflows = inflow if isinstance(inflow, tuple) else (inflow,) * len(walls)
    boundary = {"kind": "periodic"}
    if inflow is not None:
        boundary = {"kind": "inflow", **dict(zip(walls, inflows, strict=True))}
    domain = {"x": (0, 1)} | ({"y": y} if y else {})
    return TransportProblem(
        t_final=t, domain=domain, physics=physics, initial={"f": f}, boundary=boundary
    )


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-8])
def test_growing_mode_at_walls_and_in_any_direction(eps):
    k, b = 1.5, 0.75 * eps
    excess = b / np.tanh(b) - 1 if b > 1e-3 else b**2 / 3
    rate = 2 * excess / eps**2
    f = f"exp(-{k}*x) / (1 + {excess} - {b}*v)"
    mode = problem(f, f"exp({rate}*t)*{f}", sigma_s=2)
    result = kinetic.solve(mode, eps, [0, 0.4], tol=1e-6, x=X, v=V).isel(eps=0)
    rho = np.exp(rate * result.t - k * result.x)
    np.testing.assert_allclose(result.rho, rho, rtol=3e-6)
    np.testing.assert_allclose(result.flux, rho * rate / k, rtol=2e-5)
    np.testing.assert_allclose(result.f, rho / (1 + excess - b * result.v), rtol=1e-5)


def test_absorber_lit_from_the_left():
    result = kinetic.solve(problem(0, (1, 0), sigma_s=0, sigma_a=2), 1, [0, 60], x=X, v=V)
    assert not result.f.sel(t=0).any()
    late = result.isel(eps=0, t=1)
    np.testing.assert_allclose(late.rho, expn(2, 2 * X) / 2, rtol=1e-5)
    np.testing.assert_allclose(late.flux, expn(3, 2 * X) / 2, rtol=1e-5)
    exact = np.exp(-2 * X[:, None] / V.clip(1e-9)) * (V > 0)
    np.testing.assert_allclose(late.f, exact, atol=1e-8)


@pytest.mark.parametrize("eps", [1e-3, 1e-7])
def test_a_half_space_reflects_by_chandrasekhars_h_function(eps):
    """An inflow f = v leaves ρ = 0.7104 deep inside, and 1/√3 at the wall: Hopf's q(∞), q(0)."""
    steady = problem(0.710446, ("v", 0.710446), t=2)
    result = kinetic.solve(steady, eps, x=[0], v=[0.4, -1, 0]).squeeze()
    assert abs(result.rho * np.sqrt(3) - 1) < 3 * result.error_estimate < 3e-4
    np.testing.assert_allclose(result.f[:2], [0.4, 2.907811 / np.sqrt(3) - 1], rtol=2e-5)
    assert float(result.f[2]) == pytest.approx(3**-0.5, rel=2e-3)  # f is singular there
    assert abs(result.flux) < 1e-4


@pytest.mark.parametrize("eps", [1e-2, 1e-5, 1e-8])
def test_a_steady_flux_is_the_same_inside_the_layers(eps):
    x = [0, eps / 100, eps / 3, eps, 10 * eps, 0.5, 1 - eps, 1]
    result = kinetic.solve(problem("0.7*(1 - x)", ("v", 0), t=4), eps, x=x)
    hopf = 0.710446
    np.testing.assert_allclose(result.flux, hopf / 3 / (1 + 2 * hopf * eps), rtol=1e-4)


def test_the_ends_of_a_ring_differ_only_in_the_initial_data():
    result = kinetic.solve(problem("1 + x"), 0.5, [0, 0.1], x=[0, 1]).rho.isel(eps=0)
    np.testing.assert_allclose(result, [[1, 2], [1.5, 1.5]], rtol=1e-4)


def test_walls_and_corners_of_an_absorbing_rectangle():
    lit = problem(0, (1, 0, 3, 0), y=(0, 2), t=9, sigma_s=0, sigma_a=1)
    angles = np.array([0.2, np.pi / 2, 1.2, 0, -0.5, 3])
    result = kinetic.solve(lit, 1, x=[0, 0.5, 1], y=[0, 1], v=angles, tol=1e-3).squeeze()
    entering = [[1, 3, 3, 1, 1, 3], [1, 3 / np.e, 1, 1, 1, 0]]
    np.testing.assert_allclose(result.f.sel(x=0), entering, atol=1e-6)
    # Half of all directions come from each lit wall, and they share one quadrant.
    assert float(result.rho.sel(x=0, y=0)) == pytest.approx(3 / 8 * (1 + 3), rel=1e-5)


def test_the_diffusion_limit_at_its_walls():
    heat = problem("sin(pi*x)", 0, t=0.3)
    result = kinetic.solve(heat, 1, [0, 0.3], x=X, v=[0.5], limit="diffusion").isel(eps=0)
    size = np.exp(-(np.pi**2) / 3 * result.t)
    np.testing.assert_allclose(result.f[..., 0], size * np.sin(np.pi * result.x), atol=1e-5)
    np.testing.assert_allclose(result.flux, -np.pi / 3 * size * np.cos(np.pi * result.x), rtol=1e-4)


@pytest.mark.parametrize("eps", [1, 1e-6])
def test_a_single_point_where_the_density_vanishes(eps):
    result = kinetic.solve(problem("sin(2*pi*x)"), eps, [0, 0.1], x=0.5)
    assert abs(result.rho).max() < 1e-6
    assert result.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("f", "y", "rho"),
    [("abs(v - 0.6) < 0.005", None, 0.005), ("vx > cos(0.01)", (0, 1), 0.01 / np.pi)],
)
def test_the_default_directions_hold_a_thin_beam(f, y, rho):
    result = kinetic.solve(problem(f"where({f}, 1, 0)", y=y), 1, 0, 1, distribution=True)
    assert float((result.f * result.weight).sum()) == pytest.approx(rho, rel=1e-9)


@pytest.mark.parametrize("eps", [1e-3, 1e-7])
def test_inside_the_layers_of_an_isotropic_inflow(eps):
    """The steady density at depth τ from the dark wall is the slope times ε (τ + q(τ))."""
    steady, slope = problem("x", (0, 1), t=3), 1 / (1 + 2 * 0.710446 * eps)
    tau, q = np.array([0, 0.1, 1]), np.array([3**-0.5, 0.627919, 0.698540])
    dark = slope * eps * (tau + q)
    result = kinetic.solve(steady, eps, x=np.r_[eps * tau, 1 - eps * tau]).squeeze()
    error = np.linalg.norm(result.rho - np.r_[dark, 1 - dark]) / np.sqrt(3)
    assert error < 3 * result.error_estimate < 3e-4
    np.testing.assert_allclose(result.rho[:3], dark, rtol=1e-3)
