"""How the kernels are compiled, and the small operations that they share."""

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.reference.semiconductor.element import NODES

kernel = cached_kernel(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


@kernel
def trace(side: np.ndarray, values: np.ndarray, cell: int) -> float:
    """A cell's value at its LEFT or RIGHT edge."""
    total = 0.0
    for i in range(NODES):
        total += side[i] * values[cell, i]
    return total


@kernel
def invert(matrix: np.ndarray) -> None:
    """Invert a small matrix in place, by Gauss–Jordan elimination with partial pivoting."""
    size = len(matrix)
    pivots = np.empty(size, np.int64)
    for p in range(size):
        best = p
        for row in range(p + 1, size):
            if abs(matrix[row, p]) > abs(matrix[best, p]):
                best = row
        pivots[p] = best
        for column in range(size):
            matrix[p, column], matrix[best, column] = matrix[best, column], matrix[p, column]
        scale = 1 / matrix[p, p]
        matrix[p, p] = 1.0
        for column in range(size):
            matrix[p, column] *= scale
        for row in range(size):
            if row != p:
                factor = matrix[row, p]
                matrix[row, p] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[p, column]
    for p in range(size - 1, -1, -1):
        for row in range(size):
            matrix[row, p], matrix[row, pivots[p]] = matrix[row, pivots[p]], matrix[row, p]
