"""The graph cut at a trunk's outputs: a pass a task above them, and one in all below."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.graph import get_gradient_edge

from kinetic.errors import InputError
from kinetic.mtl._engine import Engine, Gradients, muted
from kinetic.mtl._graph import Graph
from kinetic.mtl._losses import Batch
from kinetic.mtl._passes import Passes, task_gradients


class Cut:
    """The features follow the parameters in the numbering of gradients."""

    def __init__(self, features: Tensor | Iterable[Tensor], parameters: Sequence[Tensor]) -> None:
        several = isinstance(features, Iterable) and not isinstance(features, Tensor)
        given: list[Any] = list(features) if several else [features]
        if not given or not all(isinstance(z, Tensor) and z.requires_grad for z in given):
            raise InputError(
                "features must be the tensors that the trunk gives to the heads, with their graph."
            )
        self.features = dict(enumerate(dict.fromkeys(given), len(parameters)))
        self._parameters = dict(enumerate(parameters))
        self._edges = {k: get_gradient_edge(z) for k, z in self.features.items()}
        self._trunk = Engine(Graph(self._edges.values()), self._parameters)

    def above(self, batch: Batch, scale: float, retain: bool) -> Passes:
        """Each task's gradient at the features, and at the parameters on paths that avoid them."""
        roots = (edge for edge, _ in batch.seeds(dict.fromkeys(batch.tasks, 1.0)))
        graph, trunk = Graph(roots, list(self.features.values())), self._trunk.graph
        cut = set(self.features.values())
        heads = {k: p for k, p in self._parameters.items() if p in graph.ends and p not in cut}
        engine = Engine(graph, heads | self.features)
        tops = {edge.node for edge in self._edges.values()}
        below = trunk.reach(child for node in tops for child in trunk.children[node])
        if below.isdisjoint([*tops, *graph.children]):
            return task_gradients(batch, engine, scale, retain)
        engine.compiled += self._trunk.compiled
        with self._closed():  # a head shares weights with the trunk, or one feature feeds another
            return task_gradients(batch, engine, scale, retain=True)

    def below(self, gradients: Gradients, retain: bool) -> Gradients:
        """Of the parameters, from those at the features, whose hooks have had their turn."""
        with muted(z._backward_hooks for z in self.features.values()):
            return self._trunk.gradients(
                [(self._edges[k], g) for k, g in gradients.items()], retain
            )

    @contextmanager
    def _closed(self) -> Iterator[None]:
        with ExitStack() as handles:
            for node, slot, *_ in self._edges.values():
                handles.enter_context(node.register_prehook(partial(_zeroed, slot)))
            yield


def _zeroed(slot: int, gradients: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(
        torch.zeros_like(part) if k == slot and part is not None else part
        for k, part in enumerate(gradients)
    )
