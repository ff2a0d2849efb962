"""Quadrature rules and Lagrange matrices. Single rules and their nodes are on [0, 1]."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

_POLAR_SURPLUS = 40  # nodes of the fine rule that stands for the sphere


class Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray


def gauss(count: int) -> Rule:
    """The Gauss–Legendre rule."""
    nodes, weights = _legendre_roots(count)
    return Rule((nodes + 1) / 2, weights / 2)


@lru_cache(maxsize=64)  # every level of a refinement asks for the same few
def _legendre_roots(count: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import roots_legendre  # slow to import

    return roots_legendre(count)


def lobatto(count: int) -> Rule:
    """The Gauss–Lobatto rule, whose nodes include both ends."""
    from scipy.special import roots_jacobi

    nodes = np.r_[-1, roots_jacobi(count - 2, 1, 1)[0], 1]
    highest = legendre.Legendre.basis(count - 1)(nodes)
    return Rule((nodes + 1) / 2, 1 / (count * (count - 1) * highest**2))


def radau(count: int) -> Rule:
    """The Gauss–Radau rule, whose last node is the right end."""
    from scipy.special import roots_jacobi

    nodes = (np.r_[roots_jacobi(count - 1, 1, 0)[0], 1] + 1) / 2
    return Rule(nodes, integration_matrix(nodes)[-1])


def polar(count: int) -> Rule:
    """Gauss's rule for a mean over the unit sphere, in the length of a direction's projection on
    a plane."""
    angles, weights = gauss(2 * count + _POLAR_SURPLUS)
    lengths = np.sin(np.pi / 2 * angles)
    basis, _ = np.linalg.qr(
        legendre.legvander(2 * lengths - 1, count - 1) * np.sqrt(weights * lengths)[:, None]
    )
    nodes, vectors = np.linalg.eigh(basis.T * lengths @ basis)
    return Rule(nodes, vectors[0] ** 2)


def nearest_shares(places: np.ndarray, low: float, high: float) -> np.ndarray:
    """Weights for a mean over increasing places: the share of [low, high] nearest to each."""
    return np.diff(np.r_[low, (places[1:] + places[:-1]) / 2, high]) / (high - low)


def on_panels(edges: Any, nodes: Any, weights: Any) -> tuple[Any, Any]:
    """A rule repeated between increasing `edges`, along the last axis of an array or a tensor."""
    low, widths = edges[..., :-1, None], (edges[..., 1:] - edges[..., :-1])[..., None]
    flat = (*edges.shape[:-1], -1)
    return (low + widths * nodes).reshape(flat), (widths * weights).reshape(flat)


def gauss_panels(edges: np.ndarray, counts: int | Iterable[int]) -> Rule:
    """A Gauss rule between each two edges: of one size, or of a size for each panel."""
    if not isinstance(counts, Iterable):
        return Rule(*on_panels(edges, *gauss(counts)))
    panels = [on_panels(edges[k : k + 2], *gauss(count)) for k, count in enumerate(counts)]
    return Rule(*np.hstack(panels))


def lagrange(nodes: np.ndarray, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The Lagrange polynomials of `nodes`, or their derivatives: (points, nodes)."""
    series = legendre.legder(legendre_modes(nodes), derivative, scl=2)
    return legendre.legval(2 * points - 1, series).T


def legendre_modes(nodes: np.ndarray) -> np.ndarray:
    """The matrix from a polynomial's values at `nodes` to its Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))


def integration_matrix(nodes: np.ndarray) -> np.ndarray:
    """The matrix from a polynomial's values at `nodes` to its integrals from 0 to each."""
    samples, weights = gauss(len(nodes))
    return np.array([node * weights @ lagrange(nodes, node * samples) for node in nodes])
