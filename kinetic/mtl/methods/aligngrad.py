"""AlignGrad, as defined in the appendix of the HRGrad paper (arXiv 2604.24745)."""

import numpy as np

from kinetic.mtl.base import GramMethod
from kinetic.mtl.geometry import Geometry


class AlignGrad(GramMethod):
    """(Σ_i g_i·g_u) g_u, where g_u is the direction of the sum of the unit gradients."""

    name = "aligngrad"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        overlaps = geometry.cosines.sum(axis=1)  # ḡ_i·Σ_j ḡ_j
        count, squared_length = len(overlaps), overlaps.sum()
        if squared_length <= count * geometry.resolution:
            return np.zeros(count)
        return np.full(count, geometry.norms @ overlaps / squared_length)
