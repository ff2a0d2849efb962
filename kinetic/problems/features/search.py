"""The features of one formula along each of its variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kinetic.problems.features.calculus import substitute, variables
from kinetic.problems.features.lines import Cells, Interval, Lines
from kinetic.problems.features.marks import PHASE, SHARP, Marks, Narrow, Narrowest
from kinetic.problems.features.probes import probes
from kinetic.problems.formula import Formula, evaluate
from kinetic.problems.tree import Node

THIN = 1 / 256  # of the range: a piece this short gets too few of any first grid's samples
_MOST_KNOTS = 200
_RESOLUTION = 1e-10  # of the range; closer breaks are one
_EVEN_LINES = 16
_MOST_LINES = 512
_MOST_LOOKS = 4
_NEAR_ENDS = np.array([0.02, 0.98])


@dataclass(frozen=True, eq=False)
class Along:
    """A formula's features along one variable. The arrays are sorted, and leave out the ends."""

    interval: Interval
    breaks: np.ndarray  # where it may jump or have a kink, whatever the other variables are
    jumps: np.ndarray  # the breaks at which it does jump
    knots: np.ndarray  # further cuts, after which no piece hides a narrow feature
    moving: bool  # whether some break moves with the other variables
    loose: float  # the width of narrow features too many or too mobile for knots; else infinite
    wavenumber: float  # of the variation that is not sharp
    narrowest: Narrowest

    @cached_property
    def cuts(self) -> np.ndarray:
        """The ends, the breaks and the knots."""
        return np.unique(np.r_[self.interval, self.breaks, self.knots])

    @property
    def faces(self) -> np.ndarray:
        """The interior cuts that a grid must have: the breaks, and both ends of thin pieces."""
        thin = self._thin
        return np.union1d(self.breaks, self.cuts[1:-1][thin[1:] | thin[:-1]])

    @property
    def rims(self) -> np.ndarray:
        """Where thin pieces border on wide ones. From afar, what lies between is a jump."""
        return self.cuts[1:-1][np.diff(self._thin)]

    @property
    def _thin(self) -> np.ndarray:
        return np.diff(self.cuts) < THIN * np.ptp(self.interval)

    def subdivided(self, longest: float) -> np.ndarray:
        """The cuts, with even ones between them wherever a piece is longer than this."""
        cuts = self.cuts
        counts = np.ceil(np.diff(cuts) / longest).clip(1).astype(int)
        return np.r_[Cells.between(cuts).split(counts).low, cuts[-1]]

    def wide(self, count: int) -> np.ndarray:
        """`count` points in each piece that is not thin."""
        return (
            Cells.between(self.cuts).only(~self._thin).at((np.arange(count) + 0.5) / count).ravel()
        )

    def inside(self, count: int, widest: float = PHASE / SHARP) -> np.ndarray:
        """`count` points, off centre, in each piece of at most this share of the range. By
        default those are the pieces that an even sample may miss."""
        pieces = Cells.between(self.cuts)
        narrow = pieces.only(pieces.width <= widest * np.ptp(self.interval))
        return narrow.at((np.arange(count) + 0.43) / count).ravel()


@dataclass(frozen=True, eq=False)
class Features:
    """A formula on a box. `along` has an entry for each variable that it varies with there."""

    tree: Node
    ranges: dict[str, Interval]
    along: dict[str, Along]

    def __call__(self, **values: Any) -> np.ndarray:
        return evaluate(self.tree, values)

    @property
    def drifts(self) -> bool:
        """Whether some feature lies elsewhere on each line, so that no cut isolates it."""
        return any(along.moving or along.loose < np.inf for along in self.along.values())

    @property
    def steep(self) -> bool:
        """Whether it varies on a small scale somewhere, apart from its breaks."""
        return any(len(along.knots) or along.loose < np.inf for along in self.along.values())

    def grid(self, count: int, each: int = 3) -> dict[str, np.ndarray]:
        """The `samples` of every variable, as arrays that broadcast against each other."""
        lines = (self.samples(name, count, each=each) for name in self.along)
        return dict(zip(self.along, np.meshgrid(*lines, sparse=True), strict=True))

    def samples(self, variable: str, count: int, offset: float = 0.5, each: int = 3) -> np.ndarray:
        """`count` even points, and `each` more in every narrow piece."""
        low, high = self.ranges[variable]
        even = low + (high - low) * (np.arange(count) + offset) / count
        narrow = self.along[variable].inside(each) if variable in self.along else even
        return np.unique(np.r_[even, narrow])


def find(formula: Formula | Node, ranges: Mapping[str, Interval]) -> Features:
    """The features of a formula on a box. A range whose ends are equal fixes its variable."""
    tree = formula.tree if isinstance(formula, Formula) else formula
    return _find(tree, tuple((name, (float(a), float(b))) for name, (a, b) in ranges.items()))


def breakpoints(
    formulas: Iterable[Formula], variable: str, interval: Interval, **others: Any
) -> list[float]:
    """The interior values of `variable`, sorted, at which a formula may jump or have a kink.

    `others` gives a number, or a 1-D array of samples, for each other variable in use. A break
    that moves with those variables is reported once for each sample.
    """
    found = [lines.roots.place for lines in _crossing(formulas, variable, interval, others)]
    return _distinct(np.concatenate([[], *found]), interval).tolist()


def jumps(
    formulas: Iterable[Formula], variable: str, interval: Interval, **others: Any
) -> list[float]:
    """The breakpoints at which some formula is discontinuous."""
    crossing = _crossing(formulas, variable, interval, others)
    found = [lines.roots.place[Marks(lines, {}).steps] for lines in crossing if lines.switches]
    return _distinct(np.concatenate([[], *found]), interval).tolist()


def cuts_of_lines(lines: Lines, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each line's own cuts, as the index of the line and the place. Narrow features that have no
    breaks are only looked for if `smooth`."""
    line, place, *_ = lines.roots
    if not smooth:
        return line, place
    cells, _, wavenumber, *_ = lines.profile
    sharp = np.flatnonzero(wavenumber * lines.length > SHARP)
    sharp = sharp[np.lexsort((cells.low[sharp], cells.line[sharp]))]
    cells, piece = cells.only(sharp), np.cumsum((wavenumber * cells.width)[sharp]) // PHASE
    apart = (cells.low[1:] - cells.high[:-1] > 4 * lines.grain) | (np.diff(cells.line) > 0)
    first = cells.only(np.r_[True, apart | (np.diff(piece) > 0)][: len(sharp)])
    last = cells.only(np.r_[apart, True][: len(sharp)])
    return np.r_[line, first.line, last.line], np.r_[place, first.low, last.high]


def _crossing(
    formulas: Iterable[Formula], variable: str, interval: Interval, others: dict[str, Any]
) -> list[Lines]:
    """For each formula in `variable`, lines through every combination of the samples."""
    lines = []
    for formula in formulas:
        if variable in formula.variables:
            names = sorted(formula.variables & others.keys())
            grids = np.meshgrid(*(np.asarray(others[name], float).ravel() for name in names))
            crossed = {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}
            lines.append(Lines(formula.tree, variable, interval, crossed))
    return lines


@lru_cache(maxsize=256)  # the solve at each ε asks again
def _find(tree: Node, box: tuple[tuple[str, Interval], ...]) -> Features:
    tree = substitute(tree, {name: low for name, (low, high) in box if low == high})
    used = {name: ends for name, ends in box if name in variables(tree)}
    return Features(tree, dict(box), _search(tree, used))


def _search(tree: Node, ranges: dict[str, Interval]) -> dict[str, Along]:
    sites = probes(tree, ranges) if len(ranges) > 1 else {}
    found = {name: _along(Marks(_lines(tree, name, ranges, sites, 0), ranges)) for name in ranges}
    if not sites or all(len(f.cuts) == 2 and not f.moving for f in found.values()):
        return found
    # Look again, from inside each piece and along fresh lines. Each look at an island comes nearer
    # to its full extent.
    for look in range(1, _MOST_LOOKS):
        islands = {n: f.knots for n, f in found.items() if f.moving and len(f.knots)}
        inside = {n: np.r_[sites[n], found[n].inside(1, widest=1)] for n in ranges}
        for name, knots in islands.items():
            inside[name] = np.r_[inside[name], Cells.between(knots).at(_NEAR_ENDS).ravel()]
        found = {
            name: _along(Marks(_lines(tree, name, ranges, inside, look), ranges), found[name])
            for name in ranges
        }
        if not islands:
            break
    return found


def _lines(
    tree: Node, variable: str, ranges: dict[str, Interval], sites: dict[str, np.ndarray], look: int
) -> Lines:
    """First lines that are spread evenly, then lines through every combination of the sites."""
    names = [name for name in ranges if name != variable]
    others = {}
    if names:
        strides = np.sqrt([2, 3, 5, 7])[: len(names), None]  # of a Kronecker sequence
        shares = strides * (1 + look * _EVEN_LINES + np.arange(_EVEN_LINES)) % 1
        even = [ranges[n][0] + np.ptp(ranges[n]) * s for n, s in zip(names, shares, strict=True)]
        chosen = [np.r_[sites[name], some[:2]] for name, some in zip(names, even, strict=True)]
        crossed = np.reshape(np.meshgrid(*chosen), (len(names), -1))
        crossed = np.random.default_rng(0).permutation(crossed, axis=1)[:, :_MOST_LINES]
        others = dict(zip(names, np.hstack([even, crossed]), strict=True))
    return Lines(tree, variable, ranges[variable], others)


def _along(marks: Marks, earlier: Along | None = None) -> Along:
    """Narrow stretches on fresh lines that the `earlier` cuts do not isolate are drifting."""
    lines, places, narrow = marks.lines, marks.roots.place, marks.narrow()
    fixed = places[marks.stays & marks.breaks]
    breaks = _distinct(np.r_[fixed, earlier.breaks if earlier else []], lines.interval)
    tall = np.abs(narrow.height) > lines.profile.typical
    fresh = tall & (narrow.cells.line < _EVEN_LINES)
    drifting = earlier and (earlier.loose < np.inf or (narrow.lost(earlier.cuts) & fresh).any())
    knots = None if drifting else _knots(narrow, breaks, lines.interval)
    loose = earlier.loose if earlier else np.inf
    if knots is None and len(narrow.longest):
        loose = min(loose, float(np.median(narrow.longest)))
    wavenumber = lines.profile.wavenumber
    return Along(
        lines.interval,
        breaks,
        _distinct(places[marks.stays & marks.steps], lines.interval),
        np.empty(0) if knots is None else knots,
        not marks.stays[marks.breaks].all() or bool(earlier and earlier.moving),
        loose,
        float(wavenumber[wavenumber * lines.length <= SHARP].max(initial=0)),
        marks.narrowest(),
    )


def _knots(narrow: Narrow, breaks: np.ndarray, interval: Interval) -> np.ndarray | None:
    """The fewest cuts after which no piece is too long for a stretch that it overlaps, or None
    if that takes too many."""
    (_, low, high), longest = narrow.cells, narrow.longest
    here, knots = interval[0], []
    while (ahead := high > here + 1e-3 * (high - low)).any():
        low, high, longest = low[ahead], high[ahead], longest[ahead]
        farthest = np.maximum(low, here + longest).min()
        barrier = np.r_[breaks, interval[1]][np.searchsorted(breaks, here, "right")]
        if barrier - here <= 1.25 * longest[low < barrier].min(initial=np.inf):  # else a sliver
            here = barrier
        else:
            knots.append(here := farthest)
        if len(knots) > _MOST_KNOTS:
            return None
    return np.array(knots)


def _distinct(places: np.ndarray, interval: Interval) -> np.ndarray:
    """Interior places in order, rounded so that a break at 0.3 is at 0.3."""
    low, high = interval
    margin = _RESOLUTION * (high - low)
    digits = 14 - int(np.ceil(np.log10(np.abs(interval).max())))
    inner = np.unique(places[(places > low + margin) & (places < high - margin)])
    inner = inner[np.diff(inner, prepend=-np.inf) > margin]
    return np.array([round(place, digits) + 0.0 for place in inner.tolist()])
