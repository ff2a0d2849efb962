"""The standard errors of a fit, and the reasons not to trust it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kinetic.problems.registry import model_of
from kinetic.studies import forward
from kinetic.studies.fits import Fit
from kinetic.studies.misfit import STEP, Misfit

_MOST_CHECKS = 32  # classical solves that measure a surrogate's error at the best fit
_VAGUE, _AT_AN_END = 0.25, 1e-3  # of a range: a standard error, and a distance
_FLAT = 1e-7  # of the misfit's scale: a smaller change over a whole range is none
_BLIND = 0.1  # of an unknown's direction may lie where the misfit is flat
_FEW = 20  # values, below which the scatter at each one is known too roughly


def report(misfit: Misfit, best: np.ndarray, *others: np.ndarray, absolute: bool) -> Fit:
    """From the minima. `absolute` says that the weights are 1 over known standard deviations."""
    residuals, jacobian = misfit(best[None])[0], misfit.jacobian(best)
    fitted, spare = misfit.observed + residuals / misfit.weights, len(residuals) - len(best)
    floor = _FLAT * max(float(np.linalg.norm(misfit.observed * misfit.weights)), 1e-300)
    padded = np.vstack([jacobian, floor * np.eye(len(best))])
    inverse, flat = np.split(np.linalg.pinv(padded, rcond=0), [len(residuals)], axis=1)
    scatter = residuals @ residuals / max(spare, 1)
    if absolute or len(residuals) < _FEW:
        covariance = inverse @ inverse.T * (max(scatter, 1) if absolute else scatter)
    else:  # the noise may differ from value to value
        leverage = np.einsum("ij,ji->i", jacobian, inverse).clip(max=0.99)
        covariance = inverse * (residuals / (1 - leverage)) ** 2 @ inverse.T
    of_model = _model_variance(misfit, best, fitted, inverse)
    spread = np.sqrt(covariance.diagonal() + of_model)
    blind = np.linalg.norm(floor * flat, axis=1) > _BLIND
    spread[blind | (spare <= 0 and not absolute)] = np.inf

    as_good = residuals @ residuals + 4 * scatter  # two standard errors from the best
    rivals = [one for one in others if np.square(misfit(one[None])).sum() < as_good]
    names, sizes = list(misfit.scales), np.sqrt(covariance.diagonal()) + 1e-300
    slopes = [misfit.scales[name].slope(share) for name, share in zip(names, best, strict=True)]
    return Fit(
        name=misfit.problem.name,
        values=misfit.values(best),
        errors=dict(zip(names, (spread * slopes).tolist(), strict=True)),
        model_errors=dict(zip(names, (np.sqrt(of_model) * slopes).tolist(), strict=True)),
        correlation=pd.DataFrame(covariance / sizes / sizes[:, None], names, names),
        notes=tuple(_notes(misfit, best, spread, rivals)),
        residuals=misfit.rows.drop(columns="weight").assign(fitted=fitted),
    )


def _model_variance(
    misfit: Misfit, best: np.ndarray, fitted: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Of the shares. A surrogate's error is measured by the classical solver where that is quick,
    and any other error is taken to have the worst pattern of its size."""
    problem, places, values = misfit.problem, misfit.places, misfit.values(best)
    keys = forward.conditions(problem, places)
    solves = len(places[keys].drop_duplicates()) if keys else 1
    quick = len(problem.domain.axes) == 1 and solves <= _MOST_CHECKS
    if misfit.surrogate and not (quick and model_of(problem).has("solver")):
        eps = [values["eps"]] if "eps" in values else places.eps.unique()
        shift, relative = 0, misfit.surrogate.error_indicator(eps, places.t.unique()).max()
    else:
        solved = forward.by_solver(problem, places, [values], misfit.tol)
        shift = inverse @ ((fitted - solved.values[0]) * misfit.weights)
        relative = solved.estimates[0]
    unmeasured = np.square(relative * fitted * misfit.weights).sum()
    return shift**2 + np.square(inverse).sum(axis=1) * unmeasured


def _notes(
    misfit: Misfit, best: np.ndarray, spread: np.ndarray, rivals: list[np.ndarray]
) -> Iterator[str]:
    remedy = "Observe other fields, times or places, or fix another unknown"
    for k, (name, scale) in enumerate(misfit.scales.items()):
        if far := [one[k] for one in rivals if abs(one[k] - best[k]) > 3 * spread[k] + STEP]:
            yield f"the data cannot tell {name}: {scale.at(far[0]):.4g} fits as well. {remedy}"
        elif spread[k] > _VAGUE:
            yield f"the data cannot tell {name}: its error spans much of its range. {remedy}"
        if misfit.bounded[k] and min(best[k], 1 - best[k]) < _AT_AN_END:
            yield (
                f"the best {name} lies at the end of its range [{scale.low:g}, {scale.high:g}], so "
                "the true value may lie beyond it, whatever the error says; widen the range"
            )
