"""UPGrad: Quinton and Rey, "Jacobian Descent for Multi-Objective Optimization", 2024."""

import numpy as np

from kinetic.mtl._convex import project_on_dual_cone
from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry


class UPGrad(PreferenceMethod):
    """The mean of the gradients, each first projected on the directions that oppose no task.

    `preference` gives the weights of that sum, in place of 1/m.
    """

    name = "upgrad"

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        projected = np.array([project_on_dual_cone(geometry.units, one) for one in geometry.units])
        weights = self._preferred(geometry, default=1 / geometry.tasks)
        return (weights * geometry.norms) @ geometry.expand(projected)
