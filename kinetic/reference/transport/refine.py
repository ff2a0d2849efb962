"""Refinement of cells, directions and steps, each by its own share of the error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.errors import SolverError
from kinetic.reference.contract import Solution
from kinetic.reference.transport.balance import Balance
from kinetic.reference.transport.plan import GROWTH, START, Levels, Plan
from kinetic.reference.transport.rays import Rays
from kinetic.results import Fields

# Work is counted, not timed, so that a result does not depend on the machine. The unit is the
# update of one node in one direction.
WORK_CAP = {1: 3e9, 2: 6e9}
MEMORY_CAP = 1.5e9
ROUND_OFF = 1e-12
_EXTREME = 1e140  # the squares of f and of its errors have to be floats too
_MARGIN = 2.0  # what is missed of an integral is a mean error, and the l2 error is larger
# Where ρ at the points is this small beside ρ elsewhere, or earlier, it counts as zero.
_FLOOR_IN_SPACE, _FLOOR_IN_TIME, _ZERO = 1e-3, 1e-7, 1e-4
_TALLEST = 100  # times the mean: a higher peak is too narrow to set a scale


def stack(snapshots: Sequence[Fields]) -> Fields:
    """Fields at single times as fields with a first axis of time."""
    return {name: np.array([one[name] for one in snapshots]) for name in snapshots[0]}


def peak(magnitudes: np.ndarray, weights: np.ndarray) -> float:
    """The scale of a field on the nodes of a mesh."""
    return float(min(magnitudes.max(), _TALLEST * np.average(magnitudes, weights=weights)))


@dataclass(frozen=True)
class Run:
    """The outcome of one discretisation, at the positive output times."""

    fields: Fields
    floors: np.ndarray  # at each time, what errors are taken relative to if ρ counts as zero
    work: float

    @classmethod
    def of(cls, snapshots: list[Fields], peaks: list[Any], work: float) -> "Run":
        """`peaks` is the `peak` of f at t = 0, then that of ρ at each snapshot."""
        earlier = np.maximum.accumulate(peaks)
        if earlier[-1] and not 1 / _EXTREME < earlier[-1] < _EXTREME:
            raise SolverError(
                f"f is of the size {earlier[-1]:.1e}, at which its errors cannot be measured in "
                "floating point; rescale the initial data, inflow and source to be nearer to 1"
            )
        floors = np.maximum(_FLOOR_IN_SPACE * np.array(peaks), _FLOOR_IN_TIME * earlier)
        return cls(stack(snapshots), floors[1:], work)

    @property
    def sizes(self) -> np.ndarray:
        """At each time, the root mean square of ρ, or the floor."""
        sizes = np.sqrt(np.mean(self.fields["rho"].reshape(len(self.floors), -1) ** 2, axis=1))
        return np.where(sizes > _ZERO * self.floors, sizes, self.floors)

    def relative(self, errors: Any) -> float:
        """Root mean square errors of ρ at each time, as the worst relative one."""
        return float((errors / np.where(self.sizes > 0, self.sizes, 1)).max())

    def distance(self, other: "Run") -> float:
        """The relative l2 difference of ρ, at the worst time."""
        change = (other.fields["rho"] - self.fields["rho"]).reshape(len(self.floors), -1)
        return self.relative(np.sqrt(np.mean(change**2, axis=1)))


class Refinement:
    """Climbs the three ladders of a plan. The error of each is the change from one level below.

    `shared` is an error at each time that all runs have in common, and `rays` are those that
    `solve` uses. What a level misses of the data counts too.
    """

    def __init__(
        self,
        plan: Plan,
        solve: Callable[[Levels], Run],
        shared: Any = 0.0,
        rays: Rays | None = None,
    ) -> None:
        self.plan, self.solve, self.balance = plan, solve, Balance(plan, rays)
        # Two levels can agree by chance, so an error is believed to fall only this fast.
        self.fastest_fall = GROWTH ** (4 if plan.scales.has_fronts() else 7)
        # Cells finer than the directions resolve each one's copy of a pulse, and the error grows.
        self.in_step = plan.scales.has_flying_pulses() and not plan.fixed[1]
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
        return float(max(self.errors.sum(), _MARGIN * self._missed(self.levels)) + self.unseen)

    def converge(self) -> Solution:
        """The finest run and its estimated error: below the tolerance, unless a cap came first."""
        fixed = np.array(self.plan.fixed)
        prices = np.array([self.plan.problem.dims, 1, 1])  # cells grow along every axis
        while True:
            # The free ladders need not be much better than what cannot be improved.
            given = self.errors[fixed].sum() + self.unseen
            goal = max(self.plan.tol - self.unseen, given / 2)
            worst = int(np.argmax(np.where(fixed, -1, self.errors / prices)))
            if worst == 0 and self.in_step and self.levels[0] >= self.levels[1]:
                worst = 1
            if self.errors[~fixed].sum() > goal and self._affordable(worst):
                self.levels = _moved(self.levels, worst, 1)
                self.least[worst] = self.errors[worst] / self.fastest_fall
                self.errors[worst] = self._error(worst)
                continue
            # A finer level of one ladder can bring out the error of another, so measure again.
            stale, self.errors = self.errors, self._errors()
            if np.array_equal(stale, self.errors, equal_nan=True):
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
        missed = self._missed(self.levels)
        mendable = missed and missed - self._missed(_moved(self.levels, kind, 1))
        return max(self.best.distance(other), self.least[kind], _MARGIN * mendable)

    def _missed(self, levels: Levels) -> float:
        return self.balance.error(levels, self.best.sizes.min())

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
