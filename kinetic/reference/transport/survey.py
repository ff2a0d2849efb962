"""Where a problem's formulas break, and how finely they vary, along each variable.

A direction is one number here, called v: the cosine in a slab, the angle in 2D.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.problems.features import breakpoints, jumps
from kinetic.problems.formula import Formula
from kinetic.problems.transport import WALLS

Interval = tuple[float, float]

_SAMPLES = 512
_CELLS_PER_RADIAN = 0.4  # for sin(kx) on the coarsest grid
_ANGLES = {"left": -0.5, "right": 0.5, "bottom": 0.0, "top": 1.0}  # where inflow starts, in π


@dataclass(frozen=True)
class Datum:
    """A formula, and the range of each variable on which it is used."""

    formula: Formula
    ranges: dict[str, Interval]
    relative: bool = False  # whether it matters relative to its local size, as σ_s does

    def varies_with(self, variable: str) -> bool:
        return variable in self.formula.variables and np.ptp(self.ranges[variable]) > 0

    def others(self, variable: str, count: int, offset: float = 0.47) -> dict[str, np.ndarray]:
        """About `count` samples of the other variables in all, as one array for each."""
        names = sorted(self.formula.variables - {variable})
        each = max(5, round(count ** (1 / max(len(names), 1))))
        shares = (np.arange(each) + offset) / each
        return {n: np.unique(self.ranges[n][0] + np.ptp(self.ranges[n]) * shares) for n in names}

    def profile(self, variable: str, points: Any) -> np.ndarray:
        """Values along `variable`: (points, samples of the other variables)."""
        others = self.others(variable, 64)
        crossed = zip(others, np.meshgrid(*others.values()), strict=True)
        values = self.formula(
            **{variable: np.reshape(points, (-1, 1))}, **{n: grid.ravel() for n, grid in crossed}
        )
        return np.nan_to_num(values, posinf=0, neginf=0)

    def breaks(self, variable: str, find: Any = breakpoints) -> tuple[list[float], bool]:
        """The breaks that stay put when the other variables change, and whether some move."""
        if not self.varies_with(variable):
            return [], False
        interval = self.ranges[variable]
        first, second = (
            np.array(find([self.formula], variable, interval, **self.others(variable, 12, offset)))
            for offset in (0.2371, 0.6829)
        )
        fixed = (np.abs(first[:, None] - second) < 1e-9 * np.ptp(interval)).any(axis=1)
        return list(first[fixed]), not fixed.all() or len(second) > fixed.sum()


@dataclass(frozen=True)
class Variation:
    """What the data ask of a grid along one variable."""

    breaks: np.ndarray  # of value or slope, with both ends
    jumps: list[float]  # of value, inside
    points: np.ndarray
    density: np.ndarray  # cells a unit length at `points`, on the coarsest grid


def variation(data: list[Datum], variable: str, interval: Interval) -> Variation:
    data = [datum for datum in data if datum.varies_with(variable)]
    found = [datum.breaks(variable) for datum in data]
    breaks = distinct([point for points, _ in found for point in points], interval)
    steps = [point for datum in data for point in datum.breaks(variable, jumps)[0]]
    length = interval[1] - interval[0]
    counts = np.maximum(8, np.ceil(_SAMPLES * np.diff(breaks) / length)).astype(int)
    pieces = [
        np.linspace(low, high, 2 * count + 1)[1::2]
        for low, high, count in zip(breaks[:-1], breaks[1:], counts, strict=True)
    ]
    points = np.concatenate(pieces)
    density = np.full(len(points), 1e-3 / length)
    for datum, (_, moving) in zip(data, found, strict=True):
        values = datum.profile(variable, points)
        values /= np.abs(values).max() or 1
        if datum.relative:
            values = np.log(np.abs(values) + 1e-3) / 3
        parts = np.split(values, np.cumsum(counts)[:-1])
        wanted = _CELLS_PER_RADIAN * np.concatenate(list(map(_wavenumber, pieces, parts)))
        wanted[(points < datum.ranges[variable][0]) | (points > datum.ranges[variable][1])] = 0
        # No grid can follow a break that moves, so it must not draw all the cells.
        density = np.maximum(density, np.minimum(wanted, 12 / length) if moving else wanted)
    return Variation(
        breaks, list(distinct(steps, interval)[1:-1]), points, _graded(points, density)
    )


def distinct(points: Any, interval: Interval, share: float = 1e-9) -> np.ndarray:
    """The ends and the points between them in order, with near duplicates merged."""
    margin = share * (interval[1] - interval[0])
    inner = np.array([p for p in sorted(points) if interval[0] + margin < p < interval[1] - margin])
    return np.r_[interval[0], inner[np.diff(inner, prepend=-np.inf) > margin], interval[1]]


def _wavenumber(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The fourth root of the fourth derivative, which is k for a wave of unit height."""
    roughness = np.abs(np.diff(values, 4, axis=0)).max(axis=1)
    roughness[roughness < 1e-13] = 0
    return np.pad(roughness, 2, mode="edge") ** 0.25 / (points[1] - points[0])


def _graded(points: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The least density above `density` whose cells grow no faster than their distance."""
    width = 1 / density
    rising = np.minimum.accumulate(width - points) + points
    falling = np.minimum.accumulate((width + points)[::-1])[::-1] - points
    return 1 / np.minimum(rising, falling)


class Survey:
    """A problem's formulas with their ranges, up to the time `end`."""

    def __init__(self, problem: TransportProblem, end: float) -> None:
        self.directions = (-1.0, 1.0) if problem.dims == 1 else (-np.pi / 2, 2 * np.pi)
        ranges = {**problem.domain.axes, "t": (0.0, end), "v": self.directions}
        self.sigma_s = Datum(problem.physics.sigma_s, ranges, relative=True)
        self.sigma_a = Datum(problem.physics.sigma_a, ranges)
        self.source = Datum(problem.physics.source, ranges)
        self.initial = Datum(_by_angle(problem.initial.f), ranges)
        self.inflow = []
        for wall, formula in problem.inflow.items():
            axis, side = WALLS[wall]
            start = -float(side) if problem.dims == 1 else np.pi * _ANGLES[wall]
            entering = start, start + (1 if problem.dims == 1 else np.pi)
            place = ranges[axis][side], ranges[axis][side]
            self.inflow.append(Datum(_by_angle(formula), ranges | {axis: place, "v": entering}))
        self.data = [self.sigma_s, self.sigma_a, self.source, self.initial, *self.inflow]
        self.along = {name: variation(self.data, name, ends) for name, ends in ranges.items()}

    def depends_on(self, variable: str) -> bool:
        return any(datum.varies_with(variable) for datum in self.data)


def _by_angle(formula: Formula) -> Formula:
    if not formula.variables & {"vx", "vy"}:
        return formula
    return Formula(re.sub(r"\bvy\b", "sin(v)", re.sub(r"\bvx\b", "cos(v)", formula.text)))
