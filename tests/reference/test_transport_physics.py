"""Phase functions, beams, reflecting sides, the sphere, gain and steady states."""

import math

import numpy as np
import pytest
from gases import solved
from media import MIRROR, beam, matt, medium
from PythonicDISORT import pydisort
from scipy.linalg import expm
from scipy.special import expn

import kinetic
from kinetic.errors import ProblemError
from kinetic.metrics import relative_error
from kinetic.numerics.quadrature import gauss


def assert_close(result, exact, within=1e-4):
    error = relative_error(result.rho.values, np.broadcast_to(exact, result.rho.shape))
    assert error <= min(within, 3 * result.error_estimate + 1e-8)


@pytest.mark.parametrize(
    ("phase", "eps", "albedo"),
    [({"g": 0.9}, 0.3, 0), ({"g": -0.6}, 1, 1), ({"legendre": [1, 1.5, 0.9, 0.2]}, 0.02, 0.7)],
)
def test_a_cloud_against_disort(phase, eps, albedo):
    problem = medium([beam(v=0.35), matt(albedo)], sigma_s=3, sigma_a=0.4, **phase)
    result, total = solved(problem, eps, points=20), 3 / eps + 0.4 * eps
    moments = problem.physics.phase_moments(129)
    _, up, down, *_ = pydisort(
        total, 3 / eps / total, 128, moments[None], 0.35, 1 / 0.35, 0, only_flux=True,
        BDRF_Fourier_modes=[albedo],
    )  # fmt: skip
    depth = total * result.x.values
    assert relative_error(eps * result.flux.values, sum(down(depth)) - up(depth)) < 1e-4


@pytest.mark.parametrize(
    ("y", "directions", "kappa"),
    [(None, None, 1 / 3), ((0, 1), "circle", 1 / 2), ((0, 1), "sphere", 1 / 3)],
)
@pytest.mark.parametrize(("eps", "limit"), [(1e-7, None), (1, "diffusion")])
def test_the_diffusion_coefficient_between_a_mirror_and_a_white_wall(
    y, directions, kappa, eps, limit
):
    sides = [MIRROR, matt(1), matt(1), MIRROR][: 4 if y else 2]
    physics = {"sigma_s": 2, "sigma_a": -0.5, "g": 0.6, "directions": directions}
    result = solved(
        medium(sides, 0.1, y=y, f="1 + cos(pi*x)", **physics), eps, points=6, limit=limit, tol=1e-3
    )
    decayed = np.exp(-0.1 * np.pi**2 * kappa / 0.8) * np.cos(np.pi * result.x)
    assert_close(result, (np.exp(0.05) * (1 + decayed)).broadcast_like(result.rho).values)


@pytest.mark.parametrize("phase", [{}, {"g": 0.7}])
@pytest.mark.parametrize("left", [beam(v=0.3), "v^3"], ids=["beam", "inflow"])
def test_the_limit_has_the_wall_value_that_the_layer_gives(phase, left):
    problem = medium([left, matt(0.9)], sigma_a=1, source="1 + 5*v", **phase)
    assert_close(
        solved(problem, 1e-9, points=10),
        solved(problem, 1, points=10, limit="diffusion", tol=1e-6).rho,
    )


@pytest.mark.parametrize(
    ("y", "directions"), [(None, None), ((0, 1), "circle"), ((0, 1), "sphere")]
)
def test_a_fourier_mode_with_a_phase_function_and_a_directed_source(y, directions):
    """Against the matrix exponential in harmonics, where the direction couples neighbours."""
    v, t, g, degrees = "vx" if y else "v", 0.3, 0.5, np.arange(1, 40)
    links = (
        np.r_[0.5**0.5, np.full(38, 0.5)]
        if directions == "circle"
        else degrees / np.sqrt(4 * degrees**2 - 1)
    )
    matrix = np.zeros((41, 41), complex)
    matrix[:40, :40] = -2j * np.pi * (np.diag(links, 1) + np.diag(links, -1)) - np.diag(
        2 * (1 - g ** np.arange(40))
    )
    matrix[1, 40] = 3 * links[0]
    height = expm(t * matrix)[0, [0, 40]].sum()
    physics = {"sigma_s": 2, "g": g, "source": f"3*{v}*cos(2*pi*x)", "directions": directions}
    result = solved(medium("periodic", t, y=y, f="cos(2*pi*x)", **physics), 1, points=5, tol=1e-3)
    exact = (height * np.exp(2j * np.pi * result.x)).real
    assert_close(result, exact.broadcast_like(result.rho).values, 3e-4)


def test_a_beam_in_time_comes_back_from_a_mirror():
    problem = medium([beam("1 + t", v=0.8), MIRROR], 2, sigma_s=0, sigma_a="where(x < 0.5, 0.4, 0)")
    result = solved(problem, 1, points=20)
    x, depth = result.x.values, 0.5 * np.minimum(result.x.values, 0.5)
    forth = (3 - x / 0.8) * np.exp(-depth) / 0.8
    back = (3 - (2 - x) / 0.8) * np.exp(depth - 0.5) / 0.8 * (x > 0.4)
    assert_close(result, forth + back)
    assert relative_error(result.flux.values, 0.8 * (forth - back)) < 1e-4


def test_a_beam_in_time_loses_no_particle_before_any_can_leave():
    """They scatter far from the side that they came through."""
    problem = medium([beam(v=1), matt(1)], 1.4, sigma_s="where(x > 0.75, 8, 0)", g=0.5)
    nodes, weights = gauss(12)
    result = solved(problem, 1, x=np.add.outer(np.arange(20), nodes).ravel() / 20, tol=1e-3)
    assert result.rho.values @ np.tile(weights, 20) / 20 == pytest.approx(1.4, rel=2e-4)


@pytest.mark.parametrize("eps", [1, 0.1])
def test_a_mirror_is_half_of_the_domain(eps):
    physics = {
        "sigma_s": "where(abs(x) < 0.4, 2, 0.5)",
        "source": "(abs(x) < 0.2)*(1 + v*x)",
        "g": 0.3,
    }
    x, start = np.linspace(0.03, 0.97, 12), "(abs(x) < 0.6)*(1 + v*x)"
    half = solved(medium([MIRROR, "-v"], 1.2, f=start, **physics), eps, x=x, tol=1e-3)
    whole = solved(medium(["v", "-v"], 1.2, x=(-1, 1), f=start, **physics), eps, x=x, tol=1e-3)
    assert relative_error(half.rho, whole.rho) < min(
        1e-3, half.error_estimate + whole.error_estimate
    )


@pytest.mark.parametrize("t", [0.6, math.inf])
def test_the_sphere_between_mirrors_is_a_slab(t):
    physics = {"sigma_s": 1.5, "sigma_a": 0.3, "source": "x", "legendre": [1, 1.2, 0.5]}
    sides = [beam("1", v=1), matt(0.5), MIRROR, MIRROR]
    plane = solved(
        medium(sides, t, y=(0, 3), directions="sphere", **physics), 1, points=5, tol=3e-3
    )
    slab = solved(medium(sides[:2], t, **physics), 1, points=5)
    assert_close(plane, slab.rho.values[:, None], 3e-3)


def test_a_slanting_beam_crosses_a_rectangle():
    problem = medium(
        [beam("y < 0.3", vx=0.8, vy=0.6), 0, 0, MIRROR], x=(0, 2), y=(0, 1), sigma_s=0, sigma_a=1
    )
    result = solved(problem, 1, points=9, tol=1e-2)
    x, y = np.meshgrid(result.x, result.y, indexing="ij")
    lit = sum((start > 0) & (start < 0.3) for start in (y - 0.75 * x, 2 - y - 0.75 * x))
    assert_close(result, lit * np.exp(-x / 0.8) / 0.8)


def test_an_absorber_before_a_matt_wall():
    result = solved(medium([1, matt(0.6)], sigma_s=0, sigma_a=1), 1, x=[0, 0.3, 1], v=[-0.5])
    x, sent = result.x.values, 0.6 * 2 * expn(3, 1)
    assert_close(result, (expn(2, x) + sent * expn(2, 1 - x)) / 2)
    np.testing.assert_allclose(result.f[:, 0], sent * np.exp(-2 * (1 - x)), rtol=1e-3)


def test_a_slab_is_critical_at_the_published_thickness():
    """At 1.5 particles a collision, half of it is 0.605055 free paths (Sood et al., 2003)."""
    below, above = (
        medium([MIRROR, 0], x=(0, 0.605055 * k), sigma_s=1.5, sigma_a=-0.5, source=1)
        for k in (0.998, 1.002)
    )
    assert solved(below, 1, tol=1e-2).rho.min() > 100
    with pytest.raises(ProblemError, match=r"no steady state.*supercritical"):
        kinetic.solve(above, 1)


@pytest.mark.parametrize(("eps", "limit"), [(1e-8, None), (1, "diffusion")])
def test_gain_in_the_limit(eps, limit):
    result = solved(medium([0, 0], sigma_a=-3, source=3), eps, limit=limit)
    assert_close(result, np.cos(3 * (result.x - 0.5)) / np.cos(1.5) - 1, 2e-4)
    with pytest.raises(ProblemError, match="supercritical"):
        kinetic.solve(medium([0, 0], sigma_a=-3.4, source=1), eps, limit=limit)


@pytest.mark.parametrize("sides", ["periodic", "mirror", [matt(1), matt(1)]], ids=str)
@pytest.mark.parametrize(("eps", "limit"), [(1e-6, None), (1, "diffusion")])
def test_a_closed_domain_keeps_its_particles(sides, eps, limit):
    result = solved(medium(sides, f="4*x", source="cos(2*pi*x)"), eps, limit=limit)
    assert_close(result, 2 + 3 / (4 * np.pi**2) * np.cos(2 * np.pi * result.x))
    with pytest.raises(ProblemError, match="source: there is no steady state"):
        kinetic.solve(medium(sides, source=1), eps, limit=limit)


def test_f_on_the_sphere_adds_up_to_rho():
    problem = medium([1, 0, matt(0.5), 0], 0.4, y=(0, 1), f="1 + vx*vy + vx^2", directions="sphere")
    result = kinetic.solve(problem, 0.3, [0, 0.4], points=3, tol=1e-2, distribution=True)
    assert result.rho[0, 0].values == pytest.approx(4 / 3)
    assert relative_error((result.f * result.weight).sum("angle"), result.rho) < 5e-3
