"""A problem's formulas on a grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kinetic.errors import ProblemError
from kinetic.problems import TransportProblem
from kinetic.problems.formula import Formula
from kinetic.reference.transport.integrator import RADAU
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.velocities import Ordinates


def finite(formula: Formula, **values: Any) -> np.ndarray:
    """A formula's values, checked also where the problem's own samples did not fall."""
    result = formula(**values)
    if not np.isfinite(result).all():
        raise ProblemError(
            f"{formula.text!r} is not finite everywhere; make it finite on the whole domain, in "
            "every direction and up to the last output time"
        )
    return result


def project(grid: Grid, formula: Formula, **others: Any) -> np.ndarray:
    """The L2 projection, (nodes, columns), with a column for each entry of the `others`."""
    dims = len(grid.axes)
    columns = np.broadcast_shapes((1,), *(np.shape(value) for value in others.values()))
    arguments = dict(others)
    for index, axis in enumerate(grid.axes):
        arguments[axis.name] = axis.samples.reshape(-1, *[1] * (dims - index))
    values = finite(formula, **{name: arguments[name] for name in formula.variables})
    values = values.reshape(values.shape or (1,))
    values = values.reshape((1,) * (dims + 1 - values.ndim) + values.shape)
    for index, axis in enumerate(grid.axes):
        if axis.name in formula.variables:
            before, after = values.shape[:index], values.shape[index + 1 :]
            cells = values.reshape(-1, len(axis.element.samples), int(np.prod(after)))
            values = (axis.element.projection @ cells).reshape(*before, axis.size, *after)
    return np.broadcast_to(values, grid.shape + columns).reshape(grid.size, -1)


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


def by_direction(grid: Grid, ordinates: Ordinates, formula: Formula, **others: Any) -> np.ndarray:
    """The projection, as (quadrants, nodes, directions)."""
    quadrants = range(len(ordinates.signs))
    return np.array([project(grid, formula, **ordinates.velocity(q), **others) for q in quadrants])


def source_forcing(problem: TransportProblem, grid: Grid, ordinates: Ordinates) -> Forcing:
    """Its mean over the directions."""
    source = problem.physics.source
    if problem.directed_source:
        return Forcing(
            lambda t: by_direction(grid, ordinates, source, t=t).sum(axis=0) @ ordinates.weights,
            [source],
        )
    return Forcing(lambda t: project(grid, source, t=t)[:, 0], [source])
