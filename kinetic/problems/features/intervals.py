"""Interval arithmetic: bounds on a formula's values over whole boxes, which no feature can hide in.

Bounds are not rounded outward, so they hold up to round-off. They can be far too wide on a large
box, and tighten as it shrinks. NaN stands for a box on which the formula is nowhere defined.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from kinetic.problems.curves import Curve
from kinetic.problems.formula import evaluate
from kinetic.problems.tree import Call, Node

Bounds: TypeAlias = tuple[Any, Any]
"""The lower and the upper ends, as numbers or arrays."""

# The functions that are monotone, with their domains.
_MONOTONE = {
    **dict.fromkeys(
        ("atan", "sinh", "tanh", "asinh", "exp", "expm1", "sign", "floor", "ceil"),
        (-math.inf, math.inf),
    ),
    **dict.fromkeys(("erf", "erfc"), (-math.inf, math.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), (0.0, math.inf)),
    "log1p": (-1.0, math.inf),
    "acosh": (1.0, math.inf),
}
_SINC_SLOPE = 1.371  # the steepest that sinc gets


def bounds(tree: Node, box: Mapping[str, Bounds]) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value that the tree can take on each box."""
    known: dict[int, Bounds] = {}  # derivatives share their sub-trees

    def visit(node: Node) -> Bounds:
        if not isinstance(node, Call):
            return box[node] if isinstance(node, str) else (np.float64(node), np.float64(node))
        if id(node) not in known:
            arguments, operation = [visit(argument) for argument in node.arguments], node.operation
            known[id(node)] = (
                operation.bounds(*arguments[0])
                if isinstance(operation, Curve)
                else _RULES[operation](*arguments)
            )
        return known[id(node)]

    with np.errstate(all="ignore"):
        low, high = visit(tree)
    shape = np.broadcast_shapes(*(np.shape(ends[0]) for ends in box.values()))
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def _hull(a: Any, b: Any) -> Bounds:
    return np.fmin(a, b), np.fmax(a, b)


def _choose(test: Any, a: Bounds, b: Bounds) -> Bounds:
    return np.where(test, a[0], b[0]), np.where(test, a[1], b[1])


def _monotone(operation: str, a: Bounds) -> Bounds:
    start, stop = _MONOTONE[operation]
    function = getattr(np, operation, None) or (
        lambda x: evaluate(Call(operation, ("x",)), {"x": x})
    )
    low = a[0] if start == -math.inf else np.maximum(a[0], np.minimum(start, a[1]))
    high = a[1] if stop == math.inf else np.minimum(a[1], np.maximum(stop, a[0]))
    return _hull(function(low), function(high))


def _neg(a: Bounds) -> Bounds:
    return -a[1], -a[0]


def _add(a: Bounds, b: Bounds) -> Bounds:
    return a[0] + b[0], a[1] + b[1]


def _sub(a: Bounds, b: Bounds) -> Bounds:
    return a[0] - b[1], a[1] - b[0]


def _mul(a: Bounds, b: Bounds) -> Bounds:
    """The NaN of 0 · ∞ is passed over."""
    first, second = _hull(a[0] * b[0], a[0] * b[1]), _hull(a[1] * b[0], a[1] * b[1])
    return np.fmin(first[0], second[0]), np.fmax(first[1], second[1])


def _reciprocal(a: Bounds) -> Bounds:
    return (
        np.where((a[0] < 0) & (a[1] >= 0), -np.inf, 1 / (a[1] + 0.0)),
        np.where((a[0] <= 0) & (a[1] >= 0), np.inf, 1 / a[0]),
    )


def _div(a: Bounds, b: Bounds) -> Bounds:
    return _mul(a, _reciprocal(b))


def _abs(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _pow(a: Bounds, b: Bounds) -> Bounds:
    if np.ndim(b[0]) or b[0] != b[1]:
        low, high = _monotone("exp", _mul(b, _monotone("log", _abs(a))))
        return np.where(a[0] < 0, -high, low), high
    power = float(b[0])
    if power < 0:
        return _reciprocal(_pow(a, (-power, -power)))
    low, high = _abs(a) if power % 2 == 0 else a
    return (low if power % 1 == 0 else np.maximum(low, 0)) ** power, high**power


def _mod(a: Bounds, b: Bounds) -> Bounds:
    laps = _monotone("floor", _div(a, b))
    whole = np.minimum(b[0], 0), np.maximum(b[1], 0)
    return _choose(laps[0] == laps[1], _sub(a, _mul(b, laps)), whole)


def _passes(a: Bounds, angle: float, period: float) -> Any:
    return np.floor((a[1] - angle) / period) >= np.ceil((a[0] - angle) / period)


def _wave(function: Callable[[Any], Any], crest: float, a: Bounds) -> Bounds:
    low, high = _hull(function(a[0]), function(a[1]))
    return (
        np.where(_passes(a, crest + math.pi, math.tau), -1, low),
        np.where(_passes(a, crest, math.tau), 1, high),
    )


def _tan(a: Bounds) -> Bounds:
    pole = _passes(a, math.pi / 2, math.pi)
    return _choose(pole, (-np.inf, np.inf), (np.tan(a[0]), np.tan(a[1])))


def _cosh(a: Bounds) -> Bounds:
    low, high = _abs(a)
    return np.cosh(low), np.cosh(high)


def _sinc(a: Bounds) -> Bounds:
    middle, reach = np.sinc((a[0] + a[1]) / 2), _SINC_SLOPE * (a[1] - a[0]) / 2
    envelope = np.minimum(1, 1 / (math.pi * _abs(a)[0]))
    return np.fmax(middle - reach, -envelope), np.fmin(middle + reach, envelope)


def _atan2(a: Bounds, b: Bounds) -> Bounds:
    first, second = (_hull(np.atan2(y, b[0]), np.atan2(y, b[1])) for y in a)
    corners = np.fmin(first[0], second[0]), np.fmax(first[1], second[1])
    return _choose((b[0] <= 0) & (a[0] <= 0) & (a[1] >= 0), (-math.pi, math.pi), corners)


def _increasing(function: Callable[..., Any], *arguments: Bounds) -> Bounds:
    return function(*(a[0] for a in arguments)), function(*(a[1] for a in arguments))


def _truth(a: Bounds) -> Bounds:
    """Whether the value is surely not zero, and whether it may be not zero, as 0 or 1."""
    return 1.0 * ((a[0] > 0) | (a[1] < 0)), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _not(a: Bounds) -> Bounds:
    return _sub((1.0, 1.0), _truth(a))


def _less(compare: Callable[[Any, Any], Any], a: Bounds, b: Bounds) -> Bounds:
    return 1.0 * compare(a[1], b[0]), 1.0 * compare(a[0], b[1])


def _where(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    surely, maybe = _truth(test)
    either = np.fmin(a[0], b[0]), np.fmax(a[1], b[1])
    return _choose(surely, a, _choose(maybe, either, b))


_RULES: dict[str, Callable[..., Bounds]] = {
    **{name: partial(_monotone, name) for name in _MONOTONE},
    "neg": _neg,
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "pow": _pow,
    "mod": _mod,
    "abs": _abs,
    "sin": partial(_wave, np.sin, math.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": _tan,
    "cosh": _cosh,
    "sech": lambda a: _reciprocal(_cosh(a)),
    "sinc": _sinc,
    "atan2": _atan2,
    "hypot": lambda a, b: _increasing(np.hypot, _abs(a), _abs(b)),
    "minimum": partial(_increasing, np.minimum),
    "maximum": partial(_increasing, np.maximum),
    "clip": partial(_increasing, np.clip),
    "lt": partial(_less, np.less),
    "le": partial(_less, np.less_equal),
    "gt": lambda a, b: _less(np.less, b, a),
    "ge": lambda a, b: _less(np.less_equal, b, a),
    "eq": lambda a, b: _not(_sub(a, b)),
    "ne": lambda a, b: _truth(_sub(a, b)),
    "and": lambda a, b: _increasing(np.minimum, _truth(a), _truth(b)),
    "or": lambda a, b: _increasing(np.maximum, _truth(a), _truth(b)),
    "not": _not,
    "where": _where,
}
