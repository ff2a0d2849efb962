"""A method whose inner solver fails says so, and returns no direction."""

import pytest
import torch
from scipy.linalg import lapack

from kinetic import mtl
from kinetic.errors import SolverError
from kinetic.mtl import _bargaining, _convex, cones
from kinetic.mtl.methods import cagrad

JACOBIAN = torch.tensor([[1, 0.1, 0], [-0.9, 0.3, 0], [0.2, -1, 0.4]], dtype=torch.float64)


@pytest.mark.parametrize(
    ("method", "module"), [("nashmtl", _bargaining), ("cagrad", cagrad)], ids=["nash", "cagrad"]
)
def test_newton_iteration_at_its_limit(method, module, monkeypatch):
    monkeypatch.setattr(module, "_MOST_STEPS", 1)
    with pytest.raises(SolverError, match="did not converge"):
        mtl.create(method)(JACOBIAN)


def test_least_squares_at_its_limit(monkeypatch):
    nnls = _convex.nnls
    monkeypatch.setattr(_convex, "nnls", lambda *problem, maxiter: nnls(*problem, maxiter=1))
    with pytest.raises(SolverError, match="least squares did not converge"):
        mtl.create("mgda")(JACOBIAN)


@pytest.mark.parametrize("routine", ["dsyev", "dgelss"])
def test_status_of_lapack(routine, monkeypatch):
    real = getattr(lapack, routine)
    monkeypatch.setattr(lapack, routine, lambda *a, **options: (*real(*a, **options)[:-1], 2))
    with pytest.raises(SolverError, match=routine):
        mtl.create("config")(JACOBIAN)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_certificate_from_a_solver_that_stopped_early(monkeypatch):
    cvxpy = pytest.importorskip("cvxpy")
    solve = cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda p, solver: solve(p, solver, max_iter=1))
    with pytest.raises(SolverError, match="could not measure"):
        cones.certify(JACOBIAN[0], JACOBIAN)
