"""Solve on ever finer grids until two agree, or on a fixed grid and a coarser one."""

import math

import numpy as np

from kinetic.errors import InputError, SolverError
from kinetic.problems import SemiconductorProblem
from kinetic.reference.budget import USUAL_TOL, Budget, Shortfall, blame
from kinetic.reference.contract import Request, Solution
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import NODES
from kinetic.reference.semiconductor.estimate import estimate
from kinetic.reference.semiconductor.planning import (
    LEAST_ERROR,
    RATIO,
    SemiconductorPlan,
    SemiconductorPlanner,
)
from kinetic.reference.semiconductor.stage import System
from kinetic.reference.semiconductor.steady import Settler
from kinetic.reference.semiconductor.stepping import SemiconductorRun, run
from kinetic.results import Fields

WORK_CAP = 2e9  # updates of an unknown, summed over iterations, steps and grids, at tol = 1e-4
STEADY_CAP = 4e7
_COARSEST = 1 / RATIO
_LEVELS = 11
_FEWEST_VELOCITIES = 24
_USUAL_REFINEMENT, _MOST_REFINEMENT = 2, 8  # of what a fixed grid leaves open, by the tolerance


class SemiconductorRefinement:
    """A sequence of runs, each on a grid shaped by the ones before."""

    def __init__(
        self, problem: SemiconductorProblem, request: Request, model: type[System]
    ) -> None:
        self.request, self.model = request, model
        self.device = DeviceData(problem, request)
        self.planner = SemiconductorPlanner(self.device, model.kinetic)
        self.budget = Budget(STEADY_CAP if problem.steady else WORK_CAP, request)
        self._solve = Settler() if problem.steady else run
        self._growth = RATIO ** (2 if problem.steady else 3)  # of the work, from grid to grid
        self.runs: list[SemiconductorRun] = []

    def converge(self) -> Solution:
        """The finest run and its estimated error: below the tolerance, unless a cap came first."""
        stop = Shortfall.FLOOR
        if self.request.cells is None:
            stop = self._refine()
        else:
            self._fixed(self.request.cells)
        best, device, (error, round_off) = self.runs[-1], self.device, self._estimate()
        v = None if device.v is None else device.speed * device.v
        shortfall = blame(stop, error, best.misfit, round_off)
        return Solution(best.fields, error, best.resolution, v, shortfall)

    def first_fields(self) -> Fields:
        """Those of the coarsest grid, with no estimate."""
        self._run(self.planner(_COARSEST))
        return self.runs[-1].fields

    def _refine(self) -> Shortfall:
        """Run finer and finer grids, and say what ended that."""
        stop, failure = Shortfall.FLOOR, None
        for level in range(_LEVELS):
            try:
                plan = self.planner(_COARSEST * RATIO**level)
            except InputError:  # the memory limit
                if len(self.runs) < 2:
                    raise
                return Shortfall.MEMORY
            try:
                self._run(plan)
            except SolverError as error:  # a grid that is too coarse can break down
                failure = error
                if self.budget.left < 0:
                    stop = self.budget.exhausted
                    break
                continue
            if len(self.runs) >= 3 and self._settled():
                break
            if len(self.runs) >= 2 and not self.budget.affords(self._growth * self.runs[-1].work):
                return self.budget.exhausted
        if len(self.runs) < 2:
            raise SolverError(
                f"eps = {self.request.eps:g}: {failure} before two grids were solved; ask for an "
                "earlier time, or give a fixed grid with cells, which has no cap on work"
            )
        return stop

    def _fixed(self, cells: int) -> None:
        request = self.request
        _at_least("cells", cells, 2 * len(self.planner.in_x.breaks))
        v_cells = None
        if request.velocities is not None:
            _at_least("velocities", request.velocities, _FEWEST_VELOCITIES)
            v_cells = math.ceil(request.velocities / NODES)
        if request.steps is not None:
            _at_least("steps", request.steps, 2)
        wanted = _USUAL_REFINEMENT * (USUAL_TOL / request.tol) ** 0.25
        refinement = float(np.clip(wanted, 1, _MOST_REFINEMENT))
        # Before the coarser solve, so that a refusal comes at once.
        self.planner.check_memory(refinement, cells, v_cells)
        try:
            for ratio in (RATIO, 1):
                counts = (n and int(n / ratio) for n in (cells, v_cells, request.steps))
                self._run(self.planner(refinement / ratio, *counts))
        except SolverError as error:
            raise SolverError(
                f"eps = {request.eps:g}: {error}; give more cells and velocities, or leave the "
                "grid to the solver"
            ) from None

    def _run(self, plan: SemiconductorPlan) -> None:
        system, refining = self.model(self.device, plan), self.request.cells is None
        try:
            self.runs.append(
                self._solve(self.device, system, plan, self.budget if refining else None)
            )
        finally:
            self.budget.spent += system.work
        self.planner.learn(plan, self.runs[-1].seen, adapt=refining)

    def _settled(self) -> bool:
        error, round_off = self._estimate()
        return error <= max(self.request.tol, round_off, LEAST_ERROR)

    def _estimate(self) -> tuple[float, float]:
        return estimate(self.device, self.runs, self.model.kinetic, self.request.tol)


def _at_least(key: str, value: int, least: int) -> None:
    if value < least:
        raise InputError(f"{key}: {value} is too few for this problem; give at least {least}")
