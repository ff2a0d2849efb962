"""One backward pass that changes no `.grad`, whatever the model has put into the graph."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.autograd.function import BackwardCFunction

from kinetic.errors import InputError
from kinetic.mtl._graph import Graph, Node, kind
from kinetic.mtl._losses import Seeds
from kinetic.mtl._processes import wrappers

Gradients: TypeAlias = dict[int, Tensor]  # by the place of a tensor among the targets

_REENTRANT, _COMPILED = "CheckpointFunction", "CompiledFunction"
_PROTECTED = "kinetic.protected"  # in a node's metadata


class Engine:
    """Differentiates with respect to the `targets`, which are parameters and the graph's cuts."""

    def __init__(self, graph: Graph, targets: dict[int, Tensor]) -> None:
        self.graph, self.targets = graph, targets
        self.custom = [node for node in graph.children if isinstance(node, BackwardCFunction)]
        self.compiled = [node for node in self.custom if kind(node) == _COMPILED]
        # A function of the user's may run a pass of its own, to parameters that it does not show.
        reentrant = any(kind(node) == _REENTRANT for node in self.custom)
        opaque = len(self.custom) > len(self.compiled)
        self._whole = reentrant or (opaque and None in map(graph.node, targets.values()))
        if self._whole and (wrappers() or not all(one.is_leaf for one in targets.values())):
            self._whole = False
            if reentrant:
                raise InputError(
                    "a checkpoint with use_reentrant=True cannot be differentiated under "
                    "DistributedDataParallel or above `features`. Pass use_reentrant=False."
                )

    def gradients(self, seeds: Seeds, retain: bool) -> Gradients:
        if not (seeds and self.targets):
            return {}
        roots: Any = [edge for edge, _ in seeds]
        values, targets = [seed for _, seed in seeds], list(self.targets.values())
        with _reusable(self.compiled if retain else ()):
            if self._whole:
                with _set_aside({*targets, *self.graph.ends}):
                    torch.autograd.backward(roots, values, retain_graph=retain)
                    found: Sequence[Tensor | None] = [target.grad for target in targets]
            else:
                found = torch.autograd.grad(roots, targets, values, retain, allow_unused=True)
        return {k: part for k, part in zip(self.targets, found, strict=True) if part is not None}


@contextmanager
def muted(tables: Iterable[dict[int, Any] | None]) -> Iterator[None]:
    """Without the hooks in these tables of tensors."""
    held = [(table, dict(table)) for table in tables if table]
    for table, _ in held:
        table.clear()
    try:
        yield
    finally:
        for table, hooks in held:
            table.update(hooks)


@contextmanager
def _set_aside(leaves: set[Tensor]) -> Iterator[None]:
    held = {leaf: leaf.grad for leaf in leaves}
    try:
        for leaf in leaves:
            leaf.grad = None
        with muted(leaf._post_accumulate_grad_hooks for leaf in leaves):
            yield
    finally:
        for leaf, gradient in held.items():
            leaf.grad = gradient


@contextmanager
def _reusable(nodes: Iterable[Node]) -> Iterator[None]:
    """A compiled backward may overwrite its saved tensors, and then refuses to keep the graph.
    Given copies of them, it can."""
    donating = [node for node in nodes if node._forward_cls.metadata.bw_donated_idxs]
    for node in donating:
        _hand_out_copies(node)
    with ExitStack() as undo:
        for record in {id(r): r for r in (n._forward_cls.metadata for n in donating)}.values():
            undo.enter_context(_without_donations(record))
        yield


def _hand_out_copies(node: Node) -> None:
    if not node.metadata.get(_PROTECTED):
        try:
            for saved in node._raw_saved_tensors:
                saved.register_hooks(Tensor.detach, _copy)
        except RuntimeError as error:
            raise InputError(
                "the compiled model cannot take a backward pass for each task. Set "
                "torch._functorch.config.donated_buffer = False before its first call."
            ) from error
        node.metadata[_PROTECTED] = True


def _copy(tensor: Tensor) -> Tensor:
    """With the same strides, which compiled code relies on."""
    layout = tensor.storage_offset(), tensor.shape, tensor.stride()
    return tensor.new_empty(0).set_(tensor.untyped_storage().clone(), *layout)


@contextmanager
def _without_donations(record: Any) -> Iterator[None]:
    none: list[int] = []
    donated, record.bw_donated_idxs = record.bw_donated_idxs, none
    try:
        yield
    finally:
        if record.bw_donated_idxs is none:  # or else it has now been compiled without any
            record.bw_donated_idxs = donated
