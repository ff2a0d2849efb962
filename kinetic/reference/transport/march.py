"""A solve on one mesh, one set of directions and one sequence of time steps."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request
from kinetic.reference.transport.element import RADAU
from kinetic.reference.transport.grid import Sampler
from kinetic.reference.transport.implicit import Medium, Stage, Streaming
from kinetic.reference.transport.inputs import cross_section, inflow_forcings, source_forcing
from kinetic.reference.transport.ordinates import FLUXES, all_quadrants
from kinetic.reference.transport.plan import Discretisation, output_points
from kinetic.reference.transport.rays import Rays
from kinetic.reference.transport.refine import Run, stack
from kinetic.reference.transport.sweeper import Backend, Sweeper
from kinetic.results import Fields

_THREADED_FROM = 100_000  # unknowns; below this the interpreter takes most of the time


class March:
    """The state, ρ and g = f − ρ, as it is stepped in time.

    With `rays`, the discrete solution for the particles that those account for is carried along.
    """

    def __init__(
        self,
        problem: TransportProblem,
        request: Request,
        discretisation: Discretisation,
        backend: Backend,
        rays: Rays | None,
    ) -> None:
        self.problem, self.request, self.discretisation = problem, request, discretisation
        self.grid, self.ordinates = grid, ordinates = discretisation.grid, discretisation.ordinates
        self.unknowns = grid.size * len(ordinates.signs) * len(ordinates.nodes)
        physics, eps = problem.physics, request.eps
        slowest = 1.5 / max(span.step for span in discretisation.spans)  # half of the least Re s
        self.medium = Medium(
            cross_section(grid, physics.sigma_s, slowest * eps**2) / eps**2,
            cross_section(grid, physics.sigma_a, slowest),
        )
        removal = self.medium.scattering + self.medium.absorption
        self.sweeper = Sweeper(grid, ordinates, eps, removal, backend)
        self.streaming = Streaming(grid, ordinates, eps)
        self.source = source_forcing(problem, grid)
        self.inflow = inflow_forcings(problem, grid, ordinates)
        self.sampler = Sampler(grid, output_points(request))
        self.work = 3e6 + 10.0 * self.unknowns

        self.rho = np.zeros(grid.size)
        self.g = backend.xp.concatenate(
            [
                self.sweeper.from_grid(grid.project(problem.initial.f, **ordinates.velocity(q)), q)
                for q in range(len(ordinates.signs))
            ]
        )
        self.uncollided = self.g.copy() if rays else None
        self.emits = rays is not None and rays.emits
        self._centre()

    def run(self) -> tuple[Run, Fields]:
        """The solution at the positive output times, and the part of it that `rays` stand for."""
        snapshots, parts, peaks = [], [], [np.abs(self.rho).max() + float(abs(self.g).max())]
        with ThreadPoolExecutor(1) as worker:
            threaded = self.request.threads > 1 and self.unknowns > _THREADED_FROM
            for _ in self._advance(partial(_both_stages, worker if threaded else None)):
                snapshots.append(self._fields(self.rho, self.g))
                parts.append(
                    {} if self.uncollided is None else self._fields(0 * self.rho, self.uncollided)
                )
                peaks.append(np.abs(self.rho).max())
        return Run.of(snapshots, peaks, self.work), stack(parts)

    def _advance(self, each: Callable[..., Any]) -> Iterator[None]:
        """Take all steps, pausing at the output times."""
        stages: dict[int, Stage] = {}

        def prepare(step: float, k: int) -> None:
            shift = RADAU.shifts[k] / step
            if k not in stages or abs(stages[k].shift / shift - 1) > 1e-12:
                stages.pop(k, None)  # frees the old factors first
                stages[k] = Stage(self.streaming, self.sweeper, self.medium, shift)

        for span in self.discretisation.spans:
            each(partial(prepare, span.step))
            for start in span.starts:
                self._step(stages, start, span.step, each)
            if span.is_output:
                yield
        each(stages.__delitem__)

    def _step(self, stages: dict[int, Stage], start: float, step: float, each: Any) -> None:
        sweeper, accuracy = self.sweeper, self.discretisation.accuracy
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
            self.work += work + 8 * self.unknowns
        self.work += 8 * self.unknowns
        for stage in stages.values():
            self.work, stage.work = self.work + stage.work, 0.0

    def _centre(self) -> None:
        """Move the mean of g into ρ."""
        mean = self.sweeper.contract(self.g, self.ordinates.weights).sum(axis=0)
        self.rho = self.rho + mean
        self.g -= self.sweeper.xp.asarray(mean[self.sweeper.nodes])[..., None]

    def _fields(self, rho: np.ndarray, g: Any) -> Fields:
        ordinates, dims = self.ordinates, self.problem.dims
        weights = np.vstack([ordinates.weights, ordinates.speeds * ordinates.weights]).T
        moments = self.sweeper.contract(g, weights)
        fields = {"rho": self.sampler(rho + moments[..., 0].sum(axis=0))}
        for index, name in enumerate(FLUXES[dims]):
            current = ordinates.signs[:, index] @ moments[..., 1 + index]
            fields[name] = self.sampler(current) / self.request.eps
        if self.request.distribution:
            passive = ordinates.weights == 0
            deviation = np.hstack(list(self.sweeper.contract(g, np.eye(len(passive))[:, passive])))
            order = np.argsort(all_quadrants(dims, ordinates.nodes[passive]))
            fields["f"] = self.sampler(rho[:, None] + deviation[:, order])
        return fields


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
