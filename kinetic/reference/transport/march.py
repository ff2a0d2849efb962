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
from kinetic.reference.transport.layer_flux import DIFFUSIVE, smooth_flux
from kinetic.reference.transport.ordinates import FLUXES, Folded, components
from kinetic.reference.transport.plan import Discretisation, output_points
from kinetic.reference.transport.rays import Rays
from kinetic.reference.transport.refine import Run, peak, stack
from kinetic.reference.transport.sweeper import Backend, Sweeper
from kinetic.reference.transport.walls import WallPoints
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
        self.walls = WallPoints(problem, output_points(request))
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
        uneven = self.sweeper.contract(abs(self.g), self.ordinates.weights).sum(axis=0)
        snapshots, parts, peaks = [], [], [peak(np.abs(self.rho) + uneven, self.grid.weights)]
        with ThreadPoolExecutor(1) as worker:
            threaded = self.request.threads > 1 and self.unknowns > _THREADED_FROM
            stops = self._advance(partial(_both_stages, worker if threaded else None))
            for _, time in zip(stops, self.request.times[self.request.times > 0], strict=True):
                snapshots.append(self._fields(time, self.rho, self.g))
                free = self.uncollided
                parts.append({} if free is None else self._fields(time, 0 * self.rho, free))
                peaks.append(peak(np.abs(self.rho), self.grid.weights))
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

    def _fields(self, time: float, rho: np.ndarray, g: Any) -> Fields:
        """The elements meet the inflow only weakly, so on a wall it replaces what enters."""
        ordinates, wall = self.ordinates, self.walls.index
        weights = np.vstack([ordinates.weights, ordinates.speeds * ordinates.weights]).T
        rho = self.sampler(rho)
        nodal = self.sweeper.contract(g, weights)
        masses = self.sampler(nodal[..., 0].T)
        for quadrant, signs in enumerate(ordinates.signs):
            enters, inflow = self.walls.entering(time, signs[:, None] * ordinates.speeds)
            given = (inflow - rho[wall][:, None]) @ ordinates.weights
            masses[wall, quadrant] = np.where(enters.any(axis=1), given, masses[wall, quadrant])
        fields = {"rho": rho + masses.sum(axis=-1)}
        eps, rate = self.request.eps, float(np.min(self.medium.scattering))
        for index, name in enumerate(FLUXES[self.problem.dims]):
            flux = ordinates.signs[:, index] @ nodal[..., 1 + index] / eps
            if rate * time > DIFFUSIVE:
                scales = 1 / (rate * eps), rate * time, self.discretisation.accuracy
                flux = smooth_flux(self.grid, index, flux, *scales)
            fields[name] = self.sampler(flux)
        if self.request.distribution:
            fields["f"] = self._distribution(time, rho, g)
        return fields

    def _distribution(self, time: float, rho: np.ndarray, g: Any) -> np.ndarray:
        """f from the directions of weight zero. `rho` is at the output points."""
        dims, directions = self.problem.dims, self.request.output_velocities(self.problem)
        folded, passive = Folded.of(dims, directions), self.ordinates.weights == 0
        deviation = self.sweeper.contract(g, np.eye(len(passive))[:, passive])
        f = rho[..., None] + self.sampler(deviation[folded.quadrant, :, folded.node].T)
        enters, inflow = self.walls.entering(time, components(dims, directions))
        f[self.walls.index] = np.where(enters, inflow, f[self.walls.index])
        return f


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
