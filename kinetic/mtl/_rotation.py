"""Rotation of conflicting unit gradients toward the anchor: stages 2 and 3 of HRGrad."""

import math

import numpy as np

from kinetic.mtl._jit import dot, jit


def rotate_into_cone(
    units: np.ndarray, anchor: np.ndarray, conflicts: np.ndarray, proximity: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn each row with a conflict by an angle between entering ℍ and reaching the anchor.

    `conflicts` is the (n, n) mask of conflicting pairs. Returns the rotated rows and the angles.
    """
    tangents, to_anchor = _tangents(units, anchor)
    lower, upper = _angle_ranges(units, tangents, to_anchor, conflicts)
    return _descend(units, tangents, lower, upper, proximity, steps)


def rotate_as_printed(
    units: np.ndarray, anchor: np.ndarray, movable: np.ndarray, proximity: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the rows in the (n,) mask `movable` by angles in [0, π/2]."""
    tangents, _ = _tangents(units, anchor)
    upper = movable * (math.pi / 2)
    return _descend(units, tangents, np.zeros(len(units)), upper, proximity, steps)


@jit
def _tangents(units: np.ndarray, anchor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors w_i ⊥ u_i that point to the anchor, and each row's angle to it."""
    tasks, rank = units.shape
    tangents, angles = np.empty((tasks, rank)), np.empty(tasks)
    for i in range(tasks):
        cos = dot(units[i], anchor)
        for k in range(rank):
            tangents[i, k] = anchor[k] - cos * units[i, k]
        sin = math.sqrt(dot(tangents[i], tangents[i]))
        for k in range(rank):
            tangents[i, k] /= max(sin, 1e-300)
        angles[i] = math.atan2(sin, cos)
    return tangents, angles


@jit
def _angle_ranges(
    units: np.ndarray, tangents: np.ndarray, to_anchor: np.ndarray, conflicts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angles at which each row enters ℍ and reaches the anchor; 0 if it has no conflict."""
    tasks = len(units)
    lower, upper = np.zeros(tasks), np.zeros(tasks)
    for i in range(tasks):
        for j in range(tasks):
            if conflicts[i, j]:
                # cos α u_i·u_j + sin α w_i·u_j changes sign here: before the anchor, which is in ℍ.
                crossing = math.atan2(-dot(units[i], units[j]), dot(tangents[i], units[j]))
                upper[i] = to_anchor[i]
                lower[i] = min(max(lower[i], crossing), upper[i])
    return lower, upper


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
            # dr_i/dα_i · Σ_j r_j, where the term j = i is zero
            pull = cos * dot(tangents[i], total) - sin * dot(units[i], total)
            slope = proximity * sin / 2 - pull / max(tasks - 1, 1)
            angles[i] = min(max(angles[i] - rate * slope, lower[i]), upper[i])
    return rotated, angles
