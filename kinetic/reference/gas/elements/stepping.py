"""One run in time, on one level."""

import numpy as np

from kinetic.errors import SolverError
from kinetic.reference.budget import Budget
from kinetic.reference.esdirk import integrate
from kinetic.reference.gas.elements.fields import ElementRun, amplitudes, snapshot
from kinetic.reference.gas.elements.grid import PhaseGrid
from kinetic.reference.gas.elements.planning import ElementPlanner
from kinetic.reference.gas.elements.stage import Stage

_TOLERANCE, _TIGHTER, _BEST = 3e-4, 5, 1e-11  # of a step on level 0, its fall a level, and its end
_FIRST_STEP = 1e-3  # of the first output time
_MOST_REGRIDS = 6


class _Outgrown(Exception):
    """The gas has left the range of the velocities."""


class Marcher:
    """Runs level after level, and teaches the planner what each has seen."""

    def __init__(self, planner: ElementPlanner, budget: Budget | None) -> None:
        self.planner, self.budget = planner, budget
        self._amplitudes = np.full(3, planner.data.contrast)

    def __call__(self, level: int, cells: int | None) -> ElementRun:
        planner = self.planner
        for _ in range(_MOST_REGRIDS):
            grid = planner.grid(level, planner.request.eps, cells)
            tolerance = max(_TOLERANCE / _TIGHTER**level, _BEST)
            stage = Stage(
                grid,
                tolerance,
                self._amplitudes,
                planner.data.mass if grid.problem.closed else None,
            )
            try:
                return self._run(level, stage, adapts=cells is None)
            except _Outgrown:
                continue
            finally:
                if self.budget:
                    self.budget.spent += stage.work
        raise SolverError("the gas keeps outgrowing its velocities")

    def _initial(self, grid: PhaseGrid) -> tuple[np.ndarray, float]:
        """f, with exactly the mass of the data, and by what share the nodes had missed that."""
        f = np.zeros(grid.shape)
        for part in grid.problem.initial.parts.values():
            rho, *others = part.at(grid.x)
            f += rho[:, None, None] * grid.maxwellians(np.array([1 + 0 * rho, *others]))
        ratio = self.planner.data.mass / (grid.axis.weights @ grid.moments(f)[:, 0])
        return (ratio * f).ravel(), abs(ratio - 1)

    def _run(self, level: int, stage: Stage, adapts: bool) -> ElementRun:
        planner, grid, request = self.planner, stage.grid, self.planner.request
        times = request.times[request.times > 0]
        cuts = (along.subdivided(along.loose)[1:-1] for along in planner.data.along("t"))
        stops = np.concatenate(
            [times, *(c[np.abs(c[:, None] / times - 1).min(axis=1) > 1e-9] for c in cuts)]
        )
        initial, missed = self._initial(grid)
        snapshots, sizes, seen = [], [], [planner.states]
        (rough, mean_rough), previous, steps = np.zeros((2, grid.axis.cells)), 0.0, 0
        first_step = _FIRST_STEP * stops.min()
        for t, state in integrate(stage, initial, np.unique(stops), request.steps, first_step):
            if self.budget and not self.budget.affords(stage.work):
                raise SolverError("the cap on work was reached")
            f, steps = state.reshape(grid.shape), steps + 1
            rows = grid.fields(f)
            seen.append(rows[1:3, [np.abs(rows[1]).argmax(), rows[2].argmin(), rows[2].argmax()]])
            if not grid.panels.hold(rows[1:3], planner.reach(level)):
                planner.states = np.hstack([*seen, _foreseen(seen, times[-1] / t)])
                raise _Outgrown
            now = planner.roughness(grid, rows, self._amplitudes)
            mean_rough, previous = mean_rough + (t - previous) / t * (now - mean_rough), t
            if t in times:
                snapshots.append(snapshot(grid, request, t, f, stage.settled(f)))
                sizes.append(amplitudes(grid, rows, planner.data.contrast))
                rough = np.maximum(rough, np.maximum(now, mean_rough))
        planner.states, self._amplitudes = np.hstack(seen), np.min(sizes, axis=0)
        if adapts:
            planner.adapt(level + 1, grid, rough)
        values, distribution = map(np.array, zip(*snapshots, strict=True))
        return ElementRun(grid, values, distribution, stage.work, steps, missed)


def _foreseen(seen: list[np.ndarray], longer: float) -> np.ndarray:
    """Where u and T may yet go, in a time so much longer."""
    (speed, T), growth = seen[-1], min(longer, 3.0)
    return np.array(
        [np.outer([1, growth], speed).ravel(), np.outer([1 / growth**0.5, growth], T).ravel()]
    )
