"""Aligned-MTL: Senushkin et al., "Independent Component Alignment for Multi-Task Learning",
CVPR 2023."""

import numpy as np

from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry

# Eigenvalues of the cosines below this share of the largest are left out, so that gradients within
# a few 1e-3 radians count as one. Their difference would otherwise set the length of the update.
_DEPENDENT = 1e-5


class AlignedMTL(PreferenceMethod):
    """The mean of the rows of σ U Vᵀ, where J = U Σ Vᵀ and σ is the least singular value.

    `preference` gives the weights of that sum, in place of 1/m.
    """

    name = "alignedmtl"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        spreads = np.square(geometry.units).sum(axis=0)  # the basis is that of the eigenvectors
        units = geometry.units * (spreads > _DEPENDENT * spreads.max())
        largest = geometry.norms.max()
        left, sizes, right = np.linalg.svd(units * (geometry.norms / largest)[:, None], False)
        rank = np.count_nonzero(sizes**2 > geometry.resolution * sizes[0] ** 2)
        weights = self._preferred(geometry, default=1 / geometry.tasks)
        return geometry.expand(weights @ left[:, :rank] @ right[:rank]) * (
            sizes[rank - 1] * largest
        )
