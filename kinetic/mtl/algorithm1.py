"""The update of the HRGrad paper's Algorithm 1, on tensors that the caller owns.

A step refreshes one task's momentum, combines all the unbiased momenta with a multi-task method,
and divides the result by its `spread`. Nothing here waits for the host.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor


def bias(decay: float, count: Any) -> Any:
    """The share of its value that a running mean from zero has reached after `count` samples."""
    return 1 - decay**count


def root_mean_square(square: Tensor, gradient: Tensor, decay: float, count: int) -> Tensor:
    """Take the gradient into Adam's running `square`, and return its unbiased root."""
    return (square.lerp_(gradient.square(), 1 - decay) / bias(decay, count)).sqrt_()


class Moments(NamedTuple):
    """The running means of one block of weights. They change in place."""

    task_momenta: Tensor  # (tasks, …)
    momentum: Tensor  # of the combined update
    second_moment: Tensor

    @classmethod
    def zeros(cls, tasks: int, like: Tensor) -> "Moments":
        momenta = like.new_zeros((tasks, *like.shape))
        return cls(momenta, torch.zeros_like(like), torch.zeros_like(like))

    def refresh(self, tasks: int | slice, gradient: Tensor, beta1: float) -> None:
        self.task_momenta[tasks].lerp_(gradient, 1 - beta1)

    def unbiased(self, biases: Tensor) -> Tensor:
        """The tasks' momenta, given the `bias` that follows from each task's own visits."""
        return self.task_momenta / biases.view(-1, *[1] * self.momentum.ndim)

    def spread(self, combined: Tensor, betas: tuple[float, float], update: int) -> Tensor:
        """What the `combined` momenta are divided by. Updates count from 1."""
        beta1, beta2 = betas
        momentum = combined * bias(beta1, update)
        # The one gradient that would have led plain Adam to this momentum.
        gradient = (momentum - beta1 * self.momentum) / (1 - beta1)
        self.momentum.copy_(momentum)
        return root_mean_square(self.second_moment, gradient, beta2, update)
