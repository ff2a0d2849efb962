"""`kinetic.fit`: unknown parameters and ε from observations, by least squares."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.stats import qmc

from kinetic._support import arguments
from kinetic.errors import FitWarning, InputError, ProblemError, SolverError, choose
from kinetic.numerics.scales import Scale
from kinetic.problems import Problem, load_problem
from kinetic.problems.registry import model_of
from kinetic.reference.solve import require_solver, solve
from kinetic.results.observations import Observations, Source, read_observations
from kinetic.studies import forward
from kinetic.studies.fits import Fit

if TYPE_CHECKING:
    from kinetic.neural.surrogate import Surrogate

_EPS_RANGE = 1e-5, 1e2  # for the classical solver
_STEP = 4e-3  # of a range, for differences: far above a network's round-off and a solve's error
_SCANNED, _STARTS = {True: 256, False: 8}, {True: 3, False: 1}  # by whether there is a surrogate
_MOST_SCANNED = 200_000  # values at once
_MOST_CHECKS = 32  # classical solves that measure a surrogate's error at the best fit
_VAGUE, _AT_AN_END = 0.25, 1e-3  # of a range: a standard error, and a distance
_FLAT = 1e-7  # of the misfit's scale: a smaller change over a whole range is none
_FEW = 20  # values, below which the scatter at each one is known too roughly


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
        eps, parameters: known values that hold for all observations.
        ranges: where to look. The default is the problem's or the trained ranges, and for ε
            without a surrogate 1e-5 to 100.
        tol: of the classical solves.

    It warns if the data cannot tell an unknown, or if the best value is at an end of its range.
    """
    surrogate = _surrogate(model)
    problem = surrogate.problem if surrogate else load_problem(model)
    seen = read_observations(observations, problem, _fields(problem, surrogate))
    known = _known(problem, eps, parameters or {})
    scales = _scales(
        problem, surrogate, _unknown(problem, unknown, [*seen.where, *known]), ranges or {}
    )
    rows = _rows(seen, known, scales)
    if surrogate:
        surrogate.warn_of(dict(rows.items()))
    misfit = _Misfit(problem, surrogate, rows, scales, arguments.tolerance(tol))
    found = misfit.report(*misfit.minima(), absolute=seen.errors is not None)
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


def _fields(problem: Problem, surrogate: "Surrogate | None") -> list[str]:
    """Those that the model gives at a time and a place."""
    if surrogate:
        with warnings.catch_warnings(action="ignore"):
            probe = surrogate.predict(surrogate.settings.trained_range[1], points=1)
    else:
        require_solver(problem)
        with warnings.catch_warnings(action="ignore"):
            probe = solve(problem, 1e-2, points=2, tol=0.3, scheduler="threads")
    return [str(name) for name, values in probe.data_vars.items() if "x" in values.dims]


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
            'eps: it is neither known nor unknown; give it a value or a column, or add "eps" to unknown'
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
                f"{name}: the surrogate was trained for one value; train over a range, or fit the problem"
            )
        if name not in asked and name not in covered:
            found[name] = problem.parameters[name].value
            continue
        ends = (
            arguments.knudsen_numbers if name == "eps" else lambda e: arguments.number_list(name, e)
        )(asked.get(name) if name in asked else covered[name])
        if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
            raise InputError(f"ranges: give {name} two finite ends, the smaller first")
        if surrogate:
            surrogate.warn_of({name: ends})
        found[name] = Scale(*ends, True) if name == "eps" else Scale.suiting(*ends)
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


class _Misfit:
    """The weighted residuals, as a function of each unknown's share of its range."""

    def __init__(
        self,
        problem: Problem,
        surrogate: "Surrogate | None",
        rows: pd.DataFrame,
        scales: dict[str, Scale | float],
        tol: float,
    ) -> None:
        self.problem, self.surrogate, self.tol = problem, surrogate, tol
        self.rows, self.places = rows, rows.drop(columns=["observed", "weight"])
        self.observed, self.weights = rows.observed.to_numpy(), rows.weight.to_numpy()
        self.bounded = np.array([isinstance(scale, Scale) for scale in scales.values()])
        self.scales = {
            name: one
            if isinstance(one, Scale)
            else Scale(one - (abs(one) or 1), one + (abs(one) or 1), False)
            for name, one in scales.items()
        }
        self.low, self.high = np.where(self.bounded, 0, -np.inf), np.where(self.bounded, 1, np.inf)

    def values(self, shares: np.ndarray) -> dict[str, float]:
        pairs = zip(self.scales.items(), shares, strict=True)
        return {name: float(scale.at(share)) for (name, scale), share in pairs}

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        """(candidates, values), for a row of shares each."""
        candidates = [self.values(row) for row in shares]
        if self.surrogate:
            found = forward.by_surrogate(self.surrogate, self.places, candidates)
        else:
            found = forward.by_solver(self.problem, self.places, candidates, self.tol).values
        return (found - self.observed) * self.weights

    def tried(self, shares: np.ndarray) -> np.ndarray:
        """Values for which the problem is ill-posed fit badly, so the search steps back."""
        try:
            return self(shares[None])[0]
        except (ProblemError, SolverError):
            return np.full(len(self.rows), np.nan)

    def jacobian(self, shares: np.ndarray) -> np.ndarray:
        steps = _STEP * np.eye(len(shares))
        above, below = (shares + steps).clip(max=self.high), (shares - steps).clip(min=self.low)
        after, before = np.split(self(np.vstack([above, below])), 2)
        return (after - before).T / (above - below).diagonal()

    def minima(self) -> list[np.ndarray]:
        """From the best of a scan over the ranges. The least comes first."""
        quick = bool(self.surrogate)
        count = min(_SCANNED[quick], max(_MOST_SCANNED // len(self.rows), _SCANNED[False]))
        scanned = qmc.Halton(len(self.scales), seed=0).random(count)
        if quick:
            costs = np.square(self(scanned)).sum(axis=1)
        else:  # solves are dear, so only ε is scanned
            own = [
                self.scales[n].share(self.problem.parameters[n].value) if n != "eps" else 0
                for n in self.scales
            ]
            among = np.linspace(0.05, 0.95, count)[:, None]
            scanned = np.where(
                [n == "eps" for n in self.scales], among, np.clip(own, self.low, self.high)
            )
            scanned = np.unique(scanned, axis=0)
            costs = np.square(self(scanned)).sum(axis=1)
        options = {
            "bounds": (self.low, self.high),
            "ftol": 1e-5,
            "xtol": 1e-5,
            "gtol": None,
            "max_nfev": 60,
        }
        starts = scanned[np.argsort(costs)[: _STARTS[quick]]]
        ends = [least_squares(self.tried, start, self.jacobian, **options) for start in starts]
        return [end.x for end in sorted(ends, key=lambda end: end.cost)]

    def model_variance(
        self, best: np.ndarray, fitted: np.ndarray, inverse: np.ndarray
    ) -> np.ndarray:
        """Of the shares. A surrogate's error is measured by the classical solver where that is
        quick, and any other error is taken to have the worst pattern of its size."""
        values, size = self.values(best), np.abs(fitted * self.weights)
        keys = forward.conditions(self.problem, self.places)
        solves = len(self.places[keys].drop_duplicates()) if keys else 1
        quick = len(self.problem.domain.axes) == 1 and solves <= _MOST_CHECKS
        shift = np.zeros(len(best))
        if self.surrogate and not (quick and model_of(self.problem).has("solver")):
            eps = [values["eps"]] if "eps" in values else self.places.eps.unique()
            relative = self.surrogate.error_indicator(eps, self.places.t.unique()).max()
        else:
            (solved,), (relative,) = forward.by_solver(
                self.problem, self.places, [values], self.tol
            )
            shift = inverse @ ((fitted - solved) * self.weights)
        return shift**2 + np.square(inverse).sum(axis=1) * np.square(relative * size).sum()

    def report(self, best: np.ndarray, *others: np.ndarray, absolute: bool) -> Fit:
        """`absolute` says that the weights are 1 over known standard deviations."""
        residuals, jacobian = self(best[None])[0], self.jacobian(best)
        fitted, spare = self.observed + residuals / self.weights, len(residuals) - len(best)
        floor = _FLAT * max(np.linalg.norm(self.observed * self.weights), 1e-300)
        padded = np.vstack([jacobian, floor * np.eye(len(best))])
        whole = np.linalg.pinv(padded, rcond=0)
        inverse, scatter = whole[:, : len(residuals)], residuals @ residuals / max(spare, 1)
        covariance = inverse @ inverse.T * (max(scatter, 1) if absolute else scatter)
        if not absolute and len(residuals) >= _FEW:  # the noise may differ from value to value
            leverage = np.einsum("ij,ji->i", jacobian, inverse).clip(max=0.99)
            covariance = inverse * (residuals / (1 - leverage)) ** 2 @ inverse.T
        of_model = self.model_variance(best, fitted, inverse)
        spread = np.sqrt(covariance.diagonal() + of_model)
        blind = np.linalg.norm(floor * whole[:, len(residuals) :], axis=1) > 0.1
        spread[blind | (spare <= 0 and not absolute)] = np.inf
        rivals = [
            one
            for one in others
            if np.square(self(one[None])).sum() < residuals @ residuals + 4 * scatter
        ]
        slopes = [
            scale.slope(share) for scale, share in zip(self.scales.values(), best, strict=True)
        ]
        names, sizes = list(self.scales), np.sqrt(covariance.diagonal()) + 1e-300
        return Fit(
            name=self.problem.name,
            values=self.values(best),
            errors=dict(zip(names, (spread * slopes).tolist(), strict=True)),
            model_errors=dict(zip(names, (np.sqrt(of_model) * slopes).tolist(), strict=True)),
            correlation=pd.DataFrame(covariance / sizes / sizes[:, None], names, names),
            notes=tuple(self._notes(best, spread, rivals)),
            residuals=self.rows.drop(columns="weight").assign(fitted=fitted),
        )

    def _notes(
        self, best: np.ndarray, spread: np.ndarray, rivals: list[np.ndarray]
    ) -> Iterable[str]:
        for k, (name, scale) in enumerate(self.scales.items()):
            far = [one[k] for one in rivals if abs(one[k] - best[k]) > 3 * spread[k] + _STEP]
            if spread[k] > _VAGUE or far:
                cause = (
                    f"{scale.at(far[0]):.4g} fits as well"
                    if far
                    else "its standard error spans much of its range"
                )
                yield f"the data cannot tell {name}: {cause}. Observe other fields, times or places, or fix another unknown"
            if self.bounded[k] and min(best[k], 1 - best[k]) < _AT_AN_END:
                yield (
                    f"the best {name} lies at the end of its range [{scale.low:g}, {scale.high:g}], so "
                    "the true value may lie beyond it, whatever the standard error says; widen the range"
                )
