"""Figures of results, errors and training histories, drawn without pyplot or a screen."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kinetic._support import files
from kinetic.errors import InputError
from kinetic.results.dataset import problem_of
from kinetic.results.sweeps import AXES, sweep_dimensions

Canvas: TypeAlias = Figure | SubFigure

_SYMBOLS = {"rho": "ρ", "phi": "φ", "eps": "ε"}
_AXES = ("x", "y", "v", "angle")
_MAX_COLUMNS = 8
_MAX_ROWS, _MAX_CURVES = 4, 16
_MARKED_UP_TO = 12  # points on a curve; so few are samples, and the line between them is a guess


def canvas(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: files.PathLike) -> None:
    with files.replacing(files.check_file(path, files.FIGURE_SUFFIXES)) as scratch:
        figure.savefig(scratch, dpi=120)


def _fields(result: xr.Dataset) -> tuple[str, ...]:
    return problem_of(result).primary_fields


def _colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def _spread(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices, with the last among them."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


def _some(result: xr.Dataset) -> xr.Dataset:
    """The last time and first set of parameters, at no more ε than fit side by side."""
    first = dict.fromkeys(sweep_dimensions(result), 0)
    return result.isel(first | {"t": -1, "eps": _spread(result.sizes["eps"], _MAX_COLUMNS)})


def _title(figure: Canvas, result: xr.Dataset, text: str) -> None:
    figure.suptitle(": ".join(filter(None, [result.attrs.get("name"), text])), parse_math=False)


def _label(name: object) -> str:
    return _SYMBOLS.get(str(name), str(name))


def _place(values: xr.DataArray, names: Sequence[str]) -> str:
    """Such as "t = 0.1, x = 0.5", for those of `names` that have one value."""
    fixed = [name for name in names if name in values.coords and values[name].size == 1]
    return ", ".join(f"{_label(name)} = {values[name].item():g}" for name in fixed)


def _heading(values: xr.DataArray) -> str:
    return " at ".join(filter(None, [_label(values.name), _place(values, ("t", *_AXES))]))


def _extents(values: xr.DataArray) -> list[str]:
    """The axes of space and velocity along which there is more than one point."""
    return [name for name in _AXES if values.sizes.get(name, 1) > 1]


def _slices(values: xr.DataArray, dimension: str, most: int | None = None) -> list[xr.DataArray]:
    """The values at each point of a dimension, which they need not have."""
    if dimension not in values.dims:
        return [values]
    count = values.sizes[dimension]
    return [values.isel({dimension: index}) for index in _spread(count, most or count)]


def _members(values: xr.DataArray, most: int | None = None) -> list[xr.DataArray]:
    """The values at each ε and set of parameters."""
    members = _slices(values, "eps")
    for dimension in sweep_dimensions(values):
        members = [part for one in members for part in _slices(one, dimension, _MAX_COLUMNS)]
    limit = most or (_MAX_CURVES if sweep_dimensions(values) else len(members))
    return [members[index] for index in _spread(len(members), limit)]


def _member(values: xr.DataArray) -> str:
    others = [str(name) for name in values.coords if name not in (*AXES, "weight")]
    return _place(values, ["eps", *(name for name in others if values[name].dtype.kind in "iuf")])


def _curve(axes: Axes, values: xr.DataArray, along: str, **style: Any) -> None:
    places, heights = np.atleast_1d(values[along]), values.values.ravel()
    order, marker = np.argsort(places), "o" if len(places) <= _MARKED_UP_TO else None
    axes.plot(places[order], heights[order], marker=marker, **style)
    axes.set(xlabel=_label(along))


def _draw(axes: Axes, values: xr.DataArray, signed: bool = False) -> None:
    """The values at one ε and time: a map, or a curve if they have one axis."""
    extents = _extents(values)
    if len(extents) < 2:
        _curve(axes, values, _abscissa(values))
        return
    across, up = extents
    values = values.squeeze().sortby(extents).transpose(up, across)
    reach = float(np.abs(values).max())
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}
    mesh = axes.pcolormesh(_edges(values[across]), _edges(values[up]), values, **style)
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8, format="%.2g")
    axes.set(xlabel=across, ylabel=up, aspect="equal" if up == "y" else "auto")


def _edges(points: xr.DataArray) -> np.ndarray:
    """Of cells round the points. An uneven axis ends at its last points, which may be walls."""
    places = points.values
    gaps = np.diff(places)
    margin = gaps[0] / 2 if np.allclose(gaps, gaps[0], atol=0) else 0
    return np.r_[places[0] - margin, places[:-1] + gaps / 2, places[-1] + margin]


def result_figure(
    result: xr.Dataset, limit: xr.Dataset | None = None, fields: Sequence[str] | None = None
) -> Figure:
    """Fields, by default the primary ones: curves for each ε, set of parameters and time, or
    maps in 2D."""
    arrays = [result[name] for name in fields or _fields(result)]
    named = problem_of(result).parameters if "problem" in result.attrs else ()
    for values in arrays:
        _check_drawable(
            values, [d for name in named if name in values.coords for d in values[name].dims]
        )
    planar = any(len(_extents(values)) == 2 for values in arrays)
    figure = _maps(arrays) if planar else _curves(arrays, limit)
    _title(figure, result, result.attrs.get("source", ""))
    return figure


def _check_drawable(values: xr.DataArray, swept: Sequence[Any]) -> None:
    name, known = values.name, ("eps", "t", *_AXES)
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
    if len(extents := _extents(values)) > 2:
        raise InputError(
            f"{name} depends on {', '.join(extents)}, and a figure has two axes; "
            f"choose one {extents[-1]} with .isel({extents[-1]}=0)"
        )


def _maps(arrays: Sequence[xr.DataArray]) -> Figure:
    """At the last time: a row for each field and a column for each ε."""
    rows = [_members(_slices(values, "t")[-1], _MAX_COLUMNS) for values in arrays]
    figure = canvas(max(3.2 * max(map(len, rows)), 5), 0.3 + 3.1 * len(rows))
    for number, row in enumerate(rows):
        for column, values in enumerate(row):
            axes = figure.add_subplot(len(rows), len(row), number * len(row) + column + 1)
            _draw(axes, values)
            axes.set_title(f"{_heading(values)}\n{_member(values)}".strip())
    return figure


def _abscissa(values: xr.DataArray) -> str:
    """The axis of a curve. At a single place it is the time, or failing that ε."""
    several = [name for name in (*_AXES, "t", "eps") if values.sizes.get(name, 1) > 1]
    return next(name for name in (*several, *_AXES, "eps", "t") if name in values.coords)


def _curves(arrays: Sequence[xr.DataArray], limit: xr.Dataset | None) -> Figure:
    """A column for each field, a row for each time and a curve for each ε."""
    columns = [[a] if _abscissa(a) == "t" else _slices(a, "t", _MAX_ROWS) for a in arrays]
    rows = max(map(len, columns))
    figure = canvas(2 + 3.8 * len(columns), 0.6 + 2.9 * rows)
    grid = figure.subplots(rows, len(columns), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if row >= len(columns[column]):
            axes.set_axis_off()
            continue
        values = columns[column][row]
        along = _abscissa(values)
        curves = [values] if along == "eps" and not sweep_dimensions(values) else _members(values)
        for curve, colour in zip(curves, _colours(len(curves)), strict=True):
            _curve(axes, curve, along, color=colour, label=_member(curve))
        if limit is not None:
            nearest = limit[values.name].sel(t=values.t)
            nearest = nearest if along == "eps" else nearest.sel(eps=limit.eps.min())
            style = {"color": "k", "linestyle": "--", "linewidth": 1}
            for k, curve in enumerate(
                _members(nearest) if sweep_dimensions(nearest) else [nearest]
            ):
                _curve(axes, curve, along, label="_" * k + limit.attrs["source"], **style)
        axes.set(title=_heading(values), xscale="log" if along == "eps" else "linear")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    if labels:
        figure.legend(handles, labels, loc="outside right center")
    return figure


def comparison_size(neural: xr.Dataset) -> tuple[float, float]:
    rows = 3 if len(_extents(neural[_fields(neural)[0]])) == 2 else len(_fields(neural))
    return max(2.4 * _some(neural).sizes["eps"], 6), 0.9 + 2 * rows


def draw_comparison(figure: Canvas, neural: xr.Dataset, reference: xr.Dataset) -> None:
    """Neural against reference: a column for each ε, and a row for each field."""
    neural, fields, source = _some(neural), _fields(neural), reference.attrs["source"]
    reference = reference.isel(dict.fromkeys(sweep_dimensions(reference), 0))
    reference = reference.sel(eps=neural.eps.values, t=neural.t.item())
    plane = len(_extents(neural[fields[0]])) == 2
    rows = (source, "neural", "difference") if plane else fields
    grid = figure.subplots(len(rows), neural.sizes["eps"], squeeze=False, sharex=True, sharey="row")
    for (row, column), axes in np.ndenumerate(grid):
        name = fields[0 if plane else row]
        exact, guess = reference[name][column], neural[name][column]
        if plane:
            _draw(axes, (exact, guess, guess - exact)[row], signed=row == 2)
        else:
            along = _abscissa(exact)
            _curve(axes, exact, along, color="0.7", linewidth=3.5, markersize=9, label=source)
            _curve(axes, guess, along, color="C3", linewidth=1.2, markersize=4, label="neural")
        axes.set_title(f"ε = {exact.eps.item():g}" if row == 0 else "")
        axes.set_ylabel(_SYMBOLS.get(rows[row], rows[row]) if column == 0 else "")
        axes.set_xlabel(axes.get_xlabel() if row == len(rows) - 1 else "")
    if not plane:
        grid[0, 0].legend(fontsize="small")
    place = _place(neural[fields[0]], ["t", *problem_of(neural).parameters])
    _title(figure, neural, f"neural against {source} at {place}")


def draw_errors(figure: Canvas, errors: xr.DataArray, estimate: xr.DataArray) -> None:
    """Error against ε, over the reference's own error."""
    axes, errors, estimate = figure.subplots(), errors.sortby("eps"), estimate.sortby("eps")
    for name in errors.field.values:
        axes.loglog(
            errors.eps, errors.sel(norm="l2", field=name), "o-", label=_SYMBOLS.get(name, name)
        )
    axes.loglog(estimate.eps, estimate.clip(min=1e-12), "k:", label="reference's estimate")
    axes.set(xlabel="ε", ylabel="relative l2 error", title="Error")
    axes.legend(fontsize="small")


def draw_losses(figure: Canvas, history: xr.Dataset) -> None:
    """The loss of each stratum of ε, and of each term."""
    panels = figure.subplots(1, 2, sharey=True)
    curves = {"stratum": history.loss.sum("term"), "term": history.loss.mean("stratum")}
    for axes, (kind, loss) in zip(panels, curves.items(), strict=True):
        for label in loss[kind].values:
            axes.semilogy(history.step, loss.sel({kind: label}), linewidth=1, label=label)
        axes.set(xlabel="step", title="Loss by range of ε" if kind == "stratum" else "Loss by term")
        axes.legend(fontsize="small")


def draw_conflicts(figure: Canvas, history: xr.Dataset) -> None:
    """The cosines between the tasks' gradients over time, and how often each pair conflicts."""
    over_time, by_pair = figure.subplots(1, 2)
    count = history.sizes["task"]
    pairs = history.cosine.values[(slice(None), *np.triu_indices(count, min(1, count - 1)))]
    over_time.fill_between(history.step, pairs.min(1), pairs.max(1), color="0.8", label="range")
    over_time.plot(history.step, pairs.mean(1), linewidth=1, label="mean")
    over_time.axhline(0, color="k", linewidth=0.5)
    over_time.set(xlabel="step", ylim=(-1, 1), title="Cosine between task gradients")
    over_time.legend(fontsize="small")
    image = by_pair.imshow((history.cosine < 0).mean("step"), cmap="Reds", vmin=0, vmax=1)
    by_pair.set_yticks(
        range(count), [f"{i}: {t}" for i, t in enumerate(history.task.values)], fontsize="x-small"
    )
    by_pair.set_xticks(range(count), fontsize="x-small", labels=map(str, range(count)))
    by_pair.set_title("Share of steps in conflict")
    figure.colorbar(image, ax=by_pair, shrink=0.8)


def draw_fit(top: Axes, bottom: Axes, field: str, rows: pd.DataFrame) -> None:
    """From rows of places, `observed` and `fitted`: a curve along what has the most values."""
    counts = rows.drop(columns=["observed", "fitted"]).nunique()
    along = counts.idxmax()
    others = [name for name in counts.index if counts[name] > 1 and name != along]
    curves = (
        list(rows.sort_values(along).groupby(others)) if others else [((), rows.sort_values(along))]
    )
    if scattered := len(curves) > _MAX_COLUMNS:
        curves = [((), rows)]
    for (key, curve), colour in zip(curves, _colours(len(curves)), strict=True):
        label = ", ".join(
            f"{_label(name)} = {value:g}" for name, value in zip(others, key, strict=False)
        )
        top.plot(
            curve[along], curve.observed, "o", color=colour, markersize=4, label=label or "observed"
        )
        top.plot(curve[along], curve.fitted, "kx" if scattered else "k-", linewidth=1)
        bottom.plot(curve[along], curve.observed - curve.fitted, "o", color=colour, markersize=4)
    top.lines[-1].set_label("fit")
    top.set(ylabel=_label(field), xscale="log" if along == "eps" else "linear")
    top.legend(fontsize="small")
    bottom.axhline(0, color="k", linewidth=0.5)
    bottom.set(xlabel=_label(along), ylabel="observed − fit")


def study_figure(errors: xr.DataArray, title: str, field: str = "rho") -> Figure:
    """From errors by (variant, seed, eps): error against ε, and each run's worst error."""
    count = errors.sizes["variant"]
    figure = canvas(12, max(4, 1.5 + 0.28 * count))
    by_eps, by_method = figure.subplots(1, 2)
    errors = errors.sortby(errors.max("eps").mean("seed")).sortby("eps")
    for row, runs in enumerate(errors):
        colour = colormaps["tab20"]((2 * row + row // 10) % 20)
        by_eps.loglog(runs.eps, runs.mean("seed"), "o-", color=colour, markersize=3, linewidth=1)
        by_method.semilogx(runs.max("eps"), [row] * runs.sizes["seed"], "o", color=colour)
    by_eps.set(xlabel="ε", ylabel=f"relative l2 error in {_label(field)}, mean over seeds")
    by_method.set_yticks(range(count), errors.variant.values, parse_math=False)
    by_method.set(xlabel="worst error over ε, for each seed", ylim=(count - 0.5, -0.5))
    by_method.grid(axis="y", color="0.9")
    figure.suptitle(title, parse_math=False)
    return figure
