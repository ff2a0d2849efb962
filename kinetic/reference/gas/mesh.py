"""Equally spaced nodes in x, and point values between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinetic._support.compiling import cached_kernel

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

    def cropped(self, low: float, high: float) -> "Mesh":
        """The nodes in [low, high] and a margin around them. Samples beyond them are constant."""
        first, last = np.clip(self.position(np.array([low, high])), 0, self.cells - 1)
        first = max(int(first) - FEWEST_CELLS, 0)
        last = min(int(last) + FEWEST_CELLS, self.cells - 1)
        if last - first + 1 == self.cells:
            return self
        return Mesh(
            self.low + first * self.spacing, self.low + last * self.spacing, last - first + 1, False
        )

    def position(self, x: np.ndarray) -> np.ndarray:
        """`x` in units of the spacing, from the first node."""
        return (x - self.low) / self.spacing - 0.5 * self.periodic

    def sample(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Values at `x` from those at the nodes (last axis): eighth order, no ringing at jumps."""
        rows = np.ascontiguousarray(values).reshape(-1, self.cells)
        return _interpolate(rows, self.position(x), self.periodic).reshape(*values.shape[:-1], -1)

    def filtered(self, values: np.ndarray, passes: int) -> np.ndarray:
        """(field, node) after an eighth-order filter that removes the shortest waves."""
        return _filter(np.ascontiguousarray(values), passes, self.periodic)


@cached_kernel()
def _filter(rows: np.ndarray, passes: int, periodic: bool) -> np.ndarray:
    result, cells = rows.copy(), rows.shape[1]
    q, margin = np.empty(cells + 2 * _HALF), 0 if periodic else _HALF
    for row in result:
        for _ in range(passes):
            for i in range(len(q)):
                q[i] = row[i - _HALF if i < cells + _HALF else i - _HALF - cells]
            for i in range(margin, cells - margin):
                outer = q[i] + q[i + 8] - 8 * (q[i + 1] + q[i + 7]) + 28 * (q[i + 2] + q[i + 6])
                row[i] -= (outer - 56 * (q[i + 3] + q[i + 5]) + 70 * q[i + 4]) / 256
    return result


@cached_kernel()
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
