"""AlignGrad, as defined in the appendix of the HRGrad paper (arXiv 2604.24745)."""

import numpy as np

from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry


class AlignGrad(PreferenceMethod):
    """(Σ_i g_i·g_u) g_u, where g_u is the direction of the sum of the unit gradients."""

    name = "aligngrad"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        shares = self._shares(geometry)
        overlaps = (geometry.cosines * shares).sum(axis=1)  # ḡ_i·Σ_j ḡ_j
        count, squared_length = len(overlaps), (overlaps * shares).sum()
        if squared_length <= count * geometry.resolution:
            return np.zeros(count)
        return shares * (geometry.norms @ overlaps / squared_length)
