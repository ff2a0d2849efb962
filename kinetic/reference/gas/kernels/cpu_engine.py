"""The CPU engine. With several threads, each takes a slab of the domain.

A slab carries a halo wide enough for several steps, so the threads meet only now and then. They
are Python threads around kernels that release the interpreter's lock: unlike numba's own thread
pools, these can be used from several threads at once and after a fork.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from kinetic.reference.gas.integrator import HISTORY, TIME
from kinetic.reference.gas.kernels import cpu, cpu_general
from kinetic.reference.gas.kernels.arithmetic import GHOSTS
from kinetic.reference.gas.kernels.state import FORCE_X, FORCE_Y, RHO, TAU, TEMPERATURE, constants
from kinetic.reference.gas.planning import GasPlan
from kinetic.reference.gas.stepping import (
    Coefficients,
    GasRun,
    initial_distribution,
    plan_schedule,
    run_batch,
)

_UPDATES_A_MEETING = 300_000  # by each thread: about a millisecond


def execute(plan: GasPlan) -> GasRun:
    """Run one plan."""
    steps = plan_schedule(plan)
    with ThreadPoolExecutor(plan.request.threads) as pool:
        return run_batch(CpuEngine(plan, steps.table, pool), [plan], [steps])[0]


class _Slab:
    """The cells from `start` to `stop`, between halos of the given widths."""

    def __init__(
        self, plan: GasPlan, f: np.ndarray, start: int, stop: int, left: int, right: int
    ) -> None:
        index = np.arange(start - left, stop + right) % plan.mesh.cells
        self.own = slice(left, left + stop - start)
        self.f = np.zeros((HISTORY + 1, len(f), len(index)))
        self.f[0] = f[:, index]
        self.coefficients = Coefficients(plan, index)
        self.cells = self.coefficients.initial_cells()
        self.run = constants(plan)._replace(cells=len(index))
        self.kernels = cpu if plan.data.plain else cpu_general

    def advance(self, steps: np.ndarray) -> None:
        if not (self.coefficients.follow_state or self.coefficients.follow_time):
            self.kernels.advance(self.f, self.cells, steps, self.run)
            return
        for step in steps:
            self.transport(step)
            self.relax(step)

    def transport(self, step: np.ndarray) -> None:
        if self.coefficients.follow_time:
            self.cells[FORCE_X : FORCE_Y + 1] = self.coefficients.forces(step[TIME])
        self.kernels.transport(self.f, self.cells, step, self.run)

    def relax(self, step: np.ndarray) -> None:
        if self.coefficients.follow_state:
            rho, T = self.cells[RHO], self.cells[TEMPERATURE]
            self.cells[TAU] = self.coefficients.tau(rho, T, self.own)
        self.kernels.relax(self.f, self.cells, step, self.run)


class CpuEngine:
    """An `Engine` for a batch of one."""

    def __init__(self, plan: GasPlan, table: np.ndarray, pool: ThreadPoolExecutor) -> None:
        self._table, self._pool, self._periodic = table, pool, plan.mesh.periodic
        cells, f = plan.mesh.cells, initial_distribution(plan)
        for count in range(plan.request.threads, 0, -1):
            self._stint = math.ceil(_UPDATES_A_MEETING * count / plan.unknowns)  # steps
            if 5 * GHOSTS * self._stint <= cells / count:
                break
        self._halo = halo = GHOSTS * self._stint if count > 1 else 0
        self._slabs = [
            _Slab(
                plan,
                f,
                start,
                stop,
                halo if self._periodic or start > 0 else 0,
                halo if self._periodic or stop < cells else 0,
            )
            for start, stop in pairwise(cells * k // count for k in range(count + 1))
        ]

    def advance(self, first: int, last: int) -> None:
        # A lone slab returns to Python now and then too, so that Ctrl-C is heard.
        stint = self._stint if self._halo else 100 * self._stint
        for start in range(first, last, stint):
            steps = self._table[start : min(start + stint, last)]
            others = [self._pool.submit(slab.advance, steps) for slab in self._slabs[1:]]
            self._slabs[0].advance(steps)
            for other in others:
                other.result()
            self._exchange()

    def transport(self, step: int) -> None:
        for slab in self._slabs:
            slab.transport(self._table[step])

    def relax(self, step: int) -> None:
        for slab in self._slabs:
            slab.relax(self._table[step])
        self._exchange()

    def output(self, member: int) -> np.ndarray:
        return np.concatenate([slab.f[HISTORY, :, slab.own] for slab in self._slabs], axis=1)

    def cells(self, member: int) -> np.ndarray:
        return np.concatenate([slab.cells[:, slab.own] for slab in self._slabs], axis=1)

    def _exchange(self) -> None:
        """Renew the halos, which the slabs' false ends have spoilt by GHOSTS cells a step."""
        if halo := self._halo:
            for left, right in pairwise(self._slabs + self._slabs[: self._periodic]):
                left.f[:HISTORY, :, -halo:] = right.f[:HISTORY, :, halo : 2 * halo]
                right.f[:HISTORY, :, :halo] = left.f[:HISTORY, :, -2 * halo : -halo]
