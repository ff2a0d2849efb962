"""From a request to a solution: plan, refine, and put the parts of the result together."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.transport.layer_flux import DIFFUSIVE
from kinetic.reference.transport.march import March
from kinetic.reference.transport.ordinates import FLUXES
from kinetic.reference.transport.plan import Levels, Plan
from kinetic.reference.transport.rays import Rays
from kinetic.reference.transport.refine import Refinement, Run, stack
from kinetic.reference.transport.sweeper import CPU, Backend
from kinetic.reference.transport.uncollided import Uncollided, rays_for
from kinetic.results import Fields


def solve(problem: TransportProblem, request: Request, backend: Backend = CPU) -> Solution:
    """The kinetic solution at one Knudsen number."""
    return from_initial_data(problem, request, partial(_evolve, backend=backend))


def from_initial_data(
    problem: TransportProblem,
    request: Request,
    evolve: Callable[[TransportProblem, Request], Solution],
) -> Solution:
    """The data themselves at t = 0, then what `evolve` gives at the positive times."""
    parts = [initial_data(problem, request)] if request.times[0] == 0 else []
    if request.times[-1] > 0:
        parts.append(evolve(problem, request))
    return Solution(
        {name: np.concatenate([part.fields[name] for part in parts]) for name in parts[-1].fields},
        max(part.error_estimate for part in parts),
        parts[-1].resolution,
        request.output_velocities(problem) if request.distribution else None,
    )


def initial_data(problem: TransportProblem, request: Request) -> Solution:
    """The moments of the initial formula, which need no mesh."""
    fields, errors = _trace(Uncollided(Rays(problem, request.eps), request), [0.0])
    return Solution(fields, float(errors[0] / (np.sqrt(np.mean(fields["rho"] ** 2)) or 1)))


def _evolve(problem: TransportProblem, request: Request, backend: Backend) -> Solution:
    plan = Plan(problem, request, request.eps)
    rays = rays_for(plan)
    march = cache(lambda levels: March(problem, request, plan(levels), backend, rays).run())
    plain = Refinement(plan, lambda levels: march(levels)[0])
    if rays is None:
        return plain.converge()
    exact, errors = _trace(Uncollided(rays, request, plan.scales.least_removal), plan.times)

    def with_rays(levels: Levels) -> Run:
        run, discrete = march(levels)
        fields = {name: f - discrete[name] + exact[name] for name, f in run.fields.items()}
        # In a layer the errors of the collided and the uncollided flux cancel, and each has 1/ε.
        diffusive = plan.scales.least_removal * plan.times > DIFFUSIVE
        for name in FLUXES[problem.dims]:
            fields[name][diffusive] = run.fields[name][diffusive]
        return replace(run, fields=fields)

    traced = Refinement(plan, with_rays, errors, rays)
    # Where inflow and initial data fit together, f is smoother than its uncollided part.
    agree = traced.best.distance(plain.best) < 3 * traced.estimate
    return (plain if agree and 10 * plain.estimate < traced.estimate else traced).converge()


def _trace(rays: Uncollided, times: Iterable[float]) -> tuple[Fields, np.ndarray]:
    """The uncollided fields, and at each time the root mean square error of their ρ."""
    with ThreadPoolExecutor(rays.request.threads) as pool:
        snapshots, errors = zip(*(rays.fields(time, pool.map) for time in times), strict=True)
    return stack(snapshots), np.array(errors)
