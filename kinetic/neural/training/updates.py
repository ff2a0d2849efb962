"""From a batch to a step direction: the multi-task method joined to an optimiser."""

import numpy as np
import torch
from torch import Tensor

from kinetic import mtl
from kinetic.mtl._jacobian import gram_of
from kinetic.mtl.algorithm1 import Moments, bias
from kinetic.neural.parts.devices import beside
from kinetic.neural.training.objective import Batch, by_task
from kinetic.neural.training.preconditioners import Adam, floored

# The mix of tasks follows the method's choices over about 50 steps: slower than the momenta, so
# that the metric and the weights chosen in it do not chase each other.
_MIX_RATE = 0.02


def _gram_weights(method: mtl.GramMethod, gram: np.ndarray, losses: np.ndarray) -> np.ndarray:
    return method.weights((gram + gram.T) / 2, losses)


class Simultaneous:
    """Every task's gradient each step, under Adam or SOAP. `state` is all that changes.

    A Gram-matrix method measures its angles between the tasks' momenta, in the preconditioner's
    metric. There, a direction that opposes no task is a step that raises no task's loss.
    """

    def __init__(self, method: mtl.Method, every: int, preconditioner: Adam, tasks: int) -> None:
        # A preference among nearly equal tasks takes large weights, which cancel only if fresh.
        every = every if getattr(method, "preference", None) is None else 1
        self.method, self.every, self.preconditioner = method, every, preconditioner
        rows = tasks if isinstance(method, mtl.GramMethod) else 1
        self.state, like = preconditioner.state, preconditioner.state["square"]
        self.state["momenta"] = like.new_zeros(rows, len(like))
        self.state["task_weights"] = like.new_ones(rows)
        if every > 1:
            self.state["held_weights"] = like.new_ones(rows)

    def direction(self, batch: Batch, step: int) -> Tensor:
        method, preconditioner, momenta = self.method, self.preconditioner, self.state["momenta"]
        if isinstance(method, mtl.GramMethod):
            gradients = batch.jacobian()
        elif isinstance(method, mtl.LossMethod):
            gradients = batch.gradient(beside(momenta, method.weights(batch.fetch())))[None]
        else:
            losses = batch.fetch()
            gradients = _combine(method, batch.jacobian(), losses)[None]
        gradient = self.state["task_weights"] @ gradients
        decay = preconditioner.momentum_decay
        momenta.lerp_(gradients, 1 - decay)
        holds = isinstance(method, mtl.GramMethod) and step % self.every
        if holds:
            batch.fetch(size=gradient @ gradient)
            momenta = self.state["held_weights"][None] @ momenta
        rotated = preconditioner.rotate(torch.cat([momenta, gradient[None]]))
        unbiased = rotated[:-1] / bias(decay, step + 1)
        scaled = unbiased / preconditioner.divisor(rotated[-1], step)
        combined = scaled[0]
        if isinstance(method, mtl.GramMethod) and not holds:
            losses = batch.fetch(gram=gram_of(scaled, unbiased))
            weights = beside(scaled, _gram_weights(method, batch.host["gram"], losses))
            combined = weights @ scaled
            # The preconditioner follows the mix of tasks that the method has been choosing.
            self.state["task_weights"].lerp_(weights.abs(), min(_MIX_RATE * self.every, 1))
            self.state.get("held_weights", weights).copy_(weights)
        direction = preconditioner.rotate_back(combined)
        preconditioner.adapt(gradient, step)
        return direction


class Alternating:
    """The paper's Algorithm 1: one task's gradient a step, and every task's at the first.

    It shares its update with `mtl.AlternatingAdam`, and makes a single transfer to the host.
    """

    def __init__(self, method: mtl.Method, weights: Tensor, tasks: int) -> None:
        self.method, self.moments = method, Moments.zeros(tasks, weights)
        self.state = dict(zip(("momenta", "momentum", "square"), self.moments, strict=True))
        self.state["visits"] = weights.new_zeros(tasks)
        self.state["losses"] = weights.new_zeros(tasks)

    def direction(self, batch: Batch, step: int) -> Tensor:
        method, state, decay = self.method, self.state, Adam.momentum_decay
        tasks = len(state["visits"])
        rows = slice(step % tasks, step % tasks + 1) if step else slice(None)
        chosen = torch.zeros_like(state["visits"])
        chosen[rows] = 1
        self.moments.refresh(rows, batch.gradient(chosen) if step else batch.jacobian(), decay)
        state["losses"][rows] = by_task(batch.extras["loss"], batch.settings.tasks)[rows]
        state["visits"] += chosen
        momenta = self.moments.unbiased(bias(decay, state["visits"]))

        batch.fetch(gram=gram_of(momenta, momenta), latest=state["losses"])
        losses = batch.host["latest"]
        if isinstance(method, mtl.GramMethod):
            combined = beside(momenta, _gram_weights(method, batch.host["gram"], losses)) @ momenta
        elif isinstance(method, mtl.LossMethod):
            combined = beside(momenta, method.weights(losses)) @ momenta
        else:
            combined = _combine(method, momenta, losses)
        spread = self.moments.spread(combined, (decay, Adam.square_decay), step + 1)
        return combined / floored(spread)


def _combine(method: mtl.Method, jacobian: Tensor, losses: np.ndarray) -> Tensor:
    """A method that needs the gradients themselves; GradDrop can do without a transfer."""
    return (
        method.combine(jacobian) if isinstance(method, mtl.GradDrop) else method(jacobian, losses)
    )
