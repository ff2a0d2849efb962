"""The losses of one batch, and which of a method's tasks each belongs to."""

import enum
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor
from torch.autograd.graph import GradientEdge, get_gradient_edge

from kinetic.errors import InputError, KineticWarning
from kinetic.mtl._checks import read_losses
from kinetic.mtl.base import Method

TaskLosses: TypeAlias = Tensor | Sequence[Tensor | None] | Mapping[Any, Tensor | None]
Key: TypeAlias = int | str  # a task's place in a list, or its name
Values: TypeAlias = dict[Key, float]  # NaN if a task is missing, and inf if its loss is broken
Seeds: TypeAlias = list[tuple[GradientEdge, Tensor]]  # where a backward pass starts, and with what


@dataclass(frozen=True)
class Batch:
    values: Values
    tensors: Tensor | dict[Key, Tensor]  # a vector of all the losses, or those that have a graph

    @classmethod
    def of(cls, losses: TaskLosses) -> "Batch":
        if isinstance(losses, Tensor) or not isinstance(losses, Iterable):
            values: Values = dict(enumerate(read_losses(losses).tolist()))
            return cls(values, losses if losses.requires_grad else {})
        given = list(losses.values() if isinstance(losses, Mapping) else losses)
        if not all(loss is None or isinstance(loss, Tensor) for loss in given):
            raise InputError("each loss must be a tensor with its graph, or None if there is none.")
        keys = _keys(losses) if isinstance(losses, Mapping) else range(len(given))
        pairs = zip(keys, given, strict=True)
        return cls(
            dict(zip(keys, read_losses(given).tolist(), strict=True)),
            {key: loss for key, loss in pairs if loss is not None and loss.requires_grad},
        )

    @property
    def tasks(self) -> list[Key]:
        """Those that have a graph."""
        return list(self.values if isinstance(self.tensors, Tensor) else self.tensors)

    def seeds(self, weights: Mapping[Key, float]) -> Seeds:
        """Of the weighted sum of these tasks' losses."""
        if isinstance(vector := self.tensors, Tensor):
            return [_seed(vector, [weights.get(task, 0.0) for task in self.values])]
        return [_seed(vector[task], weight) for task, weight in weights.items() if task in vector]


def _seed(loss: Tensor, weights: Any) -> tuple[GradientEdge, Tensor]:
    """Autograd rounds it to the loss's dtype, where too large a scale overflows as it should."""
    dtype = torch.float32 if loss.is_mps else torch.float64
    seed = torch.tensor(weights, dtype=dtype, device=loss.device)
    return get_gradient_edge(loss), seed.view(loss.shape)


def _keys(losses: Mapping[Any, Any]) -> Sequence[Key]:
    """A key such as a float is a value that may change from step to step, and no name."""
    named = all(isinstance(key, str | Integral | enum.Enum | tuple) for key in losses)
    names = [str(key) for key in losses]
    return names if named and len(set(names)) == len(names) else range(len(losses))


def summed(parts: Sequence[Values], mean: bool = False) -> Values:
    """Each task's loss over the parts that have it."""
    shapes = {len(part) if 0 in part else None for part in parts if part}
    if len(shapes) > 1:
        raise InputError(
            "the number of losses differs between micro-batches or processes. Give None for a "
            "task that has none."
        )
    total = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        found = [part[key] for part in parts if not math.isnan(part.get(key, math.nan))]
        total[key] = sum(found) / (len(found) if mean else 1) if found else math.nan
    return total


def in_order(values: Values, method: Method) -> tuple[list[Key], np.ndarray]:
    """The method's tasks and their losses. A name keeps the place that it had at first."""
    keys = list(values)
    if keys and 0 not in values:
        known, names = method.task_names, [str(key) for key in keys]
        if len(known) == len(names) > 1 and not set(known) & set(names):
            message = "all the tasks have new names, and take the places of the earlier ones"
            warnings.warn(message, KineticWarning, stacklevel=5)
            known = ()
        method.name_tasks(list(dict.fromkeys([*known, *names])))
        keys = list(method.task_names)
    return keys, np.array([values.get(key, math.nan) for key in keys])
