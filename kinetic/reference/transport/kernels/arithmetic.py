"""The arithmetic of one cell of a sweep. The CPU and GPU loops both call it.

A cell solves (shift + σ + v·∇/ε) g = source. In the eigenbasis of the element, and with σ at the
middle of its range, each mode of each direction is one scalar equation. The rest of σ couples the
modes, and is added as a Neumann series.

`lanes` is the range of directions to work on: all on the CPU, one for a GPU thread.
"""

from typing import Any

from kinetic.reference.cuda import shared
from kinetic.reference.transport.kernels.state import Sweep, SweepCells

Place = tuple[int, int, int, int]  # quadrant, column, row, and the cell's number
Lanes = tuple[int, int]


@shared
def _divide(top: complex, bottom: complex) -> complex:
    """Complex division without the branches that would stop vectorisation."""
    scale = 1.0 / (bottom.real * bottom.real + bottom.imag * bottom.imag)
    return top * complex(bottom.real * scale, -bottom.imag * scale)


@shared
def enter_cell(
    cells: SweepCells, sweep: Sweep, shift: complex, place: Place, lanes: Lanes, g: Any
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
    cells: SweepCells, sweep: Sweep, shift: complex, cell: int, lanes: Lanes, g: Any, term: Any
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
def leave_cell(cells: SweepCells, sweep: Sweep, place: Place, lanes: Lanes, g: Any) -> None:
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
