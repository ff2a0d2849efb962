"""Scores that compare multi-task methods across tasks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._checks import check_per_task, for_tasks, name_tasks


def mean_rank(scores: ArrayLike, higher_is_better: bool | Sequence[bool] = False) -> np.ndarray:
    """Each method's rank among the methods, averaged over the tasks. 1 is best on every task.

    `scores` is (methods, tasks). Ties share their mean rank. Give a failed run an infinitely bad
    score. `higher_is_better` is one flag, or one a task.
    """
    from scipy.stats import rankdata  # it takes half a second to import

    table = _scores(scores)
    if table.ndim != 2:
        raise InputError(f"scores must have shape (methods, tasks); got {table.shape}.")
    costs = table * _signs(higher_is_better, table.shape[1])
    return rankdata(costs, axis=0).mean(axis=1)


def relative_change(
    scores: ArrayLike, baseline: ArrayLike, higher_is_better: bool | Sequence[bool] = False
) -> np.ndarray:
    """Δm: the mean over tasks of the change against a baseline, in per cent. Negative is better.

    `scores` is (tasks,) or (methods, tasks), and `baseline` is (tasks,).
    """
    table, reference = _scores(scores), _scores(baseline)
    if reference.ndim != 1 or table.shape[-1:] != reference.shape:
        raise InputError(
            f"scores of shape {table.shape} do not match a baseline of shape {reference.shape}. "
            "Give one score a task in each."
        )
    if len(unusable := np.flatnonzero((reference == 0) | np.isinf(reference))):
        raise InputError(
            f"the baseline of {name_tasks(unusable)} is zero or infinite, so no change is "
            "relative to it. Leave that task out."
        )
    changes = (table - reference) / np.abs(reference)
    return 100 * (changes * _signs(higher_is_better, len(reference))).mean(axis=-1)


def mean_f1(predictions: ArrayLike, targets: ArrayLike) -> float:
    """The F1 score of binary classification tasks, averaged over the tasks.

    Both are (samples, tasks) of 0 and 1. A task with no positive in either scores 0.
    """
    predicted, true = _scores(predictions), _scores(targets)
    if predicted.shape != true.shape or true.ndim > 2:
        raise InputError(
            "predictions and targets must both have shape (samples, tasks); "
            f"got {predicted.shape} and {true.shape}."
        )
    if not (np.isin(predicted, (0, 1)).all() and np.isin(true, (0, 1)).all()):
        raise InputError("F1 needs labels of 0 and 1. Apply a threshold first, as in logits > 0.")
    positives = predicted.sum(axis=0) + true.sum(axis=0)
    return float(np.mean(2 * (predicted * true).sum(axis=0) / np.maximum(positives, 1)))


def _scores(values: Any) -> np.ndarray:
    try:
        array = np.array(values.tolist() if torch.is_tensor(values) else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"scores must be a rectangular table of numbers ({error}).") from error
    if array.ndim == 0 or array.size == 0:
        raise InputError("there are no scores. Give at least one for each task.")
    if np.isnan(array).any():
        tasks = np.unique(np.isnan(array).nonzero()[-1])
        raise NonFiniteError(f"a score of {name_tasks(tasks)} is NaN. Give failed runs inf.")
    return array


def _signs(higher_is_better: bool | Sequence[bool], tasks: int) -> np.ndarray:
    """The factor, one a task, that turns a score into a cost."""
    flags = check_per_task("higher_is_better", higher_is_better)
    return np.where(for_tasks("higher_is_better", flags, tasks), -1.0, 1.0)
