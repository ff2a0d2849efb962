"""A table of values as a function: straight between its rows, with a jump at a repeated x."""

import hashlib
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from kinetic.errors import InputError
from kinetic.problems.spreadsheets import MOST_ROWS, read_sheet, too_long

_MOST_KINKS = 40  # each gets a face of the mesh; a smooth curve in many rows needs none
_STANDS_OUT = 4  # times the changes of slope two rows away
_SLACK = 1e-6  # of its range, by which a table written to a few digits may fall short


class Curve(str):
    """An operation in a formula's tree. Its text is a digest of its rows, so equal ones are equal.

    Beyond its ends it is constant.
    """

    x: np.ndarray
    y: np.ndarray

    def __new__(cls, x: np.ndarray, y: np.ndarray) -> Self:
        digest = hashlib.sha256(x.tobytes() + y.tobytes()).hexdigest()
        curve = super().__new__(cls, f"table {digest}")
        curve.x, curve.y = x, y
        return curve

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.x, self.y)

    def __repr__(self) -> str:
        return f"<table of {len(self.x)} rows from {self.x[0]:g} to {self.x[-1]:g}>"

    @cached_property
    def _pieces(self) -> np.ndarray:
        """Rows of the start, the value there and the slope."""
        wide = np.diff(self.x) > 0
        slopes = np.diff(self.y)[wide] / np.diff(self.x)[wide]
        return np.array([self.x[:-1][wide], self.y[:-1][wide], slopes])

    def __call__(self, library: Any, at: Any) -> Any:
        """`library` is NumPy or torch."""
        start, value, slope = self._pieces if library is np else self._beside(library, at)
        inside = at.clip(self.x[0], self.x[-1])
        inside = inside if library is np else inside.contiguous()
        piece = (library.searchsorted(start, inside) - 1).clip(0, len(start) - 1)
        return value[piece] + slope[piece] * (inside - start[piece])

    def _beside(self, torch: Any, at: Any) -> Any:
        if at.is_cpu:
            return at.new_tensor(self._pieces)
        return torch.tensor(self._pieces, dtype=at.dtype).to(at.device, non_blocking=True)

    def covers(self, at: np.ndarray) -> np.ndarray:
        return np.abs(at - at.clip(self.x[0], self.x[-1])) <= _SLACK * np.ptp(self.x)

    @cached_property
    def slope(self) -> "Curve":
        start, _, slopes = self._pieces
        edges = np.repeat(np.r_[start, self.x[-1]], 2)
        margin = np.ptp(self.x)  # it is 0 beyond the ends
        x = np.r_[
            edges[0] - margin,
            edges[0] - _SLACK * margin + np.zeros(2),
            edges[2:-2],
            edges[-1] + _SLACK * margin + np.zeros(2),
            edges[-1] + margin,
        ]
        return Curve(x, np.r_[0, 0, np.repeat(slopes, 2), 0, 0])

    @cached_property
    def breaks(self) -> list[float]:
        """Its jumps, and its kinks if they are few or stand out."""
        start, _, slopes = self._pieces
        bends = np.abs(np.diff(slopes))
        kinks = np.flatnonzero(bends > 1e-9 * np.abs(slopes).max())
        if len(kinks) > _MOST_KINKS:
            nearby = np.maximum(np.r_[bends[2:4], bends[:-2]], np.r_[bends[2:], bends[-4:-2]])
            kinks = kinks[bends[kinks] > _STANDS_OUT * nearby[kinks]]
            kinks = kinks[np.argsort(-bends[kinks])[:_MOST_KINKS]]
        jumps = self.x[1:][(np.diff(self.x) == 0) & (np.diff(self.y) != 0)]
        return np.union1d(start[1:][kinks], jumps).tolist()

    def bounds(self, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
        """Its least and greatest value on each interval."""
        low, high = np.broadcast_arrays(low, high)
        first, past = np.searchsorted(self.x, low), np.searchsorted(self.x, high)
        level = np.frexp((past - first).clip(1))[1] - 1
        within = [
            self._extremes[:, level, k.clip(0, len(self.x) - 1)] for k in (first, past - 2**level)
        ]
        ends = [np.multiply.outer([-1, 1], self(np, at)) for at in (low, high)]
        below, above = np.max([*ends, *np.where(past > first, within, -np.inf)], axis=0)
        return -below, above

    @cached_property
    def _extremes(self) -> np.ndarray:
        """The greatest of −y and of y over 2^level rows from each: (2, levels, rows)."""
        levels = [np.array([-self.y, self.y])]
        while (span := 2 ** (len(levels) - 1)) < len(self.y):
            levels.append(np.maximum(levels[-1], np.roll(levels[-1], -span, axis=1)))
        return np.stack(levels, 1)

    def to_dict(self) -> dict[str, list[float]]:
        return {"x": self.x.tolist(), "values": self.y.tolist()}


def as_curve(given: Any) -> Curve:
    """From the path of a file, a pair of arrays, rows of two numbers, or `Curve.to_dict`."""
    if isinstance(given, Curve):
        return given
    if not isinstance(given, str | os.PathLike):
        columns = _columns(given)
        return _checked(columns, [f"row {k}" for k in range(1, len(columns[0]) + 1)])
    try:
        sheet = read_sheet(Path(given).expanduser())
        columns = sheet.values.T[~np.isnan(sheet.values).all(axis=0)]
        counted = np.array_equal(columns[0] - columns[0, 0], np.arange(columns.shape[1]))
        if len(columns) == 3 and counted and sheet.above and not sheet.above[-1][0]:
            columns = columns[1:]  # the unnamed index of pandas or R
        if len(columns) != 2:
            raise InputError(
                f"it has {len(columns)} columns; keep x and the value, and with decimal commas "
                "separate them by semicolons"
            )
        if any(cells[1:] == ["x"] and cells[0] != "t" for cells in sheet.above):
            columns = columns[::-1]
        return _checked(columns, [f"line {number}" for number in sheet.lines])
    except InputError as error:
        raise InputError(f"'{given}': {error}") from None


def _columns(given: Any) -> np.ndarray:
    if isinstance(given, Mapping) and given.keys() == {"x", "values"}:
        given = given["x"], given["values"]
    try:
        columns = np.array(given, dtype=float)
    except (TypeError, ValueError):
        columns = np.empty(0)
    if columns.ndim != 2 or 2 not in columns.shape:
        raise InputError("give the path of a CSV file, or two arrays of numbers of one length")
    columns = columns if len(columns) == 2 and not hasattr(given, "columns") else columns.T
    if columns.shape[1] > MOST_ROWS:
        raise too_long(columns.shape[1])
    return columns


def _checked(columns: np.ndarray, places: list[str]) -> Curve:
    x, y = columns
    for row in np.flatnonzero(~(np.isfinite(x) & np.isfinite(y))):
        raise InputError(
            f"{places[row]} has a missing or infinite value; give it, or remove the row"
        )
    if len(x) < 2 or not np.ptp(x):
        raise InputError("it has no two different x; give at least two rows")
    direction = -1 if x[-1] < x[0] else 1
    for row in 1 + np.flatnonzero(direction * np.diff(x) < 0):
        raise InputError(f"x = {x[row]:g} in {places[row]} is out of order; sort the rows by x")
    new = np.r_[True, (np.diff(x) != 0) | (np.diff(y) != 0)]
    x, y = x[new][::direction] + 0.0, y[new][::direction] + 0.0
    for thrice in x[2:][x[2:] == x[:-2]]:
        raise InputError(f"x = {thrice:g} has three values; a jump has one for each side")
    return Curve(x, y)
