"""Frozen pydantic models whose errors are one readable message of the package's own type."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from kinetic.errors import InputError, KineticError, suggest

# A misspelt key is also a missing one, and a wrong value may explain one: causes come first.
_RANKS = {"extra_forbidden": 0, "missing": 2}
SLIP = 0.65
"""The likeness of a mistyped word. Below it lie other things, such as inflow and outflow."""


class Schema(BaseModel):
    """Immutable settings with checked keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    error_type: ClassVar[type[KineticError]] = InputError

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = min(error.errors(), key=lambda fault: _RANKS.get(fault["type"], 1))
            cause = first.get("ctx", {}).get("error")
            kind = type(cause) if isinstance(cause, self.error_type) else self.error_type
            raise kind(_explain(type(self), first)) from None

    # Nested tables then validate without this __init__, and errors keep their full key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def remedy_for_key(cls, path: Sequence[str]) -> str:
        """What to do about an unknown key."""
        keys = dotted_keys(cls)
        for known in keys:
            *table, name = known.split(".")
            if name.lower() == path[-1].lower() and table != list(path[:-1]):
                place = "to its own table" if table else "above the first table"
                return f"Move it {place}: '{known}'."
        siblings = [k.split(".")[-1] for k in keys if k.split(".")[:-1] == list(path[:-1])]
        return suggest(path[-1], siblings, SLIP)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that rebuilds this object."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with changes. A dict changes only the keys it names in that table."""
        values = self.to_dict()
        for key, change in changes.items():
            merge = isinstance(change, Mapping) and isinstance(values.get(key), dict)
            values[key] = _merged(values[key], change) if merge else change
        return type(self)(**values)


def _merged(table: dict[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """An inner table with a kind is changed key by key too, unless it is given a kind."""
    merged = {**table, **change}
    for key, inner in change.items():
        tables = isinstance(inner, Mapping) and isinstance(table.get(key), dict)
        if tables and "kind" in table[key] and "kind" not in map(str.lower, inner):
            merged[key] = {**table[key], **inner}
    return merged


def _explain(schema: type[Schema], fault: Mapping[str, Any]) -> str:
    path = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(path)
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown key '{key}'. {schema.remedy_for_key(path)}"
        case "missing":
            if inner := [k for k in dotted_keys(schema) if k.startswith(f"{key}.")]:
                return f"the table '{key}' is missing; add it. Its keys: {', '.join(inner)}"
            return f"the key '{key}' is missing; add it"
        case "value_error":
            cause = str(fault["ctx"]["error"]).removeprefix(f"{key}: ")
            return f"{key}{': ' * bool(key)}{cause}"
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            word = str(fault["input"])
            return f"{key}: '{word}' is not allowed. {suggest(word, choices, SLIP)}"
        case "model_type":
            return f"{key}: expected a table [{key}], not {fault['input']!r}"
    return f"{key}: {fault['msg'].replace('Input', 'it')}, not {fault['input']!r}"


def tables_of(schema: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """The keys that hold a table, with its schema."""
    return {
        name: kind
        for name, field in schema.model_fields.items()
        for kind in _types_in(field.annotation)
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _types_in(annotation: Any) -> list[Any]:
    return [annotation, *(kind for part in get_args(annotation) for kind in _types_in(part))]


def dotted_keys(schema: type[BaseModel]) -> list[str]:
    """The dotted path of every key."""
    tables = tables_of(schema).items()
    return [*schema.model_fields, *(f"{name}.{k}" for name, t in tables for k in dotted_keys(t))]
