"""The tables [parameters] and [tables] of a problem, and numbers that depend on parameters."""

import keyword
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

from kinetic._support.arguments import plain
from kinetic.errors import InputError, ProblemError
from kinetic.problems import vocabulary
from kinetic.problems.formula import Formula
from kinetic.problems.tokens import tokenize

Entry = TypeVar("Entry")

_OF_FORMULAS = "x y t v vx vy e E pi"
_OF_RESULTS = "eps f angle weight sample norm field cells velocities steps uy"
_RESERVED = {*_OF_FORMULAS.split(), *_OF_RESULTS.split(), *vocabulary.ARITY}


@dataclass(frozen=True)
class Parameter:
    """A surrogate covers the `range`, and `value` holds wherever no other is asked for."""

    value: float
    range: tuple[float, float] | None = None

    def to_dict(self) -> float | dict[str, Any]:
        return (
            self.value if self.range is None else {"value": self.value, "range": list(self.range)}
        )


class Named(dict[str, Entry], Generic[Entry]):
    """A dict that a frozen problem can hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Varied(float):
    """A number of a problem that is a formula in its parameters."""

    formula: Formula

    def __new__(cls, formula: Formula) -> Self:
        number = super().__new__(cls, formula())
        number.formula = formula
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.formula,)


def varied(number: Any) -> Any:
    """A problem's number as a formulation needs it: a tensor with its value at each point, if it
    depends on a parameter that the surrogate covers, and else as it is."""
    return number.formula.at_points() if isinstance(number, Varied) else number


def as_parameter(given: Any) -> Parameter:
    if isinstance(given, Parameter):
        return given
    given = plain(given)
    if not isinstance(given, dict | list):
        return Parameter(_constant(given))
    keys = (
        {str(key).lower(): value for key, value in given.items()} if isinstance(given, dict) else {}
    )
    if not keys or not keys.keys() <= {"value", "range"}:
        raise InputError("write a number, or as in { value = 0.5, range = [0.1, 2] }")
    if keys.get("range") is None:
        return Parameter(_constant(keys.get("value")))
    if not isinstance(keys["range"], list) or len(keys["range"]) != 2:
        raise InputError(f"its range is the two ends, as in [0.1, 2], not {keys['range']!r}")
    low, high = map(_constant, keys["range"])
    if low >= high:
        raise InputError(
            f"its range [{low:g}, {high:g}] is reversed or empty; give the smaller end first"
        )
    value = _constant(keys.get("value", (low + high) / 2))
    if not low <= value <= high:
        raise InputError(
            f"its value {value:g} is outside its range [{low:g}, {high:g}]; change one"
        )
    return Parameter(value, (low, high))


def _constant(given: Any) -> float:
    return float(Formula(given, variables=())())


def entries(table: str, given: Any, read: Callable[[Any], Entry], taken: Any) -> Named[Entry]:
    """The checked content of one of the two tables. The names in `taken` have another use."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"{table}: expected a table [{table}], not {given!r}")
    found = Named[Entry]()
    for name, entry in given.items():
        try:
            _check_name(name, taken)
            found[str(name)] = read(entry)
        except InputError as error:
            raise ProblemError(f"{table}.{name}: {error}") from None
    return found


def _check_name(name: Any, taken: Any) -> None:
    if (
        not isinstance(name, str)
        or not name.isidentifier()
        or tokenize(name)[0][:2] != ("name", name)
    ):
        raise InputError("a formula cannot spell this name; use letters, digits and _")
    if name in _RESERVED or name in taken or (keyword.iskeyword(name) and name != "lambda"):
        raise InputError(
            "a variable, a function, a field or a parameter has this name; choose another"
        )
