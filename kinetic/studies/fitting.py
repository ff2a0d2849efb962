"""`kinetic.fit`: unknown parameters and ε from observations, by least squares."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kinetic._support import arguments
from kinetic.errors import FitWarning, InputError, choose
from kinetic.numerics.scales import Scale
from kinetic.problems import Problem, load_problem
from kinetic.results.observations import Observations, Source, read_observations
from kinetic.studies.fits import Fit
from kinetic.studies.forward import fields_of
from kinetic.studies.misfit import Misfit
from kinetic.studies.uncertainty import report

if TYPE_CHECKING:
    from kinetic.neural.surrogate import Surrogate

_EPS_RANGE = 1e-5, 1e2  # for the classical solver


def fit(
    model: Any,
    observations: Source,
    unknown: str | Iterable[str] | None = None,
    *,
    eps: float | None = None,
    parameters: Mapping[str, float] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    tol: float = 1e-4,
) -> Fit:
    """Find unknown parameters, and ε, from observations.

    Args:
        model: a surrogate or a run folder; or a problem, which the classical solver then solves.
        observations: a CSV path, a DataFrame or a Dataset, with t, x, any y, and one or more
            fields. It may have ε, known parameters, and standard deviations as `rho_error` and
            the like. Missing values are skipped.
        unknown: names of parameters, and "eps". The default is ε and every parameter with a
            range, as far as they are not given.
        eps: a known value that holds for all observations.
        parameters: the same, by name.
        ranges: where to look. The default is the problem's or the trained ranges, and for ε
            without a surrogate 1e-5 to 100.
        tol: of the classical solves.

    It warns if the data cannot tell an unknown, or if the best value is at an end of its range.
    """
    surrogate = _surrogate(model)
    problem = surrogate.problem if surrogate else load_problem(model)
    seen = read_observations(observations, problem, fields_of(problem, surrogate))
    known = _known(problem, eps, parameters or {})
    names = _unknown(problem, unknown, [*seen.where, *known])
    scales = _scales(problem, surrogate, names, ranges or {})
    rows = _rows(seen, known, scales)
    if surrogate:
        surrogate.warn_of(dict(rows.items()))
    misfit = Misfit(problem, surrogate, rows, scales, arguments.tolerance(tol))
    found = report(misfit, *misfit.minima(), absolute=seen.errors is not None)
    for note in found.notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return found


def _surrogate(model: Any) -> "Surrogate | None":
    folder = (
        isinstance(model, str | os.PathLike) and (Path(model).expanduser() / "run.json").is_file()
    )
    if not (folder or hasattr(model, "at_points")):
        return None
    from kinetic.neural.surrogate import as_surrogate  # loads torch

    return as_surrogate(model)


def _known(
    problem: Problem, eps: float | None, parameters: Mapping[str, float]
) -> dict[str, float]:
    given = {choose("parameter", name, problem.parameters): one for name, one in parameters.items()}
    known = {name: arguments.number_list(name, one) for name, one in given.items()}
    known |= {} if eps is None else {"eps": arguments.knudsen_numbers(eps)}
    for name in (name for name, values in known.items() if len(values) > 1):
        raise InputError(f"{name}: give one value, or a column in the observations")
    return {name: float(values[0]) for name, values in known.items()}


def _unknown(problem: Problem, asked: str | Iterable[str] | None, given: list[str]) -> list[str]:
    if asked is None:
        names = [name for name in (*problem.ranges, "eps") if name not in given]
    else:
        words = asked.replace(",", " ").split() if isinstance(asked, str) else list(asked)
        choices = [*problem.parameters, "eps"]
        names = list(
            dict.fromkeys(w if w in choices else choose("unknown", w, choices) for w in words)
        )
    if not names:
        raise InputError('unknown: nothing is left to find; name some, as in ["depth", "eps"]')
    if "eps" not in (*names, *given):
        raise InputError(
            'eps: it is neither known nor unknown; give it a value or a column, or add "eps" to '
            "unknown"
        )
    return names


def _scales(
    problem: Problem,
    surrogate: "Surrogate | None",
    unknown: list[str],
    asked: Mapping[str, tuple[float, float]],
) -> dict[str, Scale | float]:
    """By unknown: its range, or for the classical solver its first guess if it has none."""
    covered = surrogate.ranges if surrogate else problem.ranges | {"eps": _EPS_RANGE}
    found: dict[str, Scale | float] = {}
    for name in asked.keys() - set(unknown):
        raise InputError(f"ranges: {name} is not among the unknown; add it, or leave its range out")
    for name in unknown:
        if surrogate and (name not in covered or covered[name][0] == covered[name][1]):
            raise InputError(
                f"{name}: the surrogate was trained for one value; train over a range, or fit the "
                "problem"
            )
        if name not in asked and name not in covered:
            found[name] = problem.parameters[name].value
            continue
        given = asked[name] if name in asked else covered[name]
        ends = arguments.number_list(name, given)
        if logarithmic := name == "eps":
            arguments.knudsen_numbers(ends)
        if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
            raise InputError(f"ranges: give {name} two finite ends, the smaller first")
        if surrogate:
            surrogate.warn_of({name: ends})
        found[name] = Scale(ends[0], ends[1], True) if logarithmic else Scale.suiting(*ends)
    return found


def _rows(seen: Observations, known: dict[str, float], unknown: Iterable[str]) -> pd.DataFrame:
    """One for each value: its known conditions, its place, `field`, `observed` and `weight`."""
    where = seen.where
    for name in unknown:
        if name in known or (name in where and where[name].nunique() > 1):
            raise InputError(f"{name} is unknown, but has known values; leave one of the two out")
    for name in known.keys() & set(where):
        raise InputError(f"{name} is given, and is a column of the observations too; leave one out")
    where, parts = where.drop(columns=list(unknown), errors="ignore").assign(**known), []
    for name, values in seen.values.items():
        size = np.sqrt((values**2).mean()) or 1.0
        weight = 1 / (size if seen.errors is None else seen.errors[name])
        parts.append(where.assign(field=name, observed=values, weight=weight)[values.notna()])
    return pd.concat(parts, ignore_index=True)
