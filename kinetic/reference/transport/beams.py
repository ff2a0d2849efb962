"""The particles of a beam that have not collided. Each beam is swept as a direction of its own."""

from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES, WALLS
from kinetic.reference.transport.data import Forcing, project
from kinetic.reference.transport.sweeper import Sweeper
from kinetic.reference.transport.velocities import Ordinates


class BeamSweeper:
    """The state is what the beam adds to ρ, in each quadrant that mirrors can turn it into."""

    def __init__(self, problem: TransportProblem, wall: str, like: Sweeper) -> None:
        beam, grid, (name, end) = problem.beams[wall], like.grid, WALLS[wall]
        self._ordinates = ordinates = Ordinates.single(beam.direction)
        self.sweeper = like.on(ordinates)
        self.velocities = ordinates.signs.T * ordinates.speeds  # (dims, quadrants)
        self.state = like.xp.zeros((*like.nodes.shape, 1))
        normal = list(problem.domain.axes).index(name)
        quadrant = 2 ** np.arange(problem.dims)[::-1] @ (np.array(beam.direction) < 0)
        place = {name: problem.domain.axes[name][end]}

        def entering(axis: int, t: float) -> np.ndarray:
            values = np.zeros((len(ordinates.signs), grid.wall(axis).size, 1))
            if axis == normal:
                values[quadrant] = project(grid.wall(axis), beam.flux, t=t, **place) / beam.cosine
            return values

        self.inflow = [
            Forcing(lambda t, axis=axis: entering(axis, t), [beam.flux])  # type: ignore[misc]
            for axis in range(problem.dims)
        ]

    def stage(
        self, shift: complex, entering: list[np.ndarray], accuracy: float
    ) -> tuple[np.ndarray, Any]:
        """The beam after one stage: on the nodes, as (quadrants, nodes), and in the eigenbasis."""
        sweeper = self.sweeper
        nothing = np.zeros((1 + 2 * sweeper.dims) * sweeper.grid.size, complex)
        previous = sweeper.to_modal(self.state)
        modal = sweeper.sweep(shift, nothing, accuracy, previous, entering, keep=True).modal
        return sweeper.weighed(modal, np.ones((sweeper.quadrants, 1, 1)))[..., 0], modal

    def fields(self, eps: float) -> dict[str, np.ndarray]:
        """What it adds to ρ and to the fluxes, on the nodes."""
        density = self.sweeper.contract(self.state, np.ones(1))
        fluxes = zip(FLUXES[self.sweeper.dims], self.velocities @ density / eps, strict=True)
        return {"rho": density.sum(axis=0), **dict(fluxes)}
