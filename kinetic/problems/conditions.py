"""The names by which people ask for boundary conditions, and how they change them."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

Condition: TypeAlias = Literal["vacuum", "reflecting", "periodic", "inflow", "outflow"]

_STEMS: dict[Condition, str] = {
    "vacuum": "vacuum void absorb black none zero",
    "reflecting": "reflect mirror specular symmetr wall diffus lambert albedo white bounce",
    "periodic": "periodic cyclic wrap",
    "inflow": "inflow incoming inlet dirichlet isotropic beam maxwell fixed",
    "outflow": "outflow outlet open free neumann transmissive extrapolat",
}


def named_condition(value: Any) -> Condition | None:
    """The boundary condition that a word such as "Reflective", or a table's `kind`, names."""
    word = value.get("kind") if isinstance(value, Mapping) else value
    if not isinstance(word, str) or "=" in word:
        return None
    word = word.strip().lower()
    return next(
        (name for name, stems in _STEMS.items() if word.startswith(tuple(stems.split()))), None
    )


def with_other_sides(old: Any, sides: tuple[str, ...], changes: dict[str, Any]) -> dict[str, Any]:
    """The `changes` of `replace`, without what a new boundary leaves of the `old` one.

    A kind for all sides takes the place of their tables, and tables take that of a ring.
    """
    key = next((key for key in changes if key.lower() == "boundary"), None)
    if key is None or not isinstance(changes[key], Mapping):
        return changes
    given = {str(name).lower(): value for name, value in changes[key].items()}
    usual = {name: field.default for name, field in type(old).model_fields.items()}
    if "kind" not in given:
        stale = ["kind"] if old.kind == "periodic" and given.keys() >= set(sides[:2]) else []
    else:
        stale = [] if given["kind"] == old.kind else [n for n in usual if n.lower() not in given]
    return changes | {key: {name: usual[name] for name in stale} | dict(changes[key])}
