"""Discrete directions. A quadrant is a choice of signs, so a slab has two and a rectangle four."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from kinetic.reference.transport.element import gauss

COMPONENTS = {1: ("v",), 2: ("vx", "vy")}
FLUXES = {1: ("flux",), 2: ("flux_x", "flux_y")}
QUADRANT = {1: 1.0, 2: np.pi / 2}  # the extent of one quadrant in v, or in the angle
KAPPA = {1: 1 / 3, 2: 1 / 2}  # the mean of a squared component


def components(dims: int, direction: np.ndarray) -> np.ndarray:
    """The velocity, (dims, ...), of a direction given as v in a slab or as the angle in 2D."""
    return direction[None] if dims == 1 else np.stack([np.cos(direction), np.sin(direction)])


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
        rules = [gauss(count) for count in counts]
        widths = np.diff(edges)
        nodes = [low + h * rule[0] for low, h, rule in zip(edges[:-1], widths, rules, strict=True)]
        weights = np.concatenate([h * rule[1] for h, rule in zip(widths, rules, strict=True)])
        weights /= weights.sum() * 2**dims
        return cls(dims, np.concatenate([*nodes, passive]), np.r_[weights, 0 * passive])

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


def output_nodes(dims: int, velocities: int | None) -> np.ndarray:
    """The first-quadrant directions at which f is returned: Gauss nodes, or equal angles."""
    count = -(-(velocities or 32) // 2**dims)
    return gauss(count)[0] if dims == 1 else (np.arange(count) + 0.5) * QUADRANT[2] / count


def all_quadrants(dims: int, nodes: np.ndarray) -> np.ndarray:
    """First-quadrant directions and their mirror images, in the order of `Ordinates.signs`."""
    images = (
        [nodes, -nodes] if dims == 1 else [nodes, 2 * np.pi - nodes, np.pi - nodes, np.pi + nodes]
    )
    return np.concatenate(images)


def output_directions(dims: int, velocities: int | None) -> np.ndarray:
    """All directions at which f is returned, in increasing order."""
    return np.sort(all_quadrants(dims, output_nodes(dims, velocities)))
