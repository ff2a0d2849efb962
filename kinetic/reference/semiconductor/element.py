"""The nodal discontinuous Galerkin element on [0, 1], used in x and in v."""

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PPoly

from kinetic._support.compiling import cached_kernel

NODES = 4  # cubics

kernel = cached_kernel(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")

_roots, _weights = legendre.leggauss(NODES)
POINTS = (_roots + 1) / 2
WEIGHTS = _weights / 2
_POWERS = np.arange(NODES)
_TO_MONOMIALS = np.linalg.inv(POINTS[:, None] ** _POWERS)

# Each of these acts on a cell's nodal values.
LEFT = _TO_MONOMIALS[0].copy()
RIGHT = _TO_MONOMIALS.sum(axis=0)
INTEGRAL = (POINTS[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ _TO_MONOMIALS  # from 0 to a node
TOP_MODE = np.linalg.inv(legendre.legvander(_roots, NODES - 1))[-1]
_SLOPE = (_POWERS * POINTS[:, None] ** (_POWERS - 1.0)) @ _TO_MONOMIALS

# The weak derivative is VOLUME @ u + LIFT_RIGHT û(1) − LIFT_LEFT û(0), with û the edge values.
VOLUME = np.ascontiguousarray(-_SLOPE.T * WEIGHTS / WEIGHTS[:, None])
LIFT_LEFT = LEFT / WEIGHTS
LIFT_RIGHT = RIGHT / WEIGHTS
# The same with the cell's own value at the outflow edge, for flow to the right and to the left.
RIGHTWARD = VOLUME + np.outer(LIFT_RIGHT, RIGHT)
LEFTWARD = VOLUME - np.outer(LIFT_LEFT, LEFT)

LOBATTO_POINTS = (np.r_[-1, legendre.Legendre.basis(NODES - 1).deriv().roots(), 1] + 1) / 2
FROM_LOBATTO = (POINTS[:, None] ** _POWERS) @ np.linalg.inv(LOBATTO_POINTS[:, None] ** _POWERS)


def nodes(edges: np.ndarray, points: np.ndarray = POINTS) -> np.ndarray:
    """The positions of `points` in every cell, shape (cells, NODES)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * points


def polynomial(edges: np.ndarray, values: np.ndarray) -> PPoly:
    """The piecewise cubic through `values`, of shape (cells, NODES, ...)."""
    scale = np.diff(edges) ** -_POWERS[:, None]
    return PPoly(np.einsum("pi,ki...,pk->pk...", _TO_MONOMIALS, values, scale)[::-1], edges)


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
