"""The limit ε → 0: ρ_t = ∇·(κ ∇ρ/σ_s) − σ_a ρ + Q, by continuous elements and Radau steps."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from kinetic.numerics.element import MeshAxis
from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES
from kinetic.reference.contract import Request, Solution
from kinetic.reference.transport.algebra import factor_work, factorise
from kinetic.reference.transport.boundaries import inflow_forcings
from kinetic.reference.transport.collisions import cross_section, diffusivity
from kinetic.reference.transport.data import project, source_forcing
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
    return diffusivity(problem.dims, sigma_s) * (behind - ahead) / gaps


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
        conductivity = diffusivity(problem.dims, cross_section(grid, problem.physics.sigma_s, 0))
        joinings = [_joining(axis) for axis in grid.axes]
        self.shape = tuple(joining.shape[1] for joining in joinings)
        self.to_nodes = reduce(sparse.kron, joinings).tocsr()
        self.integrate = (self.to_nodes.T * grid.weights).tocsr()
        self.mass = self.integrate.sum(axis=1)
        absorption = project(grid, problem.physics.sigma_a)[:, 0].clip(0)
        self.stiffness = sparse.diags_array(self.integrate @ absorption)
        self.fluxes = []
        for index, axis in enumerate(grid.axes):
            slope = grid.along(index, axis.derivative()) @ self.to_nodes
            self.fluxes.append(sparse.diags_array(-conductivity) @ slope)
            self.stiffness -= (slope.T * grid.weights) @ self.fluxes[-1]
        self.source = source_forcing(problem, grid)
        self.inflow = inflow_forcings(problem, grid, ordinates)
        self.wall_weights = [wall_weights(ordinates, index) for index in range(len(self.inflow))]
        self.on_walls = self._wall_sums(
            [
                np.ones((len(ordinates.signs), grid.wall(i).size, len(ordinates.nodes)))
                for i in range(len(self.inflow))
            ]
        ).real

    def run(self, request: Request) -> TransportRun:
        grid, ordinates, initial = self.grid, self.ordinates, self.problem.initial.f
        start = np.array(
            [project(grid, initial, **ordinates.velocity(q)) for q in range(len(ordinates.signs))]
        )
        rho = self.integrate @ (start @ ordinates.weights).sum(axis=0) / self.mass
        sampler = PointSampler(grid, output_points(request))
        snapshots: list[Fields] = []
        peaks = [peak((np.abs(start) @ ordinates.weights).sum(axis=0), grid.weights)]
        work = SETUP_COST
        free = self.on_walls == 0
        for span in self.spans:
            shifts = RADAU.shifts / span.step
            matrices = [
                (self.stiffness + sparse.diags_array(s * self.mass)).tocsr()[free] for s in shifts
            ]
            factors = [factorise(matrix[:, free]) for matrix in matrices]
            work += sum(
                factor_work(lu) + len(span.starts) * (_SOLVE_COST + 2 * lu.nnz) for lu in factors
            )
            for time in span.starts:
                sources = self.source.stages(time, span.step)
                inflows = [forcing.stages(time, span.step) for forcing in self.inflow]
                stages = []
                for k, shift in enumerate(shifts):
                    stage = self._wall_sums([values[k] for values in inflows])
                    stage[~free] /= self.on_walls[~free]
                    gain = shift * self.mass * rho + self.integrate @ sources[k]
                    stage[free] = factors[k].solve(gain[free] - matrices[k] @ stage)
                    stages.append(stage)
                rho = (RADAU.weights @ np.array(stages)).real
            if span.is_output:
                operators = zip(
                    ("rho", *FLUXES[len(grid.axes)]), (self.to_nodes, *self.fluxes), strict=True
                )
                snapshots.append({name: sampler(operator @ rho) for name, operator in operators})
                peaks.append(peak(np.abs(rho), self.mass))
        return TransportRun.of(snapshots, peaks, work)

    def _wall_sums(self, entering: list[np.ndarray]) -> np.ndarray:
        """The wall values that inflows set, added up where two cells or two walls meet."""
        sums = np.zeros(self.grid.size, complex)
        for index, values in enumerate(entering):
            sums += self.grid.onto_walls(
                index, self.ordinates.signs[:, index], values @ self.wall_weights[index]
            )
        return self.to_nodes.T @ sums
