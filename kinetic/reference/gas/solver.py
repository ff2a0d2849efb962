"""From a request to a solution: the kinetic solve, and what the fluid limits share with it."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kinetic.problems import GasProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.distribution import distribution
from kinetic.reference.gas.fields import named_fields
from kinetic.reference.gas.kernels import cpu_engine
from kinetic.reference.gas.planning import GasPlan, GasPlanner
from kinetic.reference.gas.refinement import Planner, Refined, refine
from kinetic.reference.gas.stepping import GasRun
from kinetic.results.coordinates import inner_side

_EARLY = 3  # times before the last over this are solved apart, on this many times less work

Result = TypeVar("Result")


def solve(problem: GasProblem, request: Request) -> Solution:
    """Solve the BGK or ES-BGK equation at one Knudsen number."""
    return drive(_solver(problem, request), cpu_engine.execute)


def solve_cuda(problem: GasProblem, requests: list[Request]) -> list[Solution]:
    """Solve on the GPU. Each round runs the next grid of every unfinished request as one batch."""
    array_module()
    from kinetic.reference.gas.kernels import gpu_engine  # needs the CUDA packages

    solvers = [_solver(problem, request) for request in requests]
    solutions: dict[int, Solution] = {}
    runs: dict[int, GasRun | None] = dict.fromkeys(range(len(solvers)))
    while runs:
        plans = {}
        for k, run in runs.items():
            try:
                plans[k] = next(solvers[k]) if run is None else solvers[k].send(run)
            except StopIteration as stop:
                solutions[k] = stop.value
        done = gpu_engine.execute(list(plans.values())) if plans else []
        runs = dict(zip(plans, done, strict=True))
    return [solutions[k] for k in range(len(solvers))]


def _solver(problem: GasProblem, request: Request) -> Generator[GasPlan, GasRun, Solution]:
    """Just after a jump the solution needs a far finer mesh than later, but for few steps and
    on little of the domain. So much earlier times are solved apart, on a share of the work."""
    data = InitialData(problem)
    parts, times, share = [], request.times, 1.0
    while len(times):
        early = times < (times[-1] / _EARLY if data.discontinuous and not request.cells else 0)
        planner = GasPlanner(problem, replace(request, times=times[~early]), data)
        parts.append((yield from _part(planner, share)))
        times, share = times[early], share / _EARLY
    fields = {
        name: np.concatenate([p.fields[name] for p in parts[::-1]]) for name in parts[0].fields
    }
    worst = max(parts, key=lambda part: part.error_estimate)
    return replace(worst, fields=fields, resolution=parts[0].resolution)


def _part(planner: GasPlanner, share: float) -> Generator[GasPlan, GasRun, Solution]:
    problem, request = planner.problem, planner.request
    refined = (yield from refine(planner, share)) if request.times[-1] > 0 else None
    result = solution(planner, problem.physics.velocity_dims, refined)
    if not request.distribution:
        return result
    v = request.output_velocities(problem)
    f = yield from distribution(planner, refined, v)
    return replace(result, fields=result.fields | {"f": f}, velocities=v)


def drive(solver: Generator[Any, GasRun, Result], execute: Callable[[Any], GasRun]) -> Result:
    """Answer each plan of `solver` with `execute`, and return what it returns."""
    try:
        plan = next(solver)
        while True:
            plan = solver.send(execute(plan))
    except StopIteration as stop:
        return stop.value


def solution(planner: Planner, dims: int, refined: Refined | None) -> Solution:
    """The fields at the requested points. `refined` is None when only t = 0 is wanted."""
    request = planner.request
    values = np.zeros((len(request.times), 5, len(request.x)))
    values[request.times == 0, :3] = planner.data(inner_side(request.x, planner.data.ends))
    if refined is None:
        return Solution(named_fields(values, dims), 0.0)
    assert refined.run.profiles is not None
    values[request.times > 0] = refined.run.profiles.at(request.x, 5)
    fields, resolution = named_fields(values, dims), refined.plan.resolution
    return Solution(fields, refined.error, resolution, shortfall=refined.shortfall)
