"""`kinetic.plot`: the natural figure of a result, a surrogate or a validation."""

import os
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from kinetic import figures, files
from kinetic.errors import InputError
from kinetic.result_files import open_result


def plot(source: Any, out: files.PathLike | None = None) -> Figure:
    """Draw a Dataset, a result file, a surrogate, a run folder, a report or a study.

    A surrogate is drawn against the reference solver, with its errors and its training history.
    """
    if out is not None:
        files.check_file(out, files.FIGURE_SUFFIXES)
    if isinstance(source, str | os.PathLike) and not Path(source).expanduser().is_dir():
        source = open_result(source)
    if isinstance(source, xr.Dataset):
        if not {"eps", "t", "x"} <= set(source.dims):
            raise InputError("plot needs a result of solve or predict with all its dimensions")
        figure = figures.result_figure(source)
    elif hasattr(source, "figure"):
        figure = source.figure()
    else:
        from kinetic.neural.validation import last_report  # loads torch

        figure = last_report(source).figure()
    if out is not None:
        figures.save(figure, out)
    return figure
