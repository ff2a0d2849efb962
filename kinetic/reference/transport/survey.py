"""Where a problem's formulas break, and how finely they vary, along each variable.

A direction is one number here, called v: the cosine in a slab, the angle in 2D.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.numerics.grading import graded
from kinetic.problems import TransportProblem
from kinetic.problems.features import THIN, Features, features_by_key

Interval = tuple[float, float]

_SAMPLES = 512
_LEAST_SAMPLES = 16  # of a piece between knots, which spans up to 8 radians
_LINES, _LEAST_LINES = 64, 5  # even samples of the other variables: in all, and of each
_RELATIVE_FLOOR, _E_FOLDS = 1e-3, 3  # σ_s matters down to this share, and 3 e-folds count as a wave
_MOST_NARROW_SAMPLES = 40  # of each other variable
_CELLS_PER_RADIAN = 0.4  # for sin(kx) on the coarsest grid
_MOST_FOR_MOVING = 12  # cells an axis; no grid can follow a break that moves
_ACROSS_AN_ISLAND = 3  # cells, where such a break stays within a piece


@dataclass(frozen=True)
class Surveyed:
    """A formula, on the ranges where it is used."""

    features: Features
    relative: bool = False  # whether it matters relative to its local size, as σ_s does

    def varies_with(self, variable: str) -> bool:
        return variable in self.features.along

    def profile(self, variable: str, points: Any) -> np.ndarray:
        """Values along `variable`: (points, samples of the other variables)."""
        others = {name: a for name, a in self.features.along.items() if name != variable}
        each = max(_LEAST_LINES, round(_LINES ** (1 / max(len(others), 1))))
        lines = []
        for along in others.values():
            narrow = along.inside(1)
            even = along.interval[0] + np.ptp(along.interval) * (np.arange(each) + 0.47) / each
            lines.append(np.r_[even, narrow[:: 1 + len(narrow) // _MOST_NARROW_SAMPLES]])
        crossed = {n: grid.ravel() for n, grid in zip(others, np.meshgrid(*lines), strict=True)}
        values = self.features(**{variable: np.reshape(points, (-1, 1))}, **crossed)
        return np.nan_to_num(values, posinf=0, neginf=0)


@dataclass(frozen=True)
class Variation:
    """What the data ask of a grid along one variable."""

    cuts: np.ndarray  # both ends, the breaks and all knots
    breaks: np.ndarray  # those of them that no cell or step may straddle
    jumps: list[float]  # of value, inside; a narrow feature counts as one at each of its ends
    points: np.ndarray
    widths: np.ndarray  # that each point stands for
    density: np.ndarray  # cells a unit length at `points`, on the coarsest grid

    def density_at(self, places: np.ndarray) -> np.ndarray:
        """It is never interpolated across the end of a narrow feature."""
        piece, own = np.searchsorted(self.jumps, places), np.searchsorted(self.jumps, self.points)
        first, last = np.searchsorted(own, piece), np.searchsorted(own, piece, "right") - 1
        inside = places.clip(self.points[first], self.points[last])
        return np.interp(inside, self.points, self.density)


def variation(data: list[Surveyed], variable: str, interval: Interval) -> Variation:
    data = [datum for datum in data if datum.varies_with(variable)]
    found = [datum.features.along[variable] for datum in data]

    def merged(places: list[np.ndarray]) -> np.ndarray:
        return distinct(np.concatenate([[], *places]), interval)

    cuts = merged([along.cuts[1:-1] for along in found])

    def among_cuts(places: list[np.ndarray]) -> np.ndarray:
        return np.unique(cuts[np.searchsorted(cuts, merged(places), "right") - 1])

    length, widths = interval[1] - interval[0], np.diff(cuts)
    counts = np.maximum(_LEAST_SAMPLES, np.ceil(_SAMPLES * widths / length)).astype(int)
    pieces = [
        np.linspace(low, high, 2 * count + 1)[1::2]
        for low, high, count in zip(cuts[:-1], cuts[1:], counts, strict=True)
    ]
    points, width = np.concatenate(pieces), np.repeat(widths, counts)
    steps = np.repeat(widths / counts, counts)
    density = np.full(len(points), 1e-3 / length)
    for datum, along in zip(data, found, strict=True):
        values = _normalised(datum.profile(variable, points), width < THIN * length, steps / length)
        if datum.relative:
            values = np.log(np.abs(values) + _RELATIVE_FLOOR) / _E_FOLDS
        parts = np.split(values, np.cumsum(counts)[:-1])
        wanted = _CELLS_PER_RADIAN * np.concatenate(list(map(_wavenumber, pieces, parts)))
        if along.moving:
            island = _ACROSS_AN_ISLAND / width * (len(along.knots) > 0)
            wanted = np.minimum(wanted, np.maximum(_MOST_FOR_MOVING / length, island))
        wanted = np.maximum(wanted, 1 / along.loose)
        wanted[(points < along.interval[0]) | (points > along.interval[1])] = 0
        density = np.maximum(density, wanted)
    # A narrow feature gets the layers of a jump, and cells need not shrink to its own width.
    density = 1 / graded(points, 1 / density, among_cuts([along.rims for along in found])[1:-1])
    jumps = among_cuts([np.r_[along.jumps, along.rims] for along in found])[1:-1]
    breaks = among_cuts([along.faces for along in found])
    return Variation(cuts, breaks, list(jumps), points, steps, density)


def distinct(points: Any, interval: Interval, share: float = 1e-9) -> np.ndarray:
    """The ends and the points between them in order, with near duplicates merged."""
    margin = share * (interval[1] - interval[0])
    inner = np.array([p for p in sorted(points) if interval[0] + margin < p < interval[1] - margin])
    return np.r_[interval[0], inner[np.diff(inner, prepend=-np.inf) > margin], interval[1]]


def _normalised(values: np.ndarray, thin: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Values over their size. In wide pieces a tall, thin pulse counts only by its integral."""
    heights = np.abs(values).max(axis=1)
    sizes = np.where(thin, heights.max(), heights.max(where=~thin, initial=heights @ shares))
    return values / np.where(sizes > 0, sizes, 1)[:, None]


def _wavenumber(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The fourth root of the fourth derivative, which is k for a wave of unit height."""
    roughness = np.abs(np.diff(values, 4, axis=0)).max(axis=1)
    roughness[roughness < 1e-13] = 0
    return np.pad(roughness, 2, mode="edge") ** 0.25 / (points[1] - points[0])


class Survey:
    """A problem's formulas with their ranges, up to the time `end`."""

    def __init__(self, problem: TransportProblem, end: float) -> None:
        found = features_by_key(problem, end)
        self.sigma_s = Surveyed(found["physics.sigma_s"], relative=True)
        self.sigma_a = Surveyed(found["physics.sigma_a"])
        self.source = Surveyed(found["physics.source"])
        self.initial = Surveyed(found["initial.f"])
        self.inflow = {wall: Surveyed(found[f"boundary.{wall}"]) for wall in problem.inflow}
        self.beams = [Surveyed(found[f"boundary.{wall}.flux"]) for wall in problem.beams]
        self.emitters = [self.source, self.initial, *self.inflow.values(), *self.beams]
        self.data = [self.sigma_s, self.sigma_a, *self.emitters]
        directions = (-1.0, 1.0) if problem.dims == 1 else (-np.pi / 2, 2 * np.pi)
        ranges = {**problem.domain.axes, "t": (0.0, end), "v": directions}
        self.along = {name: variation(self.data, name, ends) for name, ends in ranges.items()}

    def depends_on(self, variable: str) -> bool:
        return any(datum.varies_with(variable) for datum in self.data)
