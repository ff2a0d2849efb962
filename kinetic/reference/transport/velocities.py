"""Discrete directions. A quadrant is a choice of signs, so a slab has two and a rectangle four."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from kinetic.numerics.quadrature import gauss_panels
from kinetic.problems.transport import COMPONENTS

QUADRANT = {1: 1.0, 2: np.pi / 2}  # the extent of one quadrant in v, or in the angle
KAPPA = {1: 1 / 3, 2: 1 / 2}  # the mean of a squared component
_ROUND_OFF = 1e-14  # of an angle


def components(dims: int, direction: np.ndarray) -> np.ndarray:
    """The velocity, (dims, ...), of a direction given as v in a slab or as the angle in 2D."""
    if dims == 1:
        return direction[None]
    velocity = np.stack([np.cos(direction), np.sin(direction)])
    return np.where(np.abs(velocity) < _ROUND_OFF, 0.0, velocity)  # π/2 runs along a wall


@dataclass(frozen=True)
class Ordinates:
    """A quadrature on the first quadrant, mirrored into the others.

    Directions at which f is only wanted as output come last, with weight zero.
    """

    dims: int
    nodes: np.ndarray
    weights: np.ndarray  # over all quadrants they add up to one

    @classmethod
    def on_panels(
        cls, dims: int, edges: np.ndarray, counts: np.ndarray, passive: np.ndarray
    ) -> "Ordinates":
        """A Gauss rule on each panel, so that data may jump between panels."""
        nodes, weights = gauss_panels(edges, counts)
        weights /= weights.sum() * 2**dims
        return cls(dims, np.r_[nodes, passive], np.r_[weights, 0 * passive])

    @property
    def signs(self) -> np.ndarray:
        """(quadrants, dims)"""
        return np.array(list(product((1, -1), repeat=self.dims)))

    @property
    def speeds(self) -> np.ndarray:
        """The sizes of the components: (dims, directions)."""
        return components(self.dims, self.nodes)

    def velocity(self, quadrant: int) -> dict[str, np.ndarray]:
        """The signed components, named as in formulas."""
        signed = self.signs[quadrant, :, None] * self.speeds
        return dict(zip(COMPONENTS[self.dims], signed, strict=True))

    def half_range(self, axis: int, power: int) -> float:
        """The mean of a component's power, counting only directions in which it is positive."""
        return 2 ** (self.dims - 1) * float(self.weights @ self.speeds[axis] ** power)


class Folded(NamedTuple):
    """Directions as mirror images of a few in the first quadrant."""

    nodes: np.ndarray
    node: np.ndarray  # for each direction, the index in `nodes`
    quadrant: np.ndarray  # and the one in `Ordinates.signs`

    @classmethod
    def of(cls, dims: int, directions: np.ndarray) -> "Folded":
        velocity = components(dims, directions)
        images = np.abs(directions) if dims == 1 else np.arctan2(*np.abs(velocity[::-1]))
        keys = images if dims == 1 else np.rint(images / _ROUND_OFF)
        _, first, node = np.unique(keys, return_index=True, return_inverse=True)
        return cls(images[first], node, 2 ** np.arange(dims)[::-1] @ (velocity < 0))
