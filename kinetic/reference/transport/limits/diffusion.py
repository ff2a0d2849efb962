"""The limit ε → 0: ρ_t = ∇·(κ ∇ρ/(σ_s (1 − g))) − σ_a ρ + Q, by continuous elements."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from kinetic.numerics.element import MeshAxis
from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES, WALLS
from kinetic.reference.contract import Request, Solution
from kinetic.reference.transport import steady
from kinetic.reference.transport.algebra import factor_work, factorise
from kinetic.reference.transport.boundaries import Reflector, inflow_forcings
from kinetic.reference.transport.collisions import cross_section, diffusivity
from kinetic.reference.transport.data import Forcing, by_direction, project, source_forcing
from kinetic.reference.transport.fields import TransportRun, peak
from kinetic.reference.transport.integrator import RADAU
from kinetic.reference.transport.limits.milne import wall_weights
from kinetic.reference.transport.mesh import PointSampler
from kinetic.reference.transport.planning import TransportPlan, TransportPlanner, output_points
from kinetic.reference.transport.refinement import TransportRefinement
from kinetic.reference.transport.solver import from_initial_data, initial_data
from kinetic.reference.transport.stepping import SETUP_COST
from kinetic.results import Fields
from kinetic.results.coordinates import inner_side

_SOLVE_COST = 1e5  # updates that take as long as the interpreter does in a stage


def solve_diffusion(problem: TransportProblem, request: Request) -> Solution:
    """The diffusion limit, the same for every `request.eps`."""
    solution = from_initial_data(problem, replace(request, distribution=False), _evolve)
    fields = solution.fields
    if request.times[0] == 0:
        for index, name in enumerate(FLUXES[problem.dims]):
            fields[name][0] = _initial_flux(problem, request, index)
    if not request.distribution:
        return solution
    directions = request.output_velocities(problem)
    isotropic = np.repeat(fields["rho"][..., None], len(directions), axis=-1)
    return replace(solution, fields=fields | {"f": isotropic}, velocities=directions)


def _evolve(problem: TransportProblem, request: Request) -> Solution:
    planner = TransportPlanner(problem, request, eps=0)
    return TransportRefinement(
        planner, lambda at: Heat(problem, planner(at)).run(request)
    ).converge()


def _initial_flux(problem: TransportProblem, request: Request, index: int) -> np.ndarray:
    """Fick's law on the initial density, by a difference that is one-sided at the ends."""
    axes = problem.domain.axes
    name, (low, high) = list(axes.items())[index]
    points, step = output_points(request), 1e-6 * (high - low)
    moved: list[dict[str, Any]] = [
        {name: (points[index] + change).clip(low, high)} for change in (step, -step)
    ]
    ahead, behind = (initial_data(problem, replace(request, **m)).fields["rho"][0] for m in moved)
    gaps = (moved[0][name] - moved[1][name]).reshape(-1, *[1] * (problem.dims - 1 - index))
    grids = zip(axes, np.meshgrid(*points, indexing="ij"), strict=True)
    sigma_s = problem.physics.sigma_s(**{axis: inner_side(at, axes[axis]) for axis, at in grids})
    return diffusivity(problem, sigma_s) * (behind - ahead) / gaps


def _joining(axis: MeshAxis) -> sparse.csr_array:
    """From the values of a continuous field to the nodes, of which two share each face."""
    node = np.arange(axis.size)
    count = axis.size - axis.cells + (not axis.periodic)
    return sparse.csr_array(
        (np.ones(axis.size), (node, (node - node // axis.element.size) % count))
    )


class Heat:
    """The diffusion equation on one grid."""

    def __init__(self, problem: TransportProblem, plan: TransportPlan) -> None:
        self.problem, self.spans = problem, plan.spans
        self.grid, self.ordinates = grid, ordinates = plan.grid, plan.ordinates
        conductivity = diffusivity(problem, cross_section(grid, problem.physics.sigma_s, 0))
        joinings = [_joining(axis) for axis in grid.axes]
        self.shape = tuple(joining.shape[1] for joining in joinings)
        self.to_nodes = reduce(sparse.kron, joinings).tocsr()
        self.integrate = (self.to_nodes.T * grid.weights).tocsr()
        self.mass = self.integrate.sum(axis=1)
        self.absorption = cross_section(grid, problem.physics.sigma_a, np.inf)
        self.stiffness = sparse.diags_array(self.integrate @ self.absorption)
        self.fluxes = []
        for index, axis in enumerate(grid.axes):
            slope = grid.along(index, axis.derivative()) @ self.to_nodes
            self.fluxes.append(sparse.diags_array(-conductivity) @ slope)
            self.stiffness -= (slope.T * grid.weights) @ self.fluxes[-1]
        self.source = source_forcing(problem, grid, ordinates)
        self.inflow = inflow_forcings(problem, grid, ordinates)
        self.wall_weights = [
            wall_weights(problem, ordinates, k)[0] for k in range(len(self.inflow))
        ]
        self.beams = [self._beam(wall) for wall in problem.beams]
        held = [np.ones_like(forcing.at_time(0.0)) for forcing in self.inflow]
        for side in Reflector.all_of(problem):  # a wall that loses any share at all holds ρ at 0
            held[side.axis][side.entered(ordinates)] = side.albedo < 1
        self.on_walls = self._wall_sums(held).real
        self.free = self.on_walls == 0

    def run(self, request: Request) -> TransportRun:
        grid, weights = self.grid, self.ordinates.weights
        start = by_direction(grid, self.ordinates, self.problem.initial.f)
        rho = self.integrate @ (start @ weights).sum(axis=0) / self.mass
        sampler = PointSampler(grid, output_points(request))
        snapshots: list[Fields] = []
        peaks = [peak((np.abs(start) @ weights).sum(axis=0), grid.weights)]
        self.work = SETUP_COST
        for state in self._settled(rho, request) if self.problem.steady else self._advanced(rho):
            operators = zip(
                ("rho", *FLUXES[len(grid.axes)]), (self.to_nodes, *self.fluxes), strict=True
            )
            snapshots.append({name: sampler(operator @ state) for name, operator in operators})
            peaks.append(peak(np.abs(state), self.mass))
        return TransportRun.of(snapshots, peaks, self.work)

    def _advanced(self, rho: np.ndarray) -> Iterator[np.ndarray]:
        for span in self.spans:
            solvers = [self._solver(shift, len(span.starts)) for shift in RADAU.shifts / span.step]
            for time in span.starts:
                stages = zip(
                    solvers,
                    self.source.stages(time, span.step),
                    self._walls(time, span.step),
                    strict=True,
                )
                rho = (
                    RADAU.weights @ np.array([solve(rho, *data) for solve, *data in stages])
                ).real
            if span.is_output:
                yield rho

    def _settled(self, rho: np.ndarray, request: Request) -> Iterator[np.ndarray]:
        solve = self._solver(complex(steady.shift_for(self.problem, request)), 1)
        steady.check_subcritical(
            self.absorption, lambda q: self.to_nodes @ solve(0 * rho, q, 0j * rho)
        )
        state = solve(rho, self.source.stages(0, 1)[0], self._walls(0, 1)[0]).real
        yield state + steady.keeps_particles(self.problem) * np.average(
            rho - state, weights=self.mass
        )

    def _solver(self, shift: complex, uses: int) -> Callable[..., np.ndarray]:
        """From ρ before a stage, the source and the walls' values to ρ after it."""
        matrix = (self.stiffness + sparse.diags_array(shift * self.mass)).tocsr()[self.free]
        factors = factorise(matrix[:, self.free])
        self.work += factor_work(factors) + uses * (_SOLVE_COST + 2 * factors.nnz)

        def solve(rho: np.ndarray, source: np.ndarray, stage: np.ndarray) -> np.ndarray:
            gain = shift * self.mass * rho + self.integrate @ source
            stage[self.free] = factors.solve(gain[self.free] - matrix @ stage)
            return stage

        return solve

    def _beam(self, wall: str) -> tuple[Reflector, Forcing]:
        """Its side, and the isotropic inflow that gives the same wall value."""
        (name, end), beam, axes = WALLS[wall], self.problem.beams[wall], self.problem.domain.axes
        index = list(axes).index(name)
        worth, place = (
            wall_weights(self.problem, self.ordinates, index, beam.cosine)[1],
            {name: axes[name][end]},
        )
        forcing = Forcing(
            lambda t: worth * project(self.grid.wall(index), beam.flux, t=t, **place)[:, 0],
            [beam.flux],
        )
        return Reflector(index, end, 0.0, False), forcing

    def _walls(self, time: float, step: float) -> list[np.ndarray]:
        """For each stage, the values on the walls."""
        inflows, found = [forcing.stages(time, step) for forcing in self.inflow], []
        for k in range(len(RADAU.shifts)):
            entering = [values[k] for values in inflows]
            for side, forcing in self.beams:
                side.emit(self.ordinates, forcing.stages(time, step)[k], entering)
            found.append(self._wall_sums(entering) / np.where(self.free, 1, self.on_walls))
        return found

    def _wall_sums(self, entering: list[np.ndarray]) -> np.ndarray:
        """The wall values that inflows set, added up where two cells or two walls meet."""
        sums = np.zeros(self.grid.size, complex)
        for index, values in enumerate(entering):
            sums += self.grid.onto_walls(
                index, self.ordinates.signs[:, index], values @ self.wall_weights[index]
            )
        return self.to_nodes.T @ sums
