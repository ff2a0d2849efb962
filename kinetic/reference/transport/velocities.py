"""Discrete directions. A quadrant is a choice of signs, so a slab has two and a rectangle four."""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from kinetic.numerics.quadrature import Rule, gauss_panels, polar
from kinetic.numerics.scattering import Scattering
from kinetic.problems import TransportProblem
from kinetic.problems.transport import COMPONENTS

QUADRANT = {1: 1.0, 2: np.pi / 2}  # the extent of one quadrant in v, or in the angle
_NEAR_THE_POLE = 0.25  # the share of the angles that a ring of no radius keeps
_LEAST_ON_A_RING = 2
RINGS_AN_ANGLE = 0.65  # each ring carries its own copy of a front, at its own speed
_ROUND_OFF = 1e-14  # of an angle


PLANE = Rule(np.ones(1), np.ones(1))


def ring_count(angles: float) -> int:
    """For so many in a quadrant of the equator. Two rings hold the diffusion limit."""
    return max(math.ceil(RINGS_AN_ANGLE * angles), 2)


def components(dims: int, direction: np.ndarray) -> np.ndarray:
    """The velocity, (dims, ...), of a direction given as v in a slab or as the angle in 2D."""
    if dims == 1:
        return direction[None]
    velocity = np.stack([np.cos(direction), np.sin(direction)])
    return np.where(np.abs(velocity) < _ROUND_OFF, 0.0, velocity)  # π/2 runs along a wall


@dataclass(frozen=True)
class Ordinates:
    """A quadrature on the first quadrant, mirrored into the others.

    On the sphere there is a ring of angles for each length of (vx, vy). Directions at which f is
    only wanted as output come last, with weight zero.
    """

    dims: int
    nodes: np.ndarray
    lengths: np.ndarray
    weights: np.ndarray  # over all quadrants they add up to one
    rings: Rule = PLANE
    degree: int = 1  # of the harmonics that they tell apart

    @classmethod
    def on_panels(
        cls, dims: int, edges: np.ndarray, counts: np.ndarray, passive: np.ndarray, sphere: bool
    ) -> "Ordinates":
        """A Gauss rule on each panel, so that data may jump between panels."""
        density = int(min((counts / np.diff(edges)).min() * edges[-1] + 0.5, counts.sum()))
        rings = polar(ring_count(density)) if sphere and dims == 2 else PLANE
        parts = []
        for length, share in zip(*rings, strict=True):
            fewer = np.ceil(counts * (_NEAR_THE_POLE + (1 - _NEAR_THE_POLE) * length) - 1e-9)
            nodes, weights = gauss_panels(
                edges, fewer.clip(counts.clip(max=_LEAST_ON_A_RING)).astype(int)
            )
            parts.append([nodes, length + 0 * nodes, weights * (share / (weights.sum() * 2**dims))])
        parts += [[passive, length + 0 * passive, 0 * passive] for length in rings.nodes]
        degree = 2 * density - dims if rings is PLANE else density
        nodes, lengths, weights = np.hstack(parts)
        return cls(dims, nodes, lengths, weights, rings, max(degree, 1))

    def scattering(self, problem: TransportProblem, accuracy: float = 0.0) -> Scattering:
        """Its harmonics are (quadrants, directions, harmonics)."""
        return Scattering(
            problem.physics.phase_moments,
            self.signs.T[..., None] * self.speeds[:, None],
            self.weights,
            sphere=problem.on_sphere,
            highest=self.degree,
            accuracy=accuracy,
        )

    @classmethod
    def single(cls, direction: tuple[float, ...]) -> "Ordinates":
        speeds, one = np.abs(direction), np.ones(1)
        if len(speeds) == 1:
            return cls(1, speeds, one, one)
        return cls(2, np.arctan2(speeds[1], speeds[0]) * one, np.hypot(*speeds) * one, one)

    @property
    def outputs(self) -> np.ndarray:
        """(directions, wanted): the mean over the rings of those of weight zero."""
        passive = self.weights == 0
        wanted = np.eye(passive.sum() // len(self.rings.nodes))
        return np.eye(len(passive))[:, passive] @ np.kron(self.rings.weights[:, None], wanted)

    @property
    def signs(self) -> np.ndarray:
        """(quadrants, dims)"""
        return np.array(list(product((1, -1), repeat=self.dims)))

    @property
    def speeds(self) -> np.ndarray:
        """The sizes of the components: (dims, directions)."""
        return self.lengths * components(self.dims, self.nodes)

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
