"""A run: one mesh, one set of directions and one sequence of time steps."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request
from kinetic.reference.transport import steady
from kinetic.reference.transport.beams import BeamSweeper
from kinetic.reference.transport.boundaries import Reflector, inflow_forcings
from kinetic.reference.transport.collisions import Medium
from kinetic.reference.transport.data import Forcing, by_direction, source_forcing
from kinetic.reference.transport.fields import Snapshots, TransportRun, peak, stack
from kinetic.reference.transport.integrator import RADAU
from kinetic.reference.transport.kernels.state import Backend
from kinetic.reference.transport.planning import TransportPlan
from kinetic.reference.transport.stage import Stage
from kinetic.reference.transport.streaming import Streaming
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
        eps, sides = request.eps, Reflector.all_of(problem)
        slowest = 1.5 / max(span.step for span in plan.spans)  # half of the least Re s
        self.scattering = ordinates.scattering(problem, plan.accuracy)
        self.medium = Medium.on(grid, problem, eps, slowest, self.scattering.forward)
        mirrors = [side for side in sides if side.mirror]
        self.sweeper = Sweeper(grid, ordinates, eps, self.medium.removal, backend, mirrors)
        self.streaming = Streaming(grid, ordinates, eps, sides)
        self.beams = [BeamSweeper(problem, wall, self.sweeper) for wall in problem.beams]
        self.source, source = source_forcing(problem, grid, ordinates), problem.physics.source
        self.directed = problem.directed_source and Forcing(
            lambda t: by_direction(grid, ordinates, source, t=t), [source]
        )
        self.inflow = inflow_forcings(problem, grid, ordinates)
        self.snapshot = Snapshots(problem, request, plan, self.medium, self.sweeper)
        self.work = SETUP_COST + _START_COST * self.unknowns

        self.rho = np.zeros(grid.size)
        self.g = self.sweeper.from_grid(by_direction(grid, ordinates, problem.initial.f))
        self.uncollided = self.g.copy() if rays else None
        self.emits = rays is not None and rays.emits
        self._centre()

    def run(self) -> tuple[TransportRun, Fields]:
        """The solution at the positive output times, and the part of it that `rays` stand for."""
        uneven = self.sweeper.contract(abs(self.g), self.ordinates.weights).sum(axis=0)
        snapshots, parts, peaks = [], [], [peak(np.abs(self.rho) + uneven, self.grid.weights)]
        with ThreadPoolExecutor(1) as worker:
            threaded = self.request.threads > 1 and self.unknowns > _THREADED_FROM
            each = partial(_both_stages, worker if threaded else None)
            stops = self._settle() if self.problem.steady else self._advance(each)
            for _, time in zip(stops, self.request.times[self.request.times > 0], strict=True):
                free, beams = (
                    self.uncollided,
                    [beam.fields(self.request.eps) for beam in self.beams],
                )
                snapshots.append(self.snapshot(time, self.rho, self.g, beams))
                parts.append({} if free is None else self.snapshot(time, 0 * self.rho, free, beams))
                peaks.append(peak(np.abs(self.rho), self.grid.weights))
        return TransportRun.of(snapshots, peaks, self.work), stack(parts)

    def _advance(self, each: Callable[..., Any]) -> Iterator[None]:
        """Take all steps, pausing at the output times."""
        stages: dict[int, Stage] = {}

        def prepare(step: float, k: int) -> None:
            shift = RADAU.shifts[k] / step
            if k not in stages or abs(stages[k].shift / shift - 1) > 1e-12:
                stages.pop(k, None)  # frees the old factors first
                stages[k] = self._stage(shift)

        for span in self.plan.spans:
            each(partial(prepare, span.step))
            for start in span.starts:
                self._step(stages, RADAU.weights, start, span.step, each)
            if span.is_output:
                yield
        each(stages.__delitem__)

    def _settle(self) -> Iterator[None]:
        if self.problem.on_sphere and self.medium.removal.min() < 0:
            raise steady.supercritical()  # a grazing ray gains without bound
        stage = self._stage(complex(steady.shift_for(self.problem, self.request)))
        quiet = [0 * forcing.stages(0, 1)[0] for forcing in self.inflow]
        steady.check_subcritical(
            self.medium.absorption,
            lambda source: stage.solve(0 * self.rho, None, source, quiet, self.plan.accuracy)[0],
        )
        if steady.keeps_particles(self.problem):
            source = self.source.stages(0, 1)[0]
            balanced = source - np.average(source, weights=self.grid.weights)
            self.source = Forcing(lambda _: balanced, [])
        self._step({0: stage}, np.ones(1), 0.0, 1.0, lambda task: (task(0),))
        yield

    def _stage(self, shift: complex) -> Stage:
        return Stage(self.streaming, self.sweeper, self.medium, self.scattering, shift)

    def _step(
        self, stages: dict[int, Stage], weights: np.ndarray, start: float, step: float, each: Any
    ) -> None:
        sweeper, accuracy = self.sweeper, self.plan.accuracy
        sources = self.source.stages(start, step)
        directed = self.directed.stages(start, step) if self.directed else None
        inflows = [forcing.stages(start, step) for forcing in self.inflow]
        shone = [[forcing.stages(start, step) for forcing in beam.inflow] for beam in self.beams]

        def remembered(k: int, emits: bool) -> Any:
            """A sweep takes its source by direction as part of the state before the step."""
            if directed is None or not emits:
                return previous
            return previous + sweeper.complex_to_modal(
                (directed[k] - sources[k][:, None]) / stages[k].shift
            )

        def scattered(k: int) -> tuple[Any, ...]:
            source, before, beams = sources[k], remembered(k, True), []
            entering = [values[k] for values in inflows]
            for beam, inflow in zip(self.beams, shone, strict=True):
                density, modal = beam.stage(
                    stages[k].shift, [values[k] for values in inflow], accuracy
                )
                source = source + self.medium.scattering * density.sum(axis=0)
                before = before + self._first_collisions(beam, density, stages[k].shift, entering)
                beams.append(beam.sweeper.to_nodal(modal, weights[k]))
            rho, modal = stages[k].solve(self.rho, before, source, entering, accuracy)
            return (weights[k] * rho).real, sweeper.to_nodal(modal, weights[k]), *beams

        def unscattered(k: int) -> tuple[Any, ...]:
            entering = [values[k] for values in inflows]
            fields = np.zeros((1 + 2 * self.problem.dims) * self.grid.size, complex)
            fields[: self.grid.size] = self.emits * sources[k]
            before = remembered(k, self.emits)
            swept = sweeper.sweep(stages[k].shift, fields, accuracy, before, entering, keep=True)
            return swept.work, sweeper.to_nodal(swept.modal, weights[k])

        previous = sweeper.to_modal(self.g)
        self.rho, self.g, *beams = _add(*each(scattered))
        for beam, state in zip(self.beams, beams, strict=True):
            beam.state = state
        self._centre()
        if self.uncollided is not None:
            previous = sweeper.to_modal(self.uncollided)
            work, self.uncollided = _add(*each(unscattered))
            self.work += work + _STEP_COST * self.unknowns
        self.work += _STEP_COST * self.unknowns
        for stage in stages.values():
            self.work, stage.work = self.work + stage.work, 0.0

    def _first_collisions(
        self, beam: BeamSweeper, density: np.ndarray, shift: complex, entering: list[np.ndarray]
    ) -> Any:
        """What a beam scatters unevenly, over the shift. What matt walls send back of it is added
        to `entering`."""
        for side in (side for side in self.streaming.sides if not side.mirror):
            arriving = ~side.entered(self.ordinates) * np.abs(beam.velocities[side.axis])
            current = arriving @ density[:, self.grid.on_wall(side.axis, side.end)]
            side.emit(
                self.ordinates,
                side.albedo * current / self.streaming.mean_speeds[side.axis],
                entering,
            )
        if not self.scattering.eigenvalues.size:
            return 0.0
        harmonics = density.T @ self.scattering.at(beam.velocities) * self.scattering.eigenvalues
        return self.sweeper.spread(
            self.medium.scattering[:, None] / shift * harmonics, self.scattering.shapes
        )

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


def _add(first: tuple[Any, ...], *others: tuple[Any, ...]) -> list[Any]:
    """The sums over the stages. Arrays, which may be large, are added in place."""
    sums = list(first)
    for other in others:
        for index, part in enumerate(other):
            sums[index] += part
    return sums
