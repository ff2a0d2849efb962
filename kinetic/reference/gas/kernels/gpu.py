"""The CUDA kernels. They call the CPU kernels' arithmetic and differ only in the loops.

A batch is padded to its largest member: f is (member, slot, component · velocity, cell), `cells`
is (member, row, cell) and `steps` is (member, step, column). Neighbouring threads take
neighbouring cells, so loads coalesce. A member whose steps have run out is skipped.
"""

from typing import Any

from numba import cuda

from kinetic.reference.gas.boundaries import entry_node, value_at
from kinetic.reference.gas.collisions import relaxation
from kinetic.reference.gas.integrator import GAMMA, HISTORY, KEEP, PREDICT, TARGET, WATCHED
from kinetic.reference.gas.kernels.arithmetic import extremes, face_value, greater, primitives
from kinetic.reference.gas.kernels.state import ALONG, EXTREMES, RHO, TAU, TEMPERATURE, Constants, U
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
        int(row[0]), int(row[1]), int(row[2]), int(row[3]), int(row[4]),
        row[5], row[6], row[7], row[8], row[9], row[10],
    )  # fmt: skip


@cuda.jit(device=True)
def _split(thread: int, rows: int, width: int) -> tuple[int, int, int]:
    """A thread's member, row and cell."""
    return thread // (rows * width), thread // width % rows, thread % width


@cuda.jit(device=True)
def _padded(q: Array, i: int, rightward: bool, run: Constants) -> float:
    """q at node `i`, which may lie past an end."""
    return value_at(q, run.cells, i, rightward, run.periodic, run.scheme)


@cuda.jit(device=True)
def _downwind_face(q: Array, i: int, sign: int, run: Constants) -> float:
    """The value on the face through which a flow in the direction `sign` leaves node `i`."""
    right = sign > 0
    return face_value(
        run.scheme,
        _padded(q, i - 3 * sign, right, run),
        _padded(q, i - 2 * sign, right, run),
        _padded(q, i - sign, right, run),
        _padded(q, i, right, run),
        _padded(q, i + sign, right, run),
        _padded(q, i + 2 * sign, right, run),
        _padded(q, i + 3 * sign, right, run),
    )


@cuda.jit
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


@cuda.jit
def stream(f: Array, predicted: Array, constants: Array, steps: Array, n: int) -> None:
    """Subtract the flux differences. One thread a value."""
    member, row, i = _split(cuda.grid(1), f.shape[2], f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run = _constants(constants[member])
    if i >= run.cells or row >= run.velocities * min(run.dims, 2):
        return
    v = run.lowest + run.spacing * (row % run.velocities)
    sign = 1 if v > 0 else -1
    if i == entry_node(run.cells, v > 0, run.periodic):
        return
    q = predicted[member, row]
    loss = _downwind_face(q, i, sign, run) - _downwind_face(q, i - sign, sign, run)
    courant = abs(v) * steps[member, n, GAMMA] / run.dx
    f[member, int(steps[member, n, TARGET]), row, i] -= courant * loss


@cuda.jit
def moments(f: Array, cells: Array, constants: Array, steps: Array, n: int) -> None:
    """One thread a cell."""
    member, _, i = _split(cuda.grid(1), 1, f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run, q = _constants(constants[member]), f[member, int(steps[member, n, TARGET])]
    if i >= run.cells:
        return
    mass, momentum, second, transverse = 0.0, 0.0, 0.0, 0.0
    for j in range(run.velocities):
        v, value = run.lowest + run.spacing * j, run.spacing * q[j, i]
        mass += value
        momentum += v * value
        second += v * v * value
        if run.dims > 1:
            transverse += run.spacing * q[run.velocities + j, i]
    u, T, along = primitives(mass, momentum, second, transverse, run.dims)
    cells[member, RHO, i], cells[member, U, i] = mass, u
    cells[member, TEMPERATURE, i], cells[member, ALONG, i] = T, along


@cuda.jit
def relax(f: Array, cells: Array, constants: Array, steps: Array, n: int) -> None:
    """The implicit collisions. One thread a cell."""
    member, _, i = _split(cuda.grid(1), 1, f.shape[3])
    if member >= f.shape[0] or steps[member, n, GAMMA] == 0:
        return
    run, q = _constants(constants[member]), f[member, int(steps[member, n, TARGET])]
    if i >= run.cells:
        return
    cell, dv = cells[member], run.spacing
    rho, u, T, along = cell[RHO, i], cell[U, i], cell[TEMPERATURE, i], cell[ALONG, i]
    stiffness = steps[member, n, GAMMA] / run.eps * cell[TAU, i]
    share, variance, transverse = relaxation((rho, u, T, along), stiffness, run)
    if steps[member, n, WATCHED]:
        seen = extremes(rho, u, T, along, variance, run.reach, run.dims)
        for k in range(4):
            cell[EXTREMES + k, i] = greater(cell[EXTREMES + k, i], seen[k])
        cell[EXTREMES + 4, i] = greater(cell[EXTREMES + 4, i], -cell[TAU, i])

    height, rate, shrink = gaussian_shape(share * rho, variance, dv)
    value, ratio, mass, momentum, second = 0.0, 0.0, 0.0, 0.0, 0.0
    for turn in range(run.velocities):
        j, direction, restart = outward(turn, run.velocities)
        peculiar = run.lowest + dv * j - u
        if restart:
            value, ratio = gaussian_start(height, rate, peculiar, direction * dv)
        q[j, i] = (1 - share) * q[j, i] + value
        if run.dims > 1:
            q[run.velocities + j, i] = (1 - share) * q[run.velocities + j, i] + transverse * value
        mass += value
        momentum += value * peculiar
        second += value * peculiar * peculiar
        value, ratio = value * ratio, ratio * shrink
    middle, stride = correction_nodes(u, variance, run.lowest, dv, run.velocities)
    weights = correction(
        share * rho, variance, mass, momentum, second, run.lowest + dv * middle - u, dv, stride
    )
    for k in range(3):
        j = middle + (k - 1) * stride
        q[j, i] += weights[k]
        if run.dims > 1:
            q[run.velocities + j, i] += transverse * weights[k]
