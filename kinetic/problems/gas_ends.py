"""The two ends of a gas's domain."""

from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from kinetic.problems.base import Sign, Table
from kinetic.problems.conditions import named_condition
from kinetic.problems.formula import ONE, ZERO, Formula
from kinetic.problems.values import AnyCase, Expression, plain_name

SIDES = ("left", "right")
SIGNS: dict[str, Sign] = {
    "rho": "positive",
    "u": "any",
    "uy": "any",
    "T": "positive",
    "accommodation": "non-negative",
}
"""The values that an end may have."""

_TAKES = {"wall": ("T", "uy", "accommodation"), "inflow": ("rho", "u", "uy", "T")}
_DEFAULTS = {"u": ZERO, "uy": ZERO, "accommodation": ONE}
_KINDS = ("periodic", "outflow", "mirror", "wall", "inflow")


class _Values(Table):
    rho: Expression | None = None
    u: Expression | None = None
    uy: Expression | None = None
    T: Expression | None = None
    accommodation: Expression | None = None

    @property
    def given(self) -> dict[str, Formula]:
        return {key: value for key in SIGNS if (value := getattr(self, key)) is not None}

    def check_keys(self, kind: str | None) -> None:
        takes = _TAKES.get(kind or "", ())
        for key in self.given.keys() - set(takes):
            offer = f"it takes {', '.join(takes)}" if takes else "remove it"
            raise ValueError(f"{key} has no meaning with kind = {kind!r}; {offer}")
        if missing := [key for key in takes if key not in self.given | _DEFAULTS]:
            raise ValueError(
                f"{' and '.join(missing)} must be given with kind = {kind!r}; only with "
                "boundary.kind among periodic, outflow and mirror is there nothing to add"
            )


class GasEnd(_Values):
    """A Maxwell wall, a mirror, the inflow of a Maxwellian, or zero gradient. Values may depend
    on t."""

    kind: Annotated[Literal["wall", "mirror", "inflow", "outflow"], AnyCase]

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise ValueError('an end of a gas is a table, such as { kind = "wall", T = 1 }')
        return {"kind": given} if isinstance(given, str) else given

    @field_validator("kind", mode="before")
    @classmethod
    def _known(cls, kind: Any) -> Any:
        if plain_name(kind) == "periodic":
            raise ValueError('one end cannot be periodic; set boundary.kind = "periodic"')
        return _named(kind, _KINDS[1:])

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_keys(self.kind)
        return self

    @property
    def closed(self) -> bool:
        """Whether no mass passes it."""
        return self.kind in ("wall", "mirror")

    @property
    def specular(self) -> bool:
        """Whether it reflects every molecule."""
        return self.kind == "mirror" or self.value("accommodation").constant == 0

    @property
    def emits(self) -> bool:
        """Whether it sends in a Maxwellian of its own."""
        return self.kind in _TAKES and not self.specular

    def value(self, key: str) -> Formula:
        """With its default. Where the end has no such value, ρ and T are 1."""
        return self.given.get(key) or _DEFAULTS.get(key, ONE)


class GasBoundary(_Values):
    """`kind`, with the values beside it, holds for each end that has no table of its own."""

    kind: Annotated[Literal["periodic", "outflow", "mirror", "wall", "inflow"], AnyCase] | None = (
        None
    )
    left: GasEnd | None = None
    right: GasEnd | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _known(cls, kind: Any) -> Any:
        return _named(kind, _KINDS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        own = [side for side in SIDES if getattr(self, side) is not None]
        if self.kind == "periodic" and own:
            raise ValueError(f"a periodic domain has no {own[0]} end; remove that, or the kind")
        if self.kind is None and len(own) < 2:
            lacking = next(side for side in SIDES if side not in own)
            raise ValueError(f"the key '{lacking}' is missing; add it, or a kind for both ends")
        if len(own) < 2 or self.given:
            self.check_keys(self.kind if len(own) < 2 else None)
        return self

    @property
    def ends(self) -> tuple[GasEnd, ...]:
        """The left and the right one. A periodic domain has none."""
        if self.kind == "periodic":
            return ()
        usual: dict[str, Any] = {"kind": self.kind, **self.given}
        return tuple(getattr(self, side) or GasEnd.model_construct(**usual) for side in SIDES)


def _named(kind: Any, choices: tuple[str, ...]) -> Any:
    if plain_name(kind) not in choices and named_condition(kind):
        raise ValueError(f"a gas has no {kind!r} boundary. Choose from: {', '.join(choices)}.")
    return kind
