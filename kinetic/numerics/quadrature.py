"""Quadrature rules. Single rules are on [0, 1]."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre


class Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray


def gauss(count: int) -> Rule:
    """The Gauss–Legendre rule."""
    from scipy.special import roots_legendre  # slow to import

    nodes, weights = roots_legendre(count)
    return Rule((nodes + 1) / 2, weights / 2)


def lobatto(count: int) -> Rule:
    """The Gauss–Lobatto rule, whose nodes include both ends."""
    from scipy.special import roots_jacobi

    nodes = np.r_[-1, roots_jacobi(count - 2, 1, 1)[0], 1]
    highest = legendre.Legendre.basis(count - 1)(nodes)
    return Rule((nodes + 1) / 2, 1 / (count * (count - 1) * highest**2))


def on_panels(edges: Any, nodes: Any, weights: Any) -> tuple[Any, Any]:
    """A rule repeated between increasing `edges`, along the last axis of an array or a tensor."""
    low, widths = edges[..., :-1, None], (edges[..., 1:] - edges[..., :-1])[..., None]
    flat = (*edges.shape[:-1], -1)
    return (low + widths * nodes).reshape(flat), (widths * weights).reshape(flat)
