"""What every problem class shares: checked tables, the domain, and checks on formulas."""

import json
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
)

from kinetic.errors import KineticError, ProblemError
from kinetic.problems.formula import Formula
from kinetic.schema import Schema


def _number(value: Any) -> float:
    constant = Formula(value).constant
    if constant is None:
        raise ValueError(f"{value!r} has variables in it; give a number")
    return constant


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected the two ends, as in [0, 1], not {value!r}")
    return value


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"{list(ends)} is reversed or empty; give the smaller end first")
    return ends


def plain_name(value: Any) -> Any:
    return (
        value.strip().lower().replace("-", "").replace("_", "") if isinstance(value, str) else value
    )


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Interval = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_increasing)]
Expression = Annotated[Formula, PlainValidator(Formula), PlainSerializer(lambda f: f.text)]
AnyCase = BeforeValidator(plain_name)


class Table(Schema):
    """One table of a problem file."""

    error_type: ClassVar[type[KineticError]] = ProblemError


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

    name: str = "problem"
    description: str = ""
    model: str
    t_final: Positive
    domain: Line

    def to_json(self) -> str:
        """The definition as JSON, as stored in result files and run folders."""
        return json.dumps(self.to_dict(), ensure_ascii=False)

    def same_physics(self, other: "Problem") -> bool:
        """Whether the two differ at most in name, description and spelling."""
        return self == other.model_copy(update={"name": self.name, "description": self.description})


def check_formula(
    key: str,
    formula: Formula,
    samples: dict[str, Any],
    sign: Literal["any", "positive", "non-negative"] = "any",
) -> np.ndarray:
    """The formula's values on `samples`, once its variables, finiteness and sign are checked."""
    if foreign := formula.variables - samples.keys():
        raise ValueError(
            f"{key}: '{min(foreign)}' is not a variable of this key; "
            f"write it in terms of {', '.join(samples)}"
        )
    used = {name: value for name, value in samples.items() if name in formula.variables}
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
