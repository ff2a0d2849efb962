"""A backward pass for each task, or one for their weighted sum."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor
from torch.autograd.graph import GradientEdge

from kinetic.mtl._engine import Engine, Gradients
from kinetic.mtl._graph import JOINS, SHARED, Graph, Node, kind
from kinetic.mtl._losses import Batch, Key, Seeds
from kinetic.mtl._parameters import probe, read

Rows: TypeAlias = dict[Key, Gradients]

_ENTRYWISE = "Mul", "Div", "Add", "Sub", "Neg", "ToCopy"


class Passes(NamedTuple):
    rows: Rows
    tainted: set[Key]  # tasks that another's NaN can have reached, as 0 times NaN
    joined: bool  # whether a pass may have taken zeros through other tasks' heads


def task_gradients(batch: Batch, engine: Engine, scale: float, retain: bool) -> Passes:
    """A row holds what its task's graph reaches."""
    graph, starts = engine.graph, {task: batch.seeds({task: scale}) for task in batch.tasks}
    starts, tainted = _behind_joins(starts, engine, retain)
    roots = {task: graph.nodes(edge for edge, _ in seeds) for task, seeds in starts.items()}
    owners = graph.owners(roots)
    common = [node for node, owner in owners.items() if owner is SHARED]
    entangled = any(graph.children[node] for node in common)
    rows, last = {}, next(reversed(starts), None)
    for task, seeds in starts.items():
        if task != last or retain or not entangled:
            rows[task] = engine.gradients(seeds, retain or entangled)
            continue
        # A pass frees only what it visits, so the last one takes zeros through the other heads.
        own = graph.reach(roots[task])
        every = (pair for others in starts.values() for pair in others)
        zeros = [(e, torch.zeros_like(seed)) for e, seed in every if graph.nodes([e])[0] not in own]
        found = engine.gradients(seeds + zeros, retain=False).items()
        own.add(None)  # what the graph does not show
        rows[task] = {k: g for k, g in found if graph.node(engine.targets[k]) in own}
        tainted |= {task} if zeros else set()
    return Passes(rows, tainted, any(map(graph.may_join, common)))


def _behind_joins(
    starts: dict[Key, Seeds], engine: Engine, retain: bool
) -> tuple[dict[Key, Seeds], set[Key]]:
    """Where the tasks' losses or outputs were stacked, each pass goes on from its own entries.
    Through the stack, it would take zeros through all the others."""
    graph = engine.graph
    roots = graph.nodes(edge for seeds in starts.values() for edge, _ in seeds)
    top = graph.reach(roots, last=lambda node: kind(node) in JOINS)
    joins = [node for node in graph.children if node in top and kind(node) in JOINS]
    busy = {*engine.custom, *map(graph.node, engine.targets.values())}
    if len(starts) < 2 or not joins or top & busy:
        return starts, set()
    if top & graph.reach(child for join in joins for child in graph.children[join]):
        return starts, set()

    entries: dict[Key, Seeds] = {task: [] for task in starts}
    outputs: Any = [GradientEdge(join, 0) for join in joins]
    for count, (task, ((edge, seed),)) in enumerate(starts.items(), 1):
        keep = retain or count < len(starts)
        found = torch.autograd.grad([edge], outputs, [seed], keep, allow_unused=True)
        for join, gradient in zip(joins, found, strict=True):
            entries[task] += [] if gradient is None else _split(join, gradient)
    peaks = iter(read([probe(seed) for seeds in entries.values() for _, seed in seeds]))
    kept, tainted = {}, set()
    for task, seeds in entries.items():
        sizes = [next(peaks) for _ in seeds]
        if any(sizes):
            kept[task] = [pair for pair, size in zip(seeds, sizes, strict=True) if size]
        if not all(map(math.isfinite, sizes)) and any(0 < size < math.inf for size in sizes):
            tainted.add(task)
    return kept, tainted


def _split(join: Node, gradient: Tensor) -> Seeds:
    parts = join(gradient)
    pairs = zip(join.next_functions, [parts] if isinstance(parts, Tensor) else parts, strict=True)
    return [(GradientEdge(*edge), part) for edge, part in pairs if edge[0] is not None]


def weighted_gradients(
    batch: Batch, engine: Engine, weights: Mapping[Key, float], retain: bool
) -> tuple[Gradients, set[Key]]:
    """From one pass, and the tasks in whose own part of the graph a gradient broke."""
    graph = engine.graph
    owners = graph.owners(_own_roots(batch, graph))
    with _watching(graph, owners) as handed_over:
        gradients = engine.gradients(batch.seeds(weights), retain)
    nodes = (graph.node(engine.targets[k]) for k in gradients)
    owned = [(owners.get(node), g) for node, g in zip(nodes, gradients.values(), strict=True)]
    handed_over += [(task, probe(g)) for task, g in owned if task not in (None, SHARED)]
    peaks = zip(handed_over, read([peak for _, peak in handed_over]), strict=True)
    return gradients, {task for (task, _), peak in peaks if not math.isfinite(peak)}


def _own_roots(batch: Batch, graph: Graph) -> dict[Key, list[Node]]:
    """For a vector of losses, the entries of the stack that it is made from, if that is sure."""
    roots = {task: graph.nodes([batch.seeds({task: 1})[0][0]]) for task in batch.tasks}
    if isinstance(batch.tensors, Tensor):
        (node,) = roots[0]
        while kind(node) in _ENTRYWISE and len(graph.children[node]) == 1:
            (node,) = graph.children[node]
        if kind(node) == "Stack" and len(node.next_functions) == len(roots):
            return {task: graph.nodes([edge]) for task, edge in enumerate(node.next_functions)}
    return roots


@contextmanager
def _watching(graph: Graph, owners: dict[Node, Any]) -> Iterator[list[tuple[Any, Tensor]]]:
    """Collect a `probe` of each gradient that a task hands to the shared part of the graph."""
    probes: list[tuple[Any, Tensor]] = []

    def watch(node: Node, task: Key) -> Any:
        def hook(gradients: Sequence[Tensor | None], _: Any) -> None:
            probes.extend((task, probe(part)) for part in gradients if part is not None)

        return node.register_hook(hook)

    handles = [
        watch(node, task)
        for node, task in owners.items()
        if task is not SHARED and any(owners[child] is SHARED for child in graph.children[node])
    ]
    try:
        yield probes
    finally:
        for handle in handles:
            handle.remove()
