"""`backward`: from losses to `.grad`, with any method."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._checks import loss_values, name_tasks, reject_gradients
from kinetic.mtl._graph import TaskGraph
from kinetic.mtl._parameters import (
    accumulate,
    as_real,
    probe,
    read,
    split_like,
    trainable,
    zero_rows,
)
from kinetic.mtl.base import LossMethod, Method, check_method

Gradients = dict[torch.Tensor, torch.Tensor]


def backward(
    losses: torch.Tensor | Sequence[torch.Tensor] | Mapping[Any, torch.Tensor],
    parameters: torch.Tensor | Iterable[torch.Tensor],
    method: Method,
    *,
    shared: Iterable[torch.Tensor] | None = None,
    retain_graph: bool = False,
) -> None:
    """Add the method's update to the `.grad` of the parameters, in place of `loss.backward()`.

    A loss method takes one backward pass through the weighted sum. A gradient method takes one a
    task and combines the gradients of the shared parameters; a task's own head gets that task's
    plain gradient. Frozen and unused parameters are left alone, and so is every `.grad` when an
    error is raised.

    Args:
        losses: one scalar tensor a task, in a list or a dict, or an (m,) tensor.
        parameters: all those to train, shared or not, as from `model.parameters()`.
        method: from `create`. Keep it from step to step, since it may have state.
        shared: the parameters that a gradient method combines; the others get the sum of their
            gradients. By default, those that more than one task has a gradient for.
        retain_graph: keep the graph for another backward pass.
    """
    check_method(method)
    if isinstance(losses, Iterable) and not isinstance(losses, torch.Tensor):
        losses = list(losses.values() if isinstance(losses, Mapping) else losses)
        if not all(isinstance(loss, torch.Tensor) for loss in losses):
            raise InputError("each loss must be a tensor with its graph. Pass a list of them.")
    values = loss_values(losses)
    combined = None if shared is None else set(trainable(shared))
    inputs = trainable(parameters)
    if not inputs:
        raise InputError(
            "there is no parameter to train. Pass a fresh model.parameters() at every step, "
            "with at least one that requires grad."
        )
    if combined is not None and not combined.issubset(inputs):
        raise InputError("`shared` must be a part of `parameters`. Pass all to train as those.")
    graph = TaskGraph(losses)
    if not graph.roots:
        raise InputError("no loss has a graph. Compute them outside torch.no_grad(), undetached.")

    device = losses[next(iter(graph.roots))].device
    with torch.no_grad():
        if isinstance(method, LossMethod):
            seeds = _seeds(method.advance(values), device)
            updates = _weighted_gradients(graph, inputs, seeds, retain_graph)
        else:
            rows = _task_gradients(graph, inputs, len(values), device, retain_graph)
            updates = _combine(rows, graph, inputs, combined, method, values)
        if not updates:
            raise InputError("no loss depends on these parameters. Pass the model's own.")
        for parameter, update in updates.items():
            accumulate(parameter, update)


def _seeds(weights: np.ndarray, device: torch.device) -> torch.Tensor:
    """Starting gradients for the losses. Autograd rounds each to its loss's dtype."""
    dtype = torch.float32 if device.type == "mps" else torch.float64
    return torch.tensor(weights, dtype=dtype, device=device)


def _differentiate(
    graph: TaskGraph, seeds: dict[int, torch.Tensor], inputs: list[torch.Tensor], retain: bool
) -> Gradients:
    roots: Any = [graph.roots[task] for task in seeds]
    gradients = torch.autograd.grad(
        roots, inputs, list(seeds.values()), retain_graph=retain, allow_unused=True
    )
    return {p: part for p, part in zip(inputs, gradients, strict=True) if part is not None}


def _weighted_gradients(
    graph: TaskGraph, inputs: list[torch.Tensor], weights: torch.Tensor, retain: bool
) -> Gradients:
    """The gradient of the weighted sum of the losses, from one pass."""
    with graph.watching() as handed_over:
        gradients = _differentiate(graph, {i: weights[i] for i in graph.roots}, inputs, retain)
    peaks = read([probe(gradient) for gradient in gradients.values()])
    broken = [p for p, peak in zip(gradients, peaks, strict=True) if not math.isfinite(peak)]
    if not broken:
        return gradients
    culprits = {task for task, peak in handed_over if not peak.isfinite()}
    culprits |= {task for p in broken if (task := graph.owner(p)) is not None}
    if culprits:
        reject_gradients(sorted(culprits))
    raise NonFiniteError(
        f"a gradient became NaN or infinite in an operation shared by {name_tasks(graph.roots)}. "
        "torch.autograd.detect_anomaly() shows which."
    )


def _task_gradients(
    graph: TaskGraph, inputs: list[torch.Tensor], tasks: int, device: torch.device, retain: bool
) -> list[Gradients]:
    """Every task's gradient, from one pass each."""
    zero, one = _seeds(np.array([0.0, 1.0]), device)
    entangled = graph.shares_operations()
    rows: list[Gradients] = [{} for _ in range(tasks)]
    last = max(graph.roots)
    for task in graph.roots:
        if entangled and task == last and not retain:
            # A pass frees only what it visits, so the last one takes zeros through the other heads.
            seeds = dict.fromkeys(graph.roots, zero) | {task: one}
            rows[task] = _differentiate(graph, seeds, inputs, retain=False)
        else:
            rows[task] = _differentiate(graph, {task: one}, inputs, retain or entangled)
    return rows


def _combine(
    rows: list[Gradients],
    graph: TaskGraph,
    inputs: list[torch.Tensor],
    shared: set[torch.Tensor] | None,
    method: Method,
    losses: np.ndarray,
) -> Gradients:
    """The method's update on the shared parameters, and the plain gradient on the others."""
    entries = [(task, parameter) for task, row in enumerate(rows) for parameter in row]
    peaks = read([probe(rows[task][parameter]) for task, parameter in entries])
    users: dict[torch.Tensor, list[int]] = {parameter: [] for _, parameter in entries}
    for (task, parameter), peak in zip(entries, peaks, strict=True):
        if not math.isfinite(peak):
            reject_gradients([task])
        if peak > 0:
            users[parameter].append(task)

    if shared is None:
        shared = _find_shared(users, graph)
    trunk = [parameter for parameter in inputs if parameter in shared and parameter in users]
    updates: Gradients = {}
    for parameter in users.keys() - set(trunk):
        parts = [row[parameter] for row in rows if parameter in row]
        updates[parameter] = sum(parts[1:], parts[0])
    if trunk:
        jacobian = zero_rows(len(rows), trunk)
        for parameter, block in zip(trunk, split_like(jacobian, trunk), strict=True):
            for task in users[parameter]:
                block[task] = as_real(rows[task].pop(parameter))
        updates.update(zip(trunk, split_like(method(jacobian, losses), trunk), strict=True))
    return updates


def _find_shared(users: dict[torch.Tensor, list[int]], graph: TaskGraph) -> set[torch.Tensor]:
    """The parameters that are not one task's head. `users` lists the non-zero gradients of each.

    The graph alone cannot tell when the heads' outputs are joined into one tensor before the
    losses are taken. The values cannot tell while some task's gradient is zero throughout.
    """
    if len(graph.roots) == 1:
        return set(users)
    values_tell = set().union(*users.values()) == set(graph.roots)
    return {
        parameter
        for parameter, tasks in users.items()
        if len(tasks) > 1 or (not values_tell and graph.owner(parameter) is None)
    }
