"""The GPU engine: the plans of several Knudsen numbers take their steps in the same launches."""

import math
from collections.abc import Sequence

import numpy as np

from kinetic.errors import DeviceError
from kinetic.reference.cuda import array_module, kernel_argument, launch, to_host
from kinetic.reference.gas.collisions import collision_frequency
from kinetic.reference.gas.integrator import COLUMNS, HISTORY
from kinetic.reference.gas.kernels import gpu
from kinetic.reference.gas.kernels.state import (
    CELL_ROWS,
    TAU,
    TEMPERATURE,
    constants,
    initial_cells,
)
from kinetic.reference.gas.planning import GasPlan
from kinetic.reference.gas.stepping import GasRun, initial_distribution, plan_schedule, run_batch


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
    ρ and T when τ is a formula."""

    def __init__(self, plans: Sequence[GasPlan], tables: Sequence[np.ndarray]) -> None:
        self._xp = xp = array_module()
        self._tau = plans[0].problem.physics.tau
        self._shapes = [(p.components * p.velocities.count, p.mesh.cells) for p in plans]
        members, (rows, width) = len(plans), np.max(self._shapes, axis=0).tolist()
        self._f = xp.zeros((members, HISTORY + 1, rows, width))
        self._cells = xp.zeros((members, CELL_ROWS, width))
        steps = np.zeros((members, max(map(len, tables)), COLUMNS))
        for k, (plan, table) in enumerate(zip(plans, tables, strict=True)):
            own_rows, cells = self._shapes[k]
            self._f[k, 0, :own_rows, :cells] = xp.asarray(initial_distribution(plan))
            self._cells[k, :, :cells] = xp.asarray(initial_cells(plan))
            steps[k, : len(table)] = table
        numbers = np.array([constants(plan) for plan in plans], dtype=float)
        predicted = xp.zeros((members, rows, width))
        arrays = self._f, predicted, self._cells, xp.asarray(numbers), xp.asarray(steps)
        self._arguments = tuple(map(kernel_argument, arrays))
        self._values, self._columns = math.prod(predicted.shape), members * width

    def advance(self, first: int, last: int) -> None:
        for step in range(first, last):
            self.transport(step)
            self.relax(step)

    def transport(self, step: int) -> None:
        f, predicted, cells, constants, steps = self._arguments
        launch(gpu.combine, self._values, f, predicted, steps, step)
        launch(gpu.stream, self._values, f, predicted, constants, steps, step)
        launch(gpu.moments, self._columns, f, cells, constants, steps, step)

    def relax(self, step: int) -> None:
        f, _, cells, constants, steps = self._arguments
        if self._tau.constant is None:
            rho, _, T = to_host(self._cells[:, : TEMPERATURE + 1]).swapaxes(0, 1)
            tau = collision_frequency(self._tau, rho.ravel(), T.ravel())
            self._cells[:, TAU] = self._xp.asarray(tau.reshape(rho.shape))
        launch(gpu.relax, self._columns, f, cells, constants, steps, step)

    def output(self, member: int) -> np.ndarray:
        rows, cells = self._shapes[member]
        return to_host(self._f[member, HISTORY, :rows, :cells])

    def cells(self, member: int) -> np.ndarray:
        return to_host(self._cells[member, :, : self._shapes[member][1]])
