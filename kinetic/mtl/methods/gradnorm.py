"""GradNorm: Chen et al., "Gradient Normalization for Adaptive Loss Balancing", ICML 2018."""

import numpy as np

from kinetic.errors import InputError
from kinetic.mtl._checks import check_number, name_tasks
from kinetic.mtl._learned import Learned
from kinetic.mtl.base import GramMethod
from kinetic.mtl.geometry import Geometry

_LEAST_WEIGHT = 1e-3  # a step of Adam can cross 0, and a negative weight climbs its loss


class GradNorm(Learned, GramMethod):
    """Σ w_i g_i, with weights of mean 1 that descend Σ |w_i ‖g_i‖ − mean(w ‖g‖) r_i^α|.

    r_i is task i's loss over its first one, relative to the mean of these, and 1 without losses.
    The weights start at 1, and learn by the method's own Adam at rate `lr`.
    """

    name = "gradnorm"
    state_names = (*Learned.state_names, "first_losses")

    def __init__(self, alpha: float = 1.5, lr: float = 0.025) -> None:
        super().__init__(lr)
        self.alpha = check_number("alpha", alpha)
        self.first_losses: np.ndarray | None = None

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        weights = 1 + self._per_task_state(self.parameters, geometry.tasks)
        lengths = weights[geometry.active] * geometry.norms
        targets = lengths.mean() * self._rates(geometry, losses) ** self.alpha
        gradient = geometry.per_task(np.sign(lengths - targets) * geometry.norms)
        present = geometry.per_task(geometry.norms) > 0
        moved = (weights + self._adam_step(gradient, present)).clip(min=_LEAST_WEIGHT)
        moved *= weights[present].sum() / moved[present].sum()
        self.parameters = np.where(present, moved, weights) - 1
        return lengths

    def _rates(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        if losses is None:
            return np.ones(len(geometry.active))
        if losses.min() < 0:
            raise InputError(
                f"the loss of {name_tasks(np.flatnonzero(losses < 0))} is negative, and 'gradnorm' "
                "works with its ratio to the first. Add a constant to it, or choose another method."
            )
        first = self._per_task_state(self.first_losses, geometry.tasks)
        self.first_losses = first = np.where(first > 0, first, losses)
        ratios = np.divide(losses, first, out=np.ones_like(first), where=losses > 0)
        return ratios[geometry.active] / ratios[geometry.active].mean()
