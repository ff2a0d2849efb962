"""Equally spaced nodes in x, and point values between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

_HALF = 4  # nodes on each side of a point
FEWEST_CELLS = 2 * _HALF


@dataclass(frozen=True)
class Mesh:
    """Periodic nodes are cell centres. Otherwise the first and last lie on the ends themselves,
    where the boundary condition holds."""

    low: float
    high: float
    cells: int
    periodic: bool

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.cells - (not self.periodic))

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.low + self.spacing * (np.arange(self.cells) + 0.5 * self.periodic)

    def position(self, x: np.ndarray) -> np.ndarray:
        """`x` in units of the spacing, from the first node."""
        return (x - self.low) / self.spacing - 0.5 * self.periodic

    def sample(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Values at `x` from those at the nodes (last axis): eighth order, no ringing at jumps."""
        rows = np.ascontiguousarray(values).reshape(-1, self.cells)
        return _interpolate(rows, self.position(x), self.periodic).reshape(*values.shape[:-1], -1)


@njit(cache=True, nogil=True)
def _interpolate(rows: np.ndarray, positions: np.ndarray, periodic: bool) -> np.ndarray:
    cells, width = rows.shape[1], 2 * _HALF
    result = np.empty((len(rows), len(positions)))
    weights, near, nodes = np.empty(width), np.empty(width), np.empty(width, np.int64)
    for point in range(len(positions)):
        position = positions[point] if periodic else min(max(positions[point], 0), cells - 1)
        left = int(np.floor(position)) if periodic else min(int(position), cells - 2)
        first = left + 1 - _HALF if periodic else min(max(left + 1 - _HALF, 0), cells - width)
        for j in range(width):
            above, below = 1.0, 1.0
            for k in range(width):
                if k != j:
                    above *= position - first - k
                    below *= j - k
            weights[j], nodes[j] = above / below, (first + j) % cells
        here = left - first
        for row in range(len(rows)):
            value, convex, concave = 0.0, np.inf, np.inf
            for j in range(width):
                near[j] = rows[row, nodes[j]]
                value += weights[j] * near[j]
            # Only a smooth extremum, where the curvature keeps its sign, may pass both neighbours.
            for j in range(max(here - 1, 1), min(here + 3, width - 1)):
                bend = near[j - 1] - 2 * near[j] + near[j + 1]
                convex, concave = min(convex, bend), min(concave, -bend)
            low = min(near[here], near[here + 1]) - max(convex, 0.0) / 2
            high = max(near[here], near[here + 1]) + max(concave, 0.0) / 2
            result[row, point] = min(max(value, low), high)
    return result
