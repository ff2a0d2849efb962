"""From a request to a solution: plan, refine, and put the parts of the result together."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np

from kinetic.numerics.norms import rms
from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.transport.fields import TransportRun, stack
from kinetic.reference.transport.kernels.cpu import CPU
from kinetic.reference.transport.kernels.state import Backend
from kinetic.reference.transport.layer_flux import DIFFUSIVE
from kinetic.reference.transport.planning import Levels, TransportPlanner
from kinetic.reference.transport.refinement import TransportRefinement
from kinetic.reference.transport.steady import settled
from kinetic.reference.transport.stepping import Stepper
from kinetic.reference.transport.uncollided.moments import Uncollided
from kinetic.reference.transport.uncollided.planning import rays_for
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.results import Fields

_AGREEING = 3  # times its estimate, which is the most that a true error is seen to be
_FAR_BETTER = 10  # times smaller an estimate, for which the mesh alone is preferred to rays


def solve(problem: TransportProblem, request: Request, backend: Backend = CPU) -> Solution:
    """The kinetic solution at one Knudsen number."""
    return from_initial_data(problem, request, partial(_evolve, backend=backend))


def from_initial_data(
    problem: TransportProblem,
    request: Request,
    evolve: Callable[[TransportProblem, Request], Solution],
) -> Solution:
    """The data themselves at t = 0, then what `evolve` gives at the positive times."""
    if problem.steady:
        found = evolve(*settled(problem, request))
        v = request.output_velocities(problem) if request.distribution else None
        return replace(found, resolution=found.resolution | {"steps": 0}, velocities=v)
    parts = [initial_data(problem, request)] if request.times[0] == 0 else []
    if request.times[-1] > 0:
        parts.append(evolve(problem, request))
    worst = max(parts, key=lambda part: part.error_estimate)
    return Solution(
        {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[-1].fields},
        worst.error_estimate,
        parts[-1].resolution,
        request.output_velocities(problem) if request.distribution else None,
        worst.shortfall,
    )


def initial_data(problem: TransportProblem, request: Request) -> Solution:
    """The moments of the initial formula, which need no mesh."""
    fields, errors = _trace(Uncollided(RayTracer(problem, request.eps), request), [0.0])
    return Solution(fields, float(errors[0] / (rms(fields["rho"]) or 1)))


def _evolve(problem: TransportProblem, request: Request, backend: Backend) -> Solution:
    planner = TransportPlanner(problem, request, request.eps)
    rays = rays_for(planner)
    run_at = cache(lambda levels: Stepper(problem, request, planner(levels), backend, rays).run())
    plain = TransportRefinement(planner, lambda levels: run_at(levels)[0])
    if rays is None:
        return plain.converge()
    exact, errors = _trace(Uncollided(rays, request, planner.scales.least_removal), planner.times)

    def with_rays(levels: Levels) -> TransportRun:
        run, discrete = run_at(levels)
        fields = {name: f - discrete[name] + exact[name] for name, f in run.fields.items()}
        # In a layer the errors of the collided and the uncollided flux cancel, and each has 1/ε.
        rate, size = planner.scales.least_removal, planner.scales.size
        ages = np.array([rate * (request.eps * size) ** 2]) if problem.steady else planner.times
        diffusive = rate * ages > DIFFUSIVE
        for name in FLUXES[problem.dims]:
            fields[name][diffusive] = run.fields[name][diffusive]
        return replace(run, fields=fields)

    traced = TransportRefinement(planner, with_rays, errors, rays)
    # Where inflow and initial data fit together, f is smoother than its uncollided part.
    agree = traced.best.distance(plain.best) < _AGREEING * traced.estimate
    return (
        plain if agree and _FAR_BETTER * plain.estimate < traced.estimate else traced
    ).converge()


def _trace(rays: Uncollided, times: Iterable[float]) -> tuple[Fields, np.ndarray]:
    """The uncollided fields, and at each time the root mean square error of their ρ."""
    with ThreadPoolExecutor(rays.request.threads) as pool:
        snapshots, errors = zip(*(rays.fields(time, pool.map) for time in times), strict=True)
    return stack(snapshots), np.array(errors)


def solve_cuda(problem: TransportProblem, requests: list[Request]) -> list[Solution]:
    """As `solve`, one request after another, with all work over directions on the GPU."""
    array_module()  # says what is missing before numba's CUDA target is imported
    from kinetic.reference.transport.kernels.gpu import backend

    return [solve(problem, replace(request, threads=1), backend()) for request in requests]
