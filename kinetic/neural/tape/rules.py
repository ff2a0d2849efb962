"""torch's elementwise operations, in terms of those of a graph. True is 1, and false is 0."""

import math
from collections.abc import Callable
from typing import Any

from kinetic.neural.tape.graph import Graph, Number, Op, Value

TESTS = {"gt", "ge", "lt", "le", "eq", "ne", "logical_and", "logical_or"}
"""Those that give booleans, whatever they take."""

_SOFTPLUS_LINEAR = 20  # torch's threshold
_SERIES_BELOW = 0.01  # where 1 + x would lose digits of x
_TERMS = 7  # of a series, to float64's round-off there
_MULTIPLIED_OUT = 16  # the highest power


def elementwise(graph: Graph) -> dict[str, Callable[..., Any]]:
    """By the name of the ATen operation."""
    select = graph.select

    def function(op: Op, constant: Callable[[float], float]) -> Callable[[Number], Number]:
        return lambda a: graph.apply(op, [a]) if isinstance(a, Value) else float(constant(a))

    exp, log = function(Op.EXP, math.exp), function(Op.LOG, math.log)
    sqrt, tanh = function(Op.SQRT, math.sqrt), function(Op.TANH, math.tanh)
    sin, atan = function(Op.SIN, math.sin), function(Op.ATAN, math.atan)
    floor = function(Op.FLOOR, math.floor)

    def absolute(a: Number) -> Number:
        return select(a, a, -a)

    def sign(a: Number) -> Number:
        return select(a, 1.0, select(-a, -1.0, 0.0))

    def clamp(a: Number, low: Number | None = None, high: Number | None = None) -> Number:
        a = a if low is None else select(low - a, low, a)
        return a if high is None else select(a - high, high, a)

    def power(a: Number, exponent: Number) -> Number:
        if isinstance(exponent, Value) or abs(exponent) > _MULTIPLIED_OUT:
            return exp(exponent * log(a))
        if exponent < 0:
            return 1 / power(a, -exponent)
        if exponent >= 1:
            return a * power(a, exponent - 1)
        if exponent == 0.5:
            return sqrt(a)
        return exp(exponent * log(a)) if exponent else 1.0

    def near_zero(a: Number, ratio: Callable[[int], float], elsewhere: Number) -> Number:
        """A series that starts with a, given the ratio of each coefficient to the one before."""
        series: Number = 1.0
        for order in range(_TERMS, 1, -1):
            series = 1 + a * series * ratio(order)
        return select(absolute(a) - _SERIES_BELOW, elsewhere, a * series)

    def sigmoid(a: Number) -> Number:
        return 1 / (1 + exp(-a))

    def softplus(a: Number) -> Number:
        logarithm = near_zero(exp(a), lambda n: (1 - n) / n, log(1 + exp(a)))
        return select(a - _SOFTPLUS_LINEAR, a, logarithm)

    def atan2(y: Number, x: Number) -> Number:
        return atan(y / x) + select(-x, select(-y, -math.pi, math.pi), 0.0)

    def asin(a: Number) -> Number:
        return 2 * atan(a / (1 + sqrt((1 - a) * (1 + a))))

    return {
        "fill": lambda a, b: b,
        "add": lambda a, b, alpha=1: a + alpha * b,
        "sub": lambda a, b, alpha=1: a - alpha * b,
        "rsub": lambda a, b: b - a,
        "mul": lambda a, b: a * b,
        "div": lambda a, b: a / b,
        "neg": lambda a: -a,
        "reciprocal": lambda a: 1 / a,
        "addcmul": lambda a, b, c, value=1: a + value * b * c,
        "lerp": lambda a, b, share: a + share * (b - a),
        "pow": power,
        "exp": exp,
        "expm1": lambda a: near_zero(a, lambda n: 1 / n, exp(a) - 1),
        "log": log,
        "sqrt": sqrt,
        "rsqrt": lambda a: 1 / sqrt(a),
        "sin": sin,
        "cos": lambda a: sin(a + math.pi / 2),
        "tan": lambda a: sin(a) / sin(a + math.pi / 2),
        "asin": asin,
        "acos": lambda a: math.pi / 2 - asin(a),
        "atan": atan,
        "atan2": atan2,
        "tanh": tanh,
        "tanh_backward": lambda gradient, a: gradient * (1 - a * a),
        "sigmoid": sigmoid,
        "sigmoid_backward": lambda gradient, a: gradient * (a * (1 - a)),
        "softplus": softplus,
        "softplus_backward": lambda gradient, a, *_: gradient * sigmoid(a),
        "floor": floor,
        "ceil": lambda a: -floor(-a),
        "trunc": lambda a: sign(a) * floor(absolute(a)),
        "remainder": lambda a, b: a - b * floor(a / b),
        "abs": absolute,
        "sgn": sign,
        "sign": sign,
        "relu": lambda a: select(a, a, 0.0),
        "threshold": lambda a, level, value: select(level - a, value, a),
        "threshold_backward": lambda gradient, a, level: select(a - level, gradient, 0.0),
        "clamp": clamp,
        "maximum": clamp,
        "minimum": lambda a, b: clamp(a, None, b),
        "nan_to_num": lambda a, nan: select(absolute(a) + 1, a, nan),  # infinity stays
        "gt": lambda a, b: select(a - b, 1.0, 0.0),
        "lt": lambda a, b: select(b - a, 1.0, 0.0),
        "ge": lambda a, b: select(b - a, 0.0, 1.0),
        "le": lambda a, b: select(a - b, 0.0, 1.0),
        "eq": lambda a, b: select(absolute(a - b), 0.0, 1.0),
        "ne": lambda a, b: select(absolute(a - b), 1.0, 0.0),
        **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: a * b),
        **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: a + b - a * b),
        "bitwise_not": lambda a: 1 - a,
        "where": select,
    }
