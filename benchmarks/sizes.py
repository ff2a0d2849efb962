"""`--small`, which every script takes: the same steps at a tiny size. Its figures mean nothing."""

import sys
from collections.abc import Sequence
from typing import Any, TypeVar

import kinetic

Item = TypeVar("Item")

SMALL = "--small" in sys.argv
ARGUMENTS = [word for word in sys.argv[1:] if word != "--small"]


def size(full: Item, small: Item) -> Item:
    return small if SMALL else full


def few(items: Sequence[Item]) -> Sequence[Item]:
    """With --small, the first alone."""
    return size(items, items[:1])


def solve(*arguments: Any, **options: Any) -> Any:
    """`kinetic.solve`. With --small it takes a few short steps on a coarse grid."""
    tiny = {"cells": 16, "velocities": 24, "steps": 2, "times": 1e-4}
    return kinetic.solve(*arguments, **options | size({}, tiny))
