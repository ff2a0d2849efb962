"""Nash-MTL: Navon et al., "Multi-Task Learning as a Bargaining Game", ICML 2022."""

import numpy as np

from kinetic.mtl._bargaining import bargaining_direction
from kinetic.mtl._checks import check_number
from kinetic.mtl.base import GramMethod
from kinetic.mtl.geometry import Geometry, length


class NashMTL(GramMethod):
    """Σ_i α_i g_i with (J Jᵀ α)_i = 1 / α_i, solved to convergence by Newton's method.

    The update maximises the product of the tasks' gains, and has length √m whatever the gradients'
    own. `max_norm` caps that length; TorchJD caps it at 1.
    """

    name = "nashmtl"

    def __init__(self, max_norm: float | None = None) -> None:
        self.max_norm = (
            None if max_norm is None else check_number("max_norm", max_norm, positive=True)
        )

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        update = bargaining_direction(geometry.units)
        if self.max_norm is not None:
            update *= self.max_norm / max(length(update), self.max_norm)
        return geometry.expand(update)
