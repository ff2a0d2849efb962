"""Compiled kernels for streaming in phase space, T f = v f_x + F f_v, with upwind fluxes.

A distribution has shape (cells, NODES, velocities).
"""

import numpy as np

from kinetic.reference.semiconductor.boundaries import entering
from kinetic.reference.semiconductor.element import (
    LEFT,
    LEFTWARD,
    LIFT_LEFT,
    LIFT_RIGHT,
    NODES,
    RIGHT,
    RIGHTWARD,
    VOLUME,
)
from kinetic.reference.semiconductor.kernels.arithmetic import kernel
from kinetic.reference.semiconductor.kernels.state import Space
from kinetic.reference.semiconductor.velocities import VelocityCells

BLOCK = NODES * NODES  # the unknowns of one cell in phase space


@kernel
def stream(space: Space, grid: VelocityCells, force: np.ndarray, f: np.ndarray) -> np.ndarray:
    """T f, with the contacts' inflow at the walls and none at the ends of the velocity range.

    `f` is given without the background's Maxwellian, whose round-off would drown a faint field.
    """
    cells, _, count = f.shape
    v = grid.v
    flux = np.empty((cells + 1, count))
    for k in range(cells + 1):
        for n in range(count):
            before = after = 0.0
            for m in range(NODES):
                before += RIGHT[m] * f[max(k - 1, 0), m, n]
                after += LEFT[m] * f[min(k, cells - 1), m, n]
            if k == 0:
                before = entering(space, 0, grid.maxwellian[n])
            if k == cells:
                after = entering(space, 1, grid.maxwellian[n])
            flux[k, n] = before if v[n] > 0 else after
    result, whole = np.empty_like(f), np.empty(count)
    for k in range(cells):
        per_width = 1 / space.widths[k]
        for i in range(NODES):
            for n in range(count):
                total = LIFT_RIGHT[i] * flux[k + 1, n] - LIFT_LEFT[i] * flux[k, n]
                for m in range(NODES):
                    total += VOLUME[i, m] * f[k, m, n]
                result[k, i, n] = v[n] * per_width * total
                whole[n] = f[k, i, n] + space.background * grid.maxwellian[n]
            _accelerate(grid.edges, force[k, i], whole, result[k, i])
    return result


@kernel
def _accelerate(edges: np.ndarray, force: float, f: np.ndarray, total: np.ndarray) -> None:
    """Add F f_v along one line of constant x."""
    cells = len(edges) - 1
    inflow = 0.0
    for step in range(cells):
        cell = step if force > 0 else cells - 1 - step
        rate = force / (edges[cell + 1] - edges[cell])
        own, out = f[cell * NODES :], total[cell * NODES :]
        outflow = 0.0
        if force > 0:
            for j in range(NODES):
                derivative = -LIFT_LEFT[j] * inflow
                for m in range(NODES):
                    derivative += RIGHTWARD[j, m] * own[m]
                out[j] += rate * derivative
                outflow += RIGHT[j] * own[j]
        else:
            for j in range(NODES):
                derivative = LIFT_RIGHT[j] * inflow
                for m in range(NODES):
                    derivative += LEFTWARD[j, m] * own[m]
                out[j] += rate * derivative
                outflow += LEFT[j] * own[j]
        inflow = outflow


@kernel
def factor_cells(
    space: Space, grid: VelocityCells, force: np.ndarray, loss: float, inverses: np.ndarray
) -> None:
    """Invert loss + T within every cell of phase space, into shape (cells, v cells, BLOCK²).

    Blocks are stored column by column, which lets the sweep vectorise. Upwinding makes them
    definite, so the elimination needs no pivoting and runs on all the velocity cells at once.
    """
    count = len(grid.edges) - 1
    per_loss = 1 / loss  # scaling by it keeps the entries within single precision
    lanes = 8 * ((count + 7) // 8)  # whole vector registers
    matrix = np.empty((BLOCK, BLOCK, lanes), np.float32)
    factor = np.empty(lanes, np.float32)
    pivot_row = np.empty((BLOCK, lanes), np.float32)
    for k in range(len(force)):
        matrix.fill(0.0)
        for row in range(BLOCK):
            i, j = row // NODES, row % NODES
            in_v = RIGHTWARD if force[k, i] > 0 else LEFTWARD
            for cell in range(lanes):
                matrix[row, row, cell] = 1.0
            for cell in range(count):
                in_x = LEFTWARD if cell < grid.negative else RIGHTWARD
                x_rate = grid.v[cell * NODES + j] * per_loss / space.widths[k]
                v_rate = force[k, i] * per_loss / (grid.edges[cell + 1] - grid.edges[cell])
                for m in range(NODES):
                    matrix[row, m * NODES + j, cell] += x_rate * in_x[i, m]
                    matrix[row, i * NODES + m, cell] += v_rate * in_v[j, m]
        for p in range(BLOCK):
            for cell in range(lanes):
                factor[cell] = np.float32(1) / matrix[p, p, cell]
                matrix[p, p, cell] = 1.0
            for column in range(BLOCK):
                for cell in range(lanes):
                    pivot_row[column, cell] = matrix[p, column, cell] * factor[cell]
                    matrix[p, column, cell] = pivot_row[column, cell]
            for row in range(BLOCK):
                if row == p:
                    continue
                for cell in range(lanes):
                    factor[cell] = matrix[row, p, cell]
                    matrix[row, p, cell] = 0.0
                for column in range(BLOCK):
                    for cell in range(lanes):
                        matrix[row, column, cell] -= factor[cell] * pivot_row[column, cell]
        for cell in range(count):
            for row in range(BLOCK):
                for column in range(BLOCK):
                    inverses[k, cell, column * BLOCK + row] = matrix[row, column, cell] * per_loss


@kernel
def sweep(
    space: Space, grid: VelocityCells, force: np.ndarray, inverses: np.ndarray, source: np.ndarray
) -> np.ndarray:
    """Solve (loss + T) f = source without inflow, cell by cell along the characteristics.

    One pass is exact but for electrons that the field turns round against the bias.
    """
    cells, count = inverses.shape[:2]
    f = np.zeros_like(source)
    # What leaves each cell, with a border of zeros.
    out_x = np.zeros((cells + 2, count * NODES))
    out_v = np.zeros((cells, count + 2, NODES))
    local = np.empty(BLOCK, np.float32)
    solved = np.empty(BLOCK, np.float32)
    for half in range(2):
        rightward = (half == 1) == (space.bias >= 0)
        first, last = (grid.negative, count) if rightward else (0, grid.negative)
        lift = LIFT_LEFT if rightward else LIFT_RIGHT
        exit_x = RIGHT if rightward else LEFT
        for x_step in range(cells):
            k = x_step if rightward else cells - 1 - x_step
            upstream = k if rightward else k + 2
            per_width = 1 / space.widths[k]
            for direction in (1, -1):
                driven = False
                for i in range(NODES):
                    driven |= (force[k, i] > 0) == (direction > 0)
                if not driven:
                    continue
                for v_step in range(last - first):
                    cell = first + v_step if direction > 0 else last - 1 - v_step
                    base = np.uint64(cell * NODES)
                    per_v_width = 1 / (grid.edges[cell + 1] - grid.edges[cell])
                    for i in range(NODES):
                        rate = force[k, i] * per_v_width
                        below = max(rate, 0.0) * out_v[k, cell, i]
                        above = max(-rate, 0.0) * out_v[k, cell + 2, i]
                        for j in range(NODES):
                            n = base + np.uint64(j)
                            local[i * NODES + j] = (
                                source[k, i, n]
                                + lift[i] * per_width * abs(grid.v[n]) * out_x[upstream, n]
                                + LIFT_LEFT[j] * below
                                + LIFT_RIGHT[j] * above
                            )
                    for row in range(BLOCK):
                        total = np.float32(0.0)
                        for column in range(BLOCK):
                            total += inverses[k, cell, column * BLOCK + row] * local[column]
                        solved[row] = total
                    for i in range(NODES):
                        top = bottom = onward = 0.0
                        for j in range(NODES):
                            f[k, i, base + np.uint64(j)] = solved[i * NODES + j]
                            top += RIGHT[j] * solved[i * NODES + j]
                            bottom += LEFT[j] * solved[i * NODES + j]
                            onward += exit_x[j] * solved[j * NODES + i]
                        out_v[k, cell + 1, i] = top if force[k, i] > 0 else bottom
                        out_x[k + 1, base + np.uint64(i)] = onward
    return f
