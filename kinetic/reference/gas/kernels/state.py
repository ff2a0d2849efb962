"""The arrays that the kernels work on: their layout and their start."""

from typing import NamedTuple

import numpy as np

from kinetic.reference.gas.planning import GasPlan

# Rows of the array of values by cell. From EXTREMES on they are running maxima over time, of
# `arithmetic.extremes` and of −τ.
RHO, U, TEMPERATURE, ALONG, TAU, EXTREMES = range(6)
CELL_ROWS = EXTREMES + 5


class Constants(NamedTuple):
    """The numbers that a kernel needs from a plan."""

    cells: int
    velocities: int
    dims: int
    scheme: int
    periodic: int
    dx: float
    lowest: float
    spacing: float
    eps: float
    nu: float
    reach: float


def constants(plan: GasPlan) -> Constants:
    physics, velocities = plan.problem.physics, plan.velocities
    whole = (plan.mesh.cells, velocities.count, physics.velocity_dims, plan.scheme)
    real = (plan.mesh.spacing, velocities.lowest, velocities.spacing, plan.request.eps, physics.nu)
    return Constants._make(
        [*map(int, whole), int(plan.mesh.periodic), *map(float, real), plan.reach]
    )


def initial_cells(plan: GasPlan) -> np.ndarray:
    """(CELL_ROWS, cell), before the first step."""
    cells = np.ones((CELL_ROWS, plan.mesh.cells))
    cells[TAU] = plan.problem.physics.tau.constant or 1
    cells[EXTREMES:] = -np.inf
    return cells
