"""The nodal discontinuous Galerkin element on [0, 1], used in x and in v."""

import numpy as np
from scipy.interpolate import PPoly

from kinetic.numerics.quadrature import gauss, integration_matrix, lagrange, legendre_modes, lobatto

NODES = 4  # cubics

POINTS, WEIGHTS = gauss(NODES)
_POWERS = np.arange(NODES)
_TO_MONOMIALS = np.linalg.inv(POINTS[:, None] ** _POWERS)

# Each of these acts on a cell's nodal values.
LEFT, RIGHT = np.ascontiguousarray(lagrange(POINTS, np.array([0.0, 1.0])))
INTEGRAL = integration_matrix(POINTS)  # from 0 to a node
TOP_MODE = legendre_modes(POINTS)[-1]
_SLOPE = lagrange(POINTS, POINTS, derivative=1)

# The weak derivative is VOLUME @ u + LIFT_RIGHT û(1) − LIFT_LEFT û(0), with û the edge values.
VOLUME = np.ascontiguousarray(-_SLOPE.T * WEIGHTS / WEIGHTS[:, None])
LIFT_LEFT = LEFT / WEIGHTS
LIFT_RIGHT = RIGHT / WEIGHTS
# The same with the cell's own value at the outflow edge, for flow to the right and to the left.
RIGHTWARD = VOLUME + np.outer(LIFT_RIGHT, RIGHT)
LEFTWARD = VOLUME - np.outer(LIFT_LEFT, LEFT)

LOBATTO_POINTS = lobatto(NODES).nodes
FROM_LOBATTO = lagrange(LOBATTO_POINTS, POINTS)


def nodes(edges: np.ndarray, points: np.ndarray = POINTS) -> np.ndarray:
    """The positions of `points` in every cell, shape (cells, NODES)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * points


def polynomial(edges: np.ndarray, values: np.ndarray) -> PPoly:
    """The piecewise cubic through `values`, of shape (cells, NODES, ...)."""
    scale = np.diff(edges) ** -_POWERS[:, None]
    return PPoly(np.einsum("pi,ki...,pk->pk...", _TO_MONOMIALS, values, scale)[::-1], edges)
