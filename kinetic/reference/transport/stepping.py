"""A run: one mesh, one set of directions and one sequence of time steps."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request
from kinetic.reference.transport.boundaries import inflow_forcings
from kinetic.reference.transport.collisions import Medium
from kinetic.reference.transport.data import project, source_forcing
from kinetic.reference.transport.fields import Snapshots, TransportRun, peak, stack
from kinetic.reference.transport.integrator import RADAU
from kinetic.reference.transport.kernels.state import Backend
from kinetic.reference.transport.planning import TransportPlan
from kinetic.reference.transport.stage import Stage, Streaming
from kinetic.reference.transport.sweeper import Sweeper
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.results import Fields

_THREADED_FROM = 100_000  # unknowns; below this the interpreter takes most of the time
SETUP_COST = 3e6  # updates that take as long as building a run's matrices
_START_COST, _STEP_COST = 10.0, 8  # of an unknown, outside the sweeps: at the start, and in a step


class Stepper:
    """The state, ρ and g = f − ρ, as it is stepped in time.

    With `rays`, the discrete solution for the particles that those account for is carried along.
    """

    def __init__(
        self,
        problem: TransportProblem,
        request: Request,
        plan: TransportPlan,
        backend: Backend,
        rays: RayTracer | None,
    ) -> None:
        self.problem, self.request, self.plan = problem, request, plan
        self.grid, self.ordinates = grid, ordinates = plan.grid, plan.ordinates
        self.unknowns = grid.size * len(ordinates.signs) * len(ordinates.nodes)
        eps = request.eps
        slowest = 1.5 / max(span.step for span in plan.spans)  # half of the least Re s
        self.medium = Medium.on(grid, problem, eps, slowest)
        self.sweeper = Sweeper(grid, ordinates, eps, self.medium.removal, backend)
        self.streaming = Streaming(grid, ordinates, eps)
        self.source = source_forcing(problem, grid)
        self.inflow = inflow_forcings(problem, grid, ordinates)
        self.snapshot = Snapshots(problem, request, plan, self.medium, self.sweeper)
        self.work = SETUP_COST + _START_COST * self.unknowns

        self.rho = np.zeros(grid.size)
        self.g = backend.xp.concatenate(
            [
                self.sweeper.from_grid(project(grid, problem.initial.f, **ordinates.velocity(q)), q)
                for q in range(len(ordinates.signs))
            ]
        )
        self.uncollided = self.g.copy() if rays else None
        self.emits = rays is not None and rays.emits
        self._centre()

    def run(self) -> tuple[TransportRun, Fields]:
        """The solution at the positive output times, and the part of it that `rays` stand for."""
        uneven = self.sweeper.contract(abs(self.g), self.ordinates.weights).sum(axis=0)
        snapshots, parts, peaks = [], [], [peak(np.abs(self.rho) + uneven, self.grid.weights)]
        with ThreadPoolExecutor(1) as worker:
            threaded = self.request.threads > 1 and self.unknowns > _THREADED_FROM
            stops = self._advance(partial(_both_stages, worker if threaded else None))
            for _, time in zip(stops, self.request.times[self.request.times > 0], strict=True):
                snapshots.append(self.snapshot(time, self.rho, self.g))
                free = self.uncollided
                parts.append({} if free is None else self.snapshot(time, 0 * self.rho, free))
                peaks.append(peak(np.abs(self.rho), self.grid.weights))
        return TransportRun.of(snapshots, peaks, self.work), stack(parts)

    def _advance(self, each: Callable[..., Any]) -> Iterator[None]:
        """Take all steps, pausing at the output times."""
        stages: dict[int, Stage] = {}

        def prepare(step: float, k: int) -> None:
            shift = RADAU.shifts[k] / step
            if k not in stages or abs(stages[k].shift / shift - 1) > 1e-12:
                stages.pop(k, None)  # frees the old factors first
                stages[k] = Stage(self.streaming, self.sweeper, self.medium, shift)

        for span in self.plan.spans:
            each(partial(prepare, span.step))
            for start in span.starts:
                self._step(stages, start, span.step, each)
            if span.is_output:
                yield
        each(stages.__delitem__)

    def _step(self, stages: dict[int, Stage], start: float, step: float, each: Any) -> None:
        sweeper, accuracy = self.sweeper, self.plan.accuracy
        sources = self.source.stages(start, step)
        inflows = [forcing.stages(start, step) for forcing in self.inflow]

        def scattered(k: int) -> tuple[np.ndarray, Any]:
            entering = [values[k] for values in inflows]
            rho, modal = stages[k].solve(self.rho, previous, sources[k], entering, accuracy)
            return (RADAU.weights[k] * rho).real, sweeper.to_nodal(modal, RADAU.weights[k])

        def unscattered(k: int) -> tuple[float, Any]:
            entering = [values[k] for values in inflows]
            fields = np.zeros((1 + 2 * self.problem.dims) * self.grid.size, complex)
            fields[: self.grid.size] = self.emits * sources[k]
            swept = sweeper.sweep(stages[k].shift, fields, accuracy, previous, entering, keep=True)
            return swept.work, sweeper.to_nodal(swept.modal, RADAU.weights[k])

        previous = sweeper.to_modal(self.g)
        self.rho, self.g = _add(*each(scattered))
        self._centre()
        if self.uncollided is not None:
            previous = sweeper.to_modal(self.uncollided)
            work, self.uncollided = _add(*each(unscattered))
            self.work += work + _STEP_COST * self.unknowns
        self.work += _STEP_COST * self.unknowns
        for stage in stages.values():
            self.work, stage.work = self.work + stage.work, 0.0

    def _centre(self) -> None:
        """Move the mean of g into ρ."""
        mean = self.sweeper.contract(self.g, self.ordinates.weights).sum(axis=0)
        self.rho = self.rho + mean
        self.g -= self.sweeper.xp.asarray(mean[self.sweeper.nodes])[..., None]


def _both_stages(worker: ThreadPoolExecutor | None, task: Callable[[int], Any]) -> tuple[Any, Any]:
    """Each stage keeps to one thread: SciPy leaks LU factors that another thread releases."""
    if worker is None:
        return task(0), task(1)
    second = worker.submit(task, 1)
    return task(0), second.result()


def _add(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    """The sums over the two stages. The large second entries are added in place."""
    large = first[1]
    large += second[1]
    return first[0] + second[0], large
