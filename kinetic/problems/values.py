"""What a key of a problem may hold: numbers, intervals, formulas, and names in any case."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WrapValidator,
)

from kinetic._support.arguments import scalar
from kinetic._support.typography import plain_punctuation
from kinetic.errors import ProblemError
from kinetic.problems.formula import Formula
from kinetic.problems.parameters import Named, Varied


def number(value: Any) -> float:
    """The value of a number, or of a formula without variables or parameters."""
    formula = Formula(value, variables=())
    if formula.parameters:
        raise ValueError(
            f"it cannot depend on the parameter {min(formula.parameters)}; give a number"
        )
    return float(formula())


def _in_parameters(value: Any, check: Callable[[float], float]) -> float:
    formula = value.formula if isinstance(value, Varied) else value
    formula = Formula(formula, variables=())
    checked = check(float(formula()))
    return Varied(formula) if formula.parameters else checked


def _final_time(value: Any) -> float:
    if str(scalar(value)).strip().lower().lstrip("+") in ("inf", "infinity", "∞"):
        return math.inf
    if (time := number(value)) <= 0:
        raise ValueError(f"it should be greater than 0, not {value!r}")
    return time


def _expression(value: Any) -> Formula:
    """Its names wait for `check_formula`, which knows the variables of the key."""
    return Formula(value, variables=None)


def _pair(value: Any) -> Any:
    ordered = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
    if not ordered or len(value) != 2:
        raise ValueError(f"expected the two ends, as in [0, 1], not {value!r}")
    return tuple(value)


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"{list(ends)} is reversed or empty; give the smaller end first")
    return ends


def plain_name(value: Any) -> Any:
    if not isinstance(value := scalar(value), str):
        return value
    return "".join(plain_punctuation(value).lower().replace("-", " ").replace("_", " ").split())


def spell_keys(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The table with each of `keys` in its own letter case. Other keys stay as they are."""
    usual = {key.lower(): key for key in keys}
    given: dict[str, str] = {}
    for key in values:
        spelt = usual.get(str(key).lower(), key)
        if given.setdefault(spelt, key) != key:
            raise ProblemError(f"'{given[spelt]}' and '{key}' are the same key; keep one of them")
    return {spelt: values[key] for spelt, key in given.items()}


_AS_WRITTEN = PlainSerializer(
    lambda value: value.formula.text if isinstance(value, Varied) else value
)
Number = Annotated[float, WrapValidator(_in_parameters), _AS_WRITTEN]
Positive = Annotated[float, Field(gt=0), WrapValidator(_in_parameters), _AS_WRITTEN]
_Fixed = Annotated[float, BeforeValidator(number)]
FinalTime = Annotated[  # JSON has no infinity
    float, PlainValidator(_final_time), PlainSerializer(lambda t: t if t < math.inf else "inf")
]
Interval = Annotated[tuple[_Fixed, _Fixed], BeforeValidator(_pair), AfterValidator(_increasing)]
Expression = Annotated[Formula, PlainValidator(_expression), PlainSerializer(lambda f: f.text)]
ENTRIES = (
    PlainValidator(Named),
    PlainSerializer(lambda named: {k: v.to_dict() for k, v in named.items()}),
)
AnyCase = BeforeValidator(plain_name)
