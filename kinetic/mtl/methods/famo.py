"""FAMO: Liu et al., "Fast Adaptive Multitask Optimization", NeurIPS 2023."""

from collections.abc import Sequence

import numpy as np

from kinetic.errors import InputError
from kinetic.mtl._checks import Losses, check_number, check_per_task, for_tasks, loss_values
from kinetic.mtl._convex import softmax
from kinetic.mtl._learned import LearnedWeighting


class FAMO(LearnedWeighting):
    """Make all losses fall at the same relative rate: w_i ∝ z_i / L_i with z = softmax(ξ).

    The logits ξ move toward the tasks whose log-loss fell least in the last step. That fall is
    taken between consecutive calls, unless `update` is given the losses after the step.

    Args:
        lr, weight_decay: of the Adam optimiser of the logits.
        min_losses: lower bounds, which are subtracted from the losses.
        floor: added to every loss before its logarithm is taken.
    """

    name = "famo"
    state_names = (*LearnedWeighting.state_names, "previous_losses")

    def __init__(
        self,
        lr: float = 0.025,
        weight_decay: float = 1e-3,
        min_losses: float | Sequence[float] = 0.0,
        floor: float = 1e-8,
    ) -> None:
        super().__init__(lr)
        self.weight_decay = check_number("weight_decay", weight_decay)
        self.min_losses = check_per_task("min_losses", min_losses)
        self.floor = check_number("floor", floor, positive=True)
        self.previous_losses: np.ndarray | None = None

    def advance(self, losses: np.ndarray) -> np.ndarray:
        excess = self._excess(losses)
        self.parameters = self._learn(excess)
        self.previous_losses = excess
        weights, present = np.zeros(len(excess)), excess > 0
        if present.any():
            weights[present] = softmax(self.parameters[present] - np.log(excess[present]))
        return weights

    def update(self, losses: Losses) -> None:
        """Learn from the losses of the same batch after the optimiser's step, as the paper does.

        It costs a second forward pass, and keeps the noise between batches out of the weights.
        """
        if self.previous_losses is None:
            raise InputError("FAMO.update follows a step. Call it once after each backward pass.")
        self.parameters = self._learn(self._excess(loss_values(losses)))
        self.previous_losses = None

    def _excess(self, losses: np.ndarray) -> np.ndarray:
        """It is 0 for a missing task. Where a loss cannot be negative, 0 stands for one."""
        least = for_tasks("min_losses", self.min_losses, len(losses))
        missing = np.isnan(losses) | ((losses == 0) & (least >= 0))
        excess = np.where(missing, 0, losses - least)
        self._check_not_negative(excess, "Give a lower bound of each loss as min_losses.")
        return excess + self.floor * ~missing

    def _learn(self, excess: np.ndarray) -> np.ndarray:
        logits = self._per_task_state(self.parameters, len(excess))
        before = self._per_task_state(self.previous_losses, len(excess))
        if not (both := (before > 0) & (excess > 0)).any():
            return logits
        shares, falls = softmax(logits[both]), np.log(before[both]) - np.log(excess[both])
        gradient = self.weight_decay * logits
        gradient[both] += shares * (falls - shares @ falls)
        return logits + self._adam_step(gradient, both)
