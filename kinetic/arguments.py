"""Checks on the arguments that solving, predicting and validating share."""

import json
import math
import numbers
import os
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from kinetic.errors import InputError

Numbers: TypeAlias = float | str | Iterable[float]

MEMORY_VARIABLE = "KINETIC_MEMORY_GB"
DEFAULT_MEMORY_GB = 8.0
_EXTREME_EPS = 1e100  # its square has to be a float too


def knudsen_numbers(eps: Numbers) -> np.ndarray:
    """Distinct positive values, in the order given."""
    values = _numbers("eps", eps)
    for value in values:
        if not 0 < value < math.inf:
            raise InputError(f"eps: {value:g} is not a Knudsen number; give a positive, finite one")
        if not 1 / _EXTREME_EPS <= value <= _EXTREME_EPS:
            raise InputError(
                f"eps: {value:g} is beyond what floating point resolves here; "
                f"keep it between {1 / _EXTREME_EPS:g} and {_EXTREME_EPS:g}"
            )
    return values


def output_times(times: Numbers | None, t_final: float) -> np.ndarray:
    """Distinct times in increasing order; by default the final one."""
    values = np.sort(_numbers("times", t_final if times is None else times))
    for value in values:
        if not 0 <= value < math.inf:
            raise InputError(f"times: {value:g} cannot be reached; give finite times from 0 on")
    return values


def count(key: str, value: Any, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{key}: {value!r} cannot be used; give a whole number from {least} on")
    return int(value)


def tolerance(tol: Any) -> float:
    """A relative error that can be asked for."""
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol: {tol!r} cannot be used; give a number between 0 and 1, like 1e-4")
    return float(tol)


def assignments(key: str, pairs: Iterable[str]) -> dict[str, Any]:
    """Texts such as "width=64" as a dict. A value is JSON where it reads as JSON, else text."""
    values = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise InputError(f"{key}: cannot read '{pair}'; write it as name=value")
        try:
            values[name.replace("-", "_")] = json.loads(text)
        except ValueError:
            values[name.replace("-", "_")] = text
    return values


def check_memory(key: str, size: float) -> None:
    """Refuse work that needs `size` bytes, if that is past the limit. `key` is what to lower."""
    try:
        limit = float(os.environ.get(MEMORY_VARIABLE, DEFAULT_MEMORY_GB))
    except ValueError:
        raise InputError(f"{MEMORY_VARIABLE} is not a number; set it to gigabytes") from None
    if size > limit * 1e9:
        raise InputError(
            f"{key}: this grid needs about {min(size, 1e300) / 1e9:.3g} GB, past the memory limit "
            f"of {limit:g} GB; lower {key}, or raise the limit with {MEMORY_VARIABLE}"
        )


def _numbers(key: str, given: Any) -> np.ndarray:
    items = re.split(r"[,;\s]+", given.strip(",; \t[]")) if isinstance(given, str) else given
    try:
        if isinstance(items, Iterable) and not hasattr(items, "shape"):
            items = list(items)
        values = np.asarray(items, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{key}: cannot read {given!r}; give numbers, as in 1,0.1,1e-3") from None
    if values.size == 0:
        raise InputError(f"{key}: no value was given; give at least one")
    return np.array(list(dict.fromkeys(values.tolist())))
