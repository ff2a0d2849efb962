"""Formulas: one parsed form that evaluates on NumPy arrays and, differentiably, on tensors."""

import decimal
import math
import numbers
import operator
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from kinetic._support.arguments import scalar
from kinetic.errors import FormulaError
from kinetic.problems.curves import Curve
from kinetic.problems.names import BINDING, NAMES
from kinetic.problems.syntax import VARIABLES, Call, Node, parse

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "mod": operator.mod,
    "neg": operator.neg,
}
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_PREDICATES: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in COMPARISONS},
    "and": lambda a, b: (a != 0) & (b != 0),
    "or": lambda a, b: (a != 0) | (b != 0),
    "not": lambda a: a == 0,
}
_SINC_SERIES_BELOW = 0.1  # six terms reach round-off here; the quotient's slope cancels near 0
_SINC_VANISHES_AT = 1e15  # beyond it sinc is below round-off, and pi*x may overflow


class Formula:
    """A number or an expression such as ``"1 + 0.5*sin(2*pi*x)"``.

    Call it with its variables by keyword. The result has the broadcast shape of all the
    arguments, used or not: a float64 array, or a tensor if any argument is one.
    `variables` are the names that it may use; None allows any.

    In a problem it may also name parameters and tables. `tree` then has the parameters' values,
    and `template` the names of those in `free`, which have a range. While a surrogate is evaluated,
    they take their value at each point.
    """

    def __init__(
        self, source: "str | float | Formula", variables: Collection[str] | None = VARIABLES
    ) -> None:
        given = source.text if isinstance(source, Formula) else scalar(source)
        if isinstance(given, bool) or not isinstance(given, str | numbers.Real | decimal.Decimal):
            raise FormulaError(f"expected a number or a formula in quotes, not {source!r}")
        self.text: str = str(given).rstrip().lstrip(" \n")  # a tab may be the \t of \tanh
        if self.text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            raise FormulaError(f"{given} is not a finite number; give a finite one")
        names, parsed = NAMES.get(), parse(self.text, variables)
        self.parameters = frozenset(
            n for n in walk(parsed) if isinstance(n, str) and n in names.values
        )
        self.free = self.parameters & names.ranged
        self.template = _fold(parsed, {n: names.values[n] for n in self.parameters - self.free})
        self.tree = _fold(self.template, names.values) if self.free else self.template
        self.variables = frozenset(node for node in walk(self.tree) if isinstance(node, str))
        if any(isinstance(n, float) and not math.isfinite(n) for n in walk(self.tree)):
            raise FormulaError(
                f"a constant part of {self.text!r} is not finite; look for an overflow, a "
                "division by zero, or a root or logarithm of a negative number"
            )

    @property
    def constant(self) -> float | None:
        """The value of a formula without variables or free parameters, else None."""
        return self.template if isinstance(self.template, float) else None

    def __call__(self, **values: Any) -> Any:
        if missing := self.variables - values.keys():
            raise FormulaError(f"{self.text!r} needs a value for {', '.join(sorted(missing))}")
        if self.free and any(hasattr(value, "detach") for value in values.values()):
            return self.at_points(**values)
        return evaluate(self.tree, values)

    def at_points(self, **values: Any) -> Any:
        """With the tensors that its free parameters are bound to, if they are."""
        binding = BINDING.get()
        if not (self.free and binding.tensors):
            return evaluate(self.tree, values) if values else self.tree
        binding.used.add(self.text)
        return evaluate(self.template, values | {name: binding.tensors[name] for name in self.free})

    def uncovered(self, **values: Any) -> str | None:
        """What is wrong, if its value at some of these points needs a table beyond its ends."""
        for node in walk(self.tree):
            if isinstance(node, Call) and isinstance(curve := node.operation, Curve):
                at = evaluate(node.arguments[0], values)
                if (outside := ~curve.covers(at)).any():
                    lifted = Curve(curve.x, curve.y + 1 + np.abs(curve.y).max())
                    outside &= evaluate(_with(self.tree, node, lifted), values) != self(**values)
                if outside.any():
                    return (
                        f"a table in {self.text!r} covers {curve.x[0]:g} to {curve.x[-1]:g}, and "
                        f"is needed from {at.min():.6g} to {at.max():.6g}; add rows for the rest"
                    )
        return None

    def switches(self) -> list[Node]:
        """Expressions whose changes of sign are where the formula may jump or have a kink."""
        return switches(self.tree)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.template == other.template

    def __hash__(self) -> int:
        return hash(self.template)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def switches(tree: Node) -> list[Node]:
    """Expressions whose changes of sign are where a tree may jump or have a kink."""
    found: list[Node] = []
    for node in walk(tree):
        match node:
            case Call(name, (a, b)) if name in (*COMPARISONS, "minimum", "maximum"):
                found.append(Call("sub", (a, b)))
            case Call(Curve() as curve, (a,)):
                found += [Call("sub", (a, place)) for place in curve.breaks]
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
    if isinstance(operation, Curve):
        return operation(library, *arguments)
    if operation == "where":
        return library.where(arguments[0] != 0, *arguments[1:])
    if operation in _WRITTEN_OUT:
        return _WRITTEN_OUT[operation](library, *arguments)
    if library is np and operation in ("erf", "erfc"):
        import scipy.special

        library = scipy.special
    return getattr(library, operation)(*arguments)


def _sech(library: Any, x: Any) -> Any:
    # cosh would overflow, and the zero slope of abs at 0 would spoil the second derivative.
    decay = library.exp(library.where(x > 0, -x, x))
    return 2 * decay / (1 + decay * decay)


def _sinc(library: Any, x: Any) -> Any:
    """sin(πx)/(πx). Each branch sees only arguments at which its derivatives are finite."""
    near = abs(x) < _SINC_SERIES_BELOW
    square = (math.pi * library.where(near, x, 0.0)) ** 2
    series = 1.0
    for k in range(10, 0, -2):
        series = 1 - series * square / (k * (k + 1))
    angle = math.pi * library.where(near, 1.0, x).clip(-_SINC_VANISHES_AT, _SINC_VANISHES_AT)
    return library.where(near, series, library.sin(angle) / angle)


_WRITTEN_OUT = {"sech": _sech, "sinc": _sinc}


def _fold(node: Node, values: Mapping[str, float]) -> Node:
    """Replace these names, and each constant sub-tree, by their values."""
    if not isinstance(node, Call):
        return values.get(node, node) if isinstance(node, str) else node
    folded = Call(node.operation, tuple(_fold(argument, values) for argument in node.arguments))
    if all(isinstance(a, float) and math.isfinite(a) for a in folded.arguments):
        curve, at = node.operation, np.array(folded.arguments)
        if isinstance(curve, Curve) and not curve.covers(at).all():
            raise FormulaError(
                f"a table covers {curve.x[0]:g} to {curve.x[-1]:g}, and is needed at {at[0]:g}; "
                "add rows that reach so far"
            )
        return float(evaluate(folded, {}))
    return folded


def _with(tree: Node, call: Call, operation: str) -> Node:
    """The tree with another operation in one of its calls."""
    if not isinstance(tree, Call):
        return tree
    arguments = tuple(_with(argument, call, operation) for argument in tree.arguments)
    return Call(operation if tree == call else tree.operation, arguments)


def walk(node: Node) -> Iterator[Node]:
    """A tree and all its sub-trees."""
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


ZERO, ONE = Formula(0), Formula(1)
