"""`kinetic.plot` and `kinetic.animate`: the figures of results, problems and surrogates."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import xarray as xr
from matplotlib.figure import Figure

from kinetic._support import arguments, files
from kinetic.errors import InputError, choose
from kinetic.results import figures
from kinetic.results.dataset import problem_of
from kinetic.results.sweeps import AXES, Parameters
from kinetic.studies import sources

if TYPE_CHECKING:
    from kinetic.results.figures.animations import Animation

KINDS = "fields", "phase", "xt", "compare", "error"


def plot(
    source: Any,
    out: files.PathLike | None = None,
    *,
    kind: str | None = None,
    fields: str | Iterable[str] | None = None,
    eps: arguments.Numbers | None = None,
    times: arguments.Numbers | None = None,
    parameters: Parameters = None,
    reference: xr.Dataset | files.PathLike | None = None,
    along: str | None = None,
    ax: Any = None,
) -> Figure:
    """Draw a result or any part of one, a problem, a surrogate, a report, a fit or a study.

    Args:
        source: one of those, or a result file, a problem file, a built-in name or a run folder.
            A problem is solved. Without other arguments, a surrogate is drawn against the
            classical solver, with its errors and its training history.
        out: a .png, .pdf or .svg file to write.
        kind: "fields"; "phase" for f in the (x, v) plane; "xt" for maps in space and time;
            "compare" for a result beside its reference, with their difference; or "error".
        fields: by default the primary ones of a whole result, and all those of a selection.
        eps: the Knudsen numbers to draw.
        times: the times to draw.
        parameters: a value or a list for some of them.
        reference: a result to compare with, or its file. A surrogate has the solver's.
        along: what the error is drawn against: "eps", which is the default, or a parameter.
        ax: your own axes, one for each panel. Curves also fit on one for each field.
    """
    if out is not None:
        files.check_file(out, files.FIGURE_SUFFIXES)
    source, choice = sources.opened(source), sources.Choice(eps, times, parameters)
    asked = choice.made or any(one is not None for one in (kind, fields, reference, along, ax))
    neural = sources.is_neural(source) or sources.is_neural(source, "Report")
    if not isinstance(source, xr.Dataset) and hasattr(source, "figure") and not (asked and neural):
        if asked:
            raise InputError(f"a {type(source).__name__} has one figure; give only `out`")
        figure = source.figure()
    elif neural and not asked:
        from kinetic.neural.validation import run_figure

        figure = run_figure(source)
    else:
        compared = neural or reference is not None
        usual = "error" if along else "compare" if compared else "fields"
        kind = usual if kind is None else choose("kind", kind, KINDS)
        figure = _figure(source, kind, fields, choice, reference, along, ax)
    if out is not None:
        figures.save(figure, out)
    return figure


def _figure(
    source: Any,
    kind: str,
    fields: str | Iterable[str] | None,
    choice: sources.Choice,
    reference: Any,
    along: str | None,
    ax: Any,
) -> Figure:
    if along and kind != "error":
        raise InputError('along: it belongs to kind="error"; leave it out')
    if kind == "error":
        result, exact = sources.pair_of(source, reference, choice, along or "eps")
        return figures.error_figure(result, exact, _names(fields), along or "eps", ax)
    if kind == "compare":
        result, exact = sources.pair_of(source, reference, choice, None)
        return figures.comparison_figure(result, exact, _chosen(result, _names(fields)), ax)
    if reference is not None:
        raise InputError('reference: it belongs to kind="compare" and "error"; leave it out')
    names = _names(fields) or (["f"] if kind == "phase" else None)
    result = _result(source, choice, names, in_time=kind == "xt")
    if kind == "xt":
        return figures.space_time_figure(result, _chosen(result, names), ax)
    return figures.result_figure(result, fields=_chosen(result, names), ax=ax)


def animate(
    source: Any,
    out: files.PathLike | None = None,
    *,
    fields: str | Iterable[str] | None = None,
    eps: arguments.Numbers | None = None,
    times: arguments.Numbers | None = None,
    parameters: Parameters = None,
    fps: float = 10,
) -> "Animation":
    """The fields of a result, a problem or a surrogate in time, with the arguments of `plot`.

    `out` is a .gif, an .html page with controls, or with ffmpeg an .mp4. A problem or a surrogate
    has 41 frames up to its final time, unless it is given `times`.
    """
    from kinetic.results.figures.animations import check_output, result_animation

    if out is not None:
        check_output(out)
    names, fps = _names(fields), arguments.factor("fps", fps)
    result = _result(sources.opened(source), sources.Choice(eps, times, parameters), names, True)
    animation = result_animation(result, _chosen(result, names), fps)
    if out is not None:
        animation.write(out)
    return animation


def _result(
    source: Any, choice: sources.Choice, names: list[str] | None, in_time: bool
) -> xr.Dataset:
    with_f = "f" in (names or ())
    result = sources.result_of(source, choice, in_time=in_time, distribution=with_f)
    if with_f and "f" not in result:
        raise InputError("the result has no f; solve or predict with distribution=True")
    return result


def _names(fields: str | Iterable[str] | None) -> list[str] | None:
    if isinstance(fields, str):
        return fields.replace(",", " ").split()
    return None if fields is None else list(fields)


def _chosen(result: xr.Dataset, fields: list[str] | None) -> list[str]:
    names = [str(name) for name in result.data_vars]
    if fields is not None:
        names = [choose("field", name, names) for name in fields]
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
