"""What the methods that learn their own loss weights have in common."""

from typing import ClassVar

import numpy as np

from kinetic.errors import InputError
from kinetic.mtl._checks import check_number, name_tasks
from kinetic.mtl.base import LossMethod


class LearnedWeighting(LossMethod):
    """A loss method with one parameter a task, which it trains by Adam (Kingma and Ba, 2015)."""

    state_names: ClassVar[tuple[str, ...]] = ("parameters", "mean", "mean_square", "steps")

    def __init__(self, lr: float) -> None:
        self.lr = check_number("lr", lr)
        self.parameters: np.ndarray | None = None
        self.mean: np.ndarray | None = None
        self.mean_square: np.ndarray | None = None
        self.steps = 0

    def _adam_step(self, gradient: np.ndarray) -> np.ndarray:
        """The change of the parameters, with the customary β = (0.9, 0.999) and ε = 1e-8."""
        tasks = len(gradient)
        gradient = gradient.clip(-1e150, 1e150)  # its square has to stay finite
        self.steps += 1
        self.mean = 0.9 * self._per_task_state(self.mean, tasks) + 0.1 * gradient
        self.mean_square = 0.999 * self._per_task_state(self.mean_square, tasks) + gradient**2 / 1e3
        spread = np.sqrt(self.mean_square / (1 - 0.999**self.steps))
        return -self.lr / (1 - 0.9**self.steps) * self.mean / (spread + 1e-8)

    def _check_not_negative(self, losses: np.ndarray, remedy: str) -> None:
        if losses.min() < 0:
            raise InputError(
                f"the loss of {name_tasks(np.flatnonzero(losses < 0))} is negative, and "
                f"'{self.name}' works with its logarithm. {remedy}"
            )
