"""The anchor d*: a unit vector inside the harmonized cone ℍ = 𝕂 ∩ 𝕂*."""

from contextlib import suppress

import numpy as np

from kinetic.errors import SolverError
from kinetic.mtl._bargaining import bargaining_direction
from kinetic.mtl._convex import project_on_dual_cone
from kinetic.mtl._rays import RAY_FINDERS
from kinetic.mtl.geometry import Geometry, length, lengths, normalized

_VANISHED = 1e-7  # a combination of unit gradients this short is a cancellation
_OUTSIDE = -1e-10  # a cosine below this is not rounding


def find_anchor(geometry: Geometry, rays: str, max_ray_tasks: int) -> tuple[np.ndarray, str]:
    """The anchor in the basis of `geometry`, and how it was found: "rays" or "convex".

    It is zero when ℍ is {0}: then every direction that helps one task harms another.
    """
    units = geometry.units
    distinct = merge_duplicates(geometry)
    if len(distinct) <= max_ray_tasks:
        with suppress(SolverError):
            centroid = unit_rays(distinct, rays).sum(axis=0) @ distinct
            size = length(centroid)
            if size > _VANISHED and (units @ centroid).min() >= _OUTSIDE * size:
                return centroid / size, "rays"

    # The bargaining direction has positive weights and positive cosines: it is inside ℍ. Where ℍ
    # has no interior it misses by the ridge, and the projection mends that without leaving 𝕂.
    centre = bargaining_direction(distinct)
    if (units @ centre).min() < 0:
        centre = project_on_dual_cone(units, centre)
    size = length(centre)
    # Its squared length counts the tasks that can be improved, so it is 0 or at least 1.
    return (centre / size if size > 0.1 else np.zeros_like(centre)), "convex"


def unit_rays(units: np.ndarray, rays: str) -> np.ndarray:
    """The rays of ℍ as (p, n) weights, scaled so that the rows of weights @ units have length 1."""
    weights = RAY_FINDERS[rays](units @ units.T)
    sizes = lengths(weights @ units)
    if np.count_nonzero(kept := sizes > _VANISHED) < len(sizes):
        weights, sizes = weights[kept], sizes[kept]
    return weights / sizes[:, None]


def merge_duplicates(geometry: Geometry) -> np.ndarray:
    """The unit gradients, with each group of indistinguishable ones replaced by its mean.

    A copy of a gradient leaves ℍ as it is, but would multiply its rays and let rounding decide
    which of them exist.
    """
    same = geometry.cosines > 1 - geometry.resolution
    if np.count_nonzero(same) <= len(same):
        return geometry.units
    return normalized(grouped(same) @ geometry.units)


def grouped(same: np.ndarray) -> np.ndarray:
    """A mask of the members for each group, from the (n, n) mask of pairs that belong together."""
    # Follow chains of duplicates, so that the groups do not depend on the order of the tasks.
    while np.count_nonzero(chained := same @ same) > np.count_nonzero(same):
        same = chained
    return same[same.argmax(axis=1) == np.arange(len(same))]
