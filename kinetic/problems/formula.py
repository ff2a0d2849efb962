"""Formulas: one parsed form that evaluates on NumPy arrays and, differentiably, on tensors."""

import math
import numbers
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kinetic.errors import FormulaError
from kinetic.problems.syntax import Call, Node, parse

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "mod": operator.mod,
    "neg": operator.neg,
}
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_PREDICATES: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in _COMPARISONS},
    "and": lambda a, b: (a != 0) & (b != 0),
    "or": lambda a, b: (a != 0) | (b != 0),
    "not": lambda a: a == 0,
}


class Formula:
    """A number or an expression such as ``"1 + 0.5*sin(2*pi*x)"``.

    Call it with its variables by keyword. The result has the broadcast shape of all the
    arguments, used or not: a float64 array, or a tensor if any argument is one.
    """

    def __init__(self, source: "str | float | Formula") -> None:
        if isinstance(source, Formula):
            source = source.text
        if isinstance(source, bool) or not isinstance(source, str | numbers.Real):
            raise FormulaError(f"expected a number or a formula in quotes, not {source!r}")
        if isinstance(source, float) and not math.isfinite(source):
            raise FormulaError(f"{source} is not a finite number; give a finite one")
        self.text: str = str(source).strip()
        self.tree = _fold(parse(self.text))
        self.variables = frozenset(node for node in walk(self.tree) if isinstance(node, str))
        if any(isinstance(n, float) and not math.isfinite(n) for n in walk(self.tree)):
            raise FormulaError(
                f"a constant part of {self.text!r} is not finite; look for an overflow, a "
                "division by zero, or a root or logarithm of a negative number"
            )

    @property
    def constant(self) -> float | None:
        """The value of a formula without variables, else None."""
        return self.tree if isinstance(self.tree, float) else None

    def __call__(self, **values: Any) -> Any:
        if missing := self.variables - values.keys():
            raise FormulaError(f"{self.text!r} needs a value for {', '.join(sorted(missing))}")
        return evaluate(self.tree, values)

    def switches(self) -> list[Node]:
        """Expressions whose changes of sign are where the formula may jump or have a kink."""
        return switches(self.tree)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.tree == other.tree

    def __hash__(self) -> int:
        return hash(self.tree)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def switches(tree: Node) -> list[Node]:
    """Expressions whose changes of sign are where a tree may jump or have a kink."""
    found: list[Node] = []
    for node in walk(tree):
        match node:
            case Call(name, (a, b)) if name in (*_COMPARISONS, "minimum", "maximum"):
                found.append(Call("sub", (a, b)))
            case Call("abs" | "sign", (a,)):
                found.append(a)
            case Call("clip", (a, *bounds)):
                found += [Call("sub", (a, bound)) for bound in bounds]
            case Call("floor" | "ceil", (a,)):
                found.append(Call("sin", (Call("mul", (math.pi, a)),)))
            case Call("mod", (a, b)):
                found.append(Call("sin", (Call("mul", (math.pi, Call("div", (a, b)))),)))
    return found


def evaluate(tree: Node, values: dict[str, Any]) -> Any:
    """The value of a tree, with the broadcast shape of all `values`."""
    torch = sys.modules.get("torch")  # a tensor can only arrive once torch is loaded
    like: Any = next(
        (v for v in values.values() if isinstance(v, getattr(torch, "Tensor", ()))), None
    )
    library: Any = np if like is None else torch
    options = {"dtype": np.float64}
    if like is not None:
        dtype = like.dtype if like.is_floating_point() else library.get_default_dtype()
        options = {"dtype": dtype, "device": like.device}

    def array(value: Any) -> Any:
        if like is None:
            return np.asarray(value, dtype=np.float64)
        if isinstance(value, float):
            return library.full((), value, **options)
        return library.as_tensor(value, **options)

    def visit(node: Node) -> Any:
        if not isinstance(node, Call):
            return array(values[node] if isinstance(node, str) else node)
        # Arithmetic takes plain numbers, which is faster, as long as one operand is an array.
        plain = node.operation in _ARITHMETIC and not all(
            isinstance(a, float) for a in node.arguments
        )
        arguments = [a if plain and isinstance(a, float) else visit(a) for a in node.arguments]
        result = _apply(library, node.operation, arguments)
        return array(result) if like is None or node.operation in _PREDICATES else result

    with np.errstate(all="ignore"):  # the unused branch of `where` may be undefined
        result = visit(tree)
    shapes = {tuple(getattr(value, "shape", None) or np.shape(value)) for value in values.values()}
    if isinstance(tree, Call) and shapes == {result.shape}:
        return result
    return result + library.zeros(np.broadcast_shapes(*shapes), **options)


def _apply(library: Any, operation: str, arguments: list[Any]) -> Any:
    if function := _ARITHMETIC.get(operation) or _PREDICATES.get(operation):
        return function(*arguments)
    if operation == "where":
        return library.where(arguments[0] != 0, *arguments[1:])
    if library is np and operation in ("erf", "erfc"):
        import scipy.special

        library = scipy.special
    return getattr(library, operation)(*arguments)


def _fold(node: Node) -> Node:
    """Replace each constant sub-tree by its value."""
    if not isinstance(node, Call):
        return node
    folded = Call(node.operation, tuple(_fold(argument) for argument in node.arguments))
    if all(isinstance(a, float) and math.isfinite(a) for a in folded.arguments):
        return float(evaluate(folded, {}))
    return folded


def walk(node: Node) -> Iterator[Node]:
    """A tree and all its sub-trees."""
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)
