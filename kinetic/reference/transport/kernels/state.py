"""The arrays that the kernels work on.

Each quadrant is stored mirrored, so that it moves toward higher indices. Arrays over directions
keep real and imaginary parts apart and the direction last, for vector units and coalesced loads.
A slab is a single row of cells with one mode, and no speed, in y.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class SweepCells(NamedTuple):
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


@dataclass(frozen=True)
class Backend:
    """An array library, and the loop over cells that runs on its arrays."""

    xp: Any
    to_host: Callable[[Any], np.ndarray]
    # (cells, sweep, shift, weights, keep) -> the moments, and g if it is to be kept
    sweep: Callable[[SweepCells, Sweep, complex, Any, bool], tuple[Any, Any]]
