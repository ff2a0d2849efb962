"""What a few seeds say about methods. Errors come by (method, seed, ε), with NaN for a failure."""

import functools

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

_CONFIDENCE = 0.95


def typical_errors(errors: np.ndarray) -> pd.DataFrame:
    """Each method's geometric mean, with Student's interval over its finished seeds."""
    logs = pd.DataFrame(mean_log(errors))
    mean = logs.mean(axis=1)
    half = logs.sem(axis=1) * stats.t.ppf((1 + _CONFIDENCE) / 2, logs.count(axis=1) - 1)
    return pd.DataFrame({"typical": mean, "low": mean - half, "high": mean + half}).apply(np.exp)


def least_ratio(errors: np.ndarray) -> float:
    """Tukey's least significant ratio, among the methods that finished with every seed.

    Runs with one seed start from the same weights, so a seed's own effect is taken out.
    """
    logs = mean_log(errors)
    logs = logs[~np.isnan(logs).any(axis=1)]
    methods, seeds = logs.shape
    if methods < 2 or seeds < 2:
        return np.nan
    residuals = logs - logs.mean(axis=0) - logs.mean(axis=1, keepdims=True) + logs.mean()
    freedom = (methods - 1) * (seeds - 1)
    error = np.sqrt(np.square(residuals).sum() / freedom / seeds)
    return float(np.exp(_range_quantile(methods, freedom) * error))


@functools.cache
def _range_quantile(methods: int, freedom: int) -> float:
    """It takes a third of a second."""
    return float(stats.studentized_range.ppf(_CONFIDENCE, methods, freedom))


def mean_log(errors: ArrayLike) -> np.ndarray:
    """Over ε, which is the last axis."""
    return np.log(np.maximum(errors, np.finfo(float).tiny)).mean(axis=-1)
