"""Meshes whose cells vary in size."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def graded(x: np.ndarray, width: np.ndarray, borders: ArrayLike = ()) -> np.ndarray:
    """The largest widths up to `width` that change by no more than the distance in `x`.

    Across the `borders` they may jump.
    """
    at = np.searchsorted(x, np.asarray(borders))
    return np.concatenate(list(map(_graded_stretch, np.split(x, at), np.split(width, at))))


def _graded_stretch(x: np.ndarray, width: np.ndarray) -> np.ndarray:
    from_left = np.minimum.accumulate(width - x) + x
    from_right = np.minimum.accumulate((width + x)[::-1])[::-1] - x
    return np.minimum(from_left, from_right)


def equidistributed(
    breaks: np.ndarray, counts: Iterable[int], x: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    """The edges of `counts` cells between successive `breaks`, in equal steps of `counted`,
    which is the integral up to each `x` of the wanted density of cells."""
    marks = np.interp(breaks, x, counted)
    inner = [np.linspace(marks[k], marks[k + 1], count + 1)[1:-1] for k, count in enumerate(counts)]
    return np.unique(np.r_[breaks, np.interp(np.concatenate(inner), counted, x)])
