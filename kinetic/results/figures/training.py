"""Figures of a training's history, of a fit and of a study."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kinetic.results.figures import panels
from kinetic.results.figures.sheets import Canvas, canvas

_MOST_CURVES = 8  # of a fit; more are scattered points


def draw_losses(figure: Canvas, history: xr.Dataset) -> None:
    """The loss of each stratum of ε, and of each term."""
    pair = figure.subplots(1, 2, sharey=True)
    curves = {"stratum": history.loss.sum("term"), "term": history.loss.mean("stratum")}
    for axes, (kind, loss) in zip(pair, curves.items(), strict=True):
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
    if scattered := len(curves) > _MOST_CURVES:
        curves = [((), rows)]
    for (key, curve), colour in zip(curves, panels.colours(len(curves)), strict=True):
        label = ", ".join(
            f"{panels.label(name)} = {value:g}" for name, value in zip(others, key, strict=False)
        )
        top.plot(
            curve[along], curve.observed, "o", color=colour, markersize=4, label=label or "observed"
        )
        top.plot(curve[along], curve.fitted, "kx" if scattered else "k-", linewidth=1)
        bottom.plot(curve[along], curve.observed - curve.fitted, "o", color=colour, markersize=4)
    top.lines[-1].set_label("fit")
    top.set(ylabel=panels.label(field), xscale="log" if along == "eps" else "linear")
    top.legend(fontsize="small")
    bottom.axhline(0, color="k", linewidth=0.5)
    bottom.set(xlabel=panels.label(along), ylabel="observed − fit")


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
    by_eps.set(xlabel="ε", ylabel=f"relative l2 error in {panels.label(field)}, mean over seeds")
    by_method.set_yticks(range(count), errors.variant.values, parse_math=False)
    by_method.set(xlabel="worst error over ε, for each seed", ylim=(count - 0.5, -0.5))
    by_method.grid(axis="y", color="0.9")
    figure.suptitle(title, parse_math=False)
    return figure
