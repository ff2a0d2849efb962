"""The parsed form of a formula."""

from typing import NamedTuple, TypeAlias


class Call(NamedTuple):
    """An operation applied to sub-trees. That of a table is a `Curve`."""

    operation: str
    arguments: tuple["Node", ...]


Node: TypeAlias = float | str | Call
"""A number, a variable's name, or an operation."""


def call(operation: str, *arguments: Node) -> Call:
    return Call(operation, arguments)
