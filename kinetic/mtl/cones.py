"""The cones of a set of gradients, for inspection. Training needs nothing from here.

The primal cone 𝕂 holds the non-negative combinations of the gradients, the dual cone 𝕂* the
directions that oppose none of them, and the harmonized cone is ℍ = 𝕂 ∩ 𝕂*.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from kinetic.errors import InputError, NonFiniteError, SolverError, choose, require
from kinetic.mtl._anchor import unit_rays
from kinetic.mtl._checks import check_jacobian, check_number, reject_gradients
from kinetic.mtl._jacobian import measure
from kinetic.mtl._rays import MAX_TASKS, RAY_FINDERS
from kinetic.mtl.geometry import normalized


@dataclass(frozen=True)
class Certificate:
    """The answer of `certify`. It is true if the vector is inside the cone.

    Attributes:
        inside: whether `distance` is within the tolerance.
        distance: from the vector, scaled to length 1, to the cone; between 0 and 1.
    """

    inside: bool
    distance: float

    def __bool__(self) -> bool:
        return self.inside


def extreme_rays(jacobian: torch.Tensor, rays: Literal["native", "cdd"] = "native") -> np.ndarray:
    """The extreme rays of ℍ as (p, m) weights: the rows of `weights @ jacobian` have length 1.

    The rays are found among the weights, so dependent gradients can add some that are not extreme
    as vectors. `rays="cdd"` uses pycddlib, from the extra `cones`.
    """
    finder = choose("ray finder", rays, RAY_FINDERS)
    geometry = measure(check_jacobian(jacobian))
    if len(geometry.active) > MAX_TASKS:
        raise InputError(
            f"{len(geometry.active)} gradients have too many rays to list (the limit is "
            f"{MAX_TASKS}). Use certify() to test a vector."
        )
    if not len(geometry.active):
        return np.zeros((0, geometry.tasks))
    return geometry.per_task(unit_rays(geometry.units, finder) / geometry.norms)


def certify(
    vector: torch.Tensor,
    jacobian: torch.Tensor,
    cone: Literal["primal", "dual", "harmonized"] = "harmonized",
    tol: float = 1e-6,
) -> Certificate:
    """Find the distance from a (D,) vector to a cone of the (m, D) gradients, with cvxpy.

    It works from the gradients themselves and shares no algebra with the methods, so it is an
    independent check of them. Needs the extra `cones`.
    """
    cvxpy = require("cvxpy", "cones")
    kind = choose("cone", cone, ["primal", "dual", "harmonized"])
    tol = check_number("tol", tol)
    rows = check_jacobian(jacobian).cpu().double().numpy()
    point = torch.as_tensor(vector).detach().cpu().double().numpy()
    if point.shape != rows.shape[1:]:
        raise InputError(f"the vector must have shape {rows.shape[1:]}; got {point.shape}.")
    if not np.isfinite(rows).all():
        reject_gradients(np.flatnonzero(~np.isfinite(rows).all(axis=1)))
    if not np.isfinite(point).all():
        raise NonFiniteError("the vector is NaN or infinite, so it lies in no cone.")
    if not point.any():
        return Certificate(inside=True, distance=0.0)

    stacked = np.vstack([rows[rows.any(axis=1)], point])
    if len(stacked) == 1:  # no gradient: 𝕂 is the origin and 𝕂* is everything
        return Certificate(inside=kind == "dual", distance=float(kind != "dual"))
    stacked = normalized(stacked / np.abs(stacked).max(axis=1, keepdims=True))
    # In an orthonormal basis of their span the problem has m + 1 dimensions, not D.
    reduced = np.transpose(np.linalg.qr(stacked.T, mode="r"))
    units, target = reduced[:-1], reduced[-1]
    if kind == "dual":
        nearest = cvxpy.Variable(len(target))
    else:
        nearest = units.T @ cvxpy.Variable(len(units), nonneg=True)
    constraints = [] if kind == "primal" else [units @ nearest >= 0]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(nearest - target)), constraints)
    try:
        problem.solve(solver=cvxpy.CLARABEL)
    except cvxpy.SolverError as error:
        raise SolverError(f"cvxpy could not measure the distance to the cone: {error}") from error
    if problem.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):  # cvxpy warns of that
        raise SolverError(f"cvxpy could not measure the distance to the cone: {problem.status}.")
    return Certificate(inside=bool(problem.value <= tol), distance=float(problem.value))
