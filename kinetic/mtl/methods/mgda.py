"""MGDA: Sener and Koltun, "Multi-Task Learning as Multi-Objective Optimization", NeurIPS 2018."""

from collections.abc import Sequence

import numpy as np

from kinetic.mtl._convex import supporting_weights
from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry


class MGDA(PreferenceMethod):
    """The shortest vector in the convex hull of the unit gradients, found exactly.

    Its length is at most 1, whatever the gradients' own. With `normalize=False` the hull is that
    of the gradients themselves.
    """

    name = "mgda"

    def __init__(
        self, normalize: bool = True, *, preference: Sequence[float] | None = None
    ) -> None:
        super().__init__(preference=preference)
        self.normalize = bool(normalize)

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        lengths = np.ones_like(geometry.norms) if self.normalize else geometry.norms
        lengths = lengths / self._shares(geometry)
        shortest = lengths.min()
        # Coefficients y on the unit gradients are convex weights when Σ y_i / length_i = 1.
        levels = shortest / lengths
        coefficients = supporting_weights(geometry.units, levels)
        return coefficients * (shortest / (coefficients @ levels))
