"""Which task each node of the autograd graph belongs to."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch.autograd.graph import GradientEdge, get_gradient_edge

from kinetic.mtl._parameters import probe

_SHARED = -1


class TaskGraph:
    """The graph behind m scalar losses. A node belongs to one task, or several share it.

    Attributes:
        roots: for each task that has a graph, the edge at which its backward pass starts.
    """

    def __init__(self, losses: torch.Tensor | Sequence[torch.Tensor]) -> None:
        self.roots = _roots(losses)
        self._owners: dict[Any, int] = {}
        for task, root in self.roots.items():
            pending = [root.node]
            while pending:
                node = pending.pop()
                owner = self._owners.get(node)
                if owner not in (task, _SHARED):
                    self._owners[node] = task if owner is None else _SHARED
                    pending += _children(node)

    def owner(self, parameter: torch.Tensor) -> int | None:
        """The one task that depends on a parameter, or None if none or several do."""
        owner = self._owners.get(get_gradient_edge(parameter).node)
        return None if owner == _SHARED else owner

    def shares_operations(self) -> bool:
        """Whether the tasks have more than parameters in common."""
        return any(owner == _SHARED and _children(node) for node, owner in self._owners.items())

    @contextmanager
    def watching(self) -> Iterator[list[tuple[int, torch.Tensor]]]:
        """Collect a `probe` of each gradient that a task hands to the shared part of the graph.

        After one backward pass through a sum of losses, these still tell whose gradient broke.
        """
        probes: list[tuple[int, torch.Tensor]] = []

        def watch(node: Any, task: int) -> Any:
            def hook(gradients: Sequence[torch.Tensor | None], _: Any) -> None:
                probes.extend((task, probe(part)) for part in gradients if part is not None)

            return node.register_hook(hook)

        handles = [
            watch(node, task)
            for node, task in self._owners.items()
            if task != _SHARED and any(self._owners[child] == _SHARED for child in _children(node))
        ]
        try:
            yield probes
        finally:
            for handle in handles:
                handle.remove()


def _children(node: Any) -> list[Any]:
    return [child for child, _ in node.next_functions if child is not None]


def _roots(losses: torch.Tensor | Sequence[torch.Tensor]) -> dict[int, GradientEdge]:
    node = losses.grad_fn if isinstance(losses, torch.Tensor) else None
    if node is not None and node.name() == "StackBackward0":
        # Start behind torch.stack: through it, every task would seem to depend on every head.
        edges = enumerate(node.next_functions)
        return {task: GradientEdge(root, slot) for task, (root, slot) in edges if root is not None}
    with torch.enable_grad():
        return {
            task: get_gradient_edge(loss.squeeze())
            for task, loss in enumerate(losses)
            if loss.requires_grad
        }
