"""`backward` and `accumulate`: from losses to `.grad`, with any method."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from kinetic.errors import InputError
from kinetic.mtl._losses import TaskLosses
from kinetic.mtl._step import Step
from kinetic.mtl.base import LossMethod, Method

if TYPE_CHECKING:
    from torch.distributed import ProcessGroup


@torch._disable_dynamo  # unlike torch.compiler.disable, it imports the compiler only when called
@torch.no_grad()
def backward(
    losses: TaskLosses,
    parameters: Tensor | Iterable[Tensor],
    method: Method,
    *,
    shared: Iterable[Tensor] | None = None,
    retain_graph: bool = False,
    features: Tensor | Iterable[Tensor] | None = None,
    scaler: torch.amp.GradScaler | None = None,
    group: "ProcessGroup | None" = None,
) -> None:
    """Add the method's update to the `.grad` of the parameters, in place of `loss.backward()`.

    A loss method takes one backward pass through the weighted sum. A gradient method takes one a
    task and combines the gradients of the shared parameters; a task's own head gets that task's
    plain gradient. Frozen and unused parameters are left alone, and so are every `.grad` and the
    method's state when an error is raised.

    Args:
        losses: one scalar tensor a task, in a list or a dict, or an (m,) tensor. None stands for a
            task that has no loss in this batch.
        parameters: all those to train, shared or not, as from `model.parameters()`.
        method: from `create`. Keep it from step to step, since it may have state.
        shared: the parameters that a gradient method combines; the others get the sum of their
            gradients. By default, those that two tasks of this batch reach.
        retain_graph: keep the graph for another backward pass.
        features: the trunk's outputs. A gradient method then combines the gradients at these
            tensors, and takes one pass through the trunk.
        scaler: it scales the losses, which come unscaled, and skips a step that overflows.
        group: the processes over which each task's gradient is averaged. The default is those of
            the DistributedDataParallel model, if the parameters are in one.
    """
    if features is not None and shared is not None:
        raise InputError("`features` and `shared` each say where to combine. Pass one of them.")
    step = Step(parameters, method, shared, scaler, group)
    if isinstance(method, LossMethod):
        step.weigh(losses, retain_graph)
    elif features is not None:
        step.through(features, losses, retain_graph)
    else:
        step.add(losses, retain_graph=retain_graph)
        step.finish()


@contextmanager
def accumulate(
    parameters: Tensor | Iterable[Tensor],
    method: Method,
    *,
    shared: Iterable[Tensor] | None = None,
    scaler: torch.amp.GradScaler | None = None,
    group: "ProcessGroup | None" = None,
) -> Iterator[Step]:
    """One step from several micro-batches. The arguments are those of `backward`.

    `step.add(losses)` adds each task's loss and gradient to its sum, and leaving the block combines
    the sums. Every method takes a pass a task, since a loss method's weights need all the losses.
    """
    step = Step(parameters, method, shared, scaler, group)
    yield step
    with torch.no_grad():
        step.finish()
