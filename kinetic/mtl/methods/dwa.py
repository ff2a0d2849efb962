"""DWA: Liu, Johns and Davison, "End-to-End Multi-Task Learning with Attention", CVPR 2019."""

import numpy as np

from kinetic.mtl._checks import check_count, check_number
from kinetic.mtl._convex import softmax
from kinetic.mtl.base import LossMethod


class DWA(LossMethod):
    """Dynamic weight average: w = m softmax(r / temperature), which favours slow tasks.

    r_i is the ratio of task i's mean losses in the last two periods, and w = 1 until there are
    two. The paper's period is an epoch: set `period` to its number of steps. A mean is over the
    steps at which the task has a loss, and 0 counts as none.
    """

    name = "dwa"
    state_names = ("running_sum", "last_sum", "ratios", "steps", "counts")
    optional_state = ("counts",)
    knows_missing = True

    def __init__(self, temperature: float = 2.0, period: int = 20) -> None:
        self.temperature = check_number("temperature", temperature, positive=True)
        self.period = check_count("period", period)
        self.running_sum: np.ndarray | None = None
        self.last_sum: np.ndarray | None = None
        self.ratios: np.ndarray | None = None
        self.counts: np.ndarray | None = None  # of the terms in the running sum
        self.steps = 0

    def advance(self, losses: np.ndarray) -> np.ndarray:
        tasks = len(losses)
        weights = tasks * softmax(self._per_task_state(self.ratios, tasks) / self.temperature)
        losses = np.where(np.isnan(losses), 0, losses)
        counts = self.steps % self.period if self.counts is None else self.counts
        self.running_sum = self._per_task_state(self.running_sum, tasks) + losses
        self.counts = counts + (losses != 0).astype(float)
        self.steps += 1
        if self.steps % self.period == 0:
            self._end_period(self.running_sum * (self.period / np.maximum(self.counts, 1)))
            self.running_sum, self.counts = np.zeros(tasks), np.zeros(tasks)
        return weights

    def _end_period(self, total: np.ndarray) -> None:
        last = self._per_task_state(self.last_sum, len(total))
        if (known := (last != 0) & (total != 0)).any():
            # The ratio of positive losses, in a form that also suits negative ones.
            ratios = 1 + (total - last) / (np.abs(last) + 1e-100)
            self.ratios = np.where(known, ratios, ratios[known].mean())
        self.last_sum = np.where(total != 0, total, last)
