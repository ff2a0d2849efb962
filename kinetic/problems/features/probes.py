"""Where to look in a formula of several variables, so that some line crosses every feature.

A small island, be it sharp or smooth, surrounds a stationary point of a switch or of the argument
of a function. Anything else that is small matters only if it is tall, and so holds an extreme.
"""

from collections.abc import Callable, Mapping

import numpy as np

from kinetic.problems.features.calculus import derivative, variables
from kinetic.problems.features.intervals import bounds
from kinetic.problems.features.lines import Interval
from kinetic.problems.formula import evaluate, switches, walk
from kinetic.problems.tree import Call, Node

_BAND_LIMITED = ("add", "sub", "mul", "neg")  # these make no feature that their operands lack
_HALVINGS = 30  # of each variable, down to 1e-9 of its range
_MOST_BOXES = 1024  # past that they line a ridge, and an even share of them is kept
_MOST_PROBES = 32  # along one variable
_APART = 1e-7  # of the range; closer probes are one
_TALLER = 0.25  # by this share of the range seen so far, a box must beat it to be searched


class _Boxes:
    """Boxes of one size, by their centres in the unit cube."""

    def __init__(self, ranges: Mapping[str, Interval]) -> None:
        self.ranges = ranges
        self.centres, self.half = np.full((1, len(ranges)), 0.5), 0.5

    def places(self, shift: float = 0.0) -> dict[str, np.ndarray]:
        shares = (self.centres + shift * self.half).T
        return {
            name: low + (high - low) * share
            for (name, (low, high)), share in zip(self.ranges.items(), shares, strict=True)
        }

    def bounds(self, tree: Node) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.places(-1), self.places(1)
        return bounds(tree, {name: (low[name], high[name]) for name in low})

    def search(self, promise: Callable[[], np.ndarray]) -> None:
        """Keep halving the boxes whose `promise` is positive, the greatest first."""
        dims = len(self.ranges)
        corners = np.indices((2,) * dims).reshape(dims, -1).T - 0.5
        for _ in range(_HALVINGS):
            worth = promise()
            kept = np.flatnonzero(worth > 0)
            if len(kept) > _MOST_BOXES:
                kept = np.random.default_rng(0).permutation(kept)
                kept = kept[np.argsort(-worth[kept], kind="stable")[:_MOST_BOXES]]
            self.centres = (self.centres[kept, None] + self.half * corners).reshape(-1, dims)
            self.half /= 2
            if not len(kept):
                return


def probes(tree: Node, ranges: Mapping[str, Interval]) -> dict[str, np.ndarray]:
    """For each variable, the values at which the formula may have a small feature."""
    found: dict[str, list[float]] = {name: [] for name in ranges}
    arguments = [
        argument
        for node in walk(tree)
        if isinstance(node, Call) and node.operation not in (*_BAND_LIMITED, "where")
        for argument in node.arguments[node.operation == "div" :]
    ]
    for inner in dict.fromkeys([*switches(tree), *arguments]):
        names = [name for name in variables(inner) if derivative(inner, name) != 0.0]
        if names:
            points = _stationary(inner, {name: ranges[name] for name in variables(inner)}, names)
            for name in names:
                places = _distinct(points[name], ranges[name])
                found[name] += list(places) if len(places) <= _MOST_PROBES else []  # else a ridge
    for point in extremes(tree, ranges):
        for name, place in point.items():
            found[name].append(place)
    return {name: _distinct(np.array(places), ranges[name]) for name, places in found.items()}


def extremes(tree: Node, ranges: Mapping[str, Interval]) -> list[dict[str, float]]:
    """Two points at which the formula comes near its least and its greatest value."""
    boxes = _Boxes(ranges)
    seen, best = (
        [np.inf, -np.inf],
        [{name: float(at[0]) for name, at in boxes.places().items()}] * 2,
    )

    def promise() -> np.ndarray:
        places = boxes.places(0.0731)  # off the centre, where symmetric formulas are singular
        values = evaluate(tree, places)
        for side, sign in enumerate((-1, 1)):
            index = np.argmax(np.where(np.isfinite(values), sign * values, -np.inf))
            if sign * values[index] > sign * seen[side] and np.isfinite(values[index]):
                seen[side] = values[index]
                best[side] = {name: float(at[index]) for name, at in places.items()}
        low, high = boxes.bounds(tree)
        margin = _TALLER * (seen[1] - seen[0]) + 1e-12 * max(map(abs, seen))
        return np.fmax(seen[0] - low, high - seen[1]) - margin

    with np.errstate(invalid="ignore"):
        boxes.search(promise)
    return best


def _stationary(
    tree: Node, ranges: Mapping[str, Interval], names: list[str]
) -> dict[str, np.ndarray]:
    """Points at which the slopes along all `names` can vanish, and the tree is not just flat."""
    boxes = _Boxes(ranges)

    def promise() -> np.ndarray:
        slopes = np.array([boxes.bounds(derivative(tree, name)) for name in names])
        least, most = slopes[:, 0], slopes[:, 1]
        level = ((least <= 0) & (most >= 0)).all(axis=0) & (least < most).any(axis=0)
        return np.asarray(level, float)

    boxes.search(promise)
    return boxes.places()


def _distinct(places: np.ndarray, interval: Interval) -> np.ndarray:
    places = np.sort(places)
    return places[np.diff(places, prepend=-np.inf) > _APART * (interval[1] - interval[0])]
