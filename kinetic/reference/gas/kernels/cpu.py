"""The CPU loops for BGK and ES-BGK without shear, forces or walls, fused for speed.

f is laid out (slot, component · velocity, cell), and every inner loop runs over the cells, so that
it is long, contiguous and vectorised.
"""

import numpy as np
from numba import njit

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH
from kinetic.reference.gas.boundaries import entry_node, value_at
from kinetic.reference.gas.collisions import relaxation
from kinetic.reference.gas.integrator import GAMMA, KEEP, PREDICT, TARGET, WATCHED
from kinetic.reference.gas.kernels.arithmetic import (
    GHOSTS,
    LIMITED,
    LINEAR,
    POSITIVE,
    extremes,
    face_value,
    greater,
    primitives,
)
from kinetic.reference.gas.kernels.state import ALONG, EXTREMES, RHO, TAU, TEMPERATURE, Constants, U
from kinetic.reference.gas.velocities import (
    correction,
    correction_nodes,
    gaussian_shape,
    gaussian_start,
    outward,
    representable,
)

kernel = cached_kernel(fastmath=FAST_MATH, error_model="numpy")
loop = njit(fastmath=FAST_MATH, error_model="numpy", forceinline=True, _nrt=False)


@loop
def combine(
    f: np.ndarray, row: int, step: np.ndarray, kept: np.ndarray, predicted: np.ndarray
) -> None:
    k0, k1, k2, k3 = step[KEEP], step[KEEP + 1], step[KEEP + 2], step[KEEP + 3]
    p0, p1, p2, p3 = step[PREDICT], step[PREDICT + 1], step[PREDICT + 2], step[PREDICT + 3]
    for i in range(len(kept)):
        f0, f1, f2, f3 = f[0, row, i], f[1, row, i], f[2, row, i], f[3, row, i]
        kept[i] = k0 * f0 + k1 * f1 + k2 * f2 + k3 * f3
        predicted[i + GHOSTS] = p0 * f0 + p1 * f1 + p2 * f2 + p3 * f3


@loop
def _fill_ghosts(q: np.ndarray, rightward: bool, run: Constants) -> None:
    n = len(q) - 2 * GHOSTS
    inner = q[GHOSTS : GHOSTS + n]
    for k in range(GHOSTS):
        q[k] = value_at(inner, n, k - GHOSTS, rightward, run.periodic, run.scheme)
        q[GHOSTS + n + k] = value_at(inner, n, n + k, rightward, run.periodic, run.scheme)


@loop
def _reconstruct(scheme: int, q: np.ndarray, rightward: bool, faces: np.ndarray) -> None:
    if rightward:
        for i in range(len(faces)):
            faces[i] = face_value(
                scheme, q[i], q[i + 1], q[i + 2], q[i + 3], q[i + 4], q[i + 5], q[i + 6]
            )
    else:
        for i in range(len(faces)):
            faces[i] = face_value(
                scheme, q[i + 7], q[i + 6], q[i + 5], q[i + 4], q[i + 3], q[i + 2], q[i + 1]
            )


@loop
def reconstruct(scheme: int, q: np.ndarray, rightward: bool, faces: np.ndarray) -> None:
    """Each branch gets its own loop, with no test inside it."""
    if scheme == LINEAR:
        _reconstruct(LINEAR, q, rightward, faces)
    elif scheme == LIMITED:
        _reconstruct(LIMITED, q, rightward, faces)
    else:
        _reconstruct(POSITIVE, q, rightward, faces)


@loop
def watch(cells: np.ndarray, variance: np.ndarray, run: Constants) -> None:
    for i in range(len(variance)):
        state = cells[RHO, i], cells[U, i], cells[TEMPERATURE, i], cells[ALONG, i]
        seen = extremes(state[0], state[1], state[2], state[3], variance[i], run.reach, run.freedom)
        for k in range(4):
            cells[EXTREMES + k, i] = greater(cells[EXTREMES + k, i], seen[k])
        cells[EXTREMES + 4, i] = greater(cells[EXTREMES + 4, i], -cells[TAU, i])


@kernel
def transport(f: np.ndarray, cells: np.ndarray, step: np.ndarray, run: Constants) -> None:
    """The explicit part of a step, and the moments of its result."""
    n, target = f.shape[2], int(step[TARGET])
    kept, predicted, faces = np.empty(n), np.empty(n + 2 * GHOSTS), np.empty(n + 1)
    mass, momentum, second, transverse = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    dv = run.spacing
    for row in range(f.shape[1]):
        v = run.lowest + dv * (row % run.velocities)
        combine(f, row, step, kept, predicted)
        _fill_ghosts(predicted, v > 0, run)
        reconstruct(run.scheme, predicted, v > 0, faces)
        entry = entry_node(n, v > 0, run.periodic)
        if entry >= 0:  # as much enters it as leaves
            faces[entry + (v <= 0)] = faces[entry + (v > 0)]
        courant = v * step[GAMMA] / run.dx
        if row < run.velocities:
            for i in range(n):
                f[target, row, i] = value = kept[i] - courant * (faces[i + 1] - faces[i])
                mass[i] += dv * value
                momentum[i] += dv * v * value
                second[i] += dv * v * v * value
        else:
            for i in range(n):
                f[target, row, i] = value = kept[i] - courant * (faces[i + 1] - faces[i])
                transverse[i] += dv * value
    for i in range(n):
        cells[RHO, i] = mass[i]
        cells[U, i], cells[TEMPERATURE, i], cells[ALONG, i] = primitives(
            mass[i], momentum[i], second[i], transverse[i], run.freedom
        )


@kernel
def mix(
    f: np.ndarray,
    stay: np.ndarray,
    rho: np.ndarray,
    u: np.ndarray,
    variance: np.ndarray,
    transverse: np.ndarray,
    run: Constants,
) -> None:
    """f ← stay · f + G, for the G whose moments on the nodes are exactly those given."""
    n, count, dv = f.shape[1], run.velocities, run.spacing
    height, rate, shrink = np.empty(n), np.empty(n), np.empty(n)
    gaussian, ratio = np.empty(n), np.empty(n)
    mass, momentum, second = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        height[i], rate[i], shrink[i] = gaussian_shape(rho[i], variance[i], dv)
    for turn in range(count):
        j, direction, restart = outward(turn, count)
        v, onward = run.lowest + dv * j, direction * dv
        if restart:
            for i in range(n):
                gaussian[i], ratio[i] = gaussian_start(height[i], rate[i], v - u[i], onward)
        if len(f) > count:
            for i in range(n):
                f[count + j, i] = stay[i] * f[count + j, i] + transverse[i] * gaussian[i]
        for i in range(n):
            value, peculiar = gaussian[i], v - u[i]
            f[j, i] = stay[i] * f[j, i] + value
            mass[i] += value
            momentum[i] += value * peculiar
            second[i] += value * peculiar * peculiar
            gaussian[i] = value * ratio[i]
            ratio[i] *= shrink[i]
    for i in range(n):
        middle, stride = correction_nodes(u[i], variance[i], run.lowest, dv, count)
        offset = run.lowest + dv * middle - u[i]
        weights = correction(
            rho[i], variance[i], mass[i], momentum[i], second[i], offset, dv, stride
        )
        for k in range(3):
            j = middle + (k - 1) * stride
            f[j, i] += weights[k]
            if len(f) > count:
                f[count + j, i] += transverse[i] * weights[k]


@kernel
def relax(f: np.ndarray, cells: np.ndarray, step: np.ndarray, run: Constants) -> None:
    """The implicit collisions of a step."""
    n, exposure = f.shape[2], step[GAMMA] / run.eps
    stay, rho, variance, transverse = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        state = cells[RHO, i], cells[U, i], cells[TEMPERATURE, i], cells[ALONG, i]
        share, variance[i], transverse[i] = relaxation(state, exposure * cells[TAU, i], run)
        stay[i], rho[i] = 1 - share, share * cells[RHO, i]
    if step[WATCHED]:
        watch(cells, variance, run)
    mix(f[int(step[TARGET])], stay, rho, cells[U], variance, transverse, run)


@kernel
def advance(f: np.ndarray, cells: np.ndarray, steps: np.ndarray, run: Constants) -> None:
    """Whole steps, where τ does not depend on the state."""
    for k in range(len(steps)):
        transport(f, cells, steps[k], run)
        relax(f, cells, steps[k], run)


@kernel
def gaussians(rho: np.ndarray, u: np.ndarray, variance: np.ndarray, run: Constants) -> np.ndarray:
    """(velocity, cell), with these moments on the nodes, or the least variance that they hold."""
    f, held = np.zeros((run.velocities, len(u))), np.empty(len(u))
    for i in range(len(u)):
        held[i] = representable(variance[i], u[i], run.lowest, run.spacing)
    mix(f, np.zeros(len(u)), rho, u, held, held, run)
    return f
