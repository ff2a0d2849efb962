"""What every problem class shares: checked tables, the domain, and checks on formulas."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
from pydantic import (
    model_validator,
)

from kinetic._support.schema import Schema, dotted_keys, tables_of
from kinetic.errors import FormulaError, KineticError, ProblemError
from kinetic.problems.curves import Curve, as_curve
from kinetic.problems.formula import Formula
from kinetic.problems.names import NAMES, Names, holding
from kinetic.problems.parameters import Named, Parameter, Varied, as_parameter, entries
from kinetic.problems.values import (
    ENTRIES,
    FinalTime,
    Interval,
    spell_keys,
)
from kinetic.problems.vocabulary import by_word, explain_name

_ARGUMENTS = by_word(
    {
        "eps epsilon knudsen kn": "The Knudsen number is an argument of solve and predict (--eps).",
        "times points tol cells nx nv dt steps": "A problem has no grid; see the options of solve.",
    }
)


Sign: TypeAlias = Literal["any", "positive", "non-negative"]


class Datum(NamedTuple):
    """A formula, the ranges of the variables on which it is used, and the sign it must have."""

    formula: Formula
    ranges: dict[str, tuple[float, float]]
    sign: Sign = "any"


class Table(Schema):
    """One table of a problem file."""

    error_type: ClassVar[type[KineticError]] = ProblemError

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, values: Any) -> Any:
        return spell_keys(values, cls.model_fields) if isinstance(values, Mapping) else values

    def replace(self, **changes: Any) -> Self:
        """A checked copy with changes. A dict changes only the keys it names in that table."""
        changes = spell_keys(changes, type(self).model_fields)
        for key, table in tables_of(type(self)).items():
            if isinstance(changes.get(key), Mapping):
                changes[key] = spell_keys(changes[key], table.model_fields)
        return super().replace(**changes)


class Line(Table):
    """An interval in x."""

    x: Interval

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        """The ends of each space axis, by name."""
        return {"x": self.x}

    def centres(self, points: int) -> dict[str, np.ndarray]:
        """The centres of `points` equal cells along each axis."""
        unit = (np.arange(points) + 0.5) / points
        return {name: low + (high - low) * unit for name, (low, high) in self.axes.items()}

    def samples(self) -> dict[str, np.ndarray]:
        """A fine grid with its ends, as arrays that broadcast against each other."""
        count = 2001 if len(self.axes) == 1 else 101
        lines = [np.linspace(*ends, count) for ends in self.axes.values()]
        return dict(zip(self.axes, np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))


class Box(Line):
    """An interval in x, or a rectangle when `y` is given."""

    y: Interval | None = None

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        return {"x": self.x} if self.y is None else {"x": self.x, "y": self.y}


class Problem(Table):
    """An equation with its data, for every Knudsen number."""

    primary_fields: ClassVar[tuple[str, ...]]
    """The fields that errors are measured in. The first one ranks a study."""
    has_steady_state: ClassVar[bool] = False
    """Whether `t_final` may be inf. The solver and the formulation then get that as the time."""
    absent_keys: ClassVar[dict[str, str]] = {}
    """What to write instead of keys that people expect, by dotted key in lower case."""
    long_names: ClassVar[dict[str, str]] = {}
    """Of its fields, for the labels of plots."""

    name: str = "problem"
    description: str = ""
    model: str
    t_final: FinalTime
    domain: Line
    parameters: Annotated[dict[str, Parameter], *ENTRIES] = Named()
    tables: Annotated[dict[str, Curve], *ENTRIES] = Named()

    @model_validator(mode="wrap")
    @classmethod
    def _with_names(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        """The other keys are read with the parameters and the tables in view."""
        if not isinstance(values, Mapping):
            return build(values)
        values = spell_keys(values, ("parameters", "tables"))
        fields = getattr(cls, "primary_fields", ())
        with holding(NAMES, Names()):
            parameters = entries("parameters", values.get("parameters") or {}, as_parameter, fields)
            tables = entries("tables", values.get("tables") or {}, as_curve, parameters)
        ranged = frozenset(name for name, one in parameters.items() if one.range)
        with holding(NAMES, Names({k: one.value for k, one in parameters.items()}, ranged, tables)):
            return build(values | {"parameters": parameters, "tables": tables})

    def _repr_html_(self) -> str:
        from kinetic.problems.explaining import summary

        return summary(self).html()

    @property
    def equation(self) -> str:
        """In a few lines of text. The default is the first line of the class's docstring."""
        return (type(self).__doc__ or "").strip().partition("\n")[0]

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the parameters that have one."""
        return {name: one.range for name, one in self.parameters.items() if one.range}

    def at(self, values: Mapping[str, float] | None = None) -> Self:
        """One member of the family: with these values, the others' own, and no ranges."""
        if not (values or self.ranges):
            return self
        own = {name: one.value for name, one in self.parameters.items()}
        try:
            return self.replace(parameters=own | dict(values or {}))
        except ProblemError as error:
            raise type(error)(f"at {setting_of(values or own)}: {error}") from None

    def keyed_formulas(self) -> dict[str, Formula]:
        """All its formulas by dotted key, with those that numbers are given by."""
        return dict(_formulas_in(self, "", numbers=True))

    def to_dict(self) -> dict[str, Any]:
        return {
            k: v for k, v in super().to_dict().items() if v or k not in ("parameters", "tables")
        }

    @classmethod
    def model_names(cls) -> tuple[str, ...]:
        """The values of the key `model`: the choices of a Literal, or else its default."""
        key = cls.model_fields["model"]
        choices = [name for name in get_args(key.annotation) if isinstance(name, str)]
        return tuple(n for n in choices or [key.default] if isinstance(n, str) and n.strip())

    @property
    def steady(self) -> bool:
        """Whether it asks for the steady state."""
        return self.t_final == math.inf

    @property
    def horizon(self) -> float:
        """A finite time up to which to look at the data. Those of a steady problem have no t."""
        return 1.0 if self.steady else self.t_final

    @model_validator(mode="after")
    def _check_steady(self) -> Self:
        if self.steady and not self.has_steady_state:
            raise ValueError(f"t_final: the model '{self.model}' has no steady state; give a time")
        for key, formula in _formulas_in(self) if self.steady else ():
            if "t" in formula.variables:
                raise ValueError(
                    f"{key}: the data of a steady state cannot depend on t; give their last "
                    "value, or a finite t_final"
                )
        return self

    @property
    def velocity_range(self) -> tuple[float, float] | None:
        """The ends of the velocities at which f exists, if it has any."""
        return None

    @property
    def suits_gpu(self) -> bool:
        """Whether it is large enough to gain from its model's CUDA solver."""
        return True

    def formulas(self, end: float) -> dict[str, Datum]:
        """By key, the formulas to search for narrow features up to the time `end`.

        The default is each one that has no variables but position, time and a bounded v.
        """
        ranges = self.domain.axes | {"t": (0.0, end)}
        ranges |= {"v": self.velocity_range} if self.velocity_range else {}
        found = _formulas_in(self)
        return {key: Datum(f, ranges) for key, f in found if f.variables <= ranges.keys()}

    @classmethod
    def remedy_for_key(cls, path: Sequence[str]) -> str:
        key = ".".join(path).lower()
        if remedy := cls.absent_keys.get(key) or _ARGUMENTS.get(path[-1].lower()):
            return remedy
        for other in Problem.__subclasses__():
            names = [name for name in other.model_names() if name not in cls.model_names()]
            if names and key in map(str.lower, dotted_keys(other)):
                models = " or ".join(map(repr, names))
                own = [k for k in dotted_keys(cls) if k.split(".")[:-1] == list(path[:-1])]
                return (
                    f"It belongs to the model {models}; remove it, or change the model. "
                    f"This model has {', '.join(own)}."
                )
        return super().remedy_for_key(path)

    def to_json(self) -> str:
        """The definition as JSON, as stored in result files and run folders."""
        return json.dumps(self.to_dict(), ensure_ascii=False)

    def same_physics(self, other: "Problem") -> bool:
        """Whether the two differ at most in name, description and spelling."""
        labels = {"name": self.name, "description": self.description}
        if type(other) is type(self) or other.model != self.model:
            return self == other.model_copy(update=labels)
        try:  # a subclass, or a class that has been defined anew
            return self == type(self)(**other.to_dict() | labels)
        except ProblemError:
            return False


def setting_of(values: Mapping[str, float]) -> str:
    """Such as "depth = 0.5, bias = 2"."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _formulas_in(value: Any, key: str = "", numbers: bool = False) -> Iterator[tuple[str, Formula]]:
    if isinstance(value, Formula) or (numbers and isinstance(value, Varied)):
        yield key, value.formula if isinstance(value, Varied) else value
    elif isinstance(value, Schema):
        for name, inner in value:
            yield from _formulas_in(inner, f"{key}{'.' * bool(key)}{name}", numbers)
    elif numbers and isinstance(value, tuple):
        for index, inner in enumerate(value, 1):
            yield from _formulas_in(inner, f"{key}[{index}]", numbers)


def check_formula(
    key: str,
    formula: Formula,
    samples: dict[str, Any],
    sign: Sign = "any",
) -> np.ndarray:
    """The formula's values on `samples`, once its variables, finiteness and sign are checked."""
    if foreign := formula.variables - samples.keys():
        raise FormulaError(f"{key}: {explain_name(min(foreign), list(samples))}")
    used = {name: value for name, value in samples.items() if name in formula.variables}
    if fault := formula.uncovered(**used):
        raise ValueError(f"{key}: {fault}")
    values = np.asarray(formula(**used))
    faults = {"finite": ~np.isfinite(values)}
    if sign != "any":
        faults[sign] = values <= 0 if sign == "positive" else values < 0
    for wanted, bad in faults.items():
        if bad.any():
            place = ", ".join(
                f"{name} = {np.broadcast_to(value, bad.shape)[bad][0]:.6g}"
                for name, value in used.items()
            )
            raise ValueError(
                f"{key}: {formula.text!r} is {values[bad][0]:.6g}{' at ' * bool(place)}{place}; "
                f"make it {wanted} on the whole domain"
            )
    return values
