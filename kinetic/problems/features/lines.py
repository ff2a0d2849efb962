"""A formula along lines, on which one variable moves and the others stay put.

Cells of a line are split until interval bounds show that nothing is hidden inside them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kinetic.problems.features.calculus import derivative, variables
from kinetic.problems.features.intervals import bounds
from kinetic.problems.formula import evaluate, switches
from kinetic.problems.tree import Node

Interval: TypeAlias = tuple[float, float]

_ROUNDING = 1e-14  # of the largest coordinate
_GRAIN = 1e-11  # of the range: round-off in a switch can move its root this far
_FIRST_CELLS = 64
_SPLIT = 4
_ZOOMS = 12  # splits that take a cell from ten grains to the last digit
_MOST_CELLS = 300_000  # that are looked at together; past that their samples have to do
# What may hide in a cell, as a share of the formula's variation, and as a share of its size.
_HIDDEN, _NOISE = 3e-4, 1e-13
_ENDS = np.array([0.0, 1.0])


class Cells(NamedTuple):
    """Stretches of lines."""

    line: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def at(self, shares: Any) -> np.ndarray:
        """Points of each cell: (cells, shares)."""
        return self.low[:, None] * (1 - shares) + self.high[:, None] * shares

    def only(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(part[chosen] for part in self))

    def split(self, counts: Any) -> "Cells":
        """Each cell as so many equal ones."""
        counts = np.broadcast_to(counts, self.line.shape)
        parent = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        low, step = self.low[parent], (self.width / counts)[parent]
        return Cells(self.line[parent], low + rank * step, low + (rank + 1) * step)

    @staticmethod
    def between(cuts: np.ndarray) -> "Cells":
        """The pieces of a single line."""
        return Cells(np.zeros(len(cuts) - 1, int), cuts[:-1], cuts[1:])

    @staticmethod
    def joined(parts: list["Cells"]) -> "Cells":
        return Cells(*map(np.concatenate, zip(*parts, strict=True)))


class Roots(NamedTuple):
    """Where switches change their signs, in order along each line."""

    line: np.ndarray
    place: np.ndarray
    switch: np.ndarray  # an index into `Lines.switches`
    rising: np.ndarray  # whether the switch goes up there


class Profile(NamedTuple):
    """Cells on which a formula is nearly straight, and how fast it varies on each."""

    cells: Cells
    values: np.ndarray  # (cells, 5), equally spaced from end to end
    wavenumber: np.ndarray  # k for a wave sin(kx) as high as the formula's variation nearby
    base: np.ndarray  # the median of each line
    typical: float  # the mean distance from it, on the line where that is largest


@dataclass(frozen=True)
class Lines:
    """`others` holds, for each other variable of the tree, its value on every line."""

    tree: Node
    variable: str
    interval: Interval
    others: dict[str, np.ndarray]

    @property
    def count(self) -> int:
        return max(map(len, self.others.values()), default=1)

    @property
    def length(self) -> float:
        return self.interval[1] - self.interval[0]

    @property
    def rounding(self) -> float:
        return _ROUNDING * max(map(abs, self.interval))

    @property
    def grain(self) -> float:
        """Places any closer are not told apart."""
        return _GRAIN * self.length + self.rounding

    def values(self, line: np.ndarray, place: np.ndarray, tree: Node | None = None) -> np.ndarray:
        """The tree, or another one, at `place`, whose first axis runs along `line`."""
        index = line.reshape(-1, *[1] * (place.ndim - 1))
        fixed = {name: values[index] for name, values in self.others.items()}
        return evaluate(self.tree if tree is None else tree, {self.variable: place, **fixed})

    @cached_property
    def switches(self) -> list[Node]:
        """Inner ones come first, so that each is continuous between the roots of those before."""
        inner_first = dict.fromkeys(switches(self.tree)[::-1])
        return [switch for switch in inner_first if self.variable in variables(switch)]

    @cached_property
    def roots(self) -> Roots:
        found = Roots(np.empty(0, int), np.empty(0), np.empty(0, int), np.empty(0, bool))
        for index, switch in enumerate(self.switches):
            cells = self._sign_changes(switch, self._pieces(found))
            before, after = self.values(cells.line, cells.at(_ENDS), switch).T
            source = np.full(len(cells.line), index)
            new = cells.line, self._located(switch, cells), source, after > before
            found = Roots(*map(np.concatenate, zip(found, new, strict=True)))
            order = np.lexsort((found.place, found.line))
            found = Roots(*(part[order] for part in found))
        return found

    def _pieces(self, roots: Roots) -> Cells:
        """The stretches between roots and ends. They keep a grain away from both."""
        every = np.arange(self.count)
        line = np.r_[every, roots.line, every]
        low, high = (np.full(self.count, end) for end in self.interval)
        order = np.argsort(line, kind="stable")
        line, place = line[order], np.r_[low, roots.place, high][order]
        cells = Cells(line[1:], place[:-1] + self.grain, place[1:] - self.grain)
        return cells.only((line[1:] == line[:-1]) & (cells.width > 0))

    @cached_property
    def profile(self) -> Profile:
        pieces = self._pieces(self.roots)
        active = pieces.split(np.ceil(_FIRST_CELLS * pieces.width / self.length).astype(int))
        values = self._sampled(active)
        base, typical = self._levels(active, values)
        done: list[Cells] = []
        while len(active.line):
            noise = _NOISE * np.abs(values).max(axis=1)
            nearby = typical + np.abs(values - base[active.line, None]).min(axis=1)
            rough = self._hidden(active) > _HIDDEN * nearby + 100 * noise
            rough &= (active.width > 10 * self.grain) & (_SPLIT * rough.sum() < _MOST_CELLS)
            done.append(active.only(~rough))
            active = active.only(rough).split(_SPLIT)
            values = self._sampled(active)
            # What is being uncovered counts as typical too, but only once samples lie all over it.
            least = np.abs(values - base[active.line, None]).min(axis=1) * active.width
            typical = max(typical, np.bincount(active.line, least, 1).max() / self.length)
        cells = Cells.joined(done)
        values = self._sampled(cells)
        base, typical = self._levels(cells, values)
        nearby = typical + np.abs(values - base[cells.line, None]).max(axis=1)
        return Profile(cells, values, self._wavenumber(cells, values, nearby), base, typical)

    def summits(self, cells: Cells) -> np.ndarray:
        """In each cell, the two places to which the greatest bound on the formula's size leads."""
        for _ in range(_ZOOMS if len(cells.line) else 0):
            parts = cells.split(_SPLIT)
            sizes = np.abs(self._bounds(self.tree, parts)).max(axis=0).reshape(-1, _SPLIT)
            cells = parts.only(_SPLIT * np.arange(len(sizes)) + sizes.argmax(axis=1))
        return cells.at(_ENDS).ravel()

    def _bounds(self, tree: Node, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        box = {name: (values[cells.line],) * 2 for name, values in self.others.items()}
        return bounds(tree, box | {self.variable: (cells.low, cells.high)})

    @np.errstate(invalid="ignore")
    def _sign_changes(self, switch: Node, cells: Cells) -> Cells:
        """Cells that each hold one root."""
        slope, found = derivative(switch, self.variable), []
        while True:
            low, high = self._bounds(switch, cells)
            cells = cells.only((low <= 0) & (high >= 0) & (low < high))
            least, most = self._bounds(slope, cells)
            ends = self.values(cells.line, cells.at(_ENDS), switch)
            changes = np.abs(np.diff(np.sign(ends))[:, 0]) > 0
            too_far = np.abs(ends).sum(axis=1) > np.maximum(most, -least) * cells.width
            unsure = (least < 0) & (most > 0) & (changes | ~too_far) & (cells.width > self.grain)
            unsure &= _SPLIT * unsure.sum() < _MOST_CELLS
            found.append(cells.only(changes & ~unsure))
            if not unsure.any():
                return Cells.joined(found)
            cells = cells.only(unsure).split(_SPLIT)

    def _located(self, switch: Node, cells: Cells) -> np.ndarray:
        """The root in each cell, to the last digit."""
        bits = 1 if len(cells.line) > 1000 else 5  # a few roots cost calls, and many cost points
        shares, rows = np.linspace(0, 1, 2**bits + 1), np.arange(len(cells.line))
        for _ in range(55 // bits if len(rows) else 0):
            places = cells.at(shares)
            sign = np.sign(self.values(cells.line, places, switch))
            first = np.argmax(sign[:, 1:] != sign[:, :1], axis=1)
            cells = Cells(cells.line, places[rows, first], places[rows, first + 1])
        return cells.high

    def _sampled(self, cells: Cells) -> np.ndarray:
        """A removable singularity that a sample hits takes the value beside it."""
        places = cells.at(np.linspace(0, 1, 5))
        values = self.values(cells.line, places)
        if not np.isfinite(values).all():
            beside = self.values(cells.line, places + self.grain / 2)
            values = np.where(np.isfinite(values), values, np.where(np.isfinite(beside), beside, 0))
        return values

    def _levels(self, cells: Cells, values: np.ndarray) -> tuple[np.ndarray, float]:
        """`Profile.base` and `Profile.typical`."""
        order = np.lexsort((values[:, 2], cells.line))
        halves = (np.arange(self.count) + 0.5) / self.count * cells.width.sum()
        base = values[order[np.searchsorted(np.cumsum(cells.width[order]), halves)], 2]
        distance = np.median(np.abs(values - base[cells.line, None]), axis=1)
        return base, float(np.bincount(cells.line, distance * cells.width).max() / self.length)

    @np.errstate(invalid="ignore", over="ignore")
    def _hidden(self, cells: Cells) -> np.ndarray:
        """A bound on the distance of the formula from the chord of each cell."""
        low, high = self._bounds(self.tree, cells)
        least, most = self._bounds(derivative(self.tree, self.variable), cells)
        return np.fmin(high - low, (most - least) * cells.width / 4)

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def _wavenumber(self, cells: Cells, values: np.ndarray, nearby: np.ndarray) -> np.ndarray:
        # Rounding the place moves a steep formula more than rounding its value does.
        noise = _NOISE * np.abs(values).max(axis=1)
        noise += self.rounding * np.ptp(values, axis=1) / cells.width
        step = cells.width / 4
        estimates = [
            ((np.abs(np.diff(values, order)).max(axis=1) - noise) / nearby) ** (1 / order) / step
            for order in (2, 4)
        ]
        return np.nan_to_num(np.fmax(*estimates), posinf=0)  # NaN: only noise, or no variation
