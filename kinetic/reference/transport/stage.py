"""One implicit stage, (s + σ_a + v·∇/ε) f + (σ_s/ε²)(f − scattered f) = source, at any ε.

The unknowns are ρ, the harmonics that scattering keeps, and what matt walls send back. A sweep
gives the deviation g = f − ρ, and GMRES drives the balance of mass to zero, preconditioned by the
P1 moments of the same discrete equations. Neither f − ρ nor any other difference of nearly equal
numbers is formed, so ε = 1e-8 loses no digits.
"""

from functools import reduce
from typing import Any

import numpy as np

from kinetic.numerics.scattering import Scattering
from kinetic.reference.transport.algebra import factor_work, factorise, gmres
from kinetic.reference.transport.boundaries import inflow_source
from kinetic.reference.transport.collisions import Medium
from kinetic.reference.transport.streaming import Streaming
from kinetic.reference.transport.sweeper import Sweeper, Swept

_SWEEP_SLACK = 5  # the bound on a sweep's series is pessimistic by more than this
_WORTH_FACTORS = 0.25  # the albedo below which plain iteration is as quick
_CALL_COST, _NODE_COST = 5e4, 130  # updates that take as long as the rest of an iteration
_HARMONIC_COST = 0.08, 25  # of one harmonic, for each unknown and for each node of a quadrant


class Stage:
    """The solver for one complex shift s."""

    def __init__(
        self,
        streaming: Streaming,
        sweeper: Sweeper,
        medium: Medium,
        scattering: Scattering,
        shift: complex,
    ) -> None:
        self.streaming, self.sweeper, self.scattering, self.shift = (
            streaming,
            sweeper,
            scattering,
            shift,
        )
        self.grid = grid = streaming.grid
        self.loss = shift + medium.absorption
        total = self.loss + medium.scattering
        self.albedo = medium.scattering / total
        self._kept = (
            medium.scattering[:, None] * scattering.eigenvalues
        )  # the rates of the harmonics
        self._tests = scattering.shapes * streaming.ordinates.weights[:, None]
        # In a thick cell a harmonic is small, but moves as much mass as one so many times larger.
        widths = reduce(
            np.minimum.outer, (axis.widths.repeat(axis.element.size) for axis in grid.axes)
        )
        self._thickness = (1 + medium.scattering * streaming.eps * widths.ravel())[:, None]
        self._matt = [
            (side, grid.on_wall(side.axis, side.end)) for side in streaming.sides if not side.mirror
        ]
        self._splits = np.cumsum(
            [grid.size, self._kept.size, *(len(nodes) for _, nodes in self._matt)]
        )
        self._closed = grid.axes[0].periodic or sum(
            side.albedo for side in streaming.sides
        ) == 2 * len(grid.axes)
        self.work = 0.0
        self.factors = None
        if np.abs(self.albedo).max() > _WORTH_FACTORS:
            self._free_times = streaming.free_times(total - self._kept[:, :1].sum(axis=1))
            self.factors = factorise(streaming.diffusion(self.loss, self._free_times))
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
        gain, weights = self.shift * rho + source, self.grid.weights
        streaming = self.streaming
        supply = gain + inflow_source(self.grid, streaming.ordinates, streaming.eps, entering)
        coarse = _SWEEP_SLACK * accuracy

        state = np.pad(rho, (0, self._splits[-1] - len(rho)))
        swept = self._sweep(state, gain, coarse, previous, entering)
        state = state + gmres(
            lambda change, slack: -self._step(change, 0, self._sweep(change, 0, coarse * slack)),
            self._step(state, supply, swept),
            accuracy,
            float(np.linalg.norm(rho)),
        )
        swept, rho = (
            self._sweep(state, gain, coarse, previous, entering, keep=True),
            state[: len(rho)],
        )
        if self._closed:  # what the iteration left of the mass balance
            rho += weights @ (gain - self.loss * (rho + swept.mean)) / (weights @ self.loss)
        return rho, swept.modal

    def _parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        rho, harmonics, *sent = np.split(state, self._splits[:-1])
        return rho, harmonics.reshape(self._kept.shape) / self._thickness, sent

    def _sweep(
        self,
        state: np.ndarray,
        gain: Any,
        accuracy: float,
        previous: Any = None,
        entering: list[np.ndarray] | None = None,
        keep: bool = False,
    ) -> Swept:
        (rho, harmonics, sent), sweeper = self._parts(state), self.sweeper
        fields = np.concatenate([gain - self.loss * rho, self.streaming.slopes @ -rho])
        if harmonics.size:
            scattered = sweeper.spread(self._kept * harmonics / self.shift, self.scattering.shapes)
            previous, keep = scattered if previous is None else scattered + previous, True
            each = _HARMONIC_COST[0] * sweeper.directions + _HARMONIC_COST[1]
            self.work += harmonics.size * sweeper.quadrants * each
        if sent:
            shapes = (
                (sweeper.quadrants, self.grid.wall(k).size, sweeper.directions)
                for k in range(sweeper.dims)
            )
            entering = list(entering or map(np.zeros, shapes))
            for (side, _), values in zip(self._matt, sent, strict=True):
                side.emit(sweeper.ordinates, values, entering)
        swept = sweeper.sweep(self.shift, fields, accuracy, previous, entering, keep)
        self.work += swept.work + _CALL_COST + _NODE_COST * len(rho)
        self.work += self.factors.nnz if self.factors else 0
        return swept

    def _step(self, state: np.ndarray, supply: Any, swept: Swept) -> np.ndarray:
        """An approximation to the error of `state`, from its sweep."""
        (rho, harmonics, sent), streaming, change = self._parts(state), self.streaming, swept.mean
        if harmonics.size:
            harmonics = self.sweeper.weighed(swept.modal, self._tests).sum(axis=0) - harmonics
        if self.factors is not None:
            imbalance = supply - self.loss * rho - streaming.outflow(rho, swept.currents)
            change = change + self._diffused(self.albedo * imbalance, harmonics)
        returned = (
            side.albedo * swept.currents[side.leaving, nodes] / streaming.mean_speeds[side.axis]
            - values
            for (side, nodes), values in zip(self._matt, sent, strict=True)
        )
        return np.concatenate([change, (harmonics * self._thickness).ravel(), *returned])

    def _diffused(self, source: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
        """The ρ of the P1 equations. Their current is added to the first `harmonics`."""
        assert self.factors is not None
        weights, root = self.grid.weights, np.sqrt(self.streaming.kappa)
        axes = list(zip(self.streaming.central, self._free_times, harmonics.T, strict=False))
        source = weights * source
        for central, time, lacking in axes:
            source += central.T @ (weights * root * time * self._kept[:, 0] * lacking)
        rho = self.factors.solve(source)
        for central, time, lacking in axes:
            lacking += time * (self._kept[:, 0] * lacking - root * (central @ rho))
        return rho
