"""Measured values of fields, from a file, a DataFrame or a Dataset."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kinetic._support import arguments
from kinetic.errors import InputError, KineticWarning
from kinetic.problems import Problem
from kinetic.problems.spreadsheets import MOST_ROWS, read_sheet, too_long
from kinetic.problems.vocabulary import by_word
from kinetic.results.coordinates import choose_places
from kinetic.results.storage import read_netcdf

Source: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray | Mapping[str, object]
)

ERROR = "_error"  # after a field's name: the column of its standard deviations
_SPELLINGS = by_word({"time": "t", "ε epsilon kn knudsen": "eps", "ρ density": "rho", "φ": "phi"})
_OF_RESULTS = re.compile(r"error_\w+|cells|velocities|steps|format_version|sample|index|unnamed.*|")


@dataclass(frozen=True)
class Observations:
    """Attributes:
    where: a row for each observation: t, x, any y, and ε and the parameters as far as given.
    values, errors: a column for each field, with NaN where a row lacks it.
    """

    where: pd.DataFrame
    values: pd.DataFrame
    errors: pd.DataFrame | None


def read_observations(source: Source, problem: Problem, fields: Collection[str]) -> Observations:
    """Of these `fields`. A row without its place or without any value is skipped."""
    try:
        return _checked(_frame(source, problem, fields), problem, fields)
    except InputError as error:
        where = f"'{source}': " if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"observations: {where}{error}") from None


def _frame(source: Source, problem: Problem, fields: Collection[str]) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".nc":
        source = read_netcdf(source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or problem.primary_fields[0])
    if isinstance(source, xr.Dataset):
        if "error_estimate" in source or "error_indicator" in source:  # a whole result
            names = map(str, source.data_vars)
            source = source[[n for n in names if n in problem.primary_fields or n.endswith(ERROR)]]
        return source.expand_dims("index").to_dataframe().reset_index()
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(dict(source))
        except ValueError as error:
            raise InputError(f"{error}; give columns of one length") from None
    if isinstance(source, pd.DataFrame):
        return source.reset_index(
            [name for name in source.index.names if name and name not in source]
        )
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"give a CSV path, a DataFrame or a Dataset, not a {type(source).__name__}"
        )
    sheet = read_sheet(Path(source).expanduser())
    width = sheet.values.shape[1]
    for cells in sheet.above[::-1]:
        if "x" in (_usual(cell, ["x"]) for cell in cells):
            cells = [""] * (len(cells) == width - 1) + cells  # R leaves its index unnamed
            if any(cells[width:]) or not np.isnan(sheet.values[:, len(cells) :]).all():
                raise InputError(
                    f"its header has {len(cells)} names, and its rows {width} columns; with "
                    "decimal commas, separate by semicolons"
                )
            return pd.DataFrame(sheet.values, columns=(cells + [""] * width)[:width])
    raise InputError(
        f"it has no header with x in it; name the columns, as in t,x,{next(iter(fields))}"
    )


def _usual(column: object, known: Collection[str]) -> str:
    """The name that a heading stands for, without its unit. Only t and T differ by their case."""
    word = re.sub(r"\s*[(\[].*[)\]]\s*$", "", str(column)).strip()
    alike = [name for name in known if name.lower() == word.lower()]
    return word if word in known else alike[0] if alike else _SPELLINGS.get(word.lower(), word)


def _checked(frame: pd.DataFrame, problem: Problem, fields: Collection[str]) -> Observations:
    if len(frame) > MOST_ROWS:
        raise too_long(len(frame))
    places = ["eps", *problem.parameters, "t", *problem.domain.axes]
    known = [*places, *fields, *(name + ERROR for name in fields)]
    names = [_usual(column, known) for column in frame.columns]
    for name in (name for name in known if names.count(name) > 1):
        raise InputError(f"two columns stand for {name}; keep one")
    frame = frame.set_axis(names, axis=1)
    frame = frame.assign(t=np.inf) if problem.steady and "t" not in frame else frame
    for name in (name for name in ("t", *problem.domain.axes) if name not in frame):
        raise InputError(
            f"there is no column {name}, only {', '.join(filter(None, names))}; add it"
        )
    if not (seen := [name for name in fields if name in frame]):
        raise InputError(f"there is no column of a field; give one of {', '.join(fields)}")
    if others := [n for n in names if n not in known and not _OF_RESULTS.fullmatch(n.lower())]:
        warnings.warn(
            f"observations: the columns {', '.join(others)} are not used; they can be "
            f"{', '.join([*places, *fields])}",
            KineticWarning,
            stacklevel=4,
        )

    frame = pd.DataFrame({name: _numbers(name, frame[name]) for name in known if name in frame})
    places = [name for name in places if name in frame]
    frame = frame.dropna(subset=places).dropna(subset=seen, how="all").reset_index(drop=True)
    if frame.empty:
        raise InputError("no row has both its place and a value; give some")
    for name in (name for name in frame if name != "t" and np.isinf(frame[name]).any()):
        raise InputError(f"{name} has an infinite value; give finite ones")
    arguments.output_times(frame.t.unique(), problem.t_final)
    arguments.knudsen_numbers(frame.eps.unique() if "eps" in frame else 1)
    for name, ends in problem.domain.axes.items():
        choose_places(problem, 1, 1, **{name: frame[name].unique()})
        frame[name] = frame[name].clip(*ends)
    seen = [name for name in seen if frame[name].notna().any()]
    return Observations(frame[places], frame[seen], _errors(frame, seen))


def _numbers(name: str, column: pd.Series) -> np.ndarray:
    try:
        return pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the column {name} has a value that is no number ({error}); correct it"
        ) from None


def _errors(frame: pd.DataFrame, seen: list[str]) -> pd.DataFrame | None:
    if not any(name + ERROR in frame for name in seen):
        return None
    for name in seen:
        if name + ERROR not in frame or not (frame[name + ERROR] > 0)[frame[name].notna()].all():
            raise InputError(
                f"{name + ERROR} is missing or not positive somewhere; give it for all or for none"
            )
    return frame[[name + ERROR for name in seen]].set_axis(seen, axis=1)
