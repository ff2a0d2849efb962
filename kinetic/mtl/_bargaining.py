"""The Nash bargaining direction of unit vectors, which is also the centre of their cone ℍ."""

import math

import numpy as np

from kinetic.mtl._checks import unconverged
from kinetic.mtl._convex import RIDGE
from kinetic.mtl._jit import dot, jit

_MOST_STEPS = 200
_ACCEPTABLE = 1e-8  # of the squared Newton decrement; the step after it squares the error


def bargaining_direction(units: np.ndarray) -> np.ndarray:
    """The d = α @ units with α_i u_i·d = 1, which maximises Σ log(u_i·d) on its sphere."""
    alpha, squared_decrement = _newton(units, units @ units.T, RIDGE, _MOST_STEPS)
    if not squared_decrement < _ACCEPTABLE:
        raise unconverged("Newton's method for the bargaining direction")
    return alpha @ units


@jit
def _newton(
    units: np.ndarray, cosines: np.ndarray, ridge: float, steps: int
) -> tuple[np.ndarray, float]:
    """The α that minimises ½|α @ units|² + ½ ridge |α|² − Σ log α_i, and its last decrement².

    The function is self-concordant, so Newton's method with backtracking converges from any
    start, and in full steps once the decrement is below 1/4. Steps are relative changes of α:
    in those the Hessian is at least the identity, however large α grows.
    """
    count, rank = units.shape
    alpha, trial, residual = np.empty(count), np.empty(count), np.empty(count)
    direction, hessian = np.empty(rank), np.empty((count, count))
    for i in range(count):
        alpha[i] = 1.0
    value = _objective(alpha, units, ridge, direction)
    squared_decrement = math.inf
    for _ in range(steps):
        for i in range(count):
            residual[i] = 1 - alpha[i] * (dot(units[i], direction) + ridge * alpha[i])
            for j in range(i + 1):
                hessian[i, j] = alpha[i] * alpha[j] * cosines[i, j]
            hessian[i, i] += 1 + ridge * alpha[i] * alpha[i]
        change = _cholesky_solve(hessian, residual)
        squared_decrement = dot(residual, change)
        step, start = 1.0, value
        for _ in range(60):
            for i in range(count):
                trial[i] = alpha[i] * (1 + step * change[i])
            value = _objective(trial, units, ridge, direction)  # NaN if some α_i < 0
            if squared_decrement < 1 / 16 or value <= start - step * squared_decrement / 10:
                break
            step /= 2
        alpha, trial = trial, alpha
        if squared_decrement < 1e-13:
            break
    return alpha, squared_decrement


@jit
def _objective(alpha: np.ndarray, units: np.ndarray, ridge: float, direction: np.ndarray) -> float:
    """The function that `_newton` minimises. Leaves alpha @ units in `direction`."""
    for k in range(len(direction)):
        direction[k] = 0.0
    barrier = 0.0
    for i in range(len(alpha)):
        barrier -= np.log(alpha[i])
        for k in range(len(direction)):
            direction[k] += alpha[i] * units[i, k]
    return (dot(direction, direction) + ridge * dot(alpha, alpha)) / 2 + barrier


@jit
def _cholesky_solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with a matrix ≥ I, given by its lower triangle, which is overwritten.

    Written out because np.linalg.solve adds seconds to numba's first compilation.
    """
    count = len(right)
    solution = np.empty(count)
    for i in range(count):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(matrix[i, :j], matrix[j, :j])
            matrix[i, j] = rest / matrix[j, j] if j < i else math.sqrt(max(rest, 1.0))
        solution[i] = (right[i] - dot(matrix[i, :i], solution[:i])) / matrix[i, i]
    for i in range(count - 1, -1, -1):
        solution[i] /= matrix[i, i]
        for j in range(i):
            solution[j] -= matrix[i, j] * solution[i]
    return solution
