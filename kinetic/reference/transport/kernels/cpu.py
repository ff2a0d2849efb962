"""Sweeps on the CPU: one loop over the cells, vectorised over the directions."""

from typing import Any

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH
from kinetic.reference.transport.kernels.arithmetic import add_term, enter_cell, leave_cell
from kinetic.reference.transport.kernels.state import Backend, Sweep, SweepCells


# The sums over directions vectorise only if they may be reordered.
@cached_kernel(fastmath=FAST_MATH | {"reassoc"}, error_model="numpy")
def sweep_cells(
    cells: SweepCells, sweep: Sweep, shift: complex, weights: Any, results: Any, moments: Any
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


def _sweep_on_cpu(
    cells: SweepCells, sweep: Sweep, shift: complex, weights: np.ndarray, keep: bool
) -> tuple[np.ndarray, np.ndarray]:
    _, count, modes = sweep.sources.shape
    g = np.empty((count if keep else 1, 2, modes, weights.shape[1]))
    moments = np.empty_like(sweep.sources)
    sweep_cells(cells, sweep, shift, weights, g, moments)
    return moments, g


CPU = Backend(np, np.asarray, _sweep_on_cpu)
