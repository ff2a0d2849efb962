"""Refinement of cells, directions and steps, each by its own share of the error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.reference.contract import Solution, check_memory
from kinetic.reference.transport.plan import GROWTH, Plan
from kinetic.results import Fields

# Work is counted, not timed, so that a result does not depend on the machine. The unit is the
# update of one node in one direction.
WORK_CAP = {1: 3e9, 2: 6e9}
MEMORY_CAP = 1.5e9
ROUND_OFF = 1e-12

Levels = tuple[int, ...]


@dataclass(frozen=True)
class Run:
    """The outcome of one discretisation, at the positive output times."""

    fields: Fields
    floors: np.ndarray  # at each time, the least size of ρ that errors are taken relative to
    work: float

    @classmethod
    def of(cls, snapshots: list[Fields], peaks: list[Any], work: float) -> "Run":
        """`peaks` is the largest |ρ| in the domain, at t = 0 and at each snapshot."""
        fields = {name: np.array([one[name] for one in snapshots]) for name in snapshots[0]}
        floors = np.maximum(1e-3 * np.array(peaks), 1e-10 * np.maximum.accumulate(peaks))
        return cls(fields, floors[1:], work)

    def relative(self, errors: np.ndarray) -> float:
        """Root mean square errors of ρ at each time, as the worst relative one."""
        rho = self.fields["rho"].reshape(len(errors), -1)
        sizes = np.maximum(np.sqrt(np.mean(rho**2, axis=1)), self.floors)
        return float((errors / np.where(sizes > 0, sizes, 1)).max())

    def distance(self, other: "Run") -> float:
        """The relative l2 difference of ρ, at the worst time."""
        change = (other.fields["rho"] - self.fields["rho"]).reshape(len(self.floors), -1)
        return self.relative(np.sqrt(np.mean(change**2, axis=1)))


class Refinement:
    """Climbs the three ladders of a plan. The error of each is the change from one level below."""

    def __init__(self, plan: Plan, solve: Callable[[Levels], Run], common: np.ndarray) -> None:
        """`common` is the error at each time that all runs share."""
        self.plan, self.solve, self.common = plan, solve, common
        self.levels: Levels = (1, 1, 1)
        self.runs: dict[Levels, Run] = {}
        self.spent = 0.0

    def converge(self) -> Solution:
        """The finest run and its estimated error: below the tolerance, unless a cap came first."""
        check_memory("cells", self.plan.memory(self.levels))
        unseen = max(0.02 * self.plan.tol, ROUND_OFF)  # iterations, and layers too thin to matter
        unseen += self._run(self.levels).relative(self.common)
        fixed = np.array(self.plan.fixed)
        errors = self._errors()
        while True:
            # The free ladders need not be better than the fixed ones.
            goal = max(self.plan.request.tol - unseen, (errors[fixed].sum() + unseen) / 2)
            worst = int(np.argmax(np.where(fixed, -1, errors)))
            if errors[~fixed].sum() > goal and self._affordable(worst):
                self.levels = _moved(self.levels, worst, 1)
                errors[worst] = self._error(worst)
            # A finer level of one ladder can bring out the error of another, so measure again.
            elif np.array_equal(errors, errors := self._errors()):
                fields, resolution = (
                    self._run(self.levels).fields,
                    self.plan(self.levels).resolution,
                )
                return Solution(fields, float(errors.sum() + unseen), resolution)

    def _run(self, levels: Levels) -> Run:
        if levels not in self.runs:
            self.runs[levels] = self.solve(levels)
            self.spent += self.runs[levels].work
        return self.runs[levels]

    def _error(self, kind: int) -> float:
        level = self.levels[kind]
        # A fixed grid may be too small to have a coarser one; a finer one then stands in.
        change = next((k for k in (-1, 1, 2, 3) if self.plan.differ(kind, level, level + k)), 4)
        return self._run(self.levels).distance(self._run(_moved(self.levels, kind, change)))

    def _errors(self) -> np.ndarray:
        return np.array([self._error(kind) for kind in range(len(self.levels))])

    def _affordable(self, kind: int) -> bool:
        """Whether the next level, with the two comparisons it needs, stays inside the caps."""
        dims = self.plan.problem.dims
        patience = np.clip((1e-4 / self.plan.request.tol) ** 0.25, 1, 10)
        finer = self._run(self.levels).work * GROWTH ** (dims if kind == 0 else 1)
        return (
            self.spent + finer * (1 + 2 / GROWTH) <= WORK_CAP[dims] * patience
            and self.plan.memory(_moved(self.levels, kind, 1)) <= MEMORY_CAP
        )


def _moved(levels: Levels, kind: int, change: int) -> Levels:
    return tuple(level + change * (index == kind) for index, level in enumerate(levels))
