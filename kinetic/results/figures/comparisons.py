"""A result beside its reference, and the error between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinetic.errors import InputError, choose
from kinetic.results.comparison import field_errors, matched
from kinetic.results.dataset import primary_part, problem_of
from kinetic.results.figures import panels
from kinetic.results.figures.fields import CURVES, drawable, share_heights
from kinetic.results.figures.panels import abscissa, extents, label, member, members, place
from kinetic.results.figures.sheets import Canvas, Sheet, spread
from kinetic.results.sweeps import sweep_dimensions

Pair = tuple[xr.DataArray, xr.DataArray]  # the reference and the result

_PANEL = 2.6, 2.0  # inches
_SUMMARY_COLUMNS = 8


def comparison_figure(
    result: xr.Dataset, reference: xr.Dataset, fields: Sequence[str] | None, ax: Any
) -> Figure:
    """A column for each ε and set of parameters, with the difference below each field."""
    pairs = _pairs(result, reference, fields)
    sheet = Sheet.of(*_shape(pairs, differences=True), _PANEL, ax)
    _draw(sheet, pairs, result, reference, differences=True)
    return sheet.figure


def comparison_size(neural: xr.Dataset) -> tuple[float, float]:
    rows, columns = _shape(_pairs(_some(neural), _some(neural)), differences=False)
    return max(2.4 * columns, 6), 0.9 + 2 * rows


def draw_comparison(figure: Canvas, neural: xr.Dataset, reference: xr.Dataset) -> None:
    """A summary: the first set of parameters, and no differences between curves."""
    pairs = _pairs(_some(neural), reference.isel(dict.fromkeys(sweep_dimensions(reference), 0)))
    grid = figure.subplots(*_shape(pairs, differences=False), squeeze=False)
    _draw(Sheet(figure, grid), pairs, neural, reference, differences=False)


def _some(result: xr.Dataset) -> xr.Dataset:
    first = dict.fromkeys(sweep_dimensions(result), 0)
    return result.isel(first | {"eps": spread(result.sizes["eps"], _SUMMARY_COLUMNS)})


def _pairs(
    result: xr.Dataset, reference: xr.Dataset, fields: Sequence[str] | None = None
) -> list[Pair]:
    """A pair for each field, and where that is a map for each of its times."""
    pairs: list[Pair] = []
    for values in drawable(result, fields):
        exact = reference[choose("field of the reference", str(values.name), map(str, reference))]
        dropped = [name for name in exact.dims if name in values.coords and name not in values.dims]
        whole = values.expand_dims(dropped)
        exact = matched(exact, whole, map(str, whole.dims)).squeeze(dropped)
        if exact.sizes != values.sizes:
            raise InputError("reference: it has other axes than the result; select the same")
        times = zip(panels.slices(exact, "t"), panels.slices(values, "t"), strict=True)
        planar = len(extents(values)) == 2
        pairs += panels.fitting(list(times), "times") if planar else [(exact, values)]
    return pairs


def _height(pair: Pair, differences: bool) -> int:
    return 3 if len(extents(pair[1])) == 2 else 1 + differences


def _columns(pair: Pair) -> list[Pair]:
    along = abscissa(pair[1]) if extents(pair[1]) else ""
    each = zip(members(pair[0], along), members(pair[1], along), strict=True)
    return panels.fitting(list(each), "values of eps and the parameters")


def _shape(pairs: list[Pair], differences: bool) -> tuple[int, int]:
    return sum(_height(pair, differences) for pair in pairs), len(_columns(pairs[0]))


def _draw(
    sheet: Sheet, pairs: list[Pair], result: xr.Dataset, reference: xr.Dataset, differences: bool
) -> None:
    names = reference.attrs.get("source", "reference"), result.attrs.get("source", "result")
    ends = np.cumsum([_height(pair, differences) for pair in pairs])
    for pair, grid in zip(pairs, np.split(sheet.grid, ends[:-1]), strict=True):
        (_draw_maps if len(grid) == 3 else _draw_curves)(grid, _columns(pair), names)
    titles = [member(values).split(", ") for _, values in _columns(pairs[0])]
    common = [part for part in titles[0][1:] if all(part in title for title in titles)]
    for axes, title in zip(sheet.grid[0], titles, strict=True):
        axes.set_title("\n".join(part for part in title if part not in common), fontsize="medium")
    for axes in sheet.grid[:-1].flat:
        axes.set_xlabel("")
    for axes in sheet.grid[:, 1:].flat:
        axes.set_ylabel("")
    sheet.legend()
    words = f"{names[1]} against {names[0]}", place(result[pairs[0][1].name], ["t"]), *common
    sheet.title(result, ", ".join(filter(None, words)))


def _draw_maps(grid: np.ndarray, columns: list[Pair], names: tuple[str, str]) -> None:
    gaps = [guess - exact.values for exact, guess in columns]
    common = panels.scale(*(one for pair in columns for one in pair))
    styles = common, common, panels.scale(*gaps, signed=True)
    name, sides = label(columns[0][1].name), extents(gaps[0])
    for row, maps in enumerate([*zip(*columns, strict=True), gaps]):
        for axes, values in zip(grid[row], maps, strict=True):
            mesh = panels.colour_map(axes, values, sides, **styles[row])
        grid[row, 0].set_ylabel(f"{(*names, 'difference')[row]}\n{sides[1]}")
        if row:
            words = ", ".join(filter(None, [name, place(maps[0], ["t"])]))
            panels.colour_bar(mesh, grid[2] if row == 2 else grid[:2], words)


def _draw_curves(grid: np.ndarray, columns: list[Pair], names: tuple[str, str]) -> None:
    for (top, *below), pair in zip(grid.T, columns, strict=True):
        along = abscissa(pair[1])
        exacts, guesses = ([one] if along == "t" else panels.slices(one, "t") for one in pair)
        shades = panels.colours(len(guesses) + 1)[:-1] if len(guesses) > 1 else ["C3"]
        for exact, guess, colour in zip(exacts, guesses, shades, strict=True):
            words = names[1] + f", {place(guess, ['t'])}" * (len(guesses) > 1)
            panels.curve(top, exact, along, color="0.75", linewidth=3.5, ms=9, label=names[0])
            panels.curve(top, guess, along, color=colour, linewidth=1.2, ms=4, label=words)
            for axes in below:
                panels.curve(axes, guess - exact.values, along, color=colour, linewidth=1, ms=4)
                axes.ticklabel_format(axis="y", scilimits=(-2, 3))
                axes.set_ylabel("difference")
        top.set_ylabel(label(pair[1].name))
    for row in grid:
        share_heights(row)
        for axes in row[1:]:
            axes.tick_params(labelleft=False)
            axes.yaxis.offsetText.set_visible(False)


def error_figure(
    result: xr.Dataset, reference: xr.Dataset, fields: Sequence[str] | None, along: str, ax: Any
) -> Figure:
    """The relative l2 error against ε, or against a parameter with a curve for each ε."""
    primary = problem_of(reference).primary_fields
    fields = [choose("primary field", name, primary) for name in fields or primary]
    if along == "eps":
        sheet = Sheet.of(1, 1, (5, 3.6), ax)
        errors, own = field_errors(result, reference).sel(field=fields), {}
        for source, name in (reference, "error_estimate"), (result, "error_indicator"):
            if name in source and "eps" in source[name].dims:
                own[name] = source[name].max(sweep_dimensions(source[name]))
        _error_curves(sheet.grid[0, 0], errors, **own)
    else:
        sheet = Sheet.of(1, len(fields), CURVES, ax)
        errors = _by_parameter(
            primary_part(result, primary), primary_part(reference, primary), along
        )
        for axes, name in zip(sheet.grid[0], fields, strict=True):
            curves = panels.slices(errors.sel(norm="l2", field=name), "eps")
            for one, colour in zip(curves, panels.colours(len(curves)), strict=True):
                panels.curve(axes, one, along, color=colour, label=place(one, ["eps"]))
            axes.set(yscale="log", ylabel=f"relative l2 error in {label(name)}")
    sheet.legend()
    sheet.title(result, f"error against {reference.attrs.get('source', 'the reference')}")
    return sheet.figure


def _by_parameter(result: xr.Dataset, reference: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result.coords or result[name].ndim != 1 or name not in reference.coords:
        raise InputError(f"along: both results need several values of {name}; give parameters=")
    (dimension,) = result[name].dims
    if dimension == name:
        reference = reference.map(lambda one: matched(one, result[name], [name]), keep_attrs=True)
    sets = ({dimension: index} for index in range(result.sizes[dimension]))
    errors = [field_errors(result.isel(one), reference.isel(one)) for one in sets]
    return xr.concat(errors, name).assign_coords({name: result[name].values})


def draw_errors(figure: Canvas, errors: xr.DataArray, estimate: xr.DataArray) -> None:
    """Error against ε, over the reference's own error."""
    _error_curves(axes := figure.subplots(), errors, estimate)
    axes.set_title("Error")
    axes.legend(fontsize="small")


def _error_curves(
    axes: Axes,
    errors: xr.DataArray,
    error_estimate: xr.DataArray | None = None,
    error_indicator: xr.DataArray | None = None,
) -> None:
    errors = errors.sel(norm="l2").sortby("eps")
    for name in errors.field.values:
        axes.loglog(errors.eps, errors.sel(field=name), "o-", label=label(name))
    guides = (
        (error_indicator, "k--", "error indicator"),
        (error_estimate, "k:", "reference's estimate"),
    )
    for values, style, words in guides:
        if values is not None:
            values = values.sel(eps=errors.eps, method="nearest")
            axes.loglog(errors.eps, values.clip(min=1e-12), style, linewidth=1, label=words)
    axes.set(xlabel="ε", ylabel="relative l2 error")
