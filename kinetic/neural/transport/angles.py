"""The network's own directions, and the matrices that act on a function of them."""

from functools import cached_property

import numpy as np

from kinetic.neural.parts import interpolation
from kinetic.neural.transport.design import TransportDesign
from kinetic.neural.transport.velocities import Directions, between_cuts, ordinates
from kinetic.numerics.scattering import Scattering
from kinetic.problems import TransportProblem

_ON_AN_ARC = 2.5  # Gauss nodes in the four quadrants, for each degree that they tell apart


class Angles:
    """Attributes:
    own: the network's directions.
    fine: those on which the data are sampled: the same, unless they jump in the direction.
    """

    def __init__(self, problem: TransportProblem, design: TransportDesign) -> None:
        self.dims, self._by_quadrant, cuts = (
            problem.dims,
            design.tracing.by_quadrant,
            design.tracing.v_cuts,
        )
        self._circle = ordinates(self.dims, design.directions, self._by_quadrant)
        self.own = self.fine = self._circle.on_rings(design.rings)
        self._rings = design.rings or 1
        if cuts:
            self.fine = between_cuts(self.dims, cuts).on_rings(design.rings)
        count = design.directions
        highest = count - 1 if self.dims == 1 else int(count / _ON_AN_ARC)
        self.scattering = Scattering(
            problem.physics.phase_moments,
            self.own.components,
            self.own.weights,
            sphere=problem.on_sphere,
            highest=min(highest, 2 * design.rings - 1) if design.rings else highest,
        )

    @cached_property
    def projection(self) -> np.ndarray:
        """From the fine directions to the network's, with the same moments."""
        if self.fine is self.own:
            return np.eye(len(self.own.weights))
        on_a_ring = self._between(self.fine.labels[: len(self.fine.labels) // self._rings])
        return np.kron(np.eye(self._rings), on_a_ring.T) * (
            self.fine.weights[:, None] / self.own.weights
        )

    def odd_part(self, axis: int) -> np.ndarray:
        """Takes a function to the part that changes its sign in a mirror across this axis."""
        components = self.own.components
        mirrored = components * np.where(np.arange(self.dims) == axis, -1, 1)[:, None]
        images = np.square(components[:, :, None] - mirrored[:, None]).sum(0).argmin(0)
        identity = np.eye(len(images))
        return (identity - identity[images]) / 2

    def around(self, labels: np.ndarray) -> tuple[Directions, np.ndarray, np.ndarray]:
        """The directions with these labels, the matrix that interpolates to them, and the one that
        takes their mean over the rings."""
        count = len(labels)
        asked = Directions.of(self.dims, labels, np.ones(count)).on_rings(
            self._rings * (self.own is not self._circle)
        )
        mean = np.tile(np.eye(count), (self._rings, 1)) * asked.weights[:, None]
        return asked, np.kron(np.eye(self._rings), self._between(labels)), mean

    def _between(self, labels: np.ndarray) -> np.ndarray:
        if self.dims == 1:
            return interpolation.between_half_ranges(self._circle.labels, labels)
        if self._by_quadrant:
            return interpolation.between_quadrants(self._circle.labels, labels)
        return interpolation.between_angles(self._circle.labels, labels)
