"""The arithmetic of one cell, which the CPU and the GPU share, and the CPU's loop over cells.

In the eigenbasis of the element every mode of every direction is one scalar equation. Each
quadrant is stored mirrored, so that it always moves toward higher indices. Arrays over directions
keep real and imaginary parts apart and the direction last, for vector units and coalesced loads.
A slab is a single row of cells with one mode, and no speed, in y.
"""

from typing import Any, NamedTuple

import numba

from kinetic.reference.cuda import shared


class Cells(NamedTuple):
    """What stays the same in all sweeps of a grid. Cell (i, j) of quadrant q is (q·nx + i)·ny + j."""

    speeds: Any  # (2, directions)
    crossing: Any  # (cells, 2): 1 / (ε · width)
    rates: Any  # (2, element): eigenvalues of the upwind derivative in x and in y
    exits: Any  # (2, element): the value of each mode on the downwind face
    removal: Any  # (cells,): the middle of the range of σ_s/ε² + σ_a
    variation: Any  # (cells, modes, modes): the rest of it in the eigenbasis; empty if none


class Sweep(NamedTuple):
    """The arrays of one sweep."""

    sources: Any  # (3, cells, modes), complex: the factors of 1, |vx| and |vy|
    previous: Any  # (cells, 2, modes, directions): g before the time step; empty to leave it out
    corrections: Any  # (cells,): terms of the series in `variation`
    x_faces: Any  # (quadrants, ny, 2, modes in y, directions): enters a row, then leaves it
    y_faces: Any  # (quadrants, nx, 2, modes in x, directions)


@shared
def _divide(top: complex, bottom: complex) -> complex:
    """Complex division without the branches that would stop vectorisation."""
    scale = 1.0 / (bottom.real * bottom.real + bottom.imag * bottom.imag)
    return top * complex(bottom.real * scale, -bottom.imag * scale)


def solve_cell(
    cells: Cells,
    sweep: Sweep,
    shift: complex,
    place: tuple[int, int, int],
    lanes: tuple[int, int],
    g: Any,
    slot: int,
    terms: Any,
    spare: int,
) -> None:
    """Solve (shift + σ + v·∇/ε) g = source in one cell, for the directions in range(*lanes).

    The result goes to g[slot] and to the downwind faces; terms[spare] is work space.
    """
    speeds, crossing, rates, exits, removal, variation = cells
    sources, previous, corrections, x_faces, y_faces = sweep
    q, i, j = place
    first, last = lanes
    cell = (q * y_faces.shape[1] + i) * x_faces.shape[1] + j
    x_modes, y_modes = y_faces.shape[3], x_faces.shape[3]
    modes = x_modes * y_modes
    total = shift + removal[cell]
    x_crossing, y_crossing = crossing[cell, 0], crossing[cell, 1]
    remembers = previous.shape[0] > 0

    for a in range(x_modes):
        for b in range(y_modes):
            m = a * y_modes + b
            plain, by_x, by_y = sources[0, cell, m], sources[1, cell, m], sources[2, cell, m]
            x_rate, y_rate = x_crossing * rates[0, a], y_crossing * rates[1, b]
            for d in range(first, last):
                x_in = complex(x_faces[q, j, 0, b, d], x_faces[q, j, 1, b, d])
                y_in = complex(y_faces[q, i, 0, a, d], y_faces[q, i, 1, a, d])
                vx, vy = speeds[0, d], speeds[1, d]
                gain = plain + vx * (by_x + x_crossing * x_in) + vy * (by_y + y_crossing * y_in)
                if remembers:
                    gain += shift * complex(previous[cell, 0, m, d], previous[cell, 1, m, d])
                value = _divide(gain, total + vx * x_rate + vy * y_rate)
                g[slot, 0, m, d], g[slot, 1, m, d] = value.real, value.imag

    # A cross section that varies inside the cell couples the modes: sum its Neumann series.
    for order in range(corrections[cell]):
        for m in range(modes):
            if order == 0:
                for d in range(first, last):
                    terms[spare, 0, m, d] = g[slot, 0, m, d]
                    terms[spare, 1, m, d] = g[slot, 1, m, d]
            for d in range(first, last):
                terms[spare, 2, m, d] = terms[spare, 3, m, d] = 0.0
        for m in range(modes):
            for n in range(modes):
                coupling = variation[cell, m, n]
                for d in range(first, last):
                    loss = coupling * complex(terms[spare, 0, n, d], terms[spare, 1, n, d])
                    terms[spare, 2, m, d] -= loss.real
                    terms[spare, 3, m, d] -= loss.imag
        for m in range(modes):
            x_rate, y_rate = x_crossing * rates[0, m // y_modes], y_crossing * rates[1, m % y_modes]
            for d in range(first, last):
                gain = complex(terms[spare, 2, m, d], terms[spare, 3, m, d])
                value = _divide(gain, total + speeds[0, d] * x_rate + speeds[1, d] * y_rate)
                terms[spare, 0, m, d], terms[spare, 1, m, d] = value.real, value.imag
                g[slot, 0, m, d] += value.real
                g[slot, 1, m, d] += value.imag

    for a in range(x_modes):
        for b in range(y_modes):
            m = a * y_modes + b
            x_exit, y_exit = exits[0, a], exits[1, b]
            x_kept, y_kept = 1.0 if a else 0.0, 1.0 if b else 0.0  # the first mode overwrites
            for d in range(first, last):
                value = complex(g[slot, 0, m, d], g[slot, 1, m, d])
                x_out, y_out = x_exit * value, y_exit * value
                x_faces[q, j, 0, b, d] = x_kept * x_faces[q, j, 0, b, d] + x_out.real
                x_faces[q, j, 1, b, d] = x_kept * x_faces[q, j, 1, b, d] + x_out.imag
                y_faces[q, i, 0, a, d] = y_kept * y_faces[q, i, 0, a, d] + y_out.real
                y_faces[q, i, 1, a, d] = y_kept * y_faces[q, i, 1, a, d] + y_out.imag


_solve_cell = numba.njit(inline="always")(solve_cell)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sweep_cells(
    cells: Cells, sweep: Sweep, shift: complex, weights: Any, g: Any, terms: Any, moments: Any
) -> None:
    """Solve every cell in upwind order, and sum g against the three rows of `weights`.

    `g` has a slot for every cell, or a single one when only the moments are wanted.
    """
    quadrants, nx, ny = sweep.x_faces.shape[0], sweep.y_faces.shape[1], sweep.x_faces.shape[1]
    directions = weights.shape[1]
    for cell in range(quadrants * nx * ny):
        place = cell // (nx * ny), cell // ny % nx, cell % ny
        slot = cell if g.shape[0] > 1 else 0
        _solve_cell(cells, sweep, shift, place, (0, directions), g, slot, terms, 0)
        for m in range(g.shape[2]):
            mean = x_current = y_current = 0j
            for d in range(directions):
                value = complex(g[slot, 0, m, d], g[slot, 1, m, d])
                mean += weights[0, d] * value
                x_current += weights[1, d] * value
                y_current += weights[2, d] * value
            moments[0, cell, m], moments[1, cell, m], moments[2, cell, m] = (
                mean,
                x_current,
                y_current,
            )
