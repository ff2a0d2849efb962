"""An axis as a straight ray sees it: repeated on a ring, and reflected in each mirror."""

from dataclasses import dataclass

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS
from kinetic.problems.tree import Node, call
from kinetic.results.coordinates import inner_side

_ENDLESS = 1e100  # lengths away, where an axis without a wall has one


@dataclass(frozen=True)
class Unfolded:
    low: float
    high: float
    periodic: bool
    mirrors: tuple[bool, ...]  # at the two ends

    @classmethod
    def axes(cls, problem: TransportProblem) -> dict[str, "Unfolded"]:
        mirrors = {WALLS[wall] for wall in problem.mirrors}
        return {
            name: cls(*ends, problem.periodic, tuple((name, end) in mirrors for end in (0, 1)))
            for name, ends in problem.domain.axes.items()
        }

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def endless(self) -> bool:
        return self.periodic or all(self.mirrors)

    @property
    def walls(self) -> tuple[float, float]:
        """Where rays start."""
        below, above = (_ENDLESS, _ENDLESS) if self.endless else self.mirrors
        return self.low - below * self.length, self.high + above * self.length

    def fold(self, at: np.ndarray) -> np.ndarray:
        """The place in the domain."""
        if self.periodic:
            outside = (at < self.low) | (at > self.high)
            wrapped = self.low + (at - self.low) % self.length
            return np.where(outside, wrapped, inner_side(at, (self.low, self.high)))
        if any(self.mirrors):
            at = self.high - np.abs((at - self.low) % (2 * self.length) - self.length)
        return inner_side(at, (self.low, self.high))

    def fold_tree(self, at: Node) -> Node:
        offset = call("sub", at, self.low)
        if self.periodic:
            return call("add", self.low, call("mod", offset, self.length))
        if any(self.mirrors):
            beyond = call("sub", call("mod", offset, 2 * self.length), self.length)
            return call("sub", self.high, call("abs", beyond))
        return call("clip", at, self.low, self.high)

    def turned(self, at: np.ndarray) -> np.ndarray:
        """Whether the direction there is the opposite of the ray's."""
        inside = inner_side(at, self.walls)
        if not self.endless:
            return (inside < self.low) & self.mirrors[0] | (inside > self.high) & self.mirrors[1]
        return (np.floor((inside - self.low) / self.length) % 2 == 1) & (not self.periodic)

    def images(self, places: np.ndarray, reach: float, most_laps: float) -> np.ndarray:
        """Of `places` inside the domain, with the seams and mirrors between them."""
        if not self.endless:
            ends = [
                end
                for end, mirror in zip((self.low, self.high), self.mirrors, strict=True)
                if mirror
            ]
            return np.concatenate([places, *(np.r_[end, 2 * end - places] for end in ends)])
        one, period = np.r_[self.low, places], self.length
        if not self.periodic:
            one, period = np.r_[one, self.high, 2 * self.high - places], 2 * period
        laps = int(min(np.ceil(reach / period), most_laps))
        return np.add.outer(np.arange(-laps, laps + 1) * period, one).ravel()
