"""PCGrad: Yu et al., "Gradient Surgery for Multi-Task Learning", NeurIPS 2020."""

from collections.abc import Sequence

import numpy as np

from kinetic.mtl.base import PreferenceMethod, generator
from kinetic.mtl.geometry import Geometry


class PCGrad(PreferenceMethod):
    """Sum the gradients, each first stripped of its components against the others.

    Task i meets the others in a random order, and g_i ← g_i − min(g_i·ḡ_j, 0) ḡ_j at each.
    """

    name = "pcgrad"
    state_names = ("rng",)

    def __init__(
        self, seed: int | None = None, *, preference: Sequence[float] | None = None
    ) -> None:
        super().__init__(preference=preference)
        self.rng = generator(seed)

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        count = len(geometry.active)
        tasks = np.arange(count)
        orders = (tasks + 1 + self.rng.random((count - 1, count)).argsort(axis=0)) % count
        projected = np.eye(count)  # row i: what is left of ḡ_i, in the unit gradients
        for others in orders:
            overlaps = (projected * geometry.cosines[others]).sum(axis=1)
            projected[tasks, others] -= np.minimum(overlaps, 0)
        return (geometry.norms * self._shares(geometry)) @ projected
