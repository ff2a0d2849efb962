"""The autograd graph behind some losses: what leads where, and which task a node belongs to."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from torch import Tensor
from torch.autograd.function import BackwardCFunction
from torch.autograd.graph import GradientEdge, get_gradient_edge

from kinetic.mtl._losses import Key

Node: TypeAlias = Any
SHARED = object()  # in place of a task

JOINS = "Stack", "Cat"
_LAYERS = "Addmm", "Convolution", "NativeLayerNorm", "NativeGroupNorm", "NativeBatchNorm"
_RESHAPES = {"T", "Transpose", "Permute", "View", "UnsafeView", "Expand", "Squeeze", "ToCopy"}
_PRODUCTS = {"Mm", "Mv", "Bmm"}


def kind(node: Node) -> str:
    """Such as "Stack", for a StackBackward0."""
    return type(node).__name__.partition("Backward")[0]


class Graph:
    """It ends at parameters, and at the tensors in `cut`.

    Attributes:
        children: of every node.
        ends: the node of each tensor at which it ends.
    """

    def __init__(self, roots: Iterable[GradientEdge], cut: Sequence[Tensor] = ()) -> None:
        self.ends: dict[Tensor, Node] = {tensor: object() for tensor in cut}
        self._cut = {get_gradient_edge(tensor)[:2]: end for tensor, end in self.ends.items()}
        self.children: dict[Node, list[Node]] = {end: [] for end in self._cut.values()}
        pending = self.nodes(roots)
        while pending:
            if (node := pending.pop()) not in self.children:
                self.children[node] = below = self.nodes(node.next_functions)
                pending += below
                if not below and kind(node) == "AccumulateGrad":
                    self.ends[node.variable] = node

    def nodes(self, edges: Iterable[Any]) -> list[Node]:
        """Those that the edges lead to."""
        return [self._cut.get(edge[:2], edge[0]) for edge in edges if edge[0] is not None]

    def node(self, tensor: Tensor) -> Node:
        """None for a parameter that the graph does not show."""
        return self.ends.get(tensor, tensor.grad_fn)

    def reach(self, nodes: Iterable[Node], last: Callable[[Node], bool] | None = None) -> set[Node]:
        """These nodes and all below them, or down to those that are `last`."""
        found, pending = set(), list(nodes)
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                if not (last and last(node)):
                    pending += self.children[node]
        return found

    def owners(self, roots: Mapping[Key, list[Node]]) -> dict[Node, Any]:
        """For each node, the one task that reaches it, or SHARED."""
        owners: dict[Node, Any] = {}
        for task, nodes in roots.items():
            pending = list(nodes)
            while pending:
                node = pending.pop()
                if (owner := owners.get(node)) not in (task, SHARED):
                    owners[node] = task if owner is None else SHARED
                    pending += self.children[node]
        return owners

    def may_join(self, node: Node) -> bool:
        """Whether it can carry the outputs of several heads side by side."""
        computed = sum(bool(self.children[self._unshaped(child)]) for child in self.children[node])
        return computed > 1 or kind(node) in JOINS or isinstance(node, BackwardCFunction)

    def layers(self) -> Iterator[tuple[Tensor, Tensor]]:
        """The bias and the weight of each layer that has both."""
        for node, children in self.children.items():
            if (name := kind(node)) in _LAYERS or name == "Add":
                operands = [self._unshaped(child) for child in children]
                weights = operands if name != "Add" else self._factors(operands)
                biases = [leaf for leaf in self._leaves(operands) if leaf.ndim <= 1]
                if biases and (found := self._leaves(weights)):
                    others = [leaf for leaf in found if leaf is not biases[-1]]
                    yield from ((biases[-1], weight) for weight in others[-1:])

    def _factors(self, nodes: list[Node]) -> list[Node]:
        products = (node for node in nodes if kind(node) in _PRODUCTS)
        return [self._unshaped(child) for node in products for child in self.children[node]]

    def _unshaped(self, node: Node) -> Node:
        while kind(node) in _RESHAPES:
            (node,) = self.children[node]
        return node

    @staticmethod
    def _leaves(nodes: list[Node]) -> list[Tensor]:
        return [node.variable for node in nodes if kind(node) == "AccumulateGrad"]
