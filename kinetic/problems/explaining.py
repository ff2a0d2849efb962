"""A problem as it was understood: its equation, its keys, and the jumps and scales of its data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kinetic._support.schema import Schema
from kinetic._support.summaries import Grid, Summary
from kinetic.problems.base import Problem
from kinetic.problems.features import Along, Features, features_by_key
from kinetic.problems.formula import Formula
from kinetic.problems.parameters import Varied
from kinetic.problems.writing import written

_APART = "name", "description", "model", "parameters", "tables"
_LISTED = 6  # places
_SAMPLES = 33  # along each variable, besides those in narrow pieces
_SLIGHT = 0.1  # of the range: a wider feature is not worth a word


def summary(problem: Problem, features: bool = False) -> Summary:
    """With `features`, also what is found in each formula, at the parameters' own values."""
    names = {str(curve): name for name, curve in problem.tables.items()}
    rows = [row for key, value in problem if key not in _APART for row in _rows(key, value, names)]
    for name, one in problem.parameters.items():
        span = f", from {one.range[0]:g} to {one.range[1]:g}" if one.range else ""
        rows.append((f"parameters.{name}", f"{one.value:g}{span}"))
    rows += [(f"tables.{name}", repr(curve).strip("<>")) for name, curve in problem.tables.items()]
    parts: list[Grid | str] = [problem.description, problem.equation, Grid(["key", "value"], rows)]
    if features:
        parts.append(_features(problem.at()))
    return Summary(f"{problem.name} ({problem.model})", parts)


def _rows(key: str, value: Any, tables: dict[str, str]) -> Iterator[tuple[str, str]]:
    if isinstance(value, Schema):
        for name, inner in value:
            yield from _rows(f"{key}.{name}", inner, tables)
    elif isinstance(value, tuple) and all(isinstance(one, Schema) for one in value):
        for index, inner in enumerate(value, 1):
            yield from _rows(f"{key}[{index}]", inner, tables)
    elif value is not None:
        yield key, _text(value, tables)


def _text(value: Any, tables: dict[str, str]) -> str:
    if isinstance(value, Varied | Formula):
        return written((value.formula if isinstance(value, Varied) else value).template, tables)
    if isinstance(value, tuple):
        return f"[{', '.join(_text(one, tables) for one in value)}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _features(problem: Problem) -> Grid | str:
    planar, rows = "y" in problem.domain.axes, []
    for key, found in features_by_key(problem, problem.t_final).items():
        notes = [
            note
            for name, along in found.along.items()
            for note in _notes("angle" if planar and name == "v" else name, along)
        ]
        rows += [[key, _span(found), "; ".join(notes) or "smooth"]] if found.along else []
    return Grid(["data", "values", "jumps and scales"], rows) if rows else "All data are constant."


def _span(found: Features) -> str:
    lines = (np.r_[found.samples(name, _SAMPLES), found.ranges[name]] for name in found.along)
    values = found(**dict(zip(found.along, np.meshgrid(*lines, sparse=True), strict=True)))
    low, high = np.nanmin(values), np.nanmax(values)
    return f"about {low * (abs(low) > 1e-12 * abs(high)):.2g} to {high:.2g}"


def _notes(name: str, along: Along) -> Iterator[str]:
    for what, places in ("jump", along.jumps), ("kink", np.setdiff1d(along.breaks, along.jumps)):
        if len(places):
            listed = ", ".join(f"{place:.6g}" for place in places[:_LISTED])
            more = f" and {len(places) - _LISTED} more" * (len(places) > _LISTED)
            yield f"{what}{'s' * (len(places) > 1)} at {name} = {listed}{more}"
    if along.moving:
        yield f"a jump or kink whose {name} depends on the other variables"
    (width, place, _), length = along.narrowest, np.ptp(along.interval)
    if width < _SLIGHT * length:
        digits = -int(np.floor(np.log10(max(width, 1e-12 * length))))
        yield f"a feature about {width:.1g} wide near {name} = {round(place, digits) + 0:g}"
    elif along.wavenumber * length > 1:
        yield f"varies in {name} over about {1 / along.wavenumber:.1g}"
