"""The fields of a result in time, on scales that hold for every frame."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import animation
from matplotlib.figure import Figure

from kinetic._support import files
from kinetic.errors import InputError, OutputError
from kinetic.results.figures import panels
from kinetic.results.figures.fields import CURVES, MAPS, drawable
from kinetic.results.figures.panels import abscissa, extents, label, member, members, place
from kinetic.results.figures.sheets import Sheet

Update = Callable[[int], Any]

_DPI = 90


class Animation(animation.FuncAnimation):
    """It plays in a notebook. `show(k)` puts the k-th frame into `figure`."""

    def __init__(self, figure: Figure, show: Update, frames: int, fps: float) -> None:
        super().__init__(figure, show, frames, interval=1e3 / fps)
        self.figure, self.show, self.fps = figure, show, fps

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def __del__(self) -> None:
        """matplotlib would warn if it has not been played."""

    def write(self, path: files.PathLike) -> None:
        """As a .gif, as an .html page with controls, or with ffmpeg as an .mp4."""
        path = check_output(path)
        if path.suffix.lower() == ".html":
            files.write_text(path, f'<!doctype html><meta charset="utf-8">{self.to_jshtml()}')
            return
        with files.replacing(path) as scratch, warnings.catch_warnings(action="ignore"):
            writer = "pillow" if path.suffix.lower() == ".gif" else "ffmpeg"
            self.save(scratch, writer, fps=round(self.fps) or 1, dpi=_DPI)


def check_output(path: files.PathLike) -> Path:
    path = files.check_file(path, files.ANIMATION_SUFFIXES)
    if path.suffix.lower() == ".mp4" and not animation.writers.is_available("ffmpeg"):
        raise OutputError(f"'{path}' needs the program ffmpeg; install it, or write .gif or .html")
    return path


def result_animation(result: xr.Dataset, fields: Sequence[str] | None, fps: float) -> Animation:
    arrays = drawable(result, fields)
    if any(values.sizes.get("t", 1) < 2 or not extents(values) for values in arrays):
        raise InputError("an animation needs fields in space at several times; solve with times=")
    arrays = [values.sortby("t") for values in arrays]
    planar = any(len(extents(values)) == 2 for values in arrays)
    sheet, updates = (_maps if planar else _curves)(arrays)

    def show(frame: int) -> None:
        for update in updates:
            update(frame)
        sheet.title(result, place(arrays[0].isel(t=frame), ["t"]))

    show(0)
    sheet.figure.draw_without_rendering()
    sheet.figure.set_layout_engine("none")  # or the panels would shift from frame to frame
    return Animation(sheet.figure, show, arrays[0].sizes["t"], fps)


def _curves(arrays: list[xr.DataArray]) -> tuple[Sheet, list[Update]]:
    sheet, updates = Sheet.of(1, len(arrays), CURVES), []
    for axes, values in zip(sheet.grid[0], arrays, strict=True):
        each = members(values)
        for one, colour in zip(each, panels.colours(len(each)), strict=True):
            updates.append(_moving_curve(axes, one, values, color=colour, label=member(one)))
    sheet.legend()
    return sheet, updates


def _moving_curve(axes: Any, values: xr.DataArray, whole: xr.DataArray, **style: Any) -> Update:
    along = abscissa(values)
    line = panels.curve(axes, values.isel(t=0), along, **style)
    axes.update_datalim([(values[along].values[0], end) for end in (whole.min(), whole.max())])
    axes.autoscale_view()
    axes.set_ylabel(label(values.name))
    return lambda frame: line.set_ydata(panels.heights(values.isel(t=frame), along))


def _maps(arrays: list[xr.DataArray]) -> tuple[Sheet, list[Update]]:
    rows = [panels.fitting(members(one), "values of eps and the parameters") for one in arrays]
    sheet, updates = Sheet.of(len(rows), len(rows[0]), MAPS), list[Update]()
    for grid, row, whole in zip(sheet.grid, rows, arrays, strict=True):
        sides, style = extents(whole), panels.scale(whole)
        for axes, values in zip(grid, row, strict=True):
            axes.set_title(member(values), fontsize="medium")
            if len(sides) < 2:
                updates.append(_moving_curve(axes, values, whole))
                continue
            mesh = panels.colour_map(axes, values.isel(t=0), sides, **style)
            frames = np.array([panels.cells(one, sides) for one in panels.slices(values, "t")])
            updates.append(partial(lambda m, every, k: m.set_array(every[k]), mesh, frames))
        if len(sides) == 2:
            panels.colour_bar(mesh, grid, label(whole.name))
            panels.crop_velocities(grid, [whole])
    return sheet, updates
