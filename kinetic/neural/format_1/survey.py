"""How format 1 looked at a problem's data: on even samples, which miss what is narrow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kinetic.problems.formula import Formula, evaluate
from kinetic.problems.tree import Node

Ends = tuple[float, float]


def centres(ends: Ends, cells: int = 2048) -> np.ndarray:
    return ends[0] + (ends[1] - ends[0]) * ((np.arange(cells) + 0.5) / cells)


def gentler_slope(values: np.ndarray, length: float) -> np.ndarray:
    """At the inner samples along the first axis."""
    back, forth = values[1:-1] - values[:-2], values[2:] - values[1:-1]
    return (back + (forth - back) * (abs(forth) < abs(back))) / (length / len(values))


def wavenumber(values: np.ndarray, length: float) -> float:
    spread = max(np.ptp(values) / 2, 1e-9 * np.abs(values).max(), 1e-300)
    steepest = np.abs(gentler_slope(values, length)).max()
    return float(np.clip(steepest / spread, 2 / length, 400 / length))


def harmonics(wavenumber: float, length: float) -> int:
    return min(round(wavenumber * length / (2 * np.pi)) + 1, 8)


def jumps(
    formulas: Sequence[Formula], name: str, ends: Ends, periodic: bool, **others: Any
) -> list[float]:
    """Along the variable `name`, the seam of a ring first. `others` are samples of the rest."""
    (low, high), grids = ends, np.meshgrid(*others.values())
    samples = {other: grid.ravel() for other, grid in zip(others, grids, strict=True)}
    margin, breaks = 1e-10 * (high - low), [low]
    switches = [s for formula in formulas if name in formula.variables for s in formula.switches()]
    for root in sorted(r for switch in switches for r in _roots(switch, name, ends, samples)):
        if root - breaks[-1] > margin and high - root > margin:
            breaks.append(root)
    points, torn = np.array(breaks[1:]), False
    steps = np.zeros(len(points), dtype=bool)
    line = low + (high - low) * np.linspace(1e-12, 1 - 1e-12, 65)
    for formula in formulas:
        before, after, everywhere, around = (
            formula(**{name: where[:, None]}, **samples)
            for where in (points - margin, points + margin, np.linspace(low, high, 257), line)
        )
        steps |= (np.abs(after - before) > 1e-6 * np.nanmax(np.abs(everywhere))).any(axis=1)
        torn |= bool(np.abs(around[0] - around[-1]).max() > 1e-3 * np.abs(around).max())
    return [low] * (periodic and torn) + points[steps].tolist()


def _roots(switch: Node, name: str, ends: Ends, samples: dict[str, np.ndarray]) -> list[float]:
    grid = np.linspace(*ends, 4097)
    sign = np.sign(evaluate(switch, {name: grid[:, None], **samples}))
    cell, sample = np.nonzero(np.abs(np.diff(sign, axis=0)) > 0)
    left, right, left_sign = grid[cell], grid[cell + 1], sign[cell, sample]
    fixed = {other: values[sample] for other, values in samples.items()}
    for _ in range(60):
        middle = (left + right) / 2
        same = np.sign(evaluate(switch, {name: middle, **fixed})) == left_sign
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    digits = 14 - int(np.ceil(np.log10(np.abs(ends).max())))
    return [round(float(root), digits) + 0.0 for root in right]
