"""Rotation of conflicting unit gradients toward the anchor: stages 2 and 3 of HRGrad."""

import math

import numpy as np

from kinetic.mtl._jit import jit


def rotate_into_cone(
    units: np.ndarray, anchor: np.ndarray, conflicts: np.ndarray, proximity: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn each row with a conflict by an angle between entering ℍ and reaching the anchor.

    `conflicts` is the (n, n) mask of conflicting pairs. Returns the rotated rows and the angles.
    """
    tangents, to_anchor = _tangents(units, anchor)
    # cos α u_i·u_j + sin α w_i·u_j changes sign at this α. The anchor is in ℍ, so it comes first.
    crossings = np.arctan2(-(units @ units.T), tangents @ units.T)
    upper = to_anchor * conflicts.any(axis=1)
    lower = np.minimum(np.where(conflicts, np.abs(crossings), 0.0).max(axis=1), upper)
    return _descend(units, tangents, lower, upper, proximity, steps)


def rotate_as_printed(
    units: np.ndarray, anchor: np.ndarray, movable: np.ndarray, proximity: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the rows in the (n,) mask `movable` by angles in [0, π/2]."""
    tangents, _ = _tangents(units, anchor)
    upper = movable * (math.pi / 2)
    return _descend(units, tangents, np.zeros(len(units)), upper, proximity, steps)


def _tangents(units: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors w_i ⊥ u_i that point to the anchor, and each row's angle to it."""
    cosines = units @ anchor
    offsets = anchor - cosines[:, None] * units
    sines = np.sqrt((offsets * offsets).sum(axis=1))
    return offsets / np.maximum(sines, 1e-300)[:, None], np.arctan2(sines, cosines)


@jit
def _descend(
    units: np.ndarray,
    tangents: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    proximity: float,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Projected gradient descent, from the smallest angles, on m times the objective

        Σ_{i<j} (1 − r_i·r_j) / (m (m − 1)) + λ Σ_i |r_i − u_i|² / (4 m).

    Its curvature is at most 2 + λ/2, and with the inverse of that as the rate every step descends.
    """
    tasks, rank = units.shape
    rate = 1 / (2 + proximity / 2)
    angles = lower.copy()
    rotated = np.empty((tasks, rank))
    for step in range(steps + 1):
        total = np.zeros(rank)
        for i in range(tasks):
            cos, sin = math.cos(angles[i]), math.sin(angles[i])
            for k in range(rank):
                rotated[i, k] = cos * units[i, k] + sin * tangents[i, k]
                total[k] += rotated[i, k]
        if step == steps:
            break
        for i in range(tasks):
            cos, sin = math.cos(angles[i]), math.sin(angles[i])
            pull = 0.0  # dr_i/dα_i · Σ_j r_j, where the term j = i is zero
            for k in range(rank):
                pull += (cos * tangents[i, k] - sin * units[i, k]) * total[k]
            slope = proximity * sin / 2 - pull / max(tasks - 1, 1)
            angles[i] = min(max(angles[i] - rate * slope, lower[i]), upper[i])
    return rotated, angles
