"""The CPU loops for any model, force and end. They are laid out as those of `cpu` are."""

import numpy as np

from kinetic.reference.gas.boundaries import fill_end, outer_face, row_value
from kinetic.reference.gas.collisions import TERMS
from kinetic.reference.gas.integrator import GAMMA, TARGET, WATCHED
from kinetic.reference.gas.kernels.arithmetic import GHOSTS, WALL
from kinetic.reference.gas.kernels.cpu import combine, gaussians, kernel, loop, reconstruct, watch
from kinetic.reference.gas.kernels.general import (
    SHAPE_SIZE,
    SUMS,
    collided,
    dragged,
    flux_in_v,
    is_open,
    make_conservative,
    scheme_of,
    store_state,
)
from kinetic.reference.gas.kernels.state import EXTREMES, FORCE_X, FORCE_Y, RAW, RHO, Constants, U
from kinetic.reference.gas.moments import ALONG_Y, COMPONENT, MOMENTS, POWER


@loop
def _accelerate(f: np.ndarray, q: np.ndarray, cells: np.ndarray, dt: float, run: Constants) -> None:
    """Add the forces to f (row, cell). `q` has ghosts."""
    for row in range(len(f)):
        if run.pushed and is_open(row % run.velocities, run):
            for i in range(run.cells):
                moved = dt / run.spacing * flux_in_v(q, row, i + GHOSTS, cells[FORCE_X, i])
                f[row - 1, i] -= moved
                f[row, i] += moved
        if run.components > ALONG_Y:
            for i in range(run.cells):
                f[row, i] += dt * cells[FORCE_Y, i] * dragged(q, row, i + GHOSTS, run)


@kernel
def transport(f: np.ndarray, cells: np.ndarray, step: np.ndarray, run: Constants) -> None:
    """The explicit part of a step, and the moments of its result."""
    rows, n, new = f.shape[1], run.cells, f[int(step[TARGET])]
    padded, ends = np.empty((rows, n + 2 * GHOSTS)), np.zeros((2, rows))
    inner, kept, faces = padded[:, GHOSTS : GHOSTS + n], np.empty(n), np.empty(n + 1)
    for row in range(rows):
        combine(f, row, step, kept, padded[row])
        for i in range(n):
            new[row, i] = kept[i]
    for end, kind in enumerate((run.left, run.right)):
        if kind >= WALL:
            fill_end(inner, end, step, run, ends[end])
    _accelerate(new, padded, cells, step[GAMMA], run)
    cells[RAW:EXTREMES] = 0
    for row in range(rows):
        v, q = run.lowest + run.spacing * (row % run.velocities), padded[row]
        for k in range(GHOSTS):
            q[k] = row_value(inner, row, k - GHOSTS, v > 0, run)
            q[GHOSTS + n + k] = row_value(inner, row, n + k, v > 0, run)
        reconstruct(scheme_of(row, run), q, v > 0, faces)
        if not run.periodic:
            faces[0] = outer_face(run.left, v > 0, faces[1], faces[0], ends[0, row])
            faces[n] = outer_face(run.right, v <= 0, faces[n - 1], faces[n], ends[1, row])
        courant, values = v * step[GAMMA] / run.dx, new[row]
        for i in range(n):
            values[i] -= courant * (faces[i + 1] - faces[i])
        for k in range(MOMENTS):
            if COMPONENT[k] == row // run.velocities:
                weight, total = run.spacing * v ** POWER[k], cells[RAW + k]
                for i in range(n):
                    total[i] += weight * values[i]
    for i in range(n):
        store_state(cells[:, i], run)


@kernel
def relax(f: np.ndarray, cells: np.ndarray, step: np.ndarray, run: Constants) -> None:
    """The implicit collisions of a step."""
    n, new, u = run.cells, f[int(step[TARGET])], cells[U]
    share, variance, shape = np.empty(n), np.empty(n), np.empty((SHAPE_SIZE, n))
    for i in range(n):
        share[i], variance[i] = collided(cells[:, i], step[GAMMA], run, shape[:, i])
    if step[WATCHED]:
        watch(cells, variance, run)
    gaussian = gaussians(np.ones(n), u, variance, run)
    if run.prandtl != 1:
        sums, term = np.zeros((SUMS, n)), np.empty(n)
        for j in range(run.velocities):
            v = run.lowest + run.spacing * j
            for i in range(n):
                term[i] = run.spacing * gaussian[j, i]
            for k in range(SUMS):
                for i in range(n):
                    sums[k, i] += term[i]
                    term[i] *= v - u[i]
        for i in range(n):
            make_conservative(cells[:, i], variance[i], sums[:, i], run, shape[:, i])
    for row in range(len(new)):
        j, k = row % run.velocities, row // run.velocities * TERMS
        v, p0, p1, p2, p3 = (
            run.lowest + run.spacing * j,
            shape[k],
            shape[k + 1],
            shape[k + 2],
            shape[k + 3],
        )
        for i in range(n):
            c = v - u[i]
            target = (
                cells[RHO, i] * gaussian[j, i] * (p0[i] + c * (p1[i] + c * (p2[i] + c * p3[i])))
            )
            new[row, i] += share[i] * (target - new[row, i])


@kernel
def advance(f: np.ndarray, cells: np.ndarray, steps: np.ndarray, run: Constants) -> None:
    """Whole steps, where τ and the forces stay as they are."""
    for k in range(len(steps)):
        transport(f, cells, steps[k], run)
        relax(f, cells, steps[k], run)
