"""The names that a formula may use, in all their spellings, and the remedy for any other."""

import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

from kinetic.errors import FormulaError
from kinetic.problems.tree import Node, call

VARIABLES = ("x", "y", "v", "vx", "vy", "t", "rho", "T")
CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY = (
    "sin cos tan asin acos atan sinh cosh tanh sech asinh acosh atanh sinc "
    "exp expm1 log log1p log2 log10 sqrt abs sign floor ceil erf erfc"
)
ARITY = dict.fromkeys(_UNARY.split(), 1) | {
    **dict.fromkeys(("atan2", "hypot", "minimum", "maximum", "pow"), 2),
    "where": 3,
    "clip": 3,
}
"""The functions that a tree can hold. All others are written in terms of these."""

# t and T are two variables, and E is a field or an energy, so their letter case counts.
_SYMBOLS = {name: name for name in ("x", "y", "v", "vx", "vy", "rho", "pi")} | {
    "v_x": "vx",
    "v_y": "vy",
    "m_pi": "pi",
}
_FORTRAN = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt abs erf erfc"
_ALIASES = {
    **{f"d{name}": name for name in _FORTRAN.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{f"ar{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    **dict.fromkeys(("min", "dmin1", "amin1"), "minimum"),
    **dict.fromkeys(("max", "dmax1", "amax1"), "maximum"),
    **dict.fromkeys(("ln", "alog", "log_e"), "log"),
    **dict.fromkeys(("alog10", "log_10"), "log10"),
    **dict.fromkeys(("fabs", "absolute"), "abs"),
    **dict.fromkeys(("if", "ifelse"), "where"),
    **dict.fromkeys(("double", "dble", "float", "real"), "number"),
    "log_2": "log2",
    "power": "pow",
    "sgn": "sign",
    "ceiling": "ceil",
    "clamp": "clip",
    "cosec": "csc",
    "heavisidetheta": "heaviside",
}


def _heaviside(a: Node) -> Node:
    return call("mul", 0.5, call("add", 1.0, call("sign", a)))


def _reciprocal(operation: str) -> Callable[[Node], Node]:
    return lambda a: call("div", 1.0, call(operation, a))


# By name and number of arguments.
_DERIVED: dict[tuple[str, int], Callable[..., Node]] = {
    ("heaviside", 1): _heaviside,
    ("heaviside", 2): lambda a, at_zero: call("where", call("eq", a, 0.0), at_zero, _heaviside(a)),
    ("unitstep", 1): lambda a: call("ge", a, 0.0),
    ("sec", 1): _reciprocal("cos"),
    ("csc", 1): _reciprocal("sin"),
    ("cot", 1): _reciprocal("tan"),
    ("csch", 1): _reciprocal("sinh"),
    ("coth", 1): _reciprocal("tanh"),
    ("square", 1): lambda a: call("pow", a, 2.0),
    ("number", 1): lambda a: a,
    ("boole", 1): lambda a: call("ne", a, 0.0),
    ("merge", 3): lambda a, b, condition: call("where", condition, a, b),
    ("modulo", 2): functools.partial(call, "mod"),
    ("logical_and", 2): functools.partial(call, "and"),
    ("logical_or", 2): functools.partial(call, "or"),
    ("logical_not", 1): functools.partial(call, "not"),
}
_FUNCTIONS = {*ARITY, *(name for name, _ in _DERIVED)}
_OFFERED = sorted([*ARITY, "heaviside", "sec", "csc", "cot", "csch", "coth"])


def by_word(remedies: dict[str, str]) -> dict[str, str]:
    """A table whose keys are lists of words, with an entry for each word."""
    return {word: remedy for words, remedy in remedies.items() for word in words.split()}


_IN_FULL = {"sine": "sin", "cosine": "cos", "tangent": "tan", "exponential": "exp", "tg": "tan"}
_INSTEAD = by_word(
    {
        "step h theta θ": "For a unit step write heaviside(...).",
        "mod fmod rem remainder": "Languages differ on its sign; a % b has the sign of b.",
        "lg": "Write log10(...) or log2(...).",
        "sind cosd tand": "Angles are in radians; multiply degrees by pi/180.",
        "round nint rint": "For the nearest whole number write floor(... + 0.5).",
        "cbrt nthroot": "Write a root as a power, as in (...)^(1/3).",
        "delta dirac diracdelta δ": "Write a delta as a narrow pulse of area 1.",
        "piecewise rect rectpuls": "Write cases as where(condition, a, b).",
        "ones zeros ones_like zeros_like": "A plain number holds everywhere; write 1 or 0.",
        "rand randn random": "Data cannot be random; write a sum of modes.",
    }
)
_OTHER_COUNTS = {
    "log": "for another base write log(a)/log(base)",
    "atan": "for the angle of a point write atan2(ordinate, abscissa)",
    "sign": "for Fortran's sign(a, b) write abs(a)*sign(b)",
}
# What a name may stand for, where the key takes that variable.
_MEANINGS = {
    "t": ("T time τ", "the time"),
    "T": ("t temp temperature θ theta", "the temperature"),
    "rho": ("n density", "the density"),
    "v": ("μ mu ν vx", "the direction cosine"),
    "vx": ("μ mu v", "the direction's first component"),
    "vy": ("η eta", "the direction's second component"),
    "x": ("z", "the position"),
}
_KNUDSEN = ("eps", "epsilon", "varepsilon", "ε", "kn")


def symbol(name: str) -> Node:
    """A constant's value or a variable's usual name. Any other name is returned as it is."""
    name = _SYMBOLS.get(name.lower(), name)
    return CONSTANTS.get(name, name)


def is_symbol(name: str) -> bool:
    return symbol(name) in (*VARIABLES, *CONSTANTS.values())


def is_function(name: str) -> bool:
    return _usual(name) in _FUNCTIONS


def _usual(function: str) -> str:
    return _ALIASES.get(function.lower(), function.lower())


def has_optional_arguments(name: str, count: int) -> bool:
    """Whether the function would also take one argument fewer than `count`."""
    return count > {"heaviside": 1, "minimum": 2, "maximum": 2}.get(_usual(name), count)


def apply(name: str, arguments: Sequence[Node]) -> Node:
    """The tree of a call of a known function."""
    function, count = _usual(name), len(arguments)
    if (function, count) in _DERIVED:
        return _DERIVED[function, count](*arguments)
    if function in ("minimum", "maximum") and count > 2:
        return functools.reduce(functools.partial(call, function), arguments)
    if count == ARITY.get(function):
        return call(function, *arguments)
    counts = [n for known, n in _DERIVED if known == function] or [ARITY[function]]
    remedy = _OTHER_COUNTS.get(function, "check the commas")
    raise FormulaError(
        f"{name} takes {' or '.join(map(str, counts))} argument(s), not {count}; {remedy}, "
        "and write decimals with a point"
    )


def unknown_function(name: str) -> FormulaError:
    """Names that are spelt alike are other functions, so only a slip of the hand gets a guess."""
    word = name.lower()
    swaps = [word[:i] + word[i + 1] + word[i] + word[i + 2 :] for i in range(len(word) - 1)]
    slips = [known for known in (_IN_FULL.get(word), *swaps) if known in _OFFERED]
    slips += difflib.get_close_matches(word, ["heaviside"], cutoff=0.75)
    guess = f"Did you mean '{slips[0]}'?" if slips else ""
    remedy = _INSTEAD.get(word) or guess or _split(name, VARIABLES) or _look_alike(name)
    remedy = remedy or "Write it out, or add it to [tables] or [parameters]."
    return FormulaError(f"unknown function '{name}'. {remedy} Functions: {', '.join(_OFFERED)}.")


def explain_name(name: str, variables: Collection[str]) -> str:
    """Why `name` cannot stand in a formula that takes `variables`, and what to write."""
    known = name in VARIABLES
    cause = f"'{name}' is not a variable of this key." if known else f"unknown name '{name}'."
    hints = [
        f"For {meaning} write {variable}."
        for variable, (spellings, meaning) in _MEANINGS.items()
        if variable in variables and name in spellings.split()
    ]
    if name.lower() in _KNUDSEN:
        hints.append("Data cannot depend on the Knudsen number.")
    hint = " ".join(hints) or ("" if known else _split(name, variables) or _look_alike(name))
    if not (hint or known):
        hint = "If it is a parameter, add it to [parameters]."
    offer = f"in terms of {', '.join(variables)}" if variables else "as a number, without variables"
    return " ".join(filter(None, [cause, hint, f"Write the formula {offer}."]))


def _split(name: str, variables: Collection[str]) -> str:
    """The remedy for known names that have run together."""
    if name == "E":
        return "For Euler's number write e."
    if re.fullmatch(r"[xX]10", name):
        return "For a power of ten write *10^n."
    if (power := re.fullmatch(r"(\D+)([2-9])", name)) and power[1] in variables:
        return f"For a power write {power[1]}^{power[2]}."
    if (glued := re.fullmatch(r"([a-zA-Z]+)\d+(\D+)", name)) and is_function(glued[1]):
        return "Put the argument of a function in brackets."
    factors = sorted([*variables, "pi"], key=len, reverse=True)
    pattern = "|".join([*sorted(_OFFERED, key=len, reverse=True), *factors])
    parts = re.findall(pattern, name)
    if "".join(parts) != name or len(parts) < 2 or any(map(is_function, parts[1:-1])):
        return ""
    if not is_function(parts[0]):
        return f"For a product write {'*'.join(parts)}."
    whole = not is_function(parts[-1])
    return "Put the argument of a function in brackets." if whole else ""


def _look_alike(name: str) -> str:
    for letter in name:
        if (title := unicodedata.name(letter, "")).startswith("CYRILLIC"):
            return f"Its '{letter}' is a {title.lower()}; type it in Latin letters."
    return ""
