"""The rays against pycddlib, and the small convex problems against cvxpy."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from mtl_cases import assert_near, conflicting, cosines, gaussian, near_duplicates, unit

from kinetic import mtl
from kinetic.errors import InputError, MissingExtraError
from kinetic.mtl._convex import nonnegative_fit
from kinetic.mtl._rays import RAY_FINDERS, unchecked_cdd_rays

cvxpy = pytest.importorskip("cvxpy")
pytest.importorskip("cdd")


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setitem(RAY_FINDERS, "cdd", unchecked_cdd_rays)


def assert_same_rays(jacobian):
    ours, theirs = (torch.tensor(mtl.extreme_rays(jacobian, rays)) for rays in ("native", "cdd"))
    assert ours.shape == theirs.shape
    if len(ours):
        gaps = torch.cdist(unit(ours), unit(theirs))
        assert max(gaps.amin(dim=0).max(), gaps.amin(dim=1).max()) < 1e-6


@pytest.mark.parametrize("tasks", range(1, 9))
def test_rays_match_pycddlib(tasks, no_fallback):
    for seed in range(10):
        assert_same_rays(gaussian(seed, tasks, tasks + 3))


def test_rays_match_pycddlib_on_degenerate_cones(no_fallback):
    for seed in range(100):
        rows = np.random.default_rng(seed).integers(-1, 2, size=(5, 3 + seed % 4))
        assert_same_rays(torch.tensor(rows, dtype=torch.float64))


@pytest.mark.parametrize("tasks", [4, 8])
def test_rays_of_near_duplicates_span_the_whole_cone_and_no_more(tasks):
    for seed in range(100):
        jacobian = near_duplicates(seed, tasks)
        weights = mtl.extreme_rays(jacobian)
        rays = torch.tensor(weights) @ jacobian
        assert weights.min() >= 0
        assert (rays @ unit(jacobian).T).min() > -1e-9
        # A non-negative combination projected on the dual cone is on the boundary of ℍ, or in it.
        units = unit(jacobian).numpy()
        point = np.random.default_rng(seed).random(tasks) ** 4 @ units
        point += nonnegative_fit(units, -point) @ units
        assert_near(nonnegative_fit(rays.numpy(), point) @ rays.numpy(), point, 1e-5)


def test_hrgrad_is_the_same_with_pycddlib(no_fallback):
    for seed in range(10):
        jacobian = gaussian(seed, 5, 8)
        assert_near(mtl.HRGrad(rays="cdd")(jacobian), mtl.HRGrad()(jacobian), 1e-7)


def test_near_duplicates_have_the_same_rays_and_update_with_pycddlib():
    for seed in range(60):
        jacobian = near_duplicates(seed, 7)
        assert_same_rays(jacobian)
        update = mtl.HRGrad(rays="cdd")(jacobian)
        assert cosines(jacobian, update).min() >= 0
        assert_near(update, mtl.HRGrad()(jacobian), 1e-7)


@pytest.mark.parametrize(
    ("degrees", "primal", "dual", "harmonized"),
    [(60, 0, 0, 0), (10, 0, 20, 20), (-30, 30, 60, 60), (240, 90, 90, 90)],
)
def test_certified_distances_in_the_plane(degrees, primal, dual, harmonized):
    def arrow(angle):
        return torch.tensor([np.cos(np.radians(angle)), np.sin(np.radians(angle))])

    jacobian = torch.stack([1e-9 * arrow(0), 5 * arrow(120)])
    for cone, angle in ("primal", primal), ("dual", dual), ("harmonized", harmonized):
        certificate = mtl.certify(7 * arrow(degrees), jacobian, cone)
        assert certificate.distance == pytest.approx(np.sin(np.radians(angle)), abs=1e-6)
        assert bool(certificate) == (angle == 0)


def test_a_vector_outside_the_span_is_only_in_the_dual_cone():
    assert mtl.certify(torch.ones(3), torch.eye(3)[:2], "dual")
    assert not mtl.certify(torch.ones(3), torch.eye(3)[:2], "primal")


@pytest.mark.parametrize("tasks", [3, 6, 12])
def test_cvxpy_certifies_the_rotated_gradients(tasks):
    jacobian, method = gaussian(1, tasks, 20), mtl.HRGrad()
    assert mtl.certify(method(jacobian), jacobian, "dual")
    rotated = torch.tensor(method.report.rotation) @ jacobian
    assert method.report.conflicts.any()
    for before, after, conflict in zip(jacobian, rotated, method.report.conflicts, strict=True):
        assert mtl.certify(after, jacobian)
        assert mtl.certify(before, jacobian).inside != conflict


CONVEX_CASES = [conflicting(seed, tasks) for seed in range(3) for tasks in (3, 8, 20)] + [
    near_duplicates(0, 8),
    gaussian(0, 8, 3) + 1.5,
]
STATIONARY_CASES = [gaussian(1, 12, 2), torch.tensor([[1.0, 0], [-1, 0], [0.3, 1]]).double()]


def solve(objective, constraints=()):
    return cvxpy.Problem(objective, list(constraints)).solve(solver=cvxpy.CLARABEL)


@pytest.mark.parametrize("normalize", [True, False])
def test_mgda_finds_the_shortest_convex_combination(normalize):
    for jacobian in CONVEX_CASES + STATIONARY_CASES:
        rows = (unit(jacobian) if normalize else jacobian).numpy()
        weights = cvxpy.Variable(len(rows), nonneg=True)
        best = solve(cvxpy.Minimize(cvxpy.norm(weights @ rows)), [cvxpy.sum(weights) == 1])
        assert mtl.MGDA(normalize)(jacobian).norm() == pytest.approx(best, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("c", [0.2, 0.5, 1.5])
def test_cagrad_maximises_the_worst_gain(c):
    for jacobian in CONVEX_CASES + STATIONARY_CASES:
        rows, update = jacobian.numpy(), mtl.CAGrad(c)(jacobian).numpy()
        mean, best = rows.mean(axis=0), cvxpy.Variable(rows.shape[1])
        radius = c * np.linalg.norm(mean)
        gain = solve(cvxpy.Maximize(cvxpy.min(rows @ best)), [cvxpy.norm(best - mean) <= radius])
        assert np.linalg.norm(update - mean) <= radius * (1 + 1e-9)
        assert (rows @ update).min() == pytest.approx(gain, rel=1e-5, abs=1e-5)


def test_nashmtl_maximises_the_product_of_the_gains():
    for jacobian in CONVEX_CASES:
        rows, best = unit(jacobian).numpy(), cvxpy.Variable(jacobian.shape[1])
        ball = cvxpy.norm(best) <= len(rows) ** 0.5
        solve(cvxpy.Maximize(cvxpy.sum(cvxpy.log(rows @ best))), [ball])
        assert_near(mtl.NashMTL()(jacobian), best.value, 1e-3)


def test_nashmtl_solves_its_equation_to_rounding():
    gram = (CONVEX_CASES[2] @ CONVEX_CASES[2].T).numpy()
    weights = mtl.NashMTL().weights(gram)
    assert_near(weights * (gram @ weights), np.ones(len(gram)), 1e-8)


def test_too_many_rays_are_refused():
    with pytest.raises(InputError, match="too many rays"):
        mtl.extreme_rays(gaussian(0, 17, 30))


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.setitem(sys.modules, "cdd", None)
    for use in lambda: mtl.certify(torch.ones(2), torch.eye(2)), lambda: mtl.HRGrad(rays="cdd"):
        with pytest.raises(MissingExtraError, match=r"kinetic-ap\[cones\]"):
            use()


def test_training_needs_neither_extra():
    script = (
        "import sys, torch; sys.modules.update(cvxpy=None, cdd=None); from kinetic import mtl\n"
        "for name in mtl.names(): mtl.create(name)(torch.eye(3) - 0.2, [1, 1, 1])"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
