"""Output points that lie on a wall, where what enters is known and need not be approximated."""

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.transport.rays import Rays


class WallPoints:
    """`index` picks them from a field over the product of the output points."""

    def __init__(self, problem: TransportProblem, points: list[np.ndarray]) -> None:
        self._rays = Rays(problem, eps=1.0)  # a ray of no length is the same at every ε
        position = np.array(np.meshgrid(*points, indexing="ij"))
        ends = zip(position, problem.domain.axes.values(), strict=True)
        inward = np.array([1.0 * (at == low) - (at == high) for at, (low, high) in ends])
        self.index = inward.any(axis=0) & (not problem.periodic)
        self._position, self._inward = position[:, self.index], inward[:, self.index]

    def entering(self, time: float, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each of the velocities (dims, directions) enters, and the inflow where it does.

        Both are (points, directions).
        """
        enters = (self._inward[..., None] * velocity[:, None] > 0).any(axis=0)
        point, direction = np.nonzero(enters)
        inflow = np.zeros(enters.shape)
        if len(point):
            rays = self._position[:, point, None], velocity[:, direction, None]
            inflow[enters] = self._rays(time, *rays)[:, 0]
        return enters, inflow
