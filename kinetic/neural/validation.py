"""Cross-validation of a surrogate against the classical solver or a limit model."""

import json
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kinetic._support import arguments, files
from kinetic._support.summaries import Grid, Summary
from kinetic.errors import AccuracyWarning, InputError, KineticWarning, choose
from kinetic.neural import family, runs
from kinetic.neural.settings import Settings
from kinetic.neural.surrogate import Surrogate, as_surrogate
from kinetic.problems import Problem
from kinetic.problems.registry import model_of
from kinetic.reference.solve import require_solver, solve
from kinetic.results.comparison import evenly_spaced, field_errors
from kinetic.results.dataset import attributes, primary_part, problem_of
from kinetic.results.storage import open_result, read_netcdf, save_result
from kinetic.results.sweeps import Parameters, asked_of, sweep_dimensions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_EPS = np.array([1, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6])
_FIRST_TOL, _FINEST_TOL = 1e-3, 1e-6
_SETS, _SEED = 4, 2  # of parameters; labels are drawn with another seed
_SAME_EPS = 0.02  # a solution this near to a label is as good as seen


@dataclass(frozen=True, repr=False)
class Report:
    """A surrogate's errors. `print(report)` gives the table."""

    neural: xr.Dataset
    reference: xr.Dataset
    history: xr.Dataset

    @cached_property
    def errors(self) -> xr.DataArray:
        """Relative errors by (norm, eps, field), each at its worst time and parameters."""
        return field_errors(self.neural, self.reference)

    def worst(self, field: str | None = None, norm: str = "l2") -> float:
        """The largest relative error over ε, in the norm "l2" or "l1", of a primary field.

        The default is the first one, which is rho in the built-in models.
        """
        fields = self.errors.field.values.tolist()
        field = choose("field", fields[0] if field is None else field, fields)
        return float(self.errors.sel(field=field, norm=choose("norm", norm, ("l2", "l1"))).max())

    def to_dict(self) -> dict[str, Any]:
        """The content of validation.json."""
        fields = self.errors.field.values.tolist()
        sets = asked_of(self.neural, problem_of(self.neural))
        return {
            "format_version": runs.FORMAT_VERSION,
            "problem": self.neural.attrs["name"],
            "against": self.reference.attrs["source"],
            "eps": self.errors.eps.values.tolist(),
            "times": [t if t < np.inf else "inf" for t in self.neural.t.values.tolist()],
            "points": self.neural.sizes["x"],
            **{
                norm: {f: self.errors.sel(norm=norm, field=f).values.tolist() for f in fields}
                for norm in ("l2", "l1")
            },
            "worst": {field: self.worst(field) for field in fields},
            "error_indicator": _by_eps(self.neural.error_indicator).values.tolist(),
            "reference_error_estimate": _by_eps(self.reference.error_estimate).values.tolist(),
        } | ({"parameters": {k: v.values.tolist() for k, v in sets.items()}} if sets else {})

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        errors, source = self.errors, self.reference.attrs["source"]
        names = [f"{field} {norm}" for norm in errors.norm.values for field in errors.field.values]
        estimates = map(_by_eps, (self.neural.error_indicator, self.reference.error_estimate))
        table = np.column_stack([*errors.values, *estimates])
        rows = [[f"{eps:g}", *row] for eps, row in zip(errors.eps.values, table, strict=True)]
        title = f"{self.neural.attrs['name']}: relative error of the surrogate against {source}"
        note = "" if evenly_spaced(self.neural) else ", over uneven points that all count alike"
        if (sets := self.neural.error_indicator.size // len(rows)) > 1:
            note += f", at the worst of {sets} sets of parameters"
        header = ["eps", *names, "indicator", f"{source} estimate"]
        return Summary(title + note, [Grid(header, [*rows, ["worst", *table.max(0)]])])

    def figure(self) -> "Figure":
        """The fields, the errors, the losses and the conflicts on one sheet."""
        from kinetic.results import figures

        width, height = figures.comparison_size(self.neural)
        sheet = figures.canvas(max(width, 18), height + 3.4)
        top, bottom = sheet.subfigures(2, 1, squeeze=False, height_ratios=[height, 3.4]).flat
        self._draw([top, *bottom.subfigures(1, 3, width_ratios=[1, 2, 2])])
        return sheet

    def _draw(self, canvases: list[Any]) -> None:
        from kinetic.results import figures

        figures.draw_comparison(canvases[0], self.neural, self.reference)
        figures.draw_errors(canvases[1], self.errors, _by_eps(self.reference.error_estimate))
        if self.history.sizes["step"]:
            figures.draw_losses(canvases[2], self.history)
            figures.draw_conflicts(canvases[3], self.history)

    def save(self, folder: files.PathLike) -> None:
        """Write the table as text and JSON, the reference solution, and the four figures."""
        from kinetic.results import figures

        with runs.writing(folder) as locked, files.gathering(locked) as folder:
            files.write_text(folder / runs.VALIDATION, json.dumps(self.to_dict(), indent=2))
            files.write_text(folder / runs.TABLE, f"{self}\n")
            save_result(self.reference, folder / runs.REFERENCE)
            sizes = figures.comparison_size(self.neural), (6, 4), (10, 4), (11, 4)
            sheets = [figures.canvas(*size) for size in sizes]
            self._draw(sheets)
            for sheet, name in zip(sheets, runs.FIGURES, strict=True):
                figures.save(sheet, folder / name)


def _by_eps(values: xr.DataArray) -> xr.DataArray:
    return values.max(sweep_dimensions(values))


def unseen_parameters(problem: Problem, settings: Settings) -> pd.DataFrame | None:
    """Sets across the trained ranges, which no training has drawn."""
    sets = family.random_sets(problem, settings, _SETS, seed=_SEED)
    return pd.DataFrame(sets, columns=list(problem.ranges)).drop_duplicates() if sets.size else None


def validation_eps(settings: Settings) -> np.ndarray:
    """Knudsen numbers across the trained range that training has not drawn.

    Training on a list is checked on it and midway between its values. With labels, it is checked
    at the ends of the range and midway between the labels.
    """
    if settings.label_eps:
        low, high = settings.trained_range
        seen = np.array(settings.label_eps)
        found = np.r_[settings.eps_values or (low, high), np.sqrt(seen[1:] * seen[:-1])]
        found = found[(low <= found) & (found <= high)]
        unseen = found[~_labelled(settings, found)]
        return np.unique(unseen if len(unseen) else found)[::-1]
    if settings.eps_values:
        listed = np.array(settings.eps_values)
        return np.sort(np.append(listed, np.sqrt(listed[1:] * listed[:-1])))[::-1]
    low, high = settings.eps_range
    return _USUAL_EPS if (low, high) == (1e-6, 1) else np.geomspace(high, low, len(_USUAL_EPS))


def _labelled(settings: Settings, eps: np.ndarray) -> np.ndarray:
    return np.isclose(eps[:, None], settings.label_eps or [], rtol=_SAME_EPS, atol=0).any(1)


def reference_for(
    problem: Problem, eps: arguments.Numbers, points: int | None, **options: Any
) -> xr.Dataset:
    """A solve to compare with. A cap on its work does not warn: reports show its estimate."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        usual = 200 if len(problem.domain.axes) == 1 else 40
        return solve(problem, eps, points=usual if points is None else points, **options)


def validate(
    surrogate: Surrogate | files.PathLike,
    eps: arguments.Numbers | None = None,
    times: arguments.Numbers | None = None,
    points: int | None = None,
    *,
    tol: float | None = None,
    against: str | None = None,
    parameters: Parameters = None,
    reference: xr.Dataset | files.PathLike | None = None,
    progress: bool = False,
) -> Report:
    """Compare a surrogate, or the one in a run folder, with the classical solver.

    Args:
        eps: by default, values across the trained range that training has not drawn.
        times: by default the final time.
        points: by default 200, or 40 × 40 in 2D.
        tol: of the reference solves. By default a tenth of the surrogate's error, or less.
        against: a limit model to compare with instead, such as "euler".
        parameters: as for `solve`. By default four random sets of those with a range.
        reference: a result of `solve`, or its file. Its ε, times and points replace those above.
            For a model without a solver, any Dataset with the primary fields on (eps, t, x).
    """
    surrogate = as_surrogate(surrogate)
    problem = surrogate.problem
    if reference is not None:
        reference = checked_reference(reference, problem)
        space: dict[str, Any] = {name: reference[name].values for name in problem.domain.axes}
        if (seen := _labelled(surrogate.settings, reference.eps.values)).any():
            warnings.warn(
                f"training saw the classical solution at eps = {reference.eps.values[seen][0]:g}, "
                "so the error there says little; validate at other values",
                KineticWarning,
                stacklevel=2,
            )
        neural = surrogate.predict(
            reference.eps.values,
            reference.t.values,
            parameters=asked_of(reference, problem),
            **space,
        )
        return Report(neural, reference, surrogate.history)

    eps = validation_eps(surrogate.settings) if eps is None else eps
    sets = unseen_parameters(problem, surrogate.settings) if parameters is None else parameters
    options = {
        "times": times,
        "limit": None if against == "reference" else against,
        "parameters": sets,
        "progress": progress,
    }
    first = reference_for(problem, eps, points, tol=_FIRST_TOL if tol is None else tol, **options)
    report = validate(surrogate, reference=first)
    wanted, estimate = report.errors.sel(norm="l2").max("field") / 10, _by_eps(first.error_estimate)
    coarse = ((estimate > wanted) & (estimate <= _FIRST_TOL)).values
    if tol is not None or not coarse.any():
        return report
    finer_tol = max(float(wanted[coarse].min()), _FINEST_TOL)
    finer = reference_for(problem, first.eps.values[coarse], points, tol=finer_tol, **options)
    merged = xr.concat([finer, first.isel(eps=~coarse)], "eps").sel(eps=first.eps)
    return Report(report.neural, merged, report.history)


def planned_eps(problem: Problem, settings: Settings, eps: arguments.Numbers | None) -> np.ndarray:
    """Where to validate against the solver, once it is sure that there is one."""
    require_solver(problem)
    return validation_eps(settings) if eps is None else arguments.knudsen_numbers(eps)


def checked_reference(given: xr.Dataset | files.PathLike, problem: Problem) -> xr.Dataset:
    """A reference with all its axes, from a solve, a selection of one, or its file.

    A model without a solver also takes values from elsewhere, which count as exact.
    """
    solvable = model_of(problem).has("solver")
    read = open_result if solvable else read_netcdf
    reference = read(given) if isinstance(given, str | os.PathLike) else given
    if not solvable and isinstance(reference, xr.Dataset) and "problem" not in reference.attrs:
        reference = _adopted(reference, problem)
    solved = isinstance(reference, xr.Dataset) and "error_estimate" in reference
    if not solved or not problem.same_physics(problem_of(reference)):
        raise InputError("reference: this is not a solve of the surrogate's problem; give one")
    part = primary_part(reference, problem.primary_fields)
    if all(part[name].dims == reference[name].dims for name in part):
        return reference
    return part.assign(error_estimate=reference.error_estimate.broadcast_like(part.eps))


def _adopted(values: xr.Dataset, problem: Problem) -> xr.Dataset:
    """As a result of `solve`."""
    needed = (*problem.primary_fields, "eps", "t", *problem.domain.axes)
    if missing := [name for name in needed if name not in values.variables]:
        raise InputError(f"reference: it has no {missing[0]}; give it {', '.join(needed)}")
    part = primary_part(values, problem.primary_fields).sortby("t")
    estimate = np.broadcast_to(values.get("error_estimate", 0.0), part.sizes["eps"])
    part = part.assign(error_estimate=("eps", estimate))
    return part.assign_attrs(attributes(problem, "reference", {}))


def run_figure(run: Surrogate | files.PathLike) -> "Figure":
    """That of a validation, which reuses the reference solution in the run folder if one is there.
    With neither that nor a solver, it shows the prediction alone."""
    from kinetic.results import figures

    surrogate = as_surrogate(run)
    stored = Path(surrogate.folder or "") / runs.REFERENCE
    if surrogate.folder is not None and stored.is_file():
        return validate(surrogate, reference=open_result(stored)).figure()
    if model_of(surrogate.problem).has("solver"):
        return validate(surrogate).figure()
    return figures.result_figure(surrogate.predict(validation_eps(surrogate.settings)))
