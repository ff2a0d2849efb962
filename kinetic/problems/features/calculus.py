"""New trees from old: substitution and partial derivatives."""

from collections.abc import Mapping
from functools import lru_cache

from kinetic.problems.curves import Curve
from kinetic.problems.formula import walk
from kinetic.problems.syntax import parse
from kinetic.problems.tree import Call, Node

# The partial derivatives of each operation, whose arguments are called x, y and t. Operations
# that are left out are constant between their switches.
_PARTIALS = {
    "add": ("1", "1"),
    "sub": ("1", "-1"),
    "neg": ("-1",),
    "mul": ("y", "x"),
    "div": ("1/y", "-x/y**2"),
    "pow": ("y*x**(y - 1)", "log(x)*x**y"),
    "mod": ("1", "-floor(x/y)"),
    "sin": ("cos(x)",),
    "cos": ("-sin(x)",),
    "tan": ("1/cos(x)**2",),
    "asin": ("1/sqrt(1 - x**2)",),
    "acos": ("-1/sqrt(1 - x**2)",),
    "atan": ("1/(1 + x**2)",),
    "atan2": ("y/(x**2 + y**2)", "-x/(x**2 + y**2)"),
    "sinh": ("cosh(x)",),
    "cosh": ("sinh(x)",),
    "tanh": ("1/cosh(x)**2",),
    "sech": ("-tanh(x)/cosh(x)",),
    "sinc": ("where(abs(x) < 1e-4, -pi**2/3*x, (cos(pi*x) - sin(pi*x)/(pi*x))/x)",),
    "asinh": ("1/sqrt(x**2 + 1)",),
    "acosh": ("1/sqrt(x**2 - 1)",),
    "atanh": ("1/(1 - x**2)",),
    "exp": ("exp(x)",),
    "expm1": ("exp(x)",),
    "log": ("1/x",),
    "log1p": ("1/(1 + x)",),
    "log2": ("1/(log(2)*x)",),
    "log10": ("1/(log(10)*x)",),
    "sqrt": ("0.5/sqrt(x)",),
    "hypot": ("x/hypot(x, y)", "y/hypot(x, y)"),
    "erf": ("2/sqrt(pi)*exp(-x**2)",),
    "erfc": ("-2/sqrt(pi)*exp(-x**2)",),
    "abs": ("sign(x)",),
}


def variables(tree: Node) -> list[str]:
    """The names in a tree, sorted."""
    return sorted({node for node in walk(tree) if isinstance(node, str)})


def substitute(tree: Node, replacements: Mapping[str, Node]) -> Node:
    """The tree with variables replaced by numbers or by other trees."""
    if not isinstance(tree, Call):
        return replacements.get(tree, tree) if isinstance(tree, str) else tree
    arguments = tuple(substitute(argument, replacements) for argument in tree.arguments)
    match tree.operation, arguments:
        case "sub", (float() as a, float() as b):  # a power's exponent has to stay a number
            return a - b
    return Call(tree.operation, arguments)


@lru_cache(maxsize=1024)
def derivative(tree: Node, variable: str) -> Node:
    """The partial derivative, which holds wherever no switch changes its sign."""
    if not isinstance(tree, Call):
        return float(tree == variable)
    match tree:
        case Call("where", (test, a, b)):
            slopes = derivative(a, variable), derivative(b, variable)
            return slopes[0] if slopes[0] == slopes[1] else Call("where", (test, *slopes))
        case Call("minimum" | "maximum" as name, (a, b)):
            test = Call("lt" if name == "minimum" else "gt", (a, b))
            return derivative(Call("where", (test, a, b)), variable)
        case Call("clip", (a, low, high)):
            return derivative(Call("minimum", (Call("maximum", (a, low)), high)), variable)
    total: Node = 0.0
    named = dict(zip("xyt", tree.arguments, strict=False))
    for partial, argument in zip(_partials(tree.operation), tree.arguments, strict=False):
        if (inner := derivative(argument, variable)) != 0.0:
            outer = substitute(partial, named)
            term = inner if outer == 1.0 else outer if inner == 1.0 else Call("mul", (outer, inner))
            total = term if total == 0.0 else Call("add", (total, term))
    return total


@lru_cache(maxsize=128)
def _partials(operation: str) -> list[Node]:
    if isinstance(operation, Curve):
        return [Call(operation.slope, ("x",))]
    return [parse(text) for text in _PARTIALS.get(operation, ())]
