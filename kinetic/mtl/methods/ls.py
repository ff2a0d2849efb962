"""Linear scalarisation."""

from collections.abc import Sequence

import numpy as np

from kinetic.mtl._checks import check_per_task, for_tasks
from kinetic.mtl.base import LossMethod


class LS(LossMethod):
    """The plain sum of the losses, or Σ_i w_i L_i with fixed `weights`."""

    name = "ls"
    needs_losses = False

    def __init__(self, weights: float | Sequence[float] = 1.0) -> None:
        self.fixed_weights = check_per_task("weights", weights)

    def advance(self, losses: np.ndarray) -> np.ndarray:
        return for_tasks("weights", self.fixed_weights, len(losses))
