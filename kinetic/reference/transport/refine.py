"""Refinement of cells, directions and steps, each by its own share of the error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.reference.contract import Solution
from kinetic.reference.transport.plan import GROWTH, START, Levels, Plan
from kinetic.results import Fields

# Work is counted, not timed, so that a result does not depend on the machine. The unit is the
# update of one node in one direction.
WORK_CAP = {1: 3e9, 2: 6e9}
MEMORY_CAP = 1.5e9
ROUND_OFF = 1e-12


def stack(snapshots: Sequence[Fields]) -> Fields:
    """Fields at single times as fields with a first axis of time."""
    return {name: np.array([one[name] for one in snapshots]) for name in snapshots[0]}


@dataclass(frozen=True)
class Run:
    """The outcome of one discretisation, at the positive output times."""

    fields: Fields
    floors: np.ndarray  # at each time, the least size of ρ that errors are taken relative to
    work: float

    @classmethod
    def of(cls, snapshots: list[Fields], peaks: list[Any], work: float) -> "Run":
        """`peaks` is the size of f at t = 0, then the largest |ρ| anywhere at each snapshot."""
        floors = np.maximum(1e-3 * np.array(peaks), 1e-7 * np.maximum.accumulate(peaks))
        return cls(stack(snapshots), floors[1:], work)

    def relative(self, errors: Any) -> float:
        """Root mean square errors of ρ at each time, as the worst relative one."""
        rho = self.fields["rho"].reshape(len(self.floors), -1)
        sizes = np.maximum(np.sqrt(np.mean(rho**2, axis=1)), self.floors)
        return float((errors / np.where(sizes > 0, sizes, 1)).max())

    def distance(self, other: "Run") -> float:
        """The relative l2 difference of ρ, at the worst time."""
        change = (other.fields["rho"] - self.fields["rho"]).reshape(len(self.floors), -1)
        return self.relative(np.sqrt(np.mean(change**2, axis=1)))


class Refinement:
    """Climbs the three ladders of a plan. The error of each is the change from one level below.

    `shared` is an error at each time that all runs have in common.
    """

    def __init__(self, plan: Plan, solve: Callable[[Levels], Run], shared: Any = 0.0) -> None:
        self.plan, self.solve = plan, solve
        # Two levels can agree by chance, so an error is believed to fall only this fast.
        self.fastest_fall = GROWTH ** (4 if plan.scales.has_fronts() else 7)
        self.levels = START
        self.runs: dict[Levels, Run] = {}
        self.spent = 0.0
        self.unseen = max(0.02 * plan.tol, ROUND_OFF)  # iterations, and layers too thin to matter
        self.unseen += self.best.relative(shared)
        self.least = np.zeros(len(START))
        self.errors = self._errors()

    @property
    def best(self) -> Run:
        return self._run(self.levels)

    @property
    def estimate(self) -> float:
        return float(self.errors.sum() + self.unseen)

    def converge(self) -> Solution:
        """The finest run and its estimated error: below the tolerance, unless a cap came first."""
        fixed = np.array(self.plan.fixed)
        prices = np.array([self.plan.problem.dims, 1, 1])  # cells grow along every axis
        while True:
            # The free ladders need not be much better than what cannot be improved.
            given = self.errors[fixed].sum() + self.unseen
            goal = max(self.plan.tol - self.unseen, given / 2)
            worst = int(np.argmax(np.where(fixed, -1, self.errors / prices)))
            if self.errors[~fixed].sum() > goal and self._affordable(worst):
                self.levels = _moved(self.levels, worst, 1)
                self.least[worst] = self.errors[worst] / self.fastest_fall
                self.errors[worst] = self._error(worst)
                continue
            # A finer level of one ladder can bring out the error of another, so measure again.
            stale, self.errors = self.errors, self._errors()
            if np.array_equal(stale, self.errors):
                return Solution(self.best.fields, self.estimate, self.plan(self.levels).resolution)

    def _run(self, levels: Levels) -> Run:
        if levels not in self.runs:
            self.runs[levels] = self.solve(levels)
            self.spent += self.runs[levels].work
        return self.runs[levels]

    def _error(self, kind: int) -> float:
        # A fixed grid may be too small to have a coarser one; a finer one then stands in.
        change = -1 if self.plan.has_coarser(kind, self.levels[kind]) else 1
        other = self._run(_moved(self.levels, kind, change))
        return max(self.best.distance(other), self.least[kind])

    def _errors(self) -> np.ndarray:
        return np.array([self._error(kind) for kind in range(len(self.levels))])

    def _affordable(self, kind: int) -> bool:
        """Whether the next level, with the two comparisons it needs, stays inside the caps."""
        dims = self.plan.problem.dims
        patience = np.clip((1e-4 / self.plan.request.tol) ** 0.25, 1, 10)
        finer = self.best.work * GROWTH ** (dims if kind == 0 else 1)
        return (
            self.spent + finer * (1 + 2 / GROWTH) <= WORK_CAP[dims] * patience
            and self.plan.memory(_moved(self.levels, kind, 1)) <= MEMORY_CAP
        )


def _moved(levels: Levels, kind: int, change: int) -> Levels:
    return tuple(level + change * (index == kind) for index, level in enumerate(levels))
