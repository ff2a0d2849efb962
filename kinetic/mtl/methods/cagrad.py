"""CAGrad: Liu et al., "Conflict-Averse Gradient Descent for Multi-task Learning", NeurIPS 2021."""

import math
from collections.abc import Sequence

import numpy as np

from kinetic.mtl._checks import check_number, unconverged
from kinetic.mtl._convex import RIDGE, supporting_weights
from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry, length

_MOST_STEPS = 100


class CAGrad(PreferenceMethod):
    """The d that maximises min_i g_i·d within the ball |d − g₀| ≤ c |g₀| about the mean g₀."""

    name = "cagrad"

    def __init__(self, c: float = 0.5, *, preference: Sequence[float] | None = None) -> None:
        super().__init__(preference=preference)
        self.c = check_number("c", c)

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        largest = geometry.norms.max()
        lengths = geometry.norms / largest
        shares = self._shares(geometry)
        total = (lengths * shares) @ geometry.units
        size = length(total)
        mean = geometry.norms * shares / geometry.tasks
        if self.c == 0 or size <= geometry.resolution:
            return mean
        shift = _best_shift(geometry.units, lengths, geometry.units @ total / size, self.c)
        return mean + geometry.expand(shift) * (size * largest / geometry.tasks)


def _best_shift(
    units: np.ndarray, lengths: np.ndarray, cosines: np.ndarray, radius: float
) -> np.ndarray:
    """The x with |x| ≤ radius that maximises the worst gain t = min_i length_i (cosine_i + u_i·x).

    The shortest x that reaches a gain t solves a least-distance problem, and its multipliers put
    into the paper's dual objective give a tighter upper bound on t. This is Newton's method on the
    convex function |x|(t), from above. No step depends on the ratio of the lengths.
    """
    count, rank = units.shape
    ridged = np.concatenate([units, math.sqrt(RIDGE) * np.eye(count)], axis=1)
    gain = (lengths * (cosines + radius)).min()
    shift, inverse_lengths = np.zeros(rank), 1 / lengths
    for _ in range(_MOST_STEPS):
        levels = np.maximum(gain * inverse_lengths - cosines, -1e30)
        weights = supporting_weights(ridged, levels)
        vector = weights @ ridged
        size = length(vector)
        if size == 0:
            break
        shift = vector[:rank] * (radius / size)
        if size <= radius * (1 + 1e-9) * (1 - weights @ levels):
            break
        tighter = (weights @ cosines + radius * size) / (weights @ inverse_lengths)
        if tighter >= gain:
            break
        gain = tighter
    else:
        raise unconverged("CAGrad's search for the worst gain")
    return shift
