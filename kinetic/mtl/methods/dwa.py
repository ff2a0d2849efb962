"""DWA: Liu, Johns and Davison, "End-to-End Multi-Task Learning with Attention", CVPR 2019."""

import numpy as np

from kinetic.mtl._checks import check_count, check_number
from kinetic.mtl._convex import softmax
from kinetic.mtl.base import LossMethod


class DWA(LossMethod):
    """Dynamic weight average: w = m softmax(r / temperature), which favours slow tasks.

    r_i is the ratio of task i's mean losses in the last two periods, and w = 1 until there are
    two. The paper's period is an epoch: set `period` to its number of steps.
    """

    name = "dwa"
    state_names = ("running_sum", "last_sum", "ratios", "steps")

    def __init__(self, temperature: float = 2.0, period: int = 20) -> None:
        self.temperature = check_number("temperature", temperature, positive=True)
        self.period = check_count("period", period)
        self.running_sum: np.ndarray | None = None
        self.last_sum: np.ndarray | None = None
        self.ratios: np.ndarray | None = None
        self.steps = 0

    def advance(self, losses: np.ndarray) -> np.ndarray:
        tasks = len(losses)
        weights = tasks * softmax(self._per_task_state(self.ratios, tasks) / self.temperature)
        total = self._per_task_state(self.running_sum, tasks) + losses
        self.steps += 1
        if self.steps % self.period == 0:
            if self.last_sum is not None:
                # The ratio of positive losses, in a form that also suits zero and negative ones.
                self.ratios = 1 + (total - self.last_sum) / (np.abs(self.last_sum) + 1e-100)
            self.last_sum, total = total, np.zeros(tasks)
        self.running_sum = total
        return weights
