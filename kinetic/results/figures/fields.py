"""The fields of one result, as curves or as maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinetic.errors import InputError
from kinetic.results.dataset import parameter_dimensions, problem_of
from kinetic.results.figures import panels
from kinetic.results.figures.panels import PLACES, abscissa, extents, label, member, members, place
from kinetic.results.figures.sheets import Sheet

CURVES, MAPS = (3.9, 2.9), (3.1, 2.9)  # inches of a panel

_MOST_ROWS = 4  # of times; with more, each is a curve
_ONE_LINE = 26  # letters above a map


def result_figure(
    result: xr.Dataset,
    limit: xr.Dataset | None = None,
    fields: Sequence[str] | None = None,
    ax: Any = None,
) -> Figure:
    """Fields, by default the primary ones, at each ε, set of parameters and time."""
    arrays = drawable(result, fields)
    if any(len(extents(values)) == 2 for values in arrays):
        sheet = _maps([_by_time(values) for values in arrays], ax)
    else:
        sheet = _curves(arrays, limit, ax)
    sheet.title(result, result.attrs.get("source", ""))
    return sheet.figure


def space_time_figure(result: xr.Dataset, fields: Sequence[str] | None, ax: Any) -> Figure:
    """A map in x and t for each field, ε and set of parameters."""
    arrays = drawable(result, fields)
    for values in arrays:
        if values.sizes.get("t", 1) < 2 or len(extents(values)) != 1:
            raise InputError(
                f"an x–t map of {values.name} needs several times and one axis in space; solve "
                "with times=, and in 2D choose a line, as with .isel(y=0)"
            )
    sheet = _maps([[_side_by_side(values)] for values in arrays], ax, up="t")
    sheet.title(result, result.attrs.get("source", ""))
    return sheet.figure


def drawable(result: xr.Dataset, fields: Sequence[str] | None) -> list[xr.DataArray]:
    arrays = [result[name] for name in fields or problem_of(result).primary_fields]
    for values in arrays:
        _check(values, parameter_dimensions(result, values))
    return arrays


def _check(values: xr.DataArray, swept: Sequence[Any]) -> None:
    name, known = values.name, ("eps", "t", *PLACES)
    if values.size == 0:
        raise InputError(f"the selection of {name} is empty; select some values")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds no real numbers; draw a field of solve or predict")
    for dimension, size in values.sizes.items():
        if dimension not in (*known, *swept) and size > 1:
            raise InputError(
                f"{name} has the dimension '{dimension}', which plot cannot draw; "
                f"choose one value with .isel({dimension}=0)"
            )
        if dimension in known and dimension not in values.coords:
            raise InputError(f"{name} has lost its coordinate {dimension}; use assign_coords")
    if not any(axis in values.coords for axis in known):
        raise InputError(f"{name} depends on none of {', '.join(known)}; print it instead")
    if len(sides := extents(values)) > 2:
        raise InputError(
            f"{name} depends on {', '.join(sides)}, and a figure has two axes; "
            f"choose one {sides[-1]} with .isel({sides[-1]}=0)"
        )


def _side_by_side(values: xr.DataArray) -> list[xr.DataArray]:
    return panels.fitting(members(values), "values of eps and the parameters")


def _by_time(values: xr.DataArray) -> list[list[xr.DataArray]]:
    """A row for each time. With one ε and set of parameters, the times are side by side."""
    rows = [_side_by_side(one) for one in panels.fitting(panels.slices(values, "t"), "times")]
    return rows if len(rows[0]) > 1 else [[one for (one,) in rows]]


def _maps(blocks: list[list[list[xr.DataArray]]], ax: Any, up: str | None = None) -> Sheet:
    """A block of rows for each field, with one scale."""
    rows = [row for block in blocks for row in block]
    sheet = Sheet.of(len(rows), max(map(len, rows)), MAPS, ax)
    first = 0
    for block in blocks:
        grid, first = sheet.grid[first : first + len(block)], first + len(block)
        style, mesh = panels.scale(*(one for row in block for one in row)), None
        for (row, column), axes in np.ndenumerate(grid):
            if column >= len(block[row]):
                axes.set_axis_off()
                continue
            values = block[row][column]
            if len(sides := [*extents(values), *filter(None, [up])]) == 2:
                mesh = panels.colour_map(axes, values, sides, **style)
            else:
                panels.curve(axes, values, abscissa(values))
                axes.set_ylabel(label(values.name))
            lines = member(values), place(values, ("t", *PLACES))
            between = ", " if len("".join(lines)) < _ONE_LINE else "\n"
            axes.set_title(between.join(filter(None, lines)), fontsize="medium")
        if mesh is None:
            share_heights(grid)
        else:
            panels.colour_bar(mesh, grid, label(block[0][0].name))
            panels.crop_velocities(grid, [one for row in block for one in row])
    return sheet


def share_heights(grid: np.ndarray) -> None:
    first, *others = (axes for axes in grid.flat if axes.lines)
    for axes in others:
        if not axes.get_shared_y_axes().get_siblings(axes)[1:]:
            axes.sharey(first)
    first.autoscale(axis="y")


def _curves(arrays: Sequence[xr.DataArray], limit: xr.Dataset | None, ax: Any) -> Sheet:
    """A column for each field. Its rows are the times, or if those are many the values of ε."""
    together = ax is not None and np.size(ax) == len(arrays)
    columns = [[values] if together else _rows(values) for values in arrays]
    shape = max(map(len, columns)), len(columns)
    turned = len(columns) == 1 and shape[0] <= _MOST_ROWS  # one field's panels go side by side
    sheet = Sheet.of(*(shape[::-1] if turned else shape), CURVES, ax)
    for (row, column), axes in np.ndenumerate(grid := sheet.grid.reshape(shape)):
        if row >= len(columns[column]):
            axes.set_axis_off()
            continue
        values = columns[column][row]
        _draw_curves(axes, values, abscissa(arrays[column]))
        if limit is not None:
            _draw_limit(axes, values, limit, abscissa(arrays[column]))
    for column in grid.T:
        share_heights(column)
    sheet.legend()
    return sheet


def _rows(values: xr.DataArray) -> list[xr.DataArray]:
    if abscissa(values) == "t" or values.sizes.get("t", 1) == 1:
        return [values]
    count, times = len(each := members(values, abscissa(values))), panels.slices(values, "t")
    return each if count == 1 or _MOST_ROWS < len(times) > count else times


def _each_curve(values: xr.DataArray, along: str) -> list[xr.DataArray]:
    each = members(values, along)
    return each if along == "t" else [part for one in each for part in panels.slices(one, "t")]


def _draw_curves(axes: Axes, values: xr.DataArray, along: str) -> None:
    """What all the curves have in common is the title, and the rest their labels."""
    curves, several = _each_curve(values, along), along != "t" and values.sizes.get("t", 1) > 1
    common = member(values) if several else ""
    for one, colour in zip(curves, panels.colours(len(curves)), strict=True):
        words = member(one) * (member(one) != common), place(one, ["t"]) * several
        panels.curve(axes, one, along, color=colour, label=", ".join(filter(None, words)))
    title = ", ".join(filter(None, [common, place(values, ("t", *PLACES))]))
    axes.set_title(title, fontsize="medium")
    axes.set_ylabel(label(values.name))


def _draw_limit(axes: Axes, values: xr.DataArray, limit: xr.Dataset, along: str) -> None:
    nearest = limit[values.name].sel(t=values.t)
    nearest = nearest if along == "eps" else nearest.sel(eps=limit.eps.min())
    style = {"color": "k", "linestyle": "--", "linewidth": 1, "label": limit.attrs["source"]}
    for one in _each_curve(nearest, along):
        panels.curve(axes, one, along, **style)
