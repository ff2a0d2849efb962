"""From a graph to the arrays that `kernels.replay` reads."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from kinetic.neural.tape.graph import Graph, Node, Op

_BLOCKS = (Op.MATRIX, Op.FORWARD, Op.BACKWARD)
_EFFECTS = (Op.OUTPUT, Op.ACCUMULATE, Op.BACKWARD)
UNUSED = -1
ALIGNMENT = 16  # float32 numbers in a cache line


class Perceptron(NamedTuple):
    """One call of a stack of layers."""

    layers: tuple[tuple[int, int, int], ...]  # where each starts in the weights, inputs, outputs
    parts: int  # the value, and a slope for each coordinate


class Program(NamedTuple):
    """A register holds one number for each point of a tile."""

    code: np.ndarray  # op, result, a, b, c; a block has op, detail, first link, operands, results
    numbers: np.ndarray  # p, q
    links: np.ndarray  # the registers of the blocks' operands and results,
    factors: np.ndarray  # and the operands' factors
    tables: np.ndarray  # all their entries. Code gives where one begins, and its size
    perceptrons: np.ndarray  # first layer, layers, parts
    layers: np.ndarray  # start in the weights, inputs, outputs, start in the activations
    registers: int
    activations: int  # numbers a point that the perceptrons keep for the way back
    widest: int  # numbers a point that go into or out of a block or a layer

    def memory(self, points: int) -> list[np.ndarray]:
        """Registers, activations and scratch space for a tile. torch aligns them."""
        layer, double = int(self.layers[:, 1:3].prod(1).max()), self.numbers.itemsize // 4
        scratch = ALIGNMENT * -(-max(double * self.widest * points, layer) // ALIGNMENT)
        shapes = (self.registers, double * points), (self.activations * points,), (3, scratch)
        registers, *rest = (torch.empty(shape, dtype=torch.float32).numpy() for shape in shapes)
        return [registers.view(self.numbers.dtype), *rest]


def assemble(
    graph: Graph, tables: Sequence[np.ndarray], perceptrons: Sequence[Perceptron], dtype: type
) -> Program:
    """`dtype` is that of the registers. Perceptrons work in float32."""
    nodes = _needed(_fused(_needed(dict(enumerate(graph.nodes)))))
    starts = np.cumsum([0, *(table.size for table in tables)])
    results: dict[int, dict[int, int]] = {i: {} for i, n in nodes.items() if n.op in _BLOCKS}
    for index, node in nodes.items():
        if node.op == Op.PART:
            results[node.operands[0]][node.detail] = index

    registers, code, numbers = _Registers(nodes), [], []
    links: list[int] = []
    factors: list[float] = []
    for index, node in nodes.items():
        if node.op == Op.PART:
            continue
        operands = [registers.of[operand] for operand in node.operands]
        if node.op in _BLOCKS:
            parts = results[index]
            count = max(parts, default=-1) + 1
            targets = [registers.take(parts[i]) if i in parts else UNUSED for i in range(count)]
            detail = starts[node.detail] if node.op == Op.MATRIX else node.detail
            code.append([node.op, detail, len(links), len(operands), count])
            links += operands + targets
            factors += [*node.numbers, *[0.0] * count]
        elif node.op in (Op.LOOKUP, Op.SEARCH):
            table = starts[node.detail], tables[node.detail].size
            code.append([node.op, registers.take(index), *operands, *table])
        elif node.op in _EFFECTS:
            code.append([node.op, node.detail, *operands, 0, 0])
        else:
            code.append([node.op, registers.take(index), *(operands or [node.detail]), 0, 0][:5])
        numbers.append([*node.numbers, 0.0, 0.0][:2])
        registers.release(node.operands)

    calls, layers, kept = [], list[list[int]](), 0
    widths = [1, *(max(table.shape) for table in tables if table.ndim > 1)]
    for perceptron in perceptrons:
        calls.append([len(layers), len(perceptron.layers), perceptron.parts])
        for start, inputs, outputs in perceptron.layers:
            layers.append([start, inputs, outputs, kept])
            kept += inputs * perceptron.parts
            widths.append(max(inputs, outputs) * perceptron.parts)
    return Program(
        code=np.array(code, np.uint32),
        numbers=np.array(numbers, dtype),
        links=np.array(links, np.int64),
        factors=np.array(factors, dtype),
        tables=np.concatenate([[], *(table.ravel() for table in tables)], dtype=dtype),
        perceptrons=np.array(calls, np.int64).reshape(-1, 3),
        layers=np.array(layers, np.int64).reshape(-1, 4),
        registers=registers.count,
        activations=kept,
        widest=max(widths),
    )


def _needed(nodes: dict[int, Node]) -> dict[int, Node]:
    """Those that a result or the gradient depends on."""
    needed = {index for index, node in nodes.items() if node.op in _EFFECTS}
    for index in reversed(nodes):
        if index in needed:
            needed.update(nodes[index].operands)
    return {index: node for index, node in nodes.items() if index in needed}


def _fused(nodes: dict[int, Node]) -> dict[int, Node]:
    """A product that only one sum uses becomes part of that sum."""
    uses = Counter(operand for node in nodes.values() for operand in node.operands)

    def fuse(node: Node) -> Node:
        if node.op == Op.LINEAR:
            for order in (slice(None), slice(None, None, -1)):
                first, second = node.operands[order]
                if nodes[first].op == Op.PRODUCT and uses[first] == 1:
                    return Node(Op.FUSED, (*nodes[first].operands, second), node.numbers[order])
        return node

    return {index: fuse(node) for index, node in nodes.items()}


class _Registers:
    """A register is used again once its node's last reader has run, which keeps all in cache."""

    def __init__(self, nodes: dict[int, Node]) -> None:
        self._readers = Counter(operand for node in nodes.values() for operand in node.operands)
        self._free: list[int] = []
        self.of: dict[int, int] = {}
        self.count = 0

    def take(self, node: int) -> int:
        self.of[node] = self._free.pop() if self._free else self.count
        self.count = max(self.count, self.of[node] + 1)
        return self.of[node]

    def release(self, operands: Sequence[int]) -> None:
        for operand in operands:
            self._readers[operand] -= 1
            if not self._readers[operand]:
                self._free.append(self.of[operand])
