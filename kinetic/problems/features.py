"""Where a problem's data are not smooth."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kinetic.problems.formula import Formula, evaluate
from kinetic.problems.syntax import Node

_SAMPLES = 4096
_RESOLUTION = 1e-10  # as a share of the interval


def breakpoints(
    formulas: Iterable[Formula], variable: str, interval: tuple[float, float], **others: Any
) -> list[float]:
    """The interior values of `variable`, sorted, at which a formula may jump or have a kink.

    `others` gives a number, or a 1-D array of samples, for each other variable in use. A break
    that moves with those variables is reported once for each sample.
    """
    low, high = interval
    margin = _RESOLUTION * (high - low)
    samples = _crossed(others)
    roots = [
        root
        for formula in formulas
        if variable in formula.variables
        for switch in formula.switches()
        for root in _roots(switch, variable, interval, samples)
    ]
    distinct: list[float] = []
    for root in sorted(roots):
        if root - (distinct[-1] if distinct else low) > margin and high - root > margin:
            distinct.append(root)
    return distinct


def jumps(
    formulas: Iterable[Formula], variable: str, interval: tuple[float, float], **others: Any
) -> list[float]:
    """The breakpoints at which some formula is discontinuous."""
    formulas = list(formulas)
    points = np.array(breakpoints(formulas, variable, interval, **others))
    step = _RESOLUTION * (interval[1] - interval[0])
    samples = _crossed(others)
    found = np.zeros(len(points), dtype=bool)
    for formula in formulas:
        before, after, everywhere = (
            formula(**{variable: where[:, None]}, **samples)
            for where in (points - step, points + step, np.linspace(*interval, 257))
        )
        found |= (np.abs(after - before) > 1e-6 * np.nanmax(np.abs(everywhere))).any(axis=1)
    return [float(point) for point in points[found]]


def _crossed(others: dict[str, Any]) -> dict[str, np.ndarray]:
    """Every combination of the samples, along one axis."""
    grids = np.meshgrid(*(np.atleast_1d(value) for value in others.values()))
    return {name: grid.ravel() for name, grid in zip(others, grids, strict=True)}


def _roots(
    switch: Node, variable: str, interval: tuple[float, float], samples: dict[str, np.ndarray]
) -> list[float]:
    grid = np.linspace(*interval, _SAMPLES + 1)
    sign = np.sign(evaluate(switch, {variable: grid[:, None], **samples}))
    cell, sample = np.nonzero(np.abs(np.diff(sign, axis=0)) > 0)
    left, right, left_sign = grid[cell], grid[cell + 1], sign[cell, sample]
    fixed = {name: values[sample] for name, values in samples.items()}
    for _ in range(60):
        middle = (left + right) / 2
        same = np.sign(evaluate(switch, {variable: middle, **fixed})) == left_sign
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    digits = 14 - int(np.ceil(np.log10(np.abs(interval).max())))
    return [round(float(root), digits) + 0.0 for root in right]
