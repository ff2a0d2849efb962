"""From a batch to a step direction: the multi-task method joined to an optimiser."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kinetic import mtl
from kinetic.neural.training.objective import Batch, by_task
from kinetic.neural.training.preconditioners import Adam, Soap


def _gram_weights(method: mtl.GramMethod, gram: np.ndarray, losses: np.ndarray) -> np.ndarray:
    return method.weights((gram + gram.T) / 2, losses)


class Simultaneous:
    """Every task's gradient each step, under Adam or SOAP. `state` is all that changes.

    A Gram-matrix method measures its angles between the tasks' momenta, in the preconditioner's
    metric. There, a direction that opposes no task is a step that raises no task's loss.
    """

    def __init__(
        self,
        method: mtl.Method,
        soap: bool,
        shapes: Sequence[tuple[int, int]],
        weights: Tensor,
        tasks: int,
    ) -> None:
        self.method, self.preconditioner = method, (Soap if soap else Adam)(shapes, weights)
        rows = tasks if isinstance(method, mtl.GramMethod) else 1
        self.state = self.preconditioner.state
        self.state["momenta"] = weights.new_zeros(rows, len(weights))
        self.state["task_weights"] = weights.new_ones(rows)

    def direction(self, batch: Batch, step: int) -> Tensor:
        method, preconditioner, momenta = self.method, self.preconditioner, self.state["momenta"]
        if isinstance(method, mtl.GramMethod):
            gradients = batch.jacobian()
        elif isinstance(method, mtl.LossMethod):
            gradients = batch.gradient(momenta.new_tensor(method.weights(batch.fetch())))[None]
        else:
            losses = batch.fetch()
            gradients = _combine(method, batch.jacobian(), losses)[None]
        gradient = self.state["task_weights"] @ gradients
        decay = preconditioner.momentum_decay
        momenta.lerp_(gradients, 1 - decay)
        rotated = preconditioner.rotate(torch.cat([momenta, gradient[None]]))
        unbiased = rotated[:-1] / (1 - decay ** (step + 1))
        scaled = unbiased / preconditioner.divisor(rotated[-1], step)
        combined = scaled[0]
        if isinstance(method, mtl.GramMethod):
            losses = batch.fetch(gram=scaled @ unbiased.T)
            weights = scaled.new_tensor(_gram_weights(method, batch.host["gram"], losses))
            combined = weights @ scaled
            # The preconditioner follows the mix of tasks that the method has been choosing.
            self.state["task_weights"].lerp_(weights.abs(), 0.02)
        direction = preconditioner.rotate_back(combined)
        preconditioner.adapt(gradient, step)
        return direction


class Alternating:
    """The paper's Algorithm 1: one task's gradient a step, and every task's at the first.

    It takes the steps of `mtl.AlternatingAdam`, with a single transfer to the host.
    """

    def __init__(self, method: mtl.Method, weights: Tensor, tasks: int) -> None:
        self.method, self.adam = method, Adam([(1, len(weights))], weights)
        self.state = self.adam.state
        self.state["momenta"] = weights.new_zeros(tasks, len(weights))
        self.state["momentum"] = torch.zeros_like(weights)
        self.state["visits"] = weights.new_zeros(tasks)
        self.state["losses"] = weights.new_zeros(tasks)

    def direction(self, batch: Batch, step: int) -> Tensor:
        method, state, decay = self.method, self.state, self.adam.momentum_decay
        tasks = len(state["visits"])
        rows = slice(step % tasks, step % tasks + 1) if step else slice(None)
        chosen = torch.zeros_like(state["visits"])
        chosen[rows] = 1
        state["momenta"][rows].lerp_(
            batch.gradient(chosen) if step else batch.jacobian(), 1 - decay
        )
        state["losses"][rows] = by_task(batch.extras["loss"], batch.settings.tasks)[rows]
        state["visits"] += chosen
        momenta = state["momenta"] / (1 - decay ** state["visits"])[:, None]

        batch.fetch(gram=momenta @ momenta.T, latest=state["losses"])
        losses = batch.host["latest"]
        if isinstance(method, mtl.GramMethod):
            combined = (
                momenta.new_tensor(_gram_weights(method, batch.host["gram"], losses)) @ momenta
            )
        elif isinstance(method, mtl.LossMethod):
            combined = momenta.new_tensor(method.weights(losses)) @ momenta
        else:
            combined = _combine(method, momenta, losses)
        momentum = combined * (1 - decay ** (step + 1))
        implied_gradient = (momentum - decay * state["momentum"]) / (1 - decay)
        state["momentum"].copy_(momentum)
        return combined / self.adam.divisor(implied_gradient, step)


def _combine(method: mtl.Method, jacobian: Tensor, losses: np.ndarray) -> Tensor:
    """A method that needs the gradients themselves; GradDrop can do without a transfer."""
    return (
        method.combine(jacobian) if isinstance(method, mtl.GradDrop) else method(jacobian, losses)
    )
