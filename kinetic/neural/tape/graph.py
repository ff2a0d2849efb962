"""The arithmetic at one collocation point, as a graph of scalar operations."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

_MAX_NODES = 200_000  # a few seconds of recording


class Op(enum.IntEnum):
    """With a, b, c for the operands, and p, q for the numbers of a node."""

    INPUT = 0  # the row `detail` of a tile
    WEIGHT = 1  # the weight `detail`
    FILL = 2  # p
    AFFINE = 3  # p a + q
    LINEAR = 4  # p a + q b
    PRODUCT = 5  # a b
    FUSED = 6  # p a b + q c
    QUOTIENT = 7  # a / b
    EXP = 8  # of p a, as are the next six
    LOG = 9
    SQRT = 10
    TANH = 11
    SIN = 12
    ATAN = 13
    FLOOR = 14
    SELECT = 15  # p b where a > 0, else q c
    LOOKUP = 16  # the entry p a of the table `detail`
    SEARCH = 17  # how many entries of that table are below p a
    OUTPUT = 18  # p a, into the row `detail` of the results
    ACCUMULATE = 19  # p a, summed over the points into the gradient of the weight `detail`
    MATRIX = 20  # the operands times the table `detail`
    FORWARD = 21  # the operands through the perceptron `detail`
    BACKWARD = 22  # and the gradients of its outputs back through it
    PART = 23  # the result `detail` of one of the last three


class Node(NamedTuple):
    op: Op
    operands: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()
    detail: int = 0


class Graph:
    """Nodes in the order of their use. Equal ones are made only once."""

    def __init__(self) -> None:
        self.nodes: dict[Node, int] = {}

    def add(
        self, op: Op, operands: Sequence[int] = (), numbers: Sequence[float] = (), detail: int = 0
    ) -> "Value":
        if len(self.nodes) > _MAX_NODES:
            raise NotImplementedError("a tape this long takes more time to record than it saves")
        node = Node(op, tuple(operands), tuple(numbers), detail)
        return Value(self, self.nodes.setdefault(node, len(self.nodes)))

    def varying(self, number: "Number") -> "Value":
        return number if isinstance(number, Value) else self.add(Op.FILL, (), [1.0]).times(number)

    def apply(self, op: Op, operands: Sequence["Number"], detail: int = 0) -> "Value":
        """An operation whose numbers are the factors of its operands."""
        values = [self.varying(operand) for operand in operands]
        return self.add(op, [v.node for v in values], [v.factor for v in values], detail)

    def block(self, op: Op, operands: Sequence["Number"], detail: int, size: int) -> list["Value"]:
        """An operation with `size` results."""
        whole = self.apply(op, operands, detail)
        return [self.add(Op.PART, [whole.node], (), index) for index in range(size)]

    def select(self, test: "Number", above: "Number", otherwise: "Number") -> "Number":
        """`above` where the test is positive."""
        if not isinstance(test, Value):
            return above if test > 0 else otherwise
        first, second = self.varying(above), self.varying(otherwise)
        nodes = test.settled().node, first.node, second.node
        return self.add(Op.SELECT, nodes, [first.factor, second.factor])


@dataclass(frozen=True, slots=True)
class Value:
    """A node times a constant, which rides along until an operation can take it in for free."""

    graph: Graph
    node: int
    factor: float = 1.0

    def times(self, factor: float) -> "Value":
        return Value(self.graph, self.node, self.factor * factor)

    def settled(self) -> "Value":
        """With a positive factor."""
        return self if self.factor > 0 else self.graph.add(Op.AFFINE, [self.node], [self.factor, 0])

    def __add__(self, other: "Number") -> "Number":
        if isinstance(other, Value):
            return self.graph.apply(Op.LINEAR, [self, other])
        return self.graph.add(Op.AFFINE, [self.node], [self.factor, other]) if other else self

    def __mul__(self, other: "Number") -> "Number":
        if isinstance(other, Value):
            product = self.graph.add(Op.PRODUCT, sorted([self.node, other.node]))
            return product.times(self.factor * other.factor)
        return self.times(other) if other else 0.0

    def __truediv__(self, other: "Number") -> "Number":
        if isinstance(other, Value):
            quotient = self.graph.add(Op.QUOTIENT, [self.node, other.node])
            return quotient.times(self.factor / other.factor)
        return self.times(1 / other)

    def __rtruediv__(self, other: float) -> "Number":
        return self.graph.varying(other) / self if other else 0.0

    def __neg__(self) -> "Value":
        return self.times(-1)

    def __sub__(self, other: "Number") -> "Number":
        return self + -other

    def __rsub__(self, other: float) -> "Number":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


Number: TypeAlias = Value | float
