"""IMTL-G: Liu et al., "Towards Impartial Multi-task Learning", ICLR 2021."""

import numpy as np

from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry, equal_angle_vector


class IMTLG(PreferenceMethod):
    """Σ_i α_i g_i with Σ_i α_i = 1 and the same projection on every unit gradient.

    Weights may be negative, and on correlated gradients of unequal length the common projection
    can be too: the published rule then climbs every loss. Dependent gradients leave the rule
    undefined; they get the least-squares direction, with the sign that descends.
    """

    name = "imtlg"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        count, rank = geometry.units.shape
        vector = equal_angle_vector(geometry.units, geometry.resolution, self._shares(geometry))
        coefficients = geometry.expand(vector)
        weights = coefficients / geometry.norms
        total = weights.sum()
        if abs(total) <= geometry.resolution * np.abs(weights).sum():
            return np.zeros(count)
        return coefficients / (total if rank == count else abs(total))
