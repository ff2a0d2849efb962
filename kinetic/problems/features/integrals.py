"""Integrals of a problem's data, on panels that follow their features and no solver's grid."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from kinetic.numerics.quadrature import Rule, gauss_panels
from kinetic.problems.features.calculus import variables
from kinetic.problems.features.lines import Cells, Lines
from kinetic.problems.features.marks import Marks
from kinetic.problems.features.search import Along, Features
from kinetic.problems.formula import evaluate
from kinetic.problems.tree import Node, call

FINEST_LOOSE = 1 / 2000  # of the range: a grid finds a wider feature even without knots at it
_ORDERS = (6, 8)  # Gauss nodes a panel; their difference bounds the error
_PANEL_PHASE = 4.0  # radians, on which 6 nodes reach 1e-8
_PANELS_ACROSS_EDGES = 8  # a curved edge leaves a cusp in the integrals along lines
_MOST_POINTS, _MOST_LINES = 2_000_000, 1500
_DOUBT, _ROUND_OFF = 3.0, 1e-9  # by these multiples of its error and size, an integral may be off
_CHUNK = 1_000_000  # points evaluated at once


class Integral(NamedTuple):
    value: float
    size: float  # the integral of the magnitude
    error: float  # of the value
    lost: float  # how much of it lies in features too thin for a grid that no knots isolate


@lru_cache(maxsize=256)
def integral(features: Features, weight: Node = 1.0) -> Integral:
    """The integral of a formula, times a smooth weight, over its ranges that are not points."""
    tree = call("mul", features.tree, weight)
    ranges = {name: ends for name, ends in features.ranges.items() if ends[0] < ends[1]}
    along = features.along
    edges = {n: panel_edges(along[n]) if n in along else np.array(ranges[n]) for n in ranges}
    # Along one variable, what moves with the others is found anew on every line.
    drifts = [n for n, a in along.items() if a.moving or a.loose < np.inf or len(a.knots)]
    inner = min(drifts, key=lambda name: along[name].loose / np.ptp(ranges[name]), default=None)
    if inner is None or (len(along) == 1 and along[inner].loose == np.inf):
        rules = [_rules(edges, order, variables(tree), _MOST_POINTS) for order in _ORDERS]
        (coarse, _), (value, size) = (quadrature(tree, rule) for rule in rules)
        return Integral(value, size, abs(value - coarse), 0.0)
    del edges[inner]
    rules = [_rules(edges, order, variables(tree), _MOST_LINES) for order in _ORDERS]
    rough, fine = (_along_lines(features, tree, inner, rule) for rule in rules)
    error = fine.error + abs(fine.value - rough.value)
    return fine._replace(error=error, lost=max(fine.lost, rough.lost))


def missed(features: Features, rules: Mapping[str, Rule], weight: Node = 1.0) -> float:
    """How much of `integral` a solver's own rules are sure to get wrong."""
    inside = {}
    for name, (low, high) in features.ranges.items():
        if low < high:
            nodes, weights = rules[name]
            kept = (low <= nodes) & (nodes <= high)
            inside[name] = Rule(nodes[kept], weights[kept])
    true, (seen, _) = (
        integral(features, weight),
        quadrature(call("mul", features.tree, weight), inside),
    )
    doubt = _DOUBT * true.error + _ROUND_OFF * true.size
    return max(abs(seen - true.value) - doubt, true.lost, 0.0)


def quadrature(tree: Node, rules: Mapping[str, Rule]) -> tuple[float, float]:
    """The sums of a tree and of its magnitude over the product of the rules."""
    used = [name for name in rules if name in variables(tree)]
    factor = np.prod([weights.sum() for name, (_, weights) in rules.items() if name not in used])
    counts = [len(rules[name][0]) for name in used] or [1]
    parts = min(counts[0], 1 + int(np.prod(counts)) // _CHUNK)
    totals = np.zeros(2)
    for chunk in np.array_split(np.arange(counts[0]), parts):
        picked = [[part[... if i else chunk] for part in rules[n]] for i, n in enumerate(used)]
        grids = np.meshgrid(*(nodes for nodes, _ in picked), indexing="ij", sparse=True)
        values = evaluate(tree, dict(zip(used, grids, strict=True)))
        values = np.where(np.isfinite(values), values, 0)  # the solvers refuse what they meet
        for index, summed in enumerate((values, np.abs(values))):
            totals[index] += reduce(np.dot, (weights for _, weights in picked[::-1]), summed)
    return float(factor * totals[0]), float(factor * totals[1])


def panel_edges(along: Along) -> np.ndarray:
    """Panels on which a few Gauss nodes integrate the formula, but for what is loose."""
    cuts = along.cuts
    counts = np.maximum(np.ceil(along.wavenumber * np.diff(cuts) / _PANEL_PHASE), 1)
    if len(along.knots):  # the pieces between knots span twice a panel's phase
        counts = np.maximum(counts, 2)
    if along.moving:
        counts = np.maximum(counts, _PANELS_ACROSS_EDGES)
    panels = Cells.between(cuts).split(counts.astype(int))
    return np.r_[panels.low, cuts[-1]]


def _rules(
    edges: Mapping[str, np.ndarray], order: int, used: list[str], most: int
) -> dict[str, Rule]:
    """The order falls until the product of the rules has about `most` points."""
    panels = [len(edges[name]) - 1 for name in edges if name in used]
    affordable = (most / np.prod(panels)) ** (1 / max(len(panels), 1))
    order -= int(np.clip(_ORDERS[-1] - affordable, 0, _ORDERS[0] - 1))
    return {n: gauss_panels(e, order if n in used else 1) for n, e in edges.items()}


def _along_lines(features: Features, tree: Node, inner: str, rules: dict[str, Rule]) -> Integral:
    grids = np.meshgrid(*(nodes for nodes, _ in rules.values()), indexing="ij")
    factors: list[Any] = [np.ones(1), *(weights for _, weights in rules.values())]
    weights = reduce(np.kron, factors)
    others = {name: grid.ravel() for name, grid in zip(rules, grids, strict=True)}
    lines = Lines(tree, inner, features.ranges[inner], others)
    cells, values, *_ = lines.profile
    boole = np.array([7, 32, 12, 32, 7]) / 90
    shares = weights[cells.line] * cells.width
    narrow = Marks(lines, features.ranges).narrow(tips=True)
    lost = narrow.lost(features.along[inner].cuts) & (narrow.longest < FINEST_LOOSE * lines.length)
    masses = weights[narrow.cells.line] * narrow.cells.width * np.abs(narrow.height)
    value, size = (float(shares @ part @ boole) for part in (values, np.abs(values)))
    rims = 2 * lines.grain * weights[cells.line] @ np.abs(values).max(axis=1)  # cells leave out
    return Integral(value, size, float(rims), float(masses[lost].sum()))
