"""What lines through a formula show: which breaks are real, and which stretches are narrow."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinetic.problems.features.calculus import derivative
from kinetic.problems.features.lines import Cells, Interval, Lines
from kinetic.problems.formula import COMPARISONS, evaluate, switches
from kinetic.problems.tree import Call, Node

SHARP = 200  # radians over the whole range; slower variation shows in any first sample
PHASE = 8.0  # radians that a piece between knots may span
_NARROW = 1 / 64  # of the range: a wider gap between two breaks shows in any first sample
_LOST = 64  # a stretch is lost in a piece that is this many times longer than it asks for
_SPIKE = 1e3  # times the rest of the formula; a lower sliver holds nothing that matters
_LEAST_STEP = 1e-6  # of the formula's typical variation


class Narrow(NamedTuple):
    """Stretches that an even sample may miss."""

    cells: Cells
    longest: np.ndarray  # the longest piece that may overlap each
    height: np.ndarray  # of the formula over its median

    def lost(self, cuts: np.ndarray) -> np.ndarray:
        """Which of them the pieces between `cuts` do not isolate."""
        piece = np.searchsorted(cuts[1:-1], (self.cells.low + self.cells.high) / 2)
        return np.diff(cuts)[piece] > _LOST * self.longest


class Narrowest(NamedTuple):
    """The thinnest pulse or the steepest flank along a variable."""

    width: float
    place: float
    relief: float  # the formula's variation over its mean size


class Marks:
    """The arrays of flags have an entry for each of `lines.roots`."""

    def __init__(self, lines: Lines, ranges: Mapping[str, Interval]) -> None:
        self.lines, self.ranges, self.roots = lines, ranges, lines.roots

    @cached_property
    @np.errstate(invalid="ignore")
    def stays(self) -> np.ndarray:
        """Whether a root stays put when the other variables change."""
        lines, roots = self.lines, self.roots
        stays = np.ones(len(roots.line), bool)
        lengths = {name: high - low for name, (low, high) in self.ranges.items()}
        for index, switch in enumerate(lines.switches if lines.others else ()):
            own = roots.switch == index
            # A little aside: a line through the centre of a disc meets its rim at a right angle.
            at = {
                n: values[roots.line[own]] + 1e-7 * lengths[n] for n, values in lines.others.items()
            }
            at[lines.variable] = roots.place[own]
            rates = {n: np.abs(evaluate(derivative(switch, n), at)) * lengths[n] for n in at}
            stays[own] = sum(rates[n] for n in lines.others) <= 1e-10 * rates[lines.variable]
        return stays

    @cached_property
    def steps(self) -> np.ndarray:
        """Whether the formula really jumps at a root."""
        return self._broken(self.lines.tree, self.lines.profile.typical)

    @cached_property
    def breaks(self) -> np.ndarray:
        """Whether the formula may be less than smooth at a root. The kink of abs(x) in the
        condition abs(x) < 1 is not such a place."""
        exposed = _exposed(self.lines.tree)
        flags = np.array([switch in exposed for switch in self.lines.switches], bool)
        return flags[self.roots.switch] | self._real

    def narrow(self, tips: bool = False) -> Narrow:
        """Sharp variation and small islands; with `tips`, the thin ends of large shapes too."""
        lines, (cells, values, wavenumber, base, _) = self.lines, self.lines.profile
        gaps, _, fixed = self._gaps
        thin = ~fixed & (gaps.width < _NARROW * lines.length)
        islands = gaps.only(thin if tips else thin & ~self._tips(thin))
        sharp = wavenumber * lines.length > SHARP
        middles = np.r_[values[sharp, 2], lines.values(islands.line, islands.at(0.43)[:, 0])]
        both = Cells.joined([cells.only(sharp), islands])
        longest = np.r_[PHASE / wavenumber[sharp], 1.01 * islands.width]
        return Narrow(both, longest, np.nan_to_num(middles) - base[both.line])

    def narrowest(self) -> Narrowest:
        """A shape whose edges move is as wide as it is on its widest line."""
        lines, (cells, values, _, base, typical) = self.lines, self.lines.profile
        gaps, kinds, fixed = self._gaps
        moving = np.flatnonzero(~fixed)[np.argsort(-gaps.width[~fixed])]
        widest = moving[np.unique(kinds[moving], return_index=True)[1]]
        pulses = gaps.only(np.r_[np.flatnonzero(fixed), widest])
        rises = np.ptp(values, axis=1)
        steep = rises > 1e-9 * np.abs(values).max()  # more than round-off
        flanks = np.ptp(values) * cells.width[steep] / rises[steep]
        # A pulse of a few grains has no edges that count, and shows only in how tall it is.
        sliver = cells.width < 10 * lines.grain
        where = np.r_[self.roots.place, lines.summits(cells.only(sliver))]
        heights = np.abs(lines.values(np.r_[self.roots.line, cells.line[sliver].repeat(2)], where))
        spikes = where[np.isfinite(heights) & (heights > _SPIKE * np.abs(values[~sliver]).max())]
        widths = np.r_[np.inf, pulses.width, flanks, np.zeros(len(spikes))]
        places = np.r_[lines.interval[0], pulses.low, cells.low[steep], spikes]
        relief = np.inf if len(spikes) else np.ptp(values) / (typical + np.abs(base).max() or 1)
        return Narrowest(float(widths.min()), float(places[widths.argmin()]), float(relief))

    @cached_property
    def _real(self) -> np.ndarray:
        """Whether the formula or its slope jumps at a root."""
        lines = self.lines
        slope = derivative(lines.tree, lines.variable)
        return self.steps | self._broken(slope, lines.profile.typical / lines.length)

    @np.errstate(invalid="ignore", over="ignore")
    def _broken(self, tree: Node, typical: float) -> np.ndarray:
        """A step is as high from near as from far, which a steep flank or a cusp is not."""
        lines = self.lines
        beside = self.roots.place[:, None] + lines.grain * np.array([-500, -5, 5, 500])
        values = lines.values(self.roots.line, beside.clip(*lines.interval), tree)
        before, step, after = np.abs(np.diff(values)).T
        least = _LEAST_STEP * typical + 1e-12 * np.abs(values[:, 1:3]).max(axis=1)
        return (step > least) & (2 * step > np.maximum(before, after))

    @cached_property
    def _gaps(self) -> tuple[Cells, np.ndarray, np.ndarray]:
        """The stretches between real breaks and ends; a number that is the same for those between
        the same sides of the same switches; and whether both ends stay put."""
        lines, roots, real, every = self.lines, self.roots, self._real, np.arange(self.lines.count)
        low, high = (np.full(lines.count, end) for end in lines.interval)
        line = np.r_[every, roots.line[real], every]
        order = np.argsort(line, kind="stable")
        line, place = line[order], np.r_[low, roots.place[real], high][order]
        side, stays = (
            np.pad(part[real], lines.count, constant_values=end)[order]
            for part, end in ((1 + 2 * roots.switch + roots.rising, 0), (self.stays, True))
        )
        gaps = Cells(line[1:], place[:-1], place[1:])
        kept = (line[1:] == line[:-1]) & (gaps.width > 4 * lines.grain)
        kinds = side[:-1] * (2 * len(lines.switches) + 1) + side[1:]
        return gaps.only(kept), kinds[kept], (stays[:-1] & stays[1:])[kept]

    def _tips(self, thin: np.ndarray) -> np.ndarray:
        """Which gaps lie within a wider one of their kind on another line."""
        gaps, kinds, fixed = self._gaps
        tip = np.zeros(len(kinds), bool)
        for kind in np.unique(kinds[thin]):
            own = np.flatnonzero((kinds == kind) & ~fixed)
            own = own[np.lexsort((-gaps.high[own], gaps.low[own]))]
            leads = gaps.high[own] == np.maximum.accumulate(gaps.high[own])
            outer = own[np.maximum.accumulate(leads * np.arange(len(own)))]
            tip[own] = gaps.width[own] < 0.9 * gaps.width[outer]
        return tip


def _exposed(tree: Node) -> set[Node]:
    """The switches that do not stand inside a comparison."""
    if not isinstance(tree, Call):
        return set()
    inner = {switch for argument in tree.arguments for switch in switches(argument)}
    own = set(switches(tree)) - inner
    return own if tree.operation in COMPARISONS else own.union(*map(_exposed, tree.arguments))
