"""The parameters and tables that formulas can name while a problem is read, and the values that
the parameters have at each point while a surrogate is evaluated."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kinetic.problems.curves import Curve

Held = TypeVar("Held")


@dataclass(frozen=True)
class Names:
    values: Mapping[str, float] = field(default_factory=dict)
    ranged: frozenset[str] = frozenset()
    tables: Mapping[str, Curve] = field(default_factory=dict)


@dataclass(frozen=True)
class Binding:
    tensors: Mapping[str, Any] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)  # the texts of the formulas that have taken them


NAMES, BINDING = ContextVar("names", default=Names()), ContextVar("binding", default=Binding())  # noqa: B039


@contextmanager
def holding(variable: ContextVar[Held], value: Held) -> Iterator[Held]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)
