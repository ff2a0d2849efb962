"""Checks of what users pass in, with errors that name the task."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import torch

from kinetic.errors import InputError, NonFiniteError, SolverError

Losses = torch.Tensor | np.ndarray | Sequence[torch.Tensor | float | None]


def name_tasks(tasks: Iterable[int]) -> str:
    """'task 2', or 'task 0, task 2'. Tasks count from 0."""
    return ", ".join(f"task {task}" for task in tasks)


def unconverged(solver: str) -> SolverError:
    """The error for an iteration on the gradients' angles that has reached its limit."""
    return SolverError(
        f"{solver} did not converge on these gradients. Merge tasks whose gradients are nearly "
        "dependent, or use another method."
    )


def reject_gradients(tasks: Iterable[int]) -> NoReturn:
    """Raise the error for NaN or infinite gradients."""
    raise NonFiniteError(
        f"the gradient of {name_tasks(tasks)} is NaN or infinite. Look for a division by zero or "
        "a root or logarithm of zero in that loss, or lower the learning rate."
    )


def reject_update(jacobian: torch.Tensor) -> NoReturn:
    """Explain a non-finite update: a gradient is at fault, or their combination overflows."""
    broken = (~jacobian.isfinite().all(dim=1)).nonzero().flatten().tolist()
    if broken:
        reject_gradients(broken)
    raise NonFiniteError(
        f"the gradients are finite, but their combination overflows {jacobian.dtype}. "
        "Scale the losses down or use a wider dtype."
    )


def check_jacobian(jacobian: torch.Tensor) -> torch.Tensor:
    """Return the (m, D) Jacobian outside any autograd graph."""
    if not isinstance(jacobian, torch.Tensor):
        raise InputError(
            f"the Jacobian must be a torch tensor, not {type(jacobian).__name__}. "
            "Use torch.stack(gradients) or torch.as_tensor(array)."
        )
    if jacobian.ndim != 2 or jacobian.numel() == 0 or not jacobian.is_floating_point():
        raise InputError(
            "the Jacobian must be a floating-point (tasks, parameters) matrix with one gradient a "
            f"row; got shape {tuple(jacobian.shape)} and dtype {jacobian.dtype}."
        )
    return jacobian.detach() if jacobian.requires_grad else jacobian


def read_losses(losses: Any, tasks: int | None = None) -> np.ndarray:
    """A float64 (m,) array, from one transfer. None gives NaN, and what is not finite gives inf."""
    given, missing = losses, []
    try:
        if isinstance(given, list | tuple):
            missing = [task for task, loss in enumerate(given) if loss is None]
            given = [0.0 if loss is None else loss for loss in given]
        if isinstance(given, list) and any(map(torch.is_tensor, given)):
            device = next(loss.device for loss in given if torch.is_tensor(loss))
            given = torch.stack([torch.as_tensor(loss, device=device).squeeze() for loss in given])
        if torch.is_tensor(given):
            given = given.detach().tolist()
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the losses must be one number a task ({error}).") from error
    if values.ndim != 1 or values.size == 0 or tasks not in (None, values.size):
        count = "" if tasks is None else f", {tasks} in all"
        raise InputError(f"the losses must be one number a task{count}; got shape {values.shape}.")
    values[~np.isfinite(values)] = np.inf
    values[missing] = np.nan
    return values


def check_losses(values: np.ndarray) -> np.ndarray:
    """Return those from `read_losses`, unless one is broken."""
    if np.isinf(values).any():
        raise NonFiniteError(
            f"the loss of {name_tasks(np.flatnonzero(np.isinf(values)))} is NaN or infinite. "
            "Check its inputs, or lower the learning rate."
        )
    return values


def loss_values(losses: Losses, tasks: int | None = None) -> np.ndarray:
    """Finite numbers, with NaN for a task that is missing."""
    return check_losses(read_losses(losses, tasks))


def check_number(
    name: str, value: float, *, positive: bool = False, below: float = math.inf
) -> float:
    """Return an option that must lie in [0, below), or in (0, below) if `positive`."""
    if not isinstance(value, Real) or not 0 <= value < below or (positive and value == 0):
        interval = f"{'(' if positive else '['}0, {below:g})"
        raise InputError(f"{name} must be a number in {interval}; got {value!r}.")
    return float(value)


def check_count(name: str, value: int, least: int = 1) -> int:
    """Return an option that must be a whole number of at least `least`."""
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_per_task(name: str, values: Any) -> np.ndarray:
    """Return an option that is one finite number, or one a task."""
    try:
        array = np.array(values.tolist() if torch.is_tensor(values) else values, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number, or one for each task; got {values!r}.")
    return array


def for_tasks(name: str, values: np.ndarray, tasks: int) -> np.ndarray:
    """Spread an option from `check_per_task` over the tasks."""
    if values.ndim and len(values) != tasks:
        raise InputError(f"{name} has {len(values)} entries for {tasks} tasks. Give one a task.")
    return np.full(tasks, values)
