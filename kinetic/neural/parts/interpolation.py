"""From a formulation's own velocity nodes to any velocities. Each matrix is (nodes, wanted)."""

import numpy as np
from numpy.polynomial.legendre import legvander
from torch import Tensor

from kinetic.neural.parts.devices import beside

_DEGREE = 5  # of a spline, which keeps the moments of the nodal values up to this order
_MARGIN = 24  # zeros past each end of the nodes, over which a spline's ringing falls to 1e-9


def applied(values: Tensor, matrix: np.ndarray) -> Tensor:
    return values @ beside(values, matrix)


def between_even_nodes(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A spline on equally spaced nodes, for a function that vanishes beyond them."""
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    index = np.arange(-_MARGIN, len(nodes) + _MARGIN)
    spline = make_interp_spline(index, np.eye(len(index), len(nodes), -_MARGIN), _DEGREE)
    return spline(((wanted - nodes[0]) / (nodes[1] - nodes[0])).clip(index[0], index[-1])).T


def between_gauss_nodes(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """One polynomial on [−1, 1]."""
    return np.linalg.solve(legvander(nodes, len(nodes) - 1).T, legvander(wanted, len(nodes) - 1).T)


def between_half_ranges(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A polynomial on each side of v = 0, where f jumps at a wall. The nodes are symmetric."""
    forward = between_gauss_nodes(2 * nodes[nodes > 0] - 1, 2 * np.abs(wanted) - 1)
    return np.vstack([forward[::-1] * (wanted < 0), forward * (wanted >= 0)])


def between_quadrants(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A polynomial in each quarter of the circle, which has Gauss nodes of its own."""
    quadrant, share = np.divmod(wanted % (2 * np.pi) / (np.pi / 2), 1)
    within = between_gauss_nodes(nodes[: len(nodes) // 4] / (np.pi / 4) - 1, 2 * share - 1)
    return np.vstack([within * (quadrant % 4 == index) for index in range(4)])


def between_angles(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A trigonometric polynomial through an even number of equally spaced angles."""
    gaps, highest = wanted - nodes[:, None], len(nodes) // 2
    waves = sum(np.cos(order * gaps) for order in range(1, highest))
    return (1 + 2 * waves + np.cos(highest * gaps)) / len(nodes)
