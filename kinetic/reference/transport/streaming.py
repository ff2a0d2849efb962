"""v·∇/ε on fields over the nodes, and the diffusion equation that it implies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from kinetic.reference.transport.boundaries import Reflector
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.velocities import Ordinates

_VOID = 0.1  # collisions across the domain: the current is never freer than with so many


class Streaming:
    """Half ranges are in the order +x, −x, +y, −y. A side returns its share of an isotropic f."""

    def __init__(
        self, grid: Grid, ordinates: Ordinates, eps: float, sides: Sequence[Reflector]
    ) -> None:
        self.grid, self.ordinates, self.eps, self.sides = grid, ordinates, eps, sides
        self.kappa = 2 * ordinates.half_range(0, 2)
        slopes, divergence, self.central, self.jumps, self.lifts, self._walls = (
            [],
            [],
            [],
            [],
            [],
            [],
        )
        for index, axis in enumerate(grid.axes):
            albedos, jump = np.zeros((2, axis.size)), axis.jump()
            for side in (side for side in sides if side.axis == index):
                albedos[side.end, -side.end] = side.albedo
            low, high = (sparse.diags_array(row / axis.weights) for row in albedos)
            forward, backward = axis.upwind()
            slopes += [grid.along(index, part / eps) for part in (forward - low, backward - high)]
            divergence += (
                slopes[-2:]
                if not albedos.any()
                else [grid.along(index, part / eps) for part in (forward - high, backward - low)]
            )
            self.central.append((slopes[-2] - slopes[-1]) / 2)
            self.jumps.append(grid.along(index, jump * (1 - albedos.sum(axis=0))))
            self.lifts.append(grid.along(index, (jump / (eps * axis.weights)).T))
            at_walls = np.abs(jump.T @ jump.sum(axis=1)) * (1 + albedos.sum(axis=0))
            self._walls.append(
                grid.along(index, sparse.diags_array(at_walls / (eps * axis.weights))).diagonal()
            )
        self.slopes, self.divergence = (
            sparse.vstack(slopes, "csr"),
            sparse.hstack(divergence, "csr"),
        )
        self.mean_speeds = [ordinates.half_range(index, 1) for index in range(len(grid.axes))]

    def outflow(self, rho: np.ndarray, currents: np.ndarray) -> np.ndarray:
        """⟨v·∇(ρ + g)⟩/ε, with nothing entering through the walls but what they send back."""
        total = self.divergence @ currents.ravel()
        for speed, lift, jump in zip(self.mean_speeds, self.lifts, self.jumps, strict=True):
            total += lift @ (speed * (jump @ rho))  # jumps first: 1/ε must not meet ρ itself
        return total

    def free_times(self, total: np.ndarray) -> list[np.ndarray]:
        """For each axis, how long a current lasts that is lost at this rate.

        Its own upwind term is kept at the walls only. Inside, it would triple the factors and save
        no iteration.
        """
        return [
            1
            / (
                total
                + walls * self.ordinates.half_range(index, 3) / self.kappa
                + _VOID / (self.eps * axis.widths.sum())
            )
            for index, (axis, walls) in enumerate(zip(self.grid.axes, self._walls, strict=True))
        ]

    def diffusion(self, loss: np.ndarray, free_times: list[np.ndarray]) -> Any:
        """The P1 equations with the current eliminated, times the weights of the nodes."""
        weights = self.grid.weights
        matrix = sparse.diags_array(loss)
        for speed, lift, jump in zip(self.mean_speeds, self.lifts, self.jumps, strict=True):
            matrix += speed * lift @ jump
        matrix = sparse.diags_array(weights) @ matrix
        for central, time in zip(self.central, free_times, strict=True):
            matrix += central.T @ sparse.diags_array(self.kappa * weights * time) @ central
        return matrix
