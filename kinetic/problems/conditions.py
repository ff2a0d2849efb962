"""The names by which people ask for boundary conditions."""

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
