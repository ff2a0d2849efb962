"""One implicit stage, (s + σ_a + v·∇/ε) f + (σ_s/ε²)(f − ρ) = source, at any ε.

The unknown is ρ. A sweep gives the deviation g = f − ρ, and GMRES drives the balance of mass to
zero, preconditioned by the P1 moments of the same discrete equations. Neither f − ρ nor any other
difference of nearly equal numbers is formed, so ε = 1e-8 loses no digits.
"""

from typing import Any

import numpy as np
from scipy import sparse

from kinetic.reference.transport.algebra import factor_work, factorise, gmres
from kinetic.reference.transport.boundaries import inflow_source
from kinetic.reference.transport.collisions import Medium
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.sweeper import Sweeper, Swept
from kinetic.reference.transport.velocities import KAPPA, Ordinates

_SWEEP_SLACK = 5  # the bound on a sweep's series is pessimistic by more than this
_WORTH_FACTORS = 0.25  # the albedo below which plain iteration is as quick
_CALL_COST, _NODE_COST = 5e4, 130  # updates that take as long as the rest of an iteration


class Streaming:
    """v·∇/ε on fields over the nodes. Half ranges are in the order +x, −x, +y, −y."""

    def __init__(self, grid: Grid, ordinates: Ordinates, eps: float) -> None:
        self.grid, self.ordinates, self.eps = grid, ordinates, eps
        upwind, self.central, self.jumps, self.lifts = [], [], [], []
        for index, axis in enumerate(grid.axes):
            forward, backward = (grid.along(index, side / eps) for side in axis.upwind())
            upwind += [forward, backward]
            self.central.append((forward - backward) / 2)
            jump = axis.jump()
            self.jumps.append(grid.along(index, jump))
            self.lifts.append(grid.along(index, (jump / (eps * axis.weights)).T))
        self.slopes, self.divergence = sparse.vstack(upwind, "csr"), sparse.hstack(upwind, "csr")
        self.mean_speeds = [ordinates.half_range(index, 1) for index in range(len(grid.axes))]

    def outflow(self, rho: np.ndarray, currents: np.ndarray) -> np.ndarray:
        """⟨v·∇(ρ + g)⟩/ε, with nothing entering through the walls."""
        total = self.divergence @ currents.ravel()
        for speed, lift, jump in zip(self.mean_speeds, self.lifts, self.jumps, strict=True):
            total += lift @ (speed * (jump @ rho))  # jumps first: 1/ε must not meet ρ itself
        return total

    def diffusion(self, loss: np.ndarray, total: np.ndarray) -> Any:
        """The P1 equations with the current eliminated, times the weights of the nodes."""
        kappa = KAPPA[len(self.grid.axes)]
        matrix = sparse.diags_array(loss)
        for index, axis in enumerate(self.grid.axes):
            jump, lift, central = self.jumps[index], self.lifts[index], self.central[index]
            penalty = lift @ jump
            # The current's own upwind term is kept at the walls only, where the rows of `penalty`
            # do not cancel. Inside it would triple the factors and save no iteration.
            at_walls = penalty.sum(axis=1) * self.ordinates.half_range(index, 3) / kappa
            void = 0.1 / (self.eps * axis.widths.sum())  # no better than flight across the domain
            free_time = sparse.diags_array(1 / (total + at_walls + void))
            matrix += self.mean_speeds[index] * penalty - kappa * central @ free_time @ central
        return sparse.diags_array(self.grid.weights) @ matrix


class Stage:
    """The solver for one complex shift s."""

    def __init__(
        self, streaming: Streaming, sweeper: Sweeper, medium: Medium, shift: complex
    ) -> None:
        self.streaming, self.sweeper, self.shift = streaming, sweeper, shift
        self.weights = streaming.grid.weights
        self.loss = shift + medium.absorption
        total = self.loss + medium.scattering
        self.albedo = medium.scattering / total
        self.work = 0.0
        self.factors = None
        if np.abs(self.albedo).max() > _WORTH_FACTORS:
            self.factors = factorise(streaming.diffusion(self.loss, total))
            self.work += factor_work(self.factors)

    def solve(
        self,
        rho: np.ndarray,
        previous: Any,
        source: np.ndarray,
        entering: list[np.ndarray],
        accuracy: float,
    ) -> tuple[np.ndarray, Any]:
        """The stage's ρ and modal g, from the state before the step: `rho` and modal `previous`."""
        gain = self.shift * rho + source
        streaming = self.streaming
        supply = gain + inflow_source(streaming.grid, streaming.ordinates, streaming.eps, entering)
        coarse = _SWEEP_SLACK * accuracy

        swept = self._sweep(rho, gain, coarse, previous=previous, inflow=entering)
        rho = rho + gmres(
            lambda change, slack: -self._step(change, 0, self._sweep(change, 0, coarse * slack)),
            self._step(rho, supply, swept),
            accuracy,
            float(np.linalg.norm(rho)),
        )
        swept = self._sweep(rho, gain, coarse, previous=previous, inflow=entering, keep=True)
        if self.streaming.grid.axes[0].periodic:  # what the iteration left of the mass balance
            rho += (
                self.weights @ (gain - self.loss * (rho + swept.mean)) / (self.weights @ self.loss)
            )
        return rho, swept.modal

    def _sweep(self, rho: np.ndarray, gain: Any, accuracy: float, **data: Any) -> Swept:
        fields = np.concatenate([gain - self.loss * rho, self.streaming.slopes @ -rho])
        swept = self.sweeper.sweep(self.shift, fields, accuracy, **data)
        self.work += swept.work + _CALL_COST + _NODE_COST * len(rho)
        self.work += self.factors.nnz if self.factors else 0
        return swept

    def _step(self, rho: np.ndarray, supply: Any, swept: Swept) -> np.ndarray:
        """An approximation to the error of `rho`, from its sweep."""
        if self.factors is None:
            return swept.mean
        imbalance = supply - self.loss * rho - self.streaming.outflow(rho, swept.currents)
        return swept.mean + self.factors.solve(self.weights * self.albedo * imbalance)
