"""Tensors that write what is done to them into a graph. They stand for a single point."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from kinetic.neural.tape.graph import Graph, Number, Op, Value

_DENSE = 4  # entries for each row and column, from which a matrix product goes to BLAS
_SOFTPLUS_LINEAR = 20  # torch's threshold

_TESTS = {"gt", "ge", "lt", "le", "logical_and", "logical_or", "eq"}
_REARRANGING = {"cat", "stack", "clone", "_unsafe_view", "slice_backward", "select_backward"}
"""With the views, the operations that only move entries. They fill gaps with 0."""


class Recorded(Tensor):
    """`entries` are indices into the recorder's list of numbers, and torch itself moves them."""

    entries: Tensor
    recorder: "Recorder"
    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    @classmethod
    def __torch_dispatch__(  # type: ignore[override]
        cls, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        recorder = next(a.recorder for a in tree_leaves(arguments) if isinstance(a, Recorded))
        return recorder.call(function, arguments, options or {})


class Recorder:
    def __init__(self) -> None:
        self.graph, self.matrices = Graph(), list[np.ndarray]()
        self._numbers: list[Number] = [0.0]
        self._rules = _elementwise_rules(self.graph)

    def tensor(self, numbers: Any, dtype: torch.dtype = torch.float32) -> Tensor:
        """From an array of numbers."""
        return self._wrap(self._entries(numbers), dtype)

    def numbers(self, tensor: Any) -> np.ndarray:
        """The array that a tensor, recorded or not, stands for."""
        if not isinstance(tensor, Recorded):
            return np.array(torch.as_tensor(tensor, dtype=torch.float64).tolist(), dtype=object)
        found = [self._numbers[index] for index in tensor.entries.flatten().tolist()]
        return np.array(found, dtype=object).reshape(tensor.shape)

    def _entries(self, numbers: Any) -> Tensor:
        array, first = np.asarray(numbers, dtype=object), len(self._numbers)
        self._numbers.extend(array.flat)
        return torch.arange(first, len(self._numbers)).view(array.shape)

    def _wrap(self, entries: Tensor, dtype: torch.dtype) -> Tensor:
        layout = entries.shape, entries.stride(), entries.storage_offset()
        tensor = Recorded._make_wrapper_subclass(Recorded, *layout, dtype=dtype)
        tensor.entries, tensor.recorder = entries, self
        return tensor

    def call(self, function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        name: str = function.overloadpacket.__name__
        if function.is_view or name in _REARRANGING:
            dtype = tree_leaves(arguments)[0].dtype
            moved = function(*tree_map_only(Tensor, self._entries_of, arguments), **options)
            return tree_map(lambda entries: self._wrap(entries, dtype), moved)
        if name in ("new_zeros", "zeros_like", "ones_like"):
            return function(arguments[0].entries.float(), *arguments[1:], **options)
        if name == "empty_like":
            return self._wrap(torch.zeros_like(arguments[0].entries), arguments[0].dtype)
        if name == "_to_copy":
            return self._wrap(arguments[0].entries.clone(), options["dtype"])
        if name == "sum":
            return self.tensor(self._sum(*arguments))
        if name in ("mm", "bmm"):
            return self.tensor(self._product(*arguments))
        if (rule := self._rules.get(name.removesuffix("_"))) is None:
            raise NotImplementedError(f"a tape cannot record {function}; write it another way")
        operands = [a if a is None else self.numbers(a) for a in arguments]
        found = np.frompyfunc(partial(rule, **options), len(operands), 1)(*operands)
        if name.endswith("_"):
            arguments[0].entries.copy_(self._entries(found))
            return arguments[0]
        return self.tensor(found, torch.bool if name in _TESTS else torch.float32)

    def _entries_of(self, tensor: Tensor) -> Tensor:
        return tensor.entries if isinstance(tensor, Recorded) else self._entries(tensor.tolist())

    def _sum(self, tensor: Tensor, axes: Sequence[int] | None = None, keep: bool = False) -> Any:
        return self.numbers(tensor).sum(tuple(axes) if axes else None, keepdims=keep)

    def _product(self, left: Tensor, right: Tensor) -> np.ndarray:
        rows = self.numbers(left)
        if isinstance(right, Recorded) or right.ndim > 2:
            return rows @ self.numbers(right)
        matrix = right.double().numpy()
        if np.count_nonzero(matrix) < _DENSE * sum(matrix.shape):
            columns = [[(i, c[i].item()) for i in np.flatnonzero(c)] for c in matrix.T]
            found = [
                [reduce(add, (row[i] * entry for i, entry in column), 0.0) for column in columns]
                for row in rows
            ]
            return np.array(found, dtype=object)
        self.matrices.append(matrix.T)
        detail, size = len(self.matrices) - 1, matrix.shape[1]
        return np.array([self.graph.block(Op.MATRIX, list(row), detail, size) for row in rows])


def _elementwise_rules(graph: Graph) -> dict[str, Callable[..., Any]]:
    """By the name of the ATen operation. True is 1, and false is 0."""
    select = graph.select

    def function(op: Op, constant: Callable[[float], float]) -> Callable[[Number], Number]:
        return lambda a: graph.apply(op, [a]) if isinstance(a, Value) else constant(a)

    exp, log = function(Op.EXP, math.exp), function(Op.LOG, math.log)
    sqrt, tanh = function(Op.SQRT, math.sqrt), function(Op.TANH, math.tanh)

    def clamp(a: Number, low: Number | None = None, high: Number | None = None) -> Number:
        a = a if low is None else select(low - a, low, a)
        return a if high is None else select(a - high, high, a)

    def power(a: Number, exponent: float) -> Number:
        if exponent < 0:
            return 1 / power(a, -exponent)
        if exponent >= 1:
            return a * power(a, exponent - 1)
        if exponent == 0.5:
            return sqrt(a)
        return exp(exponent * log(a)) if exponent else 1.0

    def sigmoid(a: Number) -> Number:
        return 1 / (1 + exp(-a))

    def softplus(a: Number) -> Number:
        grown = exp(a)  # the series keeps the digits that 1 + grown loses
        small = select(a + math.log(100), log(1 + grown), grown * (1 - grown * (0.5 - grown / 3)))
        return select(a - _SOFTPLUS_LINEAR, a, small)

    return {
        "add": lambda a, b, alpha=1: a + alpha * b,
        "sub": lambda a, b, alpha=1: a - alpha * b,
        "rsub": lambda a, b: b - a,
        "mul": lambda a, b: a * b,
        "div": lambda a, b: a / b,
        "fill": lambda a, b: b,
        "neg": lambda a: -a,
        "reciprocal": lambda a: 1 / a,
        "addcmul": lambda a, b, c, value=1: a + value * b * c,
        "lerp": lambda a, b, share: a + share * (b - a),
        "pow": power,
        "exp": exp,
        "log": log,
        "sqrt": sqrt,
        "rsqrt": lambda a: 1 / sqrt(a),
        "tanh": tanh,
        "tanh_backward": lambda gradient, a: gradient * (1 - a * a),
        "sigmoid": sigmoid,
        "sigmoid_backward": lambda gradient, a: gradient * (a * (1 - a)),
        "softplus": softplus,
        "softplus_backward": lambda gradient, a, *_: gradient * sigmoid(a),
        "abs": lambda a: select(a, a, -a),
        "sgn": lambda a: select(a, 1.0, select(-a, -1.0, 0.0)),
        "relu": lambda a: select(a, a, 0.0),
        "threshold_backward": lambda gradient, a, level: select(a - level, gradient, 0.0),
        "clamp": clamp,
        "gt": lambda a, b: select(a - b, 1.0, 0.0),
        "lt": lambda a, b: select(b - a, 1.0, 0.0),
        "ge": lambda a, b: select(b - a, 0.0, 1.0),
        "le": lambda a, b: select(a - b, 0.0, 1.0),
        "logical_and": lambda a, b: a * b,
        "logical_or": lambda a, b: a + b - a * b,
        "eq": lambda a, b: select(a - b, 0.0, select(b - a, 0.0, 1.0)),
        "where": select,
    }
