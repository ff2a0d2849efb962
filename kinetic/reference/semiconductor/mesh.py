"""Meshes whose cells have wanted widths, in x and in v."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from kinetic.numerics.grading import equidistributed, graded

NARROWEST = 1e-7
_LEAST_SHARE = 1.5  # cells between two breaks, so that every piece gets refined


@dataclass(frozen=True)
class CellWidths:
    """The cell width wanted at each of the positions `x`, at refinement 1."""

    x: np.ndarray
    width: np.ndarray
    breaks: np.ndarray  # edges of every mesh, its two ends among them
    # Of thin features. Cells as fine as those would show each discrete velocity's copy of them.
    borders: tuple[float, ...] = ()

    def adapted(self, edges: np.ndarray, roughness: np.ndarray) -> "CellWidths":
        """Narrower where a solve on `edges` was rough; never wider, so that meshes only improve.

        Roughness goes as the cube of a cell's width, and 1 is right at refinement 1.
        """
        x = np.union1d(self.x, edges)
        width = np.interp(x, self.x, self.width)
        wanted = np.diff(edges) / np.cbrt(np.maximum(roughness, 1e-30))
        cell = np.searchsorted(edges[1:-1], x)
        # At a front that no mesh resolves, `wanted` has no lower bound.
        width = np.clip(wanted[cell], width / 2, width)
        return replace(self, x=x, width=graded(x, width, self.borders).clip(NARROWEST))

    def cells(self, refinement: float) -> int:
        """How many cells a refinement takes."""
        return int(np.ceil(refinement * self._shares().sum()))

    def edges(self, cells: int) -> np.ndarray:
        """A mesh of that many cells, with widths in proportion to the wanted ones."""
        shares = self._shares()
        counts = np.ones(len(shares), dtype=int)
        for _ in range(cells - len(shares)):
            counts[np.argmax(shares / counts)] += 1
        return equidistributed(self.breaks, counts, self.x, self._index())

    def _index(self) -> np.ndarray:
        return cumulative_trapezoid(1 / self.width, self.x, initial=0)

    def _shares(self) -> np.ndarray:
        """Cells between successive breaks."""
        return np.diff(np.interp(self.breaks, self.x, self._index())).clip(_LEAST_SHARE)
