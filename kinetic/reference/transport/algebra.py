"""Sparse factors and GMRES, with their cost and their failures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from kinetic.errors import SolverError

_MAX_ITERATIONS = 300  # a sharp forward peak takes about a hundred
_RESCALE = "rescale the problem so that the domain and the cross sections are nearer to 1"


def factorise(matrix: Any) -> Any:
    """The sparse LU factors of a symmetric matrix that needs no pivoting."""
    options = {"SymmetricMode": True}
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError as error:
        raise SolverError(f"the diffusion matrix has no factors ({error}); {_RESCALE}") from error


def factor_work(factors: Any) -> float:
    """The cost of a factorisation, in updates of one node in one direction."""
    return float(5e5 + 2 * factors.nnz**1.5 / factors.shape[0] ** 0.5)


def gmres(
    apply: Callable[[np.ndarray, float], np.ndarray], rhs: np.ndarray, accuracy: float, size: float
) -> np.ndarray:
    """Solve to a residual of `accuracy` times the larger of `size` and the norm of `rhs`.

    Unlike SciPy's, this spends no product on the first or last residual, and it tells `apply` by
    what factor a product may be less accurate as the residual falls.
    """
    residual = start = float(np.linalg.norm(rhs))
    size = max(size, start)
    if start <= accuracy * size:
        return rhs
    basis = [rhs / start]
    hessenberg = np.zeros((1, 0), complex)
    target = np.r_[start, np.zeros(_MAX_ITERATIONS)]
    for count in range(1, _MAX_ITERATIONS + 1):
        hessenberg = np.pad(hessenberg, (0, 1))
        vector = apply(basis[-1], size / residual)
        for row, earlier in enumerate(basis):
            hessenberg[row, count - 1] = overlap = np.vdot(earlier, vector)
            vector -= overlap * earlier
        hessenberg[count, count - 1] = length = np.linalg.norm(vector)
        if not np.isfinite(length):
            break
        basis.append(vector / (length or 1))
        steps = np.linalg.lstsq(hessenberg, target[: count + 1])[0]
        left = target[: count + 1] - hessenberg @ steps
        residual = float(np.linalg.norm(left))
        if residual <= accuracy * size:
            return (np.r_[steps, 0] + left) @ np.array(basis)  # the residual is one more step, free
    raise SolverError(f"the scattering iteration did not converge; {_RESCALE}, or raise tol")
