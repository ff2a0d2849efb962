"""The arithmetic of one cell, which the CPU and the GPU share, and the CPU's loop over cells.

A cell solves (shift + σ + v·∇/ε) g = source. In the eigenbasis of the element, and with σ at the
middle of its range, each mode of each direction is one scalar equation. The rest of σ couples the
modes, and is added as a Neumann series.

Each quadrant is stored mirrored, so that it moves toward higher indices. Arrays over directions
keep real and imaginary parts apart and the direction last, for vector units and coalesced loads.
`lanes` is the range of directions to work on: all on the CPU, one for a GPU thread. A slab is a
single row of cells with one mode, and no speed, in y.
"""

from typing import Any, NamedTuple

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH, shared

Place = tuple[int, int, int, int]  # quadrant, column, row, and the cell's number
Lanes = tuple[int, int]


class Cells(NamedTuple):
    """What stays the same in all sweeps. Cell (i, j) of quadrant q is (q·nx + i)·ny + j."""

    speeds: Any  # (2, directions)
    crossing: Any  # (cells, 2): 1 / (ε · width)
    rates: Any  # (2, element): eigenvalues of the upwind derivative in x and in y
    exits: Any  # (2, element): the value of each mode on the downwind face
    removal: Any  # (cells,): the middle of the range of σ = σ_s/ε² + σ_a
    coupling: Any  # (cells, 2·modes, 2·modes): the middle minus σ, on modes; empty if σ is even


class Sweep(NamedTuple):
    """The arrays of one sweep."""

    sources: Any  # (3, cells, modes), complex: the factors of 1, |vx| and |vy|
    previous: Any  # (cells, 2, modes, directions): g before the time step; empty to leave it out
    corrections: Any  # (cells,): the number of terms of the series
    x_faces: Any  # (quadrants, ny, 2, modes in y, directions): enters a row, then leaves it
    y_faces: Any  # (quadrants, nx, 2, modes in x, directions)


@shared
def _divide(top: complex, bottom: complex) -> complex:
    """Complex division without the branches that would stop vectorisation."""
    scale = 1.0 / (bottom.real * bottom.real + bottom.imag * bottom.imag)
    return top * complex(bottom.real * scale, -bottom.imag * scale)


@shared
def enter_cell(
    cells: Cells, sweep: Sweep, shift: complex, place: Place, lanes: Lanes, g: Any
) -> None:
    """Fill g, (2, modes, directions), from the source and the upwind faces."""
    speeds, crossing, rates, _, removal, _ = cells
    sources, previous, _, x_faces, y_faces = sweep
    q, i, j, cell = place
    total, remembers = shift + removal[cell], previous.shape[0] > 0
    x_crossing, y_crossing = crossing[cell, 0], crossing[cell, 1]
    for a in range(y_faces.shape[3]):
        for b in range(x_faces.shape[3]):
            m = a * x_faces.shape[3] + b
            plain, by_x, by_y = sources[0, cell, m], sources[1, cell, m], sources[2, cell, m]
            x_rate, y_rate = x_crossing * rates[0, a], y_crossing * rates[1, b]
            for d in range(lanes[0], lanes[1]):
                x_in = complex(x_faces[q, j, 0, b, d], x_faces[q, j, 1, b, d])
                y_in = complex(y_faces[q, i, 0, a, d], y_faces[q, i, 1, a, d])
                vx, vy = speeds[0, d], speeds[1, d]
                gain = plain + vx * (by_x + x_crossing * x_in) + vy * (by_y + y_crossing * y_in)
                if remembers:
                    gain += shift * complex(previous[cell, 0, m, d], previous[cell, 1, m, d])
                value = _divide(gain, total + vx * x_rate + vy * y_rate)
                g[0, m, d], g[1, m, d] = value.real, value.imag


@shared
def add_term(
    cells: Cells, sweep: Sweep, shift: complex, cell: int, lanes: Lanes, g: Any, term: Any
) -> None:
    """Turn `term` from the coupling times the last term into the next one, and add it to g."""
    speeds, crossing, rates, _, removal, _ = cells
    total, y_modes = shift + removal[cell], sweep[3].shape[3]
    for m in range(g.shape[1]):
        x_rate = crossing[cell, 0] * rates[0, m // y_modes]
        y_rate = crossing[cell, 1] * rates[1, m % y_modes]
        for d in range(lanes[0], lanes[1]):
            gain = complex(term[0, m, d], term[1, m, d])
            value = _divide(gain, total + speeds[0, d] * x_rate + speeds[1, d] * y_rate)
            term[0, m, d], term[1, m, d] = value.real, value.imag
            g[0, m, d] += value.real
            g[1, m, d] += value.imag


@shared
def leave_cell(cells: Cells, sweep: Sweep, place: Place, lanes: Lanes, g: Any) -> None:
    """Put the values of g on the downwind faces in place of those that entered."""
    exits, x_faces, y_faces = cells[3], sweep[3], sweep[4]
    q, i, j, _ = place
    for a in range(y_faces.shape[3]):
        for b in range(x_faces.shape[3]):
            m = a * x_faces.shape[3] + b
            x_exit, y_exit = exits[0, a], exits[1, b]
            x_kept, y_kept = 1.0 if a else 0.0, 1.0 if b else 0.0  # the first mode overwrites
            for d in range(lanes[0], lanes[1]):
                value = complex(g[0, m, d], g[1, m, d])
                x_out, y_out = x_exit * value, y_exit * value
                x_faces[q, j, 0, b, d] = x_kept * x_faces[q, j, 0, b, d] + x_out.real
                x_faces[q, j, 1, b, d] = x_kept * x_faces[q, j, 1, b, d] + x_out.imag
                y_faces[q, i, 0, a, d] = y_kept * y_faces[q, i, 0, a, d] + y_out.real
                y_faces[q, i, 1, a, d] = y_kept * y_faces[q, i, 1, a, d] + y_out.imag


# The sums over directions vectorise only if they may be reordered.
@cached_kernel(fastmath=FAST_MATH | {"reassoc"}, error_model="numpy")
def sweep_cells(
    cells: Cells, sweep: Sweep, shift: complex, weights: Any, results: Any, moments: Any
) -> None:
    """Solve every cell in upwind order, and sum g against the three rows of `weights`.

    `results` has room for the g of every cell, or of one when only the moments are wanted.
    """
    quadrants, nx, ny = sweep.x_faces.shape[0], sweep.y_faces.shape[1], sweep.x_faces.shape[1]
    _, _, modes, directions = results.shape
    lanes, stacked = (0, directions), (2 * modes, directions)
    terms = np.empty((2, 2, modes, directions))
    for cell in range(quadrants * nx * ny):
        place = cell // (nx * ny), cell // ny % nx, cell % ny, cell
        g = last = results[cell % len(results)]
        enter_cell(cells, sweep, shift, place, lanes, g)
        for order in range(sweep.corrections[cell]):
            term = terms[order % 2]
            np.dot(cells.coupling[cell], last.reshape(stacked), term.reshape(stacked))
            add_term(cells, sweep, shift, cell, lanes, g, term)
            last = term
        leave_cell(cells, sweep, place, lanes, g)
        for m in range(modes):
            mean = x_current = y_current = 0j
            for d in range(directions):
                value = complex(g[0, m, d], g[1, m, d])
                mean += weights[0, d] * value
                x_current += weights[1, d] * value
                y_current += weights[2, d] * value
            moments[0, cell, m] = mean
            moments[1, cell, m], moments[2, cell, m] = x_current, y_current
