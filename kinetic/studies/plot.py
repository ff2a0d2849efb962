"""`kinetic.plot`: the natural figure of a result, a surrogate or a validation."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from kinetic._support import files
from kinetic.errors import InputError, choose
from kinetic.results import figures
from kinetic.results.dataset import problem_of
from kinetic.results.storage import open_result
from kinetic.results.sweeps import AXES


def plot(
    source: Any, out: files.PathLike | None = None, *, fields: str | Iterable[str] | None = None
) -> Figure:
    """Draw a result or any part of one, a result file, a surrogate, a run folder, a report, a fit
    or a study.

    A whole result shows its primary fields, and a selection all that it has; `fields` names others.
    A surrogate is drawn against the reference solver, with its errors and its training history.
    """
    if out is not None:
        files.check_file(out, files.FIGURE_SUFFIXES)
    if isinstance(source, str | os.PathLike) and not Path(source).expanduser().is_dir():
        source = open_result(source)
    if isinstance(source, xr.DataArray):
        name = "value" if source.name is None or source.name in source.coords else source.name
        source = xr.Dataset({str(name): source}, attrs=source.attrs)
    if isinstance(source, xr.Dataset):
        figure = figures.result_figure(source, fields=_chosen(source, fields))
    elif fields is not None:
        raise InputError("fields: only a result has a choice of fields; draw one from predict")
    elif hasattr(source, "figure"):
        figure = source.figure()
    else:
        from kinetic.neural.validation import run_figure  # loads torch

        figure = run_figure(source)
    if out is not None:
        figures.save(figure, out)
    return figure


def _chosen(result: xr.Dataset, fields: str | Iterable[str] | None) -> list[str]:
    names = [str(name) for name in result.data_vars]
    if fields is not None:
        asked = fields.replace(",", " ").split() if isinstance(fields, str) else fields
        names = [choose("field", name, names) for name in asked]
    elif "problem" in result.attrs:
        primary = problem_of(result).primary_fields
        whole = "error_estimate" in names or result.attrs.get("source") == "neural"
        if whole and set(primary) <= set(names):
            return list(primary)
    if not names:
        raise InputError("there is no field to draw; select one, as in result[['rho']]")
    # What describes a solve, such as its grid, has one value for each ε.
    varying = [name for name in names if set(result[name].dims) & set(AXES[1:])]
    return varying if varying and fields is None else names
