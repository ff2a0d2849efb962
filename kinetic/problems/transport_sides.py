"""The sides of a slab or a rectangle."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PlainSerializer, PlainValidator, field_validator, model_validator

from kinetic.problems.base import Table
from kinetic.problems.conditions import Condition, named_condition
from kinetic.problems.formula import Formula
from kinetic.problems.values import AnyCase, Expression, Number, plain_name

WALLS = {"left": ("x", 0), "right": ("x", 1), "bottom": ("y", 0), "top": ("y", 1)}
"""The axis that each wall is normal to, and the end of it that the wall is at."""

_INSTEAD: dict[Condition, str] = {
    "vacuum": "for a vacuum write 0 for the side",
    "outflow": "particles leave through every wall; write 0 for the side",
    "inflow": 'write the entering f for the side, such as 1, or { kind = "beam", v = 1, flux = 1 }',
    "periodic": 'set kind = "periodic", which joins all opposite walls, and give no wall',
    "reflecting": 'write { kind = "mirror" } or { kind = "wall", albedo = 1 } for the side',
}
_TAKES = {"inflow": ("f",), "beam": ("flux", "v", "vx", "vy"), "wall": ("albedo",), "mirror": ()}
_UNIT_SLACK = 1e-3  # by which a direction, written to a few digits, may miss the length 1


class Side(Table):
    """A beam, a Lambertian wall or a mirror. A beam's `flux` is a formula in t and position."""

    kind: Annotated[Literal["inflow", "beam", "wall", "mirror"], AnyCase]
    f: Expression | None = None
    flux: Expression | None = None
    v: Number | None = None
    vx: Number | None = None
    vy: Number | None = None
    albedo: Annotated[Number, Field(ge=0, le=1)] | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _known(cls, kind: Any) -> Any:
        if plain_name(kind) not in _TAKES and (condition := named_condition(kind)):
            raise ValueError(f"a side has no kind {kind!r}; {_INSTEAD[condition]}")
        return kind

    @model_validator(mode="after")
    def _check(self) -> Self:
        takes = _TAKES[self.kind]
        for key in (
            key for key, value in self if value is not None and key not in ("kind", *takes)
        ):
            offer = f"it takes {', '.join(takes)}" if takes else "remove it"
            raise ValueError(f"{key} has no meaning with kind = {self.kind!r}; {offer}")
        if takes and getattr(self, takes[0]) is None:
            raise ValueError(f"{takes[0]} must be given with kind = {self.kind!r}")
        return self

    def direction(self, wall: str, dims: int, sphere: bool) -> tuple[float, ...]:
        """Of a beam. `v` is the cosine to the inward normal, and may have the sign of its axis."""
        (axis, end), key = WALLS[wall], f"boundary.{wall}"
        inward = 1 - 2 * end
        if self.v is not None and self.vx is None and self.vy is None:
            if not 0 < abs(self.v) <= 1 or (self.v < 0 and not end):
                raise ValueError(f"{key}: v = {self.v:g} does not enter; use 0 < v <= 1")
            if dims == 1:
                return (inward * abs(self.v),)
            return (inward * abs(self.v), math.sqrt(1 - self.v**2))[:: 1 if axis == "x" else -1]
        if dims == 1 or self.v is not None or self.vx is None or self.vy is None:
            raise ValueError(f"{key}: give a beam's direction as v{', or vx and vy' * (dims - 1)}")
        if inward * getattr(self, f"v{axis}") <= 0:
            raise ValueError(f"{key}: the beam does not enter; change the sign of v{axis}")
        length = math.hypot(self.vx, self.vy)
        if length > 1 + _UNIT_SLACK or (length < 1 - _UNIT_SLACK and not sphere):
            raise ValueError(f"{key}: (vx, vy) has the length {length:.4g}; scale it to 1")
        length = max(length, 1) if sphere else length
        return self.vx / length, self.vy / length


def _side(value: Any) -> "Formula | Side":
    if isinstance(value, str) and plain_name(value) == "mirror":
        value = {"kind": value}
    if isinstance(value, Mapping | Side):
        side = Side.model_validate(value)
        return side.f or side
    if condition := named_condition(value):
        raise ValueError(
            f"{value!r} names a boundary condition, but a side takes a table, or the entering f "
            f"as a number or a formula; {_INSTEAD[condition]}"
        )
    return Formula(value, variables=None)


AnySide: TypeAlias = Annotated[
    Formula | Side,
    PlainValidator(_side),
    PlainSerializer(lambda side: side.text if isinstance(side, Formula) else side.to_dict()),
]


class TransportBoundary(Table):
    """A side that is a formula is an inflow, in the signed direction (v, or vx and vy), t and the
    position. With `kind = "mirror"`, every side that is not given is a mirror."""

    kind: Annotated[Literal["periodic", "inflow", "mirror"], AnyCase] = "inflow"
    left: AnySide | None = None
    right: AnySide | None = None
    bottom: AnySide | None = None
    top: AnySide | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _known(cls, kind: Any) -> Any:
        known = plain_name(kind) in ("periodic", "inflow", "mirror")
        if not known and (condition := named_condition(kind)):
            raise ValueError(
                f"{kind!r} is not periodic, inflow or mirror; leave it out, and "
                f"{_INSTEAD[condition]}"
            )
        return kind
