"""Frozen pydantic models whose errors are one readable message of the package's own type."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from kinetic.errors import InputError, KineticError, suggest


class Schema(BaseModel):
    """Immutable settings with checked keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    error_type: ClassVar[type[KineticError]] = InputError

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            # A misspelt key is also a missing one; the misspelling is the cause.
            first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            cause = first.get("ctx", {}).get("error")
            kind = type(cause) if isinstance(cause, self.error_type) else self.error_type
            raise kind(_explain(type(self), first)) from None

    # Nested tables then validate without this __init__, and errors keep their full key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that rebuilds this object."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with changes. A dict changes only the keys it names in that table."""
        values = self.to_dict()
        for key, change in changes.items():
            merge = isinstance(change, dict) and isinstance(values.get(key), dict)
            values[key] = values[key] | change if merge else change
        return type(self)(**values)


def _explain(schema: type[BaseModel], fault: Mapping[str, Any]) -> str:
    path = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(path)
    match fault["type"]:
        case "extra_forbidden":
            keys = _keys(schema)
            if homes := [known for known in keys if known.split(".")[-1] == path[-1]]:
                return f"unknown key '{key}'. Move it to its own table: '{homes[0]}'."
            siblings = [k.split(".")[-1] for k in keys if k.split(".")[:-1] == path[:-1]]
            return f"unknown key '{key}'. {suggest(path[-1], siblings)}"
        case "missing":
            return f"the key '{key}' is missing; add it"
        case "value_error":
            return f"{key}{': ' * bool(key)}{fault['ctx']['error']}"
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            word = str(fault["input"])
            return f"{key}: '{word}' is not allowed. {suggest(word, choices)}"
        case "model_type":
            return f"{key}: expected a table [{key}], not {fault['input']!r}"
    return f"{key}: {fault['msg'].replace('Input', 'it')}, not {fault['input']!r}"


def _keys(schema: type[BaseModel]) -> list[str]:
    """The dotted path of every key."""
    keys = []
    for name, field in schema.model_fields.items():
        keys.append(name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += [f"{name}.{inner}" for inner in _keys(kind)]
    return keys
