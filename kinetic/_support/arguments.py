"""Checks on the arguments that solving, predicting and validating share."""

import json
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from kinetic._support.typography import plain_punctuation
from kinetic.errors import InputError

Numbers: TypeAlias = float | str | Iterable[float]

MEMORY_VARIABLE = "KINETIC_MEMORY_GB"
DEFAULT_MEMORY_GB = 8.0
_EXTREME_EPS = 1e100  # its square has to be a float too


def knudsen_numbers(eps: Numbers, key: str = "eps") -> np.ndarray:
    """Distinct positive values, in the order given."""
    values = _distinct(number_list(key, eps))
    for value in values:
        if not 0 < value < math.inf:
            raise InputError(
                f"{key}: {value:g} is not a Knudsen number; give a positive, finite one"
            )
        if not 1 / _EXTREME_EPS <= value <= _EXTREME_EPS:
            raise InputError(
                f"{key}: {value:g} is beyond what floating point resolves here; "
                f"keep it between {1 / _EXTREME_EPS:g} and {_EXTREME_EPS:g}"
            )
    return values


def output_times(times: Numbers | None, t_final: float) -> np.ndarray:
    """Distinct times in increasing order; by default the final one."""
    values = np.unique(number_list("times", t_final if times is None else times))
    if t_final == math.inf:
        if not (values == math.inf).all():
            raise InputError(
                "times: t_final = inf asks for the steady state, whose one time is inf; leave "
                "times out, or give the problem a finite t_final"
            )
        return values
    for value in values:
        if not 0 <= value < math.inf:
            raise InputError(
                f"times: {value:g} cannot be reached; give finite times from 0 on, or "
                "for the steady state set t_final = inf"
            )
    return values


def count(key: str, value: Any, least: int = 1) -> int:
    """A whole number of at least `least`."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{key}: {value!r} cannot be used; give a whole number from {least} on")
    return int(value)


def tolerance(tol: Any) -> float:
    """A relative error that can be asked for."""
    tol = plain(tol)
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol: {tol!r} cannot be used; give a number between 0 and 1, like 1e-4")
    return float(tol)


def factor(key: str, value: Any) -> float:
    """A positive, finite number."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise InputError(f"{key}: {value!r} cannot be used; give a positive factor, like 10")
    return float(value)


def assignment(key: str, pair: str, example: str = "value") -> tuple[str, str]:
    """The name and the text of "name=text"."""
    name, equals, text = (part.strip() for part in pair.partition("="))
    if not (name and equals):
        raise InputError(f"{key}: cannot read '{pair}'; write it as name={example}")
    return name, text


def assignments(key: str, pairs: Iterable[str]) -> dict[str, Any]:
    """Texts such as "width=64" as a dict. A value is JSON where it reads as JSON, else text."""
    values = {}
    for pair in pairs:
        name, text = assignment(key, pair)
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


def scalar(value: Any) -> Any:
    """The NumPy scalar in an array or tensor of no dimensions. Anything else stays as it is."""
    if getattr(value, "ndim", None) != 0 or np.ma.is_masked(value):
        return value
    return value.item() if hasattr(value, "detach") else np.asarray(value)[()]


def plain(value: Any) -> Any:
    """Arrays, their scalars, ranges and the like as Python's lists and numbers, at any depth."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if hasattr(value, "ndim"):
        array = value if hasattr(value, "tolist") else np.asarray(value)
        if getattr(array.dtype, "kind", "") in ("m", "M"):  # would become counts of nanoseconds
            return array.astype(str).tolist()
        value = float(array) if isinstance(array, np.floating) else array.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(item) for item in value]
    return value


def number_list(key: str, given: Any) -> np.ndarray:
    """One number or a flat list of them, also as text, as a 1-D float64 array."""
    items = plain(given)
    if isinstance(items, str):
        text = re.sub(r"(?<=[\d.])[dD]", "e", plain_punctuation(items))  # Fortran's 1d-3
        items = re.split(r"[,;\s]+", text.strip(",; \t\n[]"))
    items = items if isinstance(items, list) else [items]
    if any(isinstance(item, list) for item in items):
        raise InputError(
            f"{key}: this has more than one dimension; give a flat list or a 1-D array, "
            "as from np.ravel"
        )
    try:
        if any(isinstance(item, bool | bytes) for item in items):
            raise TypeError
        values = np.array([float(item) for item in items])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key}: cannot read {given!r}; give numbers, as in 1,0.1,1e-3") from None
    if values.size == 0:
        raise InputError(f"{key}: no value was given; give at least one")
    return values


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.array(list(dict.fromkeys(values.tolist())))
