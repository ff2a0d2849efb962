"""Sweeps on a GPU. The cells of one diagonal do not depend on each other, so a launch gives a
thread to each of them in each direction of each quadrant."""

from typing import Any

from numba import cuda

from kinetic.reference.cuda import array_module, kernel, kernel_argument, launch, shared, to_host
from kinetic.reference.transport.kernels.arithmetic import add_term, enter_cell, leave_cell
from kinetic.reference.transport.kernels.state import Backend, Sweep, SweepCells


@shared
def _couple(matrix: Any, last: Any, term: Any, d: int) -> None:
    """One direction's column of the matrix product that the CPU leaves to BLAS."""
    modes = last.shape[1]
    for row in range(2 * modes):
        total = 0.0
        for m in range(modes):
            total += matrix[row, m] * last[0, m, d] + matrix[row, modes + m] * last[1, m, d]
        term[row // modes, row % modes, d] = total


@kernel
def solve_diagonal(
    cells: Any, sweep: Any, shift: complex, diagonal: int, results: Any, terms: Any
) -> None:
    """Solve the cells with i + j = diagonal."""
    coupling, corrections, x_faces, y_faces = cells[5], sweep[2], sweep[3], sweep[4]
    quadrants, nx, ny = x_faces.shape[0], y_faces.shape[1], x_faces.shape[1]
    thread = cuda.grid(1)
    d, spare = thread % results.shape[3], thread // results.shape[3]
    q, i = spare % quadrants, spare // quadrants + max(0, diagonal - ny + 1)
    j = diagonal - i
    if i < nx and j >= 0:
        lanes, cell = (d, d + 1), (q * nx + i) * ny + j
        g = results[cell]
        enter_cell(cells, sweep, shift, (q, i, j, cell), lanes, g)
        for order in range(corrections[cell]):
            term, last = terms[spare, order % 2], terms[spare, 1 - order % 2]
            _couple(coupling[cell], g if order == 0 else last, term, d)
            add_term(cells, sweep, shift, cell, lanes, g, term)
        leave_cell(cells, sweep, (q, i, j, cell), lanes, g)


def backend() -> Backend:
    """CuPy arrays and the kernel above. Without a GPU, says what is missing."""
    xp = array_module()

    def sweep_cells(
        cells: SweepCells, sweep: Sweep, shift: complex, weights: Any, keep: bool
    ) -> tuple[Any, Any]:
        quadrants, nx, ny = len(sweep.x_faces), sweep.y_faces.shape[1], sweep.x_faces.shape[1]
        _, count, modes = sweep.sources.shape
        directions = weights.shape[1]
        g = xp.empty((count, 2, modes, directions))
        terms = xp.empty((quadrants * min(nx, ny), 2, 2, modes, directions))
        inputs = [tuple(map(kernel_argument, arrays)) for arrays in (cells, sweep)]
        outputs = kernel_argument(g), kernel_argument(terms)
        for diagonal in range(nx + ny - 1):
            length = min(diagonal + 1, nx, ny, nx + ny - 1 - diagonal)
            threads = quadrants * length * directions
            launch(solve_diagonal, threads, *inputs, shift, diagonal, *outputs)
        sums = (weights @ g.reshape(-1, directions).T).reshape(3, count, 2, modes)
        return sums[:, :, 0] + 1j * sums[:, :, 1], g

    return Backend(xp, to_host, sweep_cells)
