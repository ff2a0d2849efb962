"""The small convex problems behind the Gram-matrix methods. Vectors are the rows of `units`."""

import numpy as np
from scipy.optimize import nnls

from kinetic.mtl._checks import unconverged

# Added to the cosine matrix where a problem has no solution if some gradients cancel exactly.
# It moves a regular solution by about its own size, and picks the limit of a degenerate one.
RIDGE = 1e-12
_EXCHANGES_A_ROW = 30  # ten times SciPy's default, which nearly dependent rows can exceed


def nonnegative_fit(rows: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The y ≥ 0 that brings y @ rows closest to `target`."""
    try:
        return nnls(rows.T, target, maxiter=_EXCHANGES_A_ROW * len(rows))[0]
    except RuntimeError as error:
        raise unconverged("non-negative least squares") from error


def supporting_weights(units: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The y ≥ 0 that minimises |y @ units|² + (1 − y·levels)².

    This is Lawson and Hanson's dual of the least-distance problem: the shortest x with
    units @ x ≥ levels is y @ units / (1 − y·levels). At the same time y minimises |y @ units|
    among the non-negative weights with its value of y·levels.
    """
    target = np.zeros(units.shape[1] + 1)
    target[-1] = 1.0
    return nonnegative_fit(np.concatenate([units, levels[:, None]], axis=1), target)


def project_on_dual_cone(units: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The point nearest to `vector` that opposes no row. It adds non-negative multiples of them."""
    return vector + nonnegative_fit(units, -vector) @ units


def softmax(logits: np.ndarray) -> np.ndarray:
    """exp(logits) scaled to sum 1. scipy's costs more than a whole step of the methods using it."""
    powers = np.exp(logits - logits.max())
    return powers / powers.sum()
