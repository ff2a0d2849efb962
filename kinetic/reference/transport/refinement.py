"""Refinement of cells, directions and steps, each by its own share of the error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kinetic.reference.budget import Budget, Shortfall, blame
from kinetic.reference.contract import Solution
from kinetic.reference.transport.estimate import Balance
from kinetic.reference.transport.fields import TransportRun
from kinetic.reference.transport.planning import GROWTH, START, Levels, TransportPlanner
from kinetic.reference.transport.uncollided.rays import RayTracer

# The unit of work is the update of one node in one direction.
WORK_CAP = {1: 3e9, 2: 6e9}
MEMORY_CAP = 1.5e9
ROUND_OFF = 1e-12
_MARGIN = 2.0  # what is missed of an integral is a mean error, and the l2 error is larger
_ORDER, _ORDER_AT_FRONTS = 7, 4  # that of the time steps; kinks in flight lower it
_NEGLIGIBLE = 0.15  # of the tolerance
_UNSEEN = 0.02  # of the tolerance: iterations, and layers too thin to matter


class TransportRefinement:
    """Climbs the three ladders of a planner. The error of each is the change from one level below.

    `shared` is an error at each time that all runs have in common, and `rays` are those that
    `solve` uses. What a level misses of the data counts too.
    """

    def __init__(
        self,
        planner: TransportPlanner,
        solve: Callable[[Levels], TransportRun],
        shared: Any = 0.0,
        rays: RayTracer | None = None,
    ) -> None:
        self.planner, self.solve, self.balance = planner, solve, Balance(planner, rays)
        # Two levels can agree by chance, so an error is believed to fall only this fast.
        self.fastest_fall = GROWTH ** (_ORDER_AT_FRONTS if planner.scales.has_fronts() else _ORDER)
        # Cells finer than the directions resolve each one's copy of a pulse, and the error grows.
        self.in_step = planner.scales.has_flying_pulses() and not planner.fixed[1]
        dims = (
            planner.problem.dims
        )  # cells grow along every axis; rings add directions, which are cheap
        self._prices = np.array([dims, dims**0.5 if planner.problem.on_sphere else 1, 1])
        self.levels = START
        self.runs: dict[Levels, TransportRun] = {}
        self.budget = Budget(WORK_CAP[planner.problem.dims], planner.request)
        self.unseen = max(_UNSEEN * planner.tol, ROUND_OFF)
        self.unseen += self.best.relative(shared)
        self.least = np.zeros(len(START))
        self.errors = np.full(len(START), np.inf)
        self.errors = self._errors()

    @property
    def best(self) -> TransportRun:
        return self._run(self.levels)

    @property
    def estimate(self) -> float:
        return float(max(self.errors.sum(), _MARGIN * self._missed(self.levels)) + self.unseen)

    def converge(self) -> Solution:
        """The finest run and its estimated error: below the tolerance, unless a cap came first."""
        fixed = np.array(self.planner.fixed)
        while True:
            # The free ladders need not be much better than what cannot be improved.
            given = self.errors[fixed].sum() + self.unseen
            goal = max(self.planner.tol - self.unseen, given / 2)
            worst = int(np.argmax(np.where(fixed, -1, self.errors / self._prices)))
            if worst == 0 and self.in_step and self.levels[0] >= self.levels[1]:
                worst = 1
            stop = self._obstacle(worst) if self.errors[~fixed].sum() > goal else Shortfall.FLOOR
            if stop is None:
                self.levels = _moved(self.levels, worst, 1)
                self.least[worst] = self.errors[worst] / self.fastest_fall
                self.errors[worst] = self._error(worst)
                continue
            # A finer level of one ladder can bring out the error of another, so measure again.
            stale, self.errors = self.errors, self._errors()
            if np.array_equal(stale, self.errors, equal_nan=True):
                missed = _MARGIN * self._missed(self.levels)
                return Solution(
                    self.best.fields,
                    self.estimate,
                    self.planner(self.levels).resolution,
                    shortfall=blame(stop, self.estimate, missed),
                )

    def _run(self, levels: Levels) -> TransportRun:
        if levels not in self.runs:
            self.runs[levels] = self.solve(levels)
            self.budget.spent += self.runs[levels].work
        return self.runs[levels]

    def _error(self, kind: int) -> float:
        if kind >= self.planner.kinds:
            return 0.0
        # A fixed grid may be too small to have a coarser one; a finer one then stands in.
        change = -1 if self.planner.has_coarser(kind, self.levels[kind]) else 1
        other = self._run(_moved(self.levels, kind, change))
        missed = self._missed(self.levels)
        mendable = missed and missed - self._missed(_moved(self.levels, kind, 1))
        return max(self.best.distance(other), self.least[kind], _MARGIN * mendable)

    def _missed(self, levels: Levels) -> float:
        return self.balance.error(levels, self.best.sizes.min())

    def _errors(self) -> np.ndarray:
        """In 2D, where runs are dear, one that was negligible is not measured again."""
        settled = (self.errors < _NEGLIGIBLE * self.planner.tol) & (self.planner.problem.dims == 2)
        return np.array(
            [self.errors[k] if kept else self._error(k) for k, kept in enumerate(settled)]
        )

    def _obstacle(self, kind: int) -> Shortfall | None:
        """The cap, if any, that the next level and the two comparisons it needs would pass."""
        if self.planner.memory(_moved(self.levels, kind, 1)) > MEMORY_CAP:
            return Shortfall.MEMORY
        finer = self.best.work * GROWTH ** self._prices[kind]
        return None if self.budget.affords(finer * (1 + 2 / GROWTH)) else self.budget.exhausted


def _moved(levels: Levels, kind: int, change: int) -> Levels:
    return tuple(level + change * (index == kind) for index, level in enumerate(levels))
