"""The formula language: text is parsed into a small tree of listed operations, never executed."""

import ast
import math
import warnings
from typing import NamedTuple, TypeAlias

from kinetic.errors import FormulaError, suggest

MAX_LENGTH = 2000
MAX_DEPTH = 100

VARIABLES = ("x", "y", "v", "vx", "vy", "t", "rho", "T")
CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "exp expm1 log log1p log2 log10 sqrt abs sign floor ceil erf erfc"
)
ARITY = dict.fromkeys(_UNARY.split(), 1) | {
    **dict.fromkeys(("atan2", "hypot", "minimum", "maximum", "pow"), 2),
    "where": 3,
    "clip": 3,
}
_ALIASES = {"min": "minimum", "max": "maximum", "ln": "log", "power": "pow", "fabs": "abs"} | {
    f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
_MODULES = ("np", "numpy", "math", "torch")
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "div",
    ast.Pow: "pow",
    ast.Mod: "mod",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.USub: "neg",
    ast.Not: "not",
    ast.Invert: "not",
}
# `^` is replaced before parsing, so that it binds as tightly as `**`.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi", "ρ": "rho"})


class Call(NamedTuple):
    """An operation applied to sub-trees."""

    operation: str
    arguments: tuple["Node", ...]


Node: TypeAlias = float | str | Call
"""A number, a variable's name, or an operation."""


def parse(text: str) -> Node:
    """The tree of a formula. Raises FormulaError for anything outside the language."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"the formula has {len(text)} characters and the limit is {MAX_LENGTH}; shorten it"
        )
    source = " ".join(text.translate(_SPELLINGS).split())
    if "#" in source:
        raise FormulaError(f"'#' cannot stand in the formula {text!r}; put comments outside it")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        raise FormulaError(
            f"cannot read the formula {text!r}; check its brackets, and write products "
            "with *, as in 2*pi*x"
        ) from None
    return _convert(tree.body, depth=1)


def _too_deep() -> FormulaError:
    return FormulaError(f"the formula is nested more than {MAX_DEPTH} levels deep; simplify it")


def _convert(node: ast.expr, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise _too_deep()

    def call(operation: str, *arguments: ast.expr) -> Call:
        return Call(operation, tuple(_convert(argument, depth + 1) for argument in arguments))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e308:
                raise FormulaError("a number in the formula is too large; keep it below 1e308")
            return float(value)
        case ast.Name() | ast.Attribute():
            return _symbol(_name(node))
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, depth + 1)
        case ast.UnaryOp():
            return call(_OPERATORS[type(node.op)], node.operand)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return call(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.BoolOp(values=[first, *rest]):
            tail = rest[0] if len(rest) == 1 else ast.BoolOp(node.op, rest)
            return call(_OPERATORS[type(node.op)], first, tail)
        case ast.Compare(ops=[op, *ops]) if type(op) in _OPERATORS:
            middle, *others = node.comparators
            if not ops:
                return call(_OPERATORS[type(op)], node.left, middle)
            if isinstance(middle, ast.BinOp) and isinstance(middle.op, ast.BitAnd | ast.BitOr):
                raise FormulaError("put brackets round each side of & and |: (x > 0) & (x < 1)")
            return call(
                "and", ast.Compare(node.left, [op], [middle]), ast.Compare(middle, ops, others)
            )
        case ast.IfExp():
            return call("where", node.test, node.body, node.orelse)
        case ast.Call(keywords=[]):
            return call(_function(_name(node.func), len(node.args)), *node.args)
        case ast.Tuple():
            raise FormulaError("a comma stands outside a function; write decimals with a point")
    raise _not_allowed(node)


def _not_allowed(node: ast.expr) -> FormulaError:
    return FormulaError(
        f"{type(node).__name__.lower()} syntax is not allowed in a formula; use numbers, "
        "variables, + - * / ** %, comparisons and the listed functions"
    )


def _name(node: ast.expr) -> str:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id=module), attr=name) if module in _MODULES:
            return name
    raise _not_allowed(node)


def _symbol(name: str) -> Node:
    if name in CONSTANTS:
        return CONSTANTS[name]
    if name in VARIABLES:
        return name
    if _ALIASES.get(name, name) in ARITY:
        raise FormulaError(f"'{name}' is a function; give it an argument, as in {name}(x)")
    raise FormulaError(f"unknown name '{name}'. {suggest(name, [*CONSTANTS, *VARIABLES[::-1]])}")


def _function(name: str, count: int) -> str:
    operation = _ALIASES.get(name, name)
    if operation not in ARITY:
        raise FormulaError(f"unknown function '{name}'. {suggest(name, ARITY)}")
    if count != ARITY[operation]:
        raise FormulaError(f"{name} takes {ARITY[operation]} argument(s), not {count}")
    return operation
