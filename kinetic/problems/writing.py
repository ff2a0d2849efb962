"""A parsed formula as text again, with every product and power spelt out."""

import math
from collections.abc import Mapping

from kinetic.problems.tree import Call, Node

# How tightly each binds, as in Python.
_NOT, _COMPARING, _NEGATED, _POWER, _ATOM = 3, 4, 7, 8, 9
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_BETWEEN = {
    "or": (" or ", 1),
    "and": (" and ", 2),
    **{name: (f" {sign} ", _COMPARING) for name, sign in _COMPARISONS.items()},
    "add": (" + ", 5),
    "sub": (" - ", 5),
    "mul": ("*", 6),
    "div": ("/", 6),
    "mod": (" % ", 6),
}
_NAMES = {"minimum": "min", "maximum": "max"}
_MOST_PI = 64  # multiples of π/4 up to this are written so


def written(tree: Node, tables: Mapping[str, str] | None = None) -> str:
    """`tables` has the name of each curve. Numbers keep 12 digits."""
    names = _NAMES | dict(tables or {})

    def at_least(node: Node, binding: int) -> str:
        text, own = visit(node)
        return text if own >= binding else f"({text})"

    def visit(node: Node) -> tuple[str, int]:
        match node:
            case Call("pow", (base, power)):
                return f"{at_least(base, _ATOM)}^{at_least(power, _ATOM)}", _POWER
            case Call("neg", (operand,)):
                return f"-{at_least(operand, _ATOM)}", _NEGATED
            case Call("not", (operand,)):
                return f"not {at_least(operand, _ATOM)}", _NOT
            case Call(name, (first, second)) if name in _BETWEEN:
                sign, binding = _BETWEEN[name]
                left = at_least(first, binding + (binding == _COMPARING))
                return f"{left}{sign}{at_least(second, binding + 1)}", binding
            case Call(name, arguments):
                inside = ", ".join(visit(argument)[0] for argument in arguments)
                return f"{names.get(name, name)}({inside})", _ATOM
        return (node, _ATOM) if isinstance(node, str) else _number(node)

    return visit(tree)[0]


def _number(value: float) -> tuple[str, int]:
    multiple = round(4 * value / math.pi) / 4
    if 0 < multiple <= _MOST_PI and math.isclose(value, multiple * math.pi, rel_tol=1e-15):
        return ("pi", _ATOM) if multiple == 1 else (f"{multiple:g}*pi", _BETWEEN["mul"][1])
    return f"{value:.12g}", _ATOM if value >= 0 else _NEGATED
