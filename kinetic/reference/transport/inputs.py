"""A problem's cross sections, source and inflow on a grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.problems.formula import Formula
from kinetic.problems.transport import WALLS
from kinetic.reference.transport.element import RADAU
from kinetic.reference.transport.grid import Grid
from kinetic.reference.transport.ordinates import Ordinates


def cross_section(grid: Grid, formula: Formula, floor: float) -> np.ndarray:
    """The projection, flattened toward its mean in cells where it is negative or very uneven.

    That keeps each cell's optical thickness, and lets the series in a sweep converge. A cross
    section far below `floor` counts as even.
    """
    values = grid.project(formula)[:, 0].copy()
    nodes = grid.cell_nodes()
    in_cells = values[nodes]
    mean = np.maximum(np.average(in_cells, axis=1, weights=grid.weights[nodes]), 0)[:, None]
    rest = in_cells - mean
    above, below = rest.max(axis=1, keepdims=True), -rest.min(axis=1, keepdims=True)
    # With this much of the rest kept, (largest + floor) ≤ 5 (least + floor) and least ≥ 0.
    kept = np.minimum(4 * (mean + floor) / np.maximum(above + 5 * below, 1e-200), 1)
    kept = np.minimum(kept, mean / np.maximum(below, 1e-200))
    values[nodes] = mean + np.where(above + below > 1e-13 * mean, kept, 0) * rest
    return np.maximum(values, 0)


class Forcing:
    """Data that may depend on time, combined as the stages of a step need them."""

    def __init__(self, at_time: Callable[[float], np.ndarray], formulas: list[Formula]) -> None:
        self.at_time = at_time
        steady = all("t" not in formula.variables for formula in formulas)
        self.steady = [at_time(0.0)] * len(RADAU.shifts) if steady else None

    def stages(self, start: float, step: float) -> Any:
        if self.steady is not None:
            return self.steady
        return np.tensordot(RADAU.mixing, [self.at_time(t) for t in RADAU.times(start, step)], 1)


def source_forcing(problem: TransportProblem, grid: Grid) -> Forcing:
    source = problem.physics.source
    return Forcing(lambda t: grid.project(source, t=t)[:, 0], [source])


def inflow_forcings(problem: TransportProblem, grid: Grid, ordinates: Ordinates) -> list[Forcing]:
    """For each axis with walls, what enters: (quadrants, wall nodes, directions)."""

    def across(index: int) -> Forcing:
        axis, wall = grid.axes[index], grid.wall(index)
        formulas = {WALLS[w][1]: f for w, f in problem.inflow.items() if WALLS[w][0] == axis.name}
        ends = [int(sign < 0) for sign in ordinates.signs[:, index]]
        arguments = [
            ordinates.velocity(quadrant) | {axis.name: axis.edges[-end]}
            for quadrant, end in enumerate(ends)
        ]
        return Forcing(
            lambda t: np.array(
                [wall.project(formulas[e], t=t, **a) for e, a in zip(ends, arguments, strict=True)]
            ),
            list(formulas.values()),
        )

    return [] if problem.periodic else [across(index) for index in range(problem.dims)]
