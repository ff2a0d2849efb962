"""The CUDA kernels. They call the CPU kernels' arithmetic and differ only in the loops.

A batch is padded to its largest member: f is (member, slot, component · velocity, cell), `cells`
is (member, row, cell) and `steps` is (member, step, column). Neighbouring threads take
neighbouring cells, so loads coalesce. A member whose steps have run out is skipped.
"""

from typing import Any

from numba import cuda, float64

from kinetic.reference.cuda import kernel
from kinetic.reference.gas.boundaries import fill_end, outer_face, row_value
from kinetic.reference.gas.collisions import cubic
from kinetic.reference.gas.integrator import GAMMA, HISTORY, KEEP, PREDICT, TARGET, WATCHED
from kinetic.reference.gas.kernels.arithmetic import extremes, face_value, greater
from kinetic.reference.gas.kernels.general import (
    SHAPE_SIZE,
    SUMS,
    accelerated,
    collided,
    make_conservative,
    scheme_of,
    store_state,
)
from kinetic.reference.gas.kernels.state import (
    ALONG,
    EXTREMES,
    FORCE_X,
    FORCE_Y,
    RAW,
    RHO,
    TAU,
    TEMPERATURE,
    Constants,
    U,
)
from kinetic.reference.gas.moments import COMPONENT, MOMENTS, POWER
from kinetic.reference.gas.velocities import (
    correction,
    correction_nodes,
    gaussian_shape,
    gaussian_start,
    outward,
)

Array = Any  # on the device


@cuda.jit(device=True)
def _constants(row: Array) -> Constants:
    return Constants(
        int(row[0]), int(row[1]), int(row[2]), int(row[3]),
        int(row[4]), int(row[5]), int(row[6]), int(row[7]),
        row[8], row[9], row[10], row[11], row[12], row[13], row[14], row[15],
    )  # fmt: skip


@cuda.jit(device=True)
def _split(thread: int, rows: int, width: int) -> tuple[int, int, int]:
    """A thread's member, row and cell."""
    return thread // (rows * width), thread // width % rows, thread % width


@cuda.jit(device=True)
def _face(q: Array, row: int, face: int, right: bool, run: Constants) -> float:
    """The upwind value between the nodes `face` − 1 and `face`."""
    i, sign = (face - 1, 1) if right else (face, -1)
    return face_value(
        scheme_of(row, run),
        row_value(q, row, i - 3 * sign, right, run),
        row_value(q, row, i - 2 * sign, right, run),
        row_value(q, row, i - sign, right, run),
        row_value(q, row, i, right, run),
        row_value(q, row, i + sign, right, run),
        row_value(q, row, i + 2 * sign, right, run),
        row_value(q, row, i + 3 * sign, right, run),
    )


@kernel
def combine(f: Array, predicted: Array, steps: Array, n: int) -> None:
    """Both combinations of the history. One thread a value."""
    member, row, i = _split(cuda.grid(1), f.shape[2], f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    kept, prediction = 0.0, 0.0
    for slot in range(HISTORY):
        kept += steps[member, n, KEEP + slot] * f[member, slot, row, i]
        prediction += steps[member, n, PREDICT + slot] * f[member, slot, row, i]
    f[member, int(steps[member, n, TARGET]), row, i] = kept
    predicted[member, row, i] = prediction


@kernel
def emit(predicted: Array, ends: Array, constants: Array, steps: Array, n: int) -> None:
    """f on walls and inflows. One thread an end."""
    member, _, end = _split(cuda.grid(1), 1, 2)
    if member < ends.shape[0] and steps[member, n, GAMMA] != 0:
        run = _constants(constants[member])
        fill_end(predicted[member], end, steps[member, n], run, ends[member, end])


@kernel
def stream(
    f: Array, predicted: Array, ends: Array, cells: Array, constants: Array, steps: Array, n: int
) -> None:
    """Subtract the flux differences, in x and in v. One thread a value."""
    member, row, i = _split(cuda.grid(1), f.shape[2], f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run, q = _constants(constants[member]), predicted[member]
    if i >= run.cells or row >= run.velocities * run.components:
        return
    v = run.lowest + run.spacing * (row % run.velocities)
    below, above = _face(q, row, i, v > 0, run), _face(q, row, i + 1, v > 0, run)
    if i == 0 and not run.periodic:
        below = outer_face(run.left, v > 0, above, below, ends[member, 0, row])
    if i == run.cells - 1 and not run.periodic:
        above = outer_face(run.right, v <= 0, below, above, ends[member, 1, row])
    rate = accelerated(q, row, i, cells[member, FORCE_X, i], cells[member, FORCE_Y, i], run)
    rate -= v * (above - below) / run.dx
    f[member, int(steps[member, n, TARGET]), row, i] += steps[member, n, GAMMA] * rate


@kernel
def moments(f: Array, cells: Array, constants: Array, steps: Array, n: int) -> None:
    """One thread a cell."""
    member, _, i = _split(cuda.grid(1), 1, f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run, q = _constants(constants[member]), f[member, int(steps[member, n, TARGET])]
    if i >= run.cells:
        return
    for k in range(MOMENTS):
        total = 0.0
        for j in range(run.velocities if COMPONENT[k] < run.components else 0):
            v = run.lowest + run.spacing * j
            total += v ** POWER[k] * q[COMPONENT[k] * run.velocities + j, i]
        cells[member, RAW + k, i] = run.spacing * total
    store_state(cells[member, :, i], run)


@cuda.jit(device=True)
def _gaussian(u: float, variance: float, run: Constants, out: Array) -> None:
    """Of unit mass, and with exactly this mean and variance on the nodes."""
    dv = run.spacing
    height, rate, shrink = gaussian_shape(1.0, variance, dv)
    value, ratio, mass, momentum, second = 0.0, 0.0, 0.0, 0.0, 0.0
    for turn in range(run.velocities):
        j, direction, restart = outward(turn, run.velocities)
        peculiar = run.lowest + dv * j - u
        if restart:
            value, ratio = gaussian_start(height, rate, peculiar, direction * dv)
        out[j] = value
        mass += value
        momentum += value * peculiar
        second += value * peculiar * peculiar
        value, ratio = value * ratio, ratio * shrink
    middle, stride = correction_nodes(u, variance, run.lowest, dv, run.velocities)
    offset = run.lowest + dv * middle - u
    weights = correction(1.0, variance, mass, momentum, second, offset, dv, stride)
    for k in range(3):
        out[middle + (k - 1) * stride] += weights[k]


@kernel
def relax(f: Array, scratch: Array, cells: Array, constants: Array, steps: Array, n: int) -> None:
    """The implicit collisions. One thread a cell."""
    member, _, i = _split(cuda.grid(1), 1, f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run, q = _constants(constants[member]), f[member, int(steps[member, n, TARGET])]
    if i >= run.cells:
        return
    cell, gaussian = cells[member, :, i], scratch[member, :, i]
    shape, sums = cuda.local.array(SHAPE_SIZE, float64), cuda.local.array(SUMS, float64)
    share, variance = collided(cell, steps[member, n, GAMMA], run, shape)
    rho, u = cell[RHO], cell[U]
    if steps[member, n, WATCHED]:
        seen = extremes(rho, u, cell[TEMPERATURE], cell[ALONG], variance, run.reach, run.freedom)
        for k in range(4):
            cell[EXTREMES + k] = greater(cell[EXTREMES + k], seen[k])
        cell[EXTREMES + 4] = greater(cell[EXTREMES + 4], -cell[TAU])
    if share == 0:
        return
    _gaussian(u, variance, run, gaussian)
    for k in range(SUMS if run.prandtl != 1 else 0):
        sums[k] = 0.0
        for j in range(run.velocities):
            sums[k] += run.spacing * gaussian[j] * (run.lowest + run.spacing * j - u) ** k
    make_conservative(cell, variance, sums, run, shape)
    for row in range(run.components * run.velocities):
        j = row % run.velocities
        target = gaussian[j] * cubic(shape, row // run.velocities, run.lowest + run.spacing * j - u)
        q[row, i] = (1 - share) * q[row, i] + share * rho * target
