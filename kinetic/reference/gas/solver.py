"""The kinetic solve, from a request to its solution."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from kinetic.problems import GasProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.gas import cpu
from kinetic.reference.gas.distribution import distribution
from kinetic.reference.gas.initial import InitialData
from kinetic.reference.gas.planning import KineticPlanner, Plan
from kinetic.reference.gas.refinement import Run, drive, refine, solution


def solve(problem: GasProblem, request: Request) -> Solution:
    """Solve the BGK or ES-BGK equation at one Knudsen number."""
    return drive(_solver(problem, request), cpu.execute)


def solve_cuda(problem: GasProblem, requests: list[Request]) -> list[Solution]:
    """Solve on the GPU. Each round runs the next grid of every unfinished request as one batch."""
    array_module()
    from kinetic.reference.gas import gpu  # needs the CUDA packages

    solvers = [_solver(problem, request) for request in requests]
    solutions: dict[int, Solution] = {}
    runs: dict[int, Run | None] = dict.fromkeys(range(len(solvers)))
    while runs:
        plans = {}
        for k, run in runs.items():
            try:
                plans[k] = next(solvers[k]) if run is None else solvers[k].send(run)
            except StopIteration as stop:
                solutions[k] = stop.value
        runs = dict(zip(plans, gpu.execute(list(plans.values())), strict=True)) if plans else {}
    return [solutions[k] for k in range(len(solvers))]


def _solver(problem: GasProblem, request: Request) -> Generator[Plan, Run, Solution]:
    """Just after a jump the solution needs a far finer mesh than later, but for few steps and
    on little of the domain. So much earlier times are solved apart, on a share of the work."""
    data = InitialData(problem)
    parts, times, share = [], request.times, 1.0
    while len(times):
        early = times < (times[-1] / 3 if data.discontinuous and not request.cells else 0)
        planner = KineticPlanner(problem, replace(request, times=times[~early]), data)
        parts.append((yield from _part(planner, share)))
        times, share = times[early], share / 3
    fields = {
        name: np.concatenate([p.fields[name] for p in parts[::-1]]) for name in parts[0].fields
    }
    worst = max(parts, key=lambda part: part.error_estimate)
    return replace(worst, fields=fields, resolution=parts[0].resolution)


def _part(planner: KineticPlanner, share: float) -> Generator[Plan, Run, Solution]:
    problem, request = planner.problem, planner.request
    refined = (yield from refine(planner, share)) if request.times[-1] > 0 else None
    result = solution(planner, problem.physics.velocity_dims, refined)
    if not request.distribution:
        return result
    v = request.output_velocities(problem)
    f = yield from distribution(planner, refined, v)
    return replace(result, fields=result.fields | {"f": f}, velocities=v)
