"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np

_RIDGE = 1e-10  # keeps the overlaps of nearly parallel changes invertible


class Anderson:
    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._results: list[np.ndarray] = []
        self._changes: list[np.ndarray] = []

    def __call__(self, result: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The next iterate: the combination of the last results whose changes add up to the least.

        `change` is a flat measure of how far the map has moved its argument to give `result`.
        """
        earlier = self._results[1 - self._depth :]
        gaps = np.reshape(self._changes[1 - self._depth :], (len(earlier), len(change))) - change
        self._results, self._changes = (
            [*earlier, result],
            [*self._changes[1 - self._depth :], change],
        )
        best, overlaps = result.copy(), gaps @ gaps.T
        overlaps[np.diag_indices(len(gaps))] *= 1 + _RIDGE
        shares = np.linalg.lstsq(overlaps, -gaps @ change, 0)[0] if earlier else ()
        for share, other in zip(shares, earlier, strict=True):
            best += share * (other - result)
        return best
