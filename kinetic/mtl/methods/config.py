"""ConFIG: Liu, Chu and Thuerey, "Towards Conflict-free Training of PINNs", ICLR 2025."""

import numpy as np

from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry, equal_angle_direction


class ConFIG(PreferenceMethod):
    """(Σ_i g_i·g_u) g_u, where the unit vector g_u ∝ pinv(ḡ) 1 has the same cosine with all."""

    name = "config"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        direction = equal_angle_direction(
            geometry.units, geometry.resolution, self._shares(geometry)
        )
        return geometry.expand(direction) * (geometry.norms @ (geometry.units @ direction))
