"""Directions: v in a slab, and in 2D the angle, on the circle or on rings of the sphere."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetic.numerics.quadrature import gauss, on_panels, polar
from kinetic.problems.transport import COMPONENTS

_EVEN_PANELS, _PANEL_NODES = 12, 6  # as many nodes in all as the 72 equal angles of smooth data


def named(position: Sequence[Any], direction: Sequence[Any] = ()) -> dict[str, Any]:
    """The keyword arguments of a formula."""
    space = dict(zip("xy", position, strict=False))
    return space | dict(zip(COMPONENTS[len(position)], direction, strict=False))


class Directions(NamedTuple):
    labels: np.ndarray  # v, or the angle
    components: np.ndarray  # (dims, count)
    weights: np.ndarray  # that sum to 1

    @classmethod
    def of(cls, dims: int, labels: np.ndarray, weights: np.ndarray) -> "Directions":
        components = labels[None] if dims == 1 else np.stack([np.cos(labels), np.sin(labels)])
        return cls(labels, components, weights)

    def on_rings(self, count: int) -> "Directions":
        """These angles on each of `count` rings of the sphere, or as they are for 0."""
        if not count:
            return self
        lengths, shares = polar(count)
        repeated = np.tile(self.labels, count), np.kron(lengths, self.components)
        return Directions(*repeated, np.kron(shares, self.weights))


def ordinates(dims: int, count: int, by_quadrant: bool = False) -> Directions:
    """Gauss nodes on each side of v = 0. In a plane, equally spaced angles, or Gauss nodes in each
    quadrant, at whose ends f jumps on a wall."""
    if dims == 1:
        return Directions.of(1, *_mean_rule(np.array([-1.0, 0.0, 1.0]), count // 2))
    if by_quadrant:
        return Directions.of(2, *_mean_rule(np.linspace(0, 2 * math.pi, 5), count // 4))
    angles = (np.arange(count) + 0.5) * (2 * math.pi / count)
    return Directions.of(2, angles, np.full(count, 1 / count))


def between_cuts(dims: int, cuts: Any) -> Directions:
    """Gauss panels with an edge at each of the data's cuts in direction."""
    low, high = (-1.0, 1.0) if dims == 1 else (0.0, 2 * math.pi)
    even = np.linspace(low, high, _EVEN_PANELS + 1)
    edges = np.union1d(even, cuts if dims == 1 else np.mod(cuts, 2 * math.pi))
    return Directions.of(dims, *_mean_rule(edges, _PANEL_NODES))


def _mean_rule(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = on_panels(edges, *gauss(order))
    return nodes, weights / np.ptp(edges)
