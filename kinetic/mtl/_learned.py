"""What the methods that learn their own loss weights have in common."""

from typing import ClassVar

import numpy as np

from kinetic.errors import InputError
from kinetic.mtl._checks import check_number, name_tasks
from kinetic.mtl.base import LossMethod, Method


class Learned(Method):
    """A method with one parameter a task, which it trains by Adam (Kingma and Ba, 2015)."""

    state_names: ClassVar[tuple[str, ...]] = ("parameters", "mean", "mean_square", "steps")
    knows_missing = True

    def __init__(self, lr: float) -> None:
        self.lr = check_number("lr", lr)
        self.parameters: np.ndarray | None = None
        self.mean: np.ndarray | None = None
        self.mean_square: np.ndarray | None = None
        self.steps = 0

    def _adam_step(self, gradient: np.ndarray, present: np.ndarray) -> np.ndarray:
        """The change of the parameters, with the customary β = (0.9, 0.999) and ε = 1e-8.

        Only the tasks that are `present` take part.
        """
        gradient = gradient.clip(-1e150, 1e150)  # its square has to stay finite
        mean, square = (
            self._per_task_state(s, len(present)) for s in (self.mean, self.mean_square)
        )
        self.steps += 1
        self.mean = np.where(present, 0.9 * mean + 0.1 * gradient, mean)
        self.mean_square = np.where(present, 0.999 * square + gradient**2 / 1e3, square)
        spread = np.sqrt(self.mean_square / (1 - 0.999**self.steps))
        return -self.lr / (1 - 0.9**self.steps) * self.mean / (spread + 1e-8) * present


class LearnedWeighting(Learned, LossMethod):
    """One that weights the losses."""

    def _check_not_negative(self, losses: np.ndarray, remedy: str) -> None:
        if (losses < 0).any():
            raise InputError(
                f"the loss of {name_tasks(np.flatnonzero(losses < 0))} is negative, and "
                f"'{self.name}' works with its logarithm. {remedy}"
            )
