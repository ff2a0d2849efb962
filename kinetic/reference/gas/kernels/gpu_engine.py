"""The GPU engine: the plans of several Knudsen numbers take their steps in the same launches."""

import math
from collections.abc import Sequence

import numpy as np

from kinetic.errors import DeviceError
from kinetic.reference.cuda import array_module, kernel_argument, launch, to_host
from kinetic.reference.gas.integrator import COLUMNS, HISTORY, TIME
from kinetic.reference.gas.kernels import gpu
from kinetic.reference.gas.kernels.state import (
    CELL_ROWS,
    FORCE_X,
    FORCE_Y,
    TAU,
    TEMPERATURE,
    constants,
)
from kinetic.reference.gas.planning import GasPlan
from kinetic.reference.gas.stepping import (
    Coefficients,
    GasRun,
    initial_distribution,
    plan_schedule,
    run_batch,
)


def execute(plans: Sequence[GasPlan]) -> list[GasRun]:
    """Run plans of one problem as a batch."""
    schedules = [plan_schedule(plan) for plan in plans]
    try:
        engine = GpuEngine(plans, [steps.table for steps in schedules])
    except MemoryError as error:
        raise DeviceError(
            f"the GPU has too little memory for {len(plans)} grids at once ({error}); solve fewer "
            "Knudsen numbers in one call, or lower cells"
        ) from error
    return run_batch(engine, plans, schedules)


class GpuEngine:
    """An `Engine` on CuPy arrays. Between outputs and checks nothing returns to the host, except
    ρ and T when τ depends on them."""

    def __init__(self, plans: Sequence[GasPlan], tables: Sequence[np.ndarray]) -> None:
        self._xp = xp = array_module()
        self._coefficients = [Coefficients(plan) for plan in plans]
        self._emitting = any(end.emits for end in plans[0].problem.ends)
        self._shapes = [(p.components * p.velocities.count, p.mesh.cells) for p in plans]
        members, (rows, width) = len(plans), np.max(self._shapes, axis=0).tolist()
        self._f = xp.zeros((members, HISTORY + 1, rows, width))
        self._cells = xp.zeros((members, CELL_ROWS, width))
        steps = np.zeros((members, max(map(len, tables)), COLUMNS))
        for k, (plan, table) in enumerate(zip(plans, tables, strict=True)):
            own_rows, cells = self._shapes[k]
            self._f[k, 0, :own_rows, :cells] = xp.asarray(initial_distribution(plan))
            self._cells[k, :, :cells] = xp.asarray(self._coefficients[k].initial_cells())
            steps[k, : len(table)] = table
        numbers = np.array([constants(plan) for plan in plans], dtype=float)
        predicted = xp.zeros((members, rows, width))
        ends, self._times = xp.zeros((members, 2, rows)), steps[..., TIME]
        arrays = self._f, predicted, ends, self._cells, xp.asarray(numbers), xp.asarray(steps)
        self._arguments = tuple(map(kernel_argument, arrays))
        self._values, self._columns = math.prod(predicted.shape), members * width

    def advance(self, first: int, last: int) -> None:
        for step in range(first, last):
            self.transport(step)
            self.relax(step)

    def transport(self, step: int) -> None:
        f, predicted, ends, cells, constants, steps = self._arguments
        for k, own in enumerate(self._coefficients):
            if own.follow_time:
                forces = self._xp.asarray(own.forces(self._times[k, step]))
                self._cells[k, FORCE_X : FORCE_Y + 1, : forces.shape[1]] = forces
        launch(gpu.combine, self._values, f, predicted, steps, step)
        if self._emitting:
            launch(gpu.emit, 2 * len(self._shapes), predicted, ends, constants, steps, step)
        launch(gpu.stream, self._values, f, predicted, ends, cells, constants, steps, step)
        launch(gpu.moments, self._columns, f, cells, constants, steps, step)

    def relax(self, step: int) -> None:
        f, scratch, _, cells, constants, steps = self._arguments
        if self._coefficients[0].follow_state:
            rho, _, T = to_host(self._cells[:, : TEMPERATURE + 1]).swapaxes(0, 1)
            tau = np.ones_like(rho)
            for k, (own, (_, n)) in enumerate(zip(self._coefficients, self._shapes, strict=True)):
                tau[k, :n] = own.tau(rho[k, :n], T[k, :n])
            self._cells[:, TAU] = self._xp.asarray(tau)
        launch(gpu.relax, self._columns, f, scratch, cells, constants, steps, step)

    def output(self, member: int) -> np.ndarray:
        rows, cells = self._shapes[member]
        return to_host(self._f[member, HISTORY, :rows, :cells])

    def cells(self, member: int) -> np.ndarray:
        return to_host(self._cells[member, :, : self._shapes[member][1]])
