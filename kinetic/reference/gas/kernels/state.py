"""The arrays that the kernels work on: their layout and their start."""

from typing import NamedTuple

from kinetic.reference.gas.kernels.arithmetic import INFLOW, MIRROR, OUTFLOW, WALL
from kinetic.reference.gas.moments import MOMENTS, Molecules
from kinetic.reference.gas.planning import GasPlan

# Rows of the array of values by cell. The MOMENTS start at RAW. From EXTREMES on they are running
# maxima over time, of `arithmetic.extremes` and of −τ.
RHO, U, TEMPERATURE, ALONG, TAU, FORCE_X, FORCE_Y, RAW = range(8)
EXTREMES = RAW + MOMENTS
CELL_ROWS = EXTREMES + 5

_KINDS = {"outflow": OUTFLOW, "wall": WALL, "inflow": INFLOW}


class Constants(NamedTuple):
    """The numbers that a kernel needs from a plan."""

    cells: int
    velocities: int
    components: int
    scheme: int
    periodic: int
    left: int
    right: int
    pushed: int  # whether there is a force along x
    dx: float
    lowest: float
    spacing: float
    eps: float
    freedom: float
    nu: float
    prandtl: float
    reach: float


def constants(plan: GasPlan) -> Constants:
    problem, mesh, velocities = plan.problem, plan.mesh, plan.velocities
    gas = Molecules.of(problem)
    ends = [MIRROR if end.specular else _KINDS[end.kind] for end in problem.ends] or [OUTFLOW] * 2
    whole = mesh.cells, velocities.count, gas.components, plan.scheme, mesh.periodic, *ends
    real = mesh.spacing, velocities.lowest, velocities.spacing, plan.request.eps, *gas[1:]
    pushed = problem.forces[0].constant != 0
    return Constants._make([*map(int, (*whole, pushed)), *map(float, real), plan.reach])
