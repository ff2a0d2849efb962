"""Figures of results, errors and training histories, drawn without pyplot or a screen."""

from typing import TypeAlias

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kinetic import files
from kinetic.results import problem_of

Canvas: TypeAlias = Figure | SubFigure

_SYMBOLS = {"rho": "ρ", "phi": "φ"}
_MAX_COLUMNS = 8


def canvas(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: files.PathLike) -> None:
    with files.replacing(files.check_file(path, files.FIGURE_SUFFIXES)) as scratch:
        figure.savefig(scratch, dpi=120)


def _fields(result: xr.Dataset) -> tuple[str, ...]:
    return problem_of(result).primary_fields


def _colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def _some(result: xr.Dataset) -> xr.Dataset:
    """The last time, at no more Knudsen numbers than fit side by side."""
    count = result.sizes["eps"]
    return result.isel(
        t=-1, eps=np.linspace(0, count - 1, min(count, _MAX_COLUMNS)).round().astype(int)
    )


def _title(figure: Canvas, result: xr.Dataset, text: str) -> None:
    figure.suptitle(f"{result.attrs['name']}: {text}", parse_math=False)


def _map(axes: Axes, values: xr.DataArray, signed: bool = False) -> None:
    reach = float(np.abs(values).max())
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}
    mesh = axes.pcolormesh(values.x, values.y, values.T, **style)  # type: ignore[arg-type]
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8, format="%.2g")
    axes.set(aspect="equal")


def result_figure(result: xr.Dataset, limit: xr.Dataset | None = None) -> Figure:
    """The primary fields: a line for each ε and a row for each time, or maps in 2D."""
    if "y" in result.dims:
        last = _some(result)
        figure = canvas(max(3.2 * last.sizes["eps"], 5), 3.2)
        for index, axes in enumerate(figure.subplots(1, last.sizes["eps"], squeeze=False)[0]):
            _map(axes, last.rho[index])
            axes.set(title=f"ε = {last.eps[index].item():g}", xlabel="x", ylabel="y")
        _title(figure, result, f"ρ at t = {last.t.item():g} ({result.attrs['source']})")
        return figure
    fields = _fields(result)
    times = np.unique(
        np.linspace(result.sizes["t"] - 1, 0, min(result.sizes["t"], 4)).round().astype(int)
    )
    figure = canvas(2 + 3.8 * len(fields), 0.6 + 2.9 * len(times))
    grid = figure.subplots(len(times), len(fields), squeeze=False, sharex=True)
    for (row, column), axes in np.ndenumerate(grid):
        name, time = fields[column], times[row]
        for values, colour in zip(
            result[name][:, time], _colours(result.sizes["eps"]), strict=True
        ):
            axes.plot(result.x, values, color=colour, label=f"ε = {values.eps.item():g}")
        if limit is not None:
            nearest = limit[name].sel(eps=limit.eps.min())[time]
            axes.plot(limit.x, nearest, "k--", linewidth=1, label=limit.attrs["source"])
        axes.set(xlabel="x", title=f"{_SYMBOLS.get(name, name)} at t = {result.t[time].item():g}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    _title(figure, result, result.attrs["source"])
    return figure


def comparison_size(neural: xr.Dataset) -> tuple[float, float]:
    rows = 3 if "y" in neural.dims else len(_fields(neural))
    return max(2.4 * _some(neural).sizes["eps"], 6), 0.9 + 2 * rows


def draw_comparison(figure: Canvas, neural: xr.Dataset, reference: xr.Dataset) -> None:
    """Neural against reference: a column for each ε, and a row for each field."""
    neural, fields, source = _some(neural), _fields(neural), reference.attrs["source"]
    reference = reference.sel(eps=neural.eps, t=neural.t)
    plane = "y" in neural.dims
    rows = (source, "neural", "difference") if plane else fields
    grid = figure.subplots(len(rows), neural.sizes["eps"], squeeze=False, sharex=True, sharey="row")
    for (row, column), axes in np.ndenumerate(grid):
        name = fields[0 if plane else row]
        exact, guess = reference[name][column], neural[name][column]
        if plane:
            _map(axes, (exact, guess, guess - exact)[row], signed=row == 2)
        else:
            axes.plot(exact.x, exact, color="0.7", linewidth=3.5, label=source)
            axes.plot(guess.x, guess, color="C3", linewidth=1.2, label="neural")
        axes.set_title(f"ε = {exact.eps.item():g}" if row == 0 else "")
        axes.set_ylabel(_SYMBOLS.get(rows[row], rows[row]) if column == 0 else "")
        axes.set_xlabel("x" if row == len(rows) - 1 else "")
    if not plane:
        grid[0, 0].legend(fontsize="small")
    _title(figure, neural, f"neural against {source} at t = {neural.t.item():g}")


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


def study_figure(errors: xr.DataArray, title: str) -> Figure:
    """From errors by (variant, seed, eps): error against ε, and each run's worst error."""
    count = errors.sizes["variant"]
    figure = canvas(12, max(4, 1.5 + 0.28 * count))
    by_eps, by_method = figure.subplots(1, 2)
    errors = errors.sortby(errors.max("eps").mean("seed")).sortby("eps")
    for row, runs in enumerate(errors):
        colour = colormaps["tab20"]((2 * row + row // 10) % 20)
        by_eps.loglog(runs.eps, runs.mean("seed"), "o-", color=colour, markersize=3, linewidth=1)
        by_method.semilogx(runs.max("eps"), [row] * runs.sizes["seed"], "o", color=colour)
    by_eps.set(xlabel="ε", ylabel="relative l2 error in ρ, mean over seeds")
    by_method.set_yticks(range(count), errors.variant.values, parse_math=False)
    by_method.set(xlabel="worst error over ε, for each seed", ylim=(count - 0.5, -0.5))
    by_method.grid(axis="y", color="0.9")
    figure.suptitle(title, parse_math=False)
    return figure
