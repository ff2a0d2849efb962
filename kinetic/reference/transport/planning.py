"""The plans of one solve: a level each for cells, directions and steps."""

import math
from dataclasses import dataclass

import numpy as np

from kinetic.errors import InputError
from kinetic.numerics.element import MeshAxis, element
from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request, check_memory
from kinetic.reference.transport.integrator import EqualSteps
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.spacing import Scales
from kinetic.reference.transport.survey import Survey
from kinetic.reference.transport.velocities import RINGS_AN_ANGLE, Folded, Ordinates, ring_count

Levels = tuple[int, ...]  # of cells, directions and steps
START: Levels = (1, 1, 1)
GROWTH = 1.5  # from level to level; even at first order the error is then twice the difference
ELEMENT_NODES = {1: 6, 2: 5}

# The most that the coarsest level takes, whatever the data want: cells an axis, directions a
# quadrant, steps.
_COARSEST = {1: (300, 100, 300), 2: (16, 16, 30)}
_BYTES_AN_UNKNOWN, _BYTES_FOR_HARMONICS = 90.0, 250.0  # the latter are held for every iteration
_FIXED_TOL = 1e-8  # on a fixed grid, only the grid is to limit the accuracy
_ITERATION_SHARE = 1e-3  # of the tolerance, because the errors of all steps add up
_ROUGH_SHARE = 5e-3  # the same in a rough solve, which has few steps
_LOOSEST_TOL, _BEST_ACCURACY = 1e-2, 1e-13  # beyond these, iterations would drift or never end


@dataclass(frozen=True)
class TransportPlan:
    """The mesh, directions and steps of one run."""

    grid: Grid
    ordinates: Ordinates
    spans: list[EqualSteps]
    accuracy: float  # of the iterations inside a step

    @property
    def resolution(self) -> dict[str, int]:
        return {
            "cells": max(axis.cells for axis in self.grid.axes),
            "velocities": len(self.ordinates.signs) * int(np.count_nonzero(self.ordinates.weights)),
            "steps": sum(len(span.starts) for span in self.spans),
        }


def output_points(request: Request) -> list[np.ndarray]:
    return [request.x] if request.y is None else [request.x, request.y]


class Ladder:
    """The count in each interval at each level. A `total` that the user fixed is level 1."""

    def __init__(
        self, wanted: np.ndarray, most: int, total: int | None, relaxed: np.ndarray | None = None
    ) -> None:
        self.wanted = wanted * min(1, most / wanted.sum())
        self.total = total
        self.relaxed = np.zeros(len(wanted), bool) if relaxed is None else relaxed

    def __call__(self, level: int) -> np.ndarray:
        if self.total is None:
            lazy = np.ceil(self.wanted * GROWTH**level - 1e-6).clip(1)
            # Every interval grows, so that a comparison of levels sees it, unless it is relaxed.
            return np.where(
                self.relaxed, lazy, _grown(np.ceil(self.wanted - 1e-6).clip(1), level)
            ).astype(int)
        shares = np.cumsum(np.r_[0, self.wanted]) / self.wanted.sum()
        counts = 1 + np.diff(np.round(max(self.total - len(self.wanted), 0) * shares))
        return (_grown(counts, level - 1) if level else counts // GROWTH).astype(int)


def _grown(counts: np.ndarray, levels: int) -> np.ndarray:
    for _ in range(levels):
        counts = np.maximum(counts + 1, np.round(GROWTH * counts))
    return counts


class TransportPlanner:
    """Builds the plan at any levels. With eps = 0 it is for the diffusion limit."""

    def __init__(self, problem: TransportProblem, request: Request, eps: float) -> None:
        self.problem, self.request = problem, request
        dims, self.times = problem.dims, request.times[request.times > 0]
        self.tol = request.tol if request.cells is None else min(request.tol, _FIXED_TOL)
        self.survey = Survey(problem, self.times[-1])
        outputs = output_points(request)
        self.scales = scales = Scales(problem, self.survey, eps, self.times, self.tol, outputs)
        self._nodes = ELEMENT_NODES[dims] - scales.rough
        self.gradings = {name: scales.in_space(name) for name in problem.domain.axes}
        self.panels, self.stops = scales.in_direction(), scales.in_time()
        self.fixed = [n is not None for n in (request.cells, request.velocities, request.steps)]
        self.kinds = 2 if problem.steady else 3  # of levels that matter

        most_cells, most_directions, most_steps = _COARSEST[dims]
        per_quadrant = request.velocities and -(-request.velocities // 2**dims)
        self._sphere = dims == 2 and problem.on_sphere
        if per_quadrant and self._sphere:  # that ladder counts the angles on the equator
            per_quadrant = math.ceil(math.sqrt(per_quadrant / RINGS_AN_ANGLE))
        relaxed = np.array([scales.is_smoothing(start) for start in self.stops.breaks[:-1]])
        self.ladders = [
            [Ladder(g.wanted, most_cells, request.cells) for g in self.gradings.values()],
            [Ladder(self.panels.wanted, most_directions, per_quadrant)],
            [Ladder(self.stops.wanted, most_steps, request.steps, relaxed)],
        ]
        check_memory("steps", 16.0 * (request.steps or 0))
        check_memory("velocities", 1e3 * (request.velocities or 0))
        check_memory("cells", self.memory(START))
        if request.cells and request.cells < (least := max(len(c.wanted) for c in self.ladders[0])):
            raise InputError(
                f"cells: {request.cells} cannot hold this problem's wall layers and jumps; "
                f"give at least {least}"
            )

    def has_coarser(self, kind: int, level: int) -> bool:
        """Whether there is a level below, for cells (0), directions (1) or steps (2)."""
        least = 2 if kind == 1 else 1  # a single direction has the wrong diffusion limit
        return all(ladder(level - 1).min() >= least for ladder in self.ladders[kind])

    def memory(self, levels: Levels) -> float:
        """A bound on the bytes of a run: arrays over directions, then matrices and factors."""
        dims = self.problem.dims
        nodes = np.prod([float(self._nodes * c(levels[0]).sum()) for c in self.ladders[0]])
        angles = self.ladders[1][0](levels[1]).sum()
        directions = (angles + len(self._passive())) * (ring_count(angles) if self._sphere else 1)
        each = _BYTES_AN_UNKNOWN + _BYTES_FOR_HARMONICS * (not self.problem.physics.isotropic)
        return float(nodes * (each * 2**dims * directions + (2000 if dims == 1 else 18_000)))

    def __call__(self, levels: Levels) -> TransportPlan:
        problem, dims = self.problem, self.problem.dims
        cells, (directions,), (steps,) = (
            [ladder(level) for ladder in ladders]
            for ladders, level in zip(self.ladders, levels, strict=True)
        )
        axes = [
            MeshAxis(name, grading.edges(counts), element(self._nodes), problem.periodic)
            for (name, grading), counts in zip(self.gradings.items(), cells, strict=True)
        ]
        ordinates = Ordinates.on_panels(
            dims, self.panels.breaks, directions, self._passive(), self._sphere
        )
        stops = self.stops.breaks
        spans = [
            EqualSteps(
                np.linspace(start, stop, count + 1)[:-1], (stop - start) / count, stop in self.times
            )
            for start, stop, count in zip(stops[:-1], stops[1:], steps, strict=True)
        ]
        accuracy = max(
            (_ROUGH_SHARE if self.scales.rough else _ITERATION_SHARE) * min(self.tol, _LOOSEST_TOL),
            _BEST_ACCURACY,
        )
        return TransportPlan(Grid(axes), ordinates, spans, accuracy)

    def _passive(self) -> np.ndarray:
        if not self.request.distribution:
            return np.empty(0)
        return Folded.of(self.problem.dims, self.request.output_velocities(self.problem)).nodes
