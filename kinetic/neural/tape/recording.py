"""Tensors that write what is done to them into a graph. They stand for a single point."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from kinetic.neural.tape import rules
from kinetic.neural.tape.graph import Graph, Number, Op

_DENSE = 4  # entries for each row and column, from which a matrix product goes to BLAS

_FILLING = {"new_zeros", "new_full", "zeros_like", "ones_like", "full_like"}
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
        self.graph, self.tables = Graph(), list[np.ndarray]()
        self._known: dict[bytes, int] = {}  # the index of each table
        self._numbers: list[Number] = [0.0]
        self._rules = rules.elementwise(self.graph)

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
        first, dtype = arguments[0], _promoted(tree_leaves(arguments))
        if function.is_view or name in _REARRANGING:
            moved = function(*tree_map_only(Tensor, self._entries_of, arguments), **options)
            return tree_map(lambda entries: self._wrap(entries, dtype), moved)
        if name in _FILLING:
            return function(first.entries.to(first.dtype), *arguments[1:], **options)
        if name == "empty_like":
            return self._wrap(torch.zeros_like(first.entries), dtype)
        if name == "_to_copy":
            whole = dtype.is_floating_point and not options["dtype"].is_floating_point
            return self._wrap((first.trunc() if whole else first).entries.clone(), options["dtype"])
        if name == "sort":  # without the indices
            ordered = np.apply_along_axis(self._sorted, (*arguments, -1)[1], self.numbers(first))
            return self.tensor(ordered, dtype), self.tensor(np.zeros(first.shape), torch.long)
        if name == "searchsorted":
            return self.tensor(self._searched(*arguments[:2]), torch.long)
        whole_arrays: dict[str, Callable[..., Any]] = {
            "sum": self._sum,
            "any": lambda *given: self._each("gt", {}, self._sum(*given), 0.0),
            "mm": self._product,
            "bmm": self._product,
            "index": self._looked_up,
            "take": lambda table, index: self._looked_up(table.flatten(), [index]),
        }
        if name in whole_arrays:
            return self.tensor(whole_arrays[name](*arguments), dtype)
        if name.removesuffix("_") not in self._rules:
            raise NotImplementedError(f"a tape cannot record {function}; write it another way")
        return self._elementwise(name, arguments, options, dtype)

    def _elementwise(
        self, name: str, arguments: Sequence[Any], options: dict[str, Any], dtype: torch.dtype
    ) -> Tensor:
        operands = (a if a is None else self.numbers(a) for a in arguments)
        found = self._each(name.removesuffix("_"), options, *operands)
        if name.endswith("_"):
            arguments[0].entries.copy_(self._entries(found))
            return arguments[0]
        return self.tensor(found, torch.bool if name in rules.TESTS else dtype)

    def _each(self, name: str, options: dict[str, Any], *operands: Any) -> np.ndarray:
        return np.frompyfunc(partial(self._rules[name], **options), len(operands), 1)(*operands)

    def _table(self, values: np.ndarray) -> int:
        values = np.ascontiguousarray(values, np.float64)
        if (key := bytes(str(values.shape), "ascii") + values.tobytes()) not in self._known:
            self._known[key] = len(self.tables)
            self.tables.append(values)
        return self._known[key]

    def _looked_up(self, table: Tensor, indices: list[Tensor | None]) -> np.ndarray:
        """A constant table, with a recorded index on one of its axes."""
        *before, index = indices
        if isinstance(table, Recorded) or any(other is not None for other in before):
            raise NotImplementedError("a tape indexes one axis of a constant; write it another way")
        places: Any = self.numbers(index)
        values = table.double().numpy()
        lead, trail = values.shape[: len(before)], values.shape[len(indices) :]
        found = np.empty((*lead, *places.shape, *trail), object)
        for first, last in itertools.product(np.ndindex(lead), np.ndindex(trail)):
            detail = self._table(values[(*first, slice(None), *last)])
            for place in np.ndindex(places.shape):
                found[(*first, *place, *last)] = self.graph.apply(
                    Op.LOOKUP, [places[place]], detail
                )
        return found

    def _searched(self, table: Tensor, values: Tensor) -> np.ndarray:
        search = partial(self.graph.apply, Op.SEARCH, detail=self._table(table.numpy()))
        return np.frompyfunc(lambda value: search([value]), 1, 1)(self.numbers(values))

    def _sorted(self, numbers: np.ndarray) -> np.ndarray:
        """By insertion, where constants that come first cost nothing."""
        found: list[Number] = []
        for number in numbers:
            for index, other in enumerate(found):
                found[index] = self.graph.select(other - number, number, other)
                number = self.graph.select(other - number, other, number)
            found.append(number)
        return np.array(found, dtype=object)

    def _entries_of(self, tensor: Tensor) -> Tensor:
        return tensor.entries if isinstance(tensor, Recorded) else self._entries(tensor.tolist())

    def _sum(self, tensor: Tensor, axes: Any = None, keep: bool = False) -> Any:
        return self.numbers(tensor).sum(tuple(np.ravel(axes)) if axes else None, keepdims=keep)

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
        detail, size = self._table(matrix.T), matrix.shape[1]
        return np.array([self.graph.block(Op.MATRIX, list(row), detail, size) for row in rows])


def _promoted(arguments: Sequence[Any]) -> torch.dtype:
    """As torch does, but that single numbers count as much as arrays."""
    tensors = (a.dtype for a in arguments if isinstance(a, Tensor))
    dtype = reduce(torch.promote_types, tensors)
    fractional = any(isinstance(a, float) for a in arguments)
    return torch.float32 if fractional and not dtype.is_floating_point else dtype
