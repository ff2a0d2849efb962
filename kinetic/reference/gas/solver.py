"""The kinetic solve, from a request to its solution."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from kinetic.problems import GasProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.gas import cpu
from kinetic.reference.gas.initial import InitialData
from kinetic.reference.gas.planning import KineticPlanner, Plan
from kinetic.reference.gas.refinement import Refined, Run, drive, first_positive, refine, solution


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
    return replace(parts[0], fields=fields, error_estimate=max(p.error_estimate for p in parts))


def _part(planner: KineticPlanner, share: float) -> Generator[Plan, Run, Solution]:
    problem, request = planner.problem, planner.request
    refined = (yield from refine(planner, share)) if request.times[-1] > 0 else None
    result = solution(planner, problem.physics.velocity_dims, refined)
    if not request.distribution:
        return result
    f = yield from _distribution(planner, refined)
    nodes = planner.output_velocities().nodes
    return replace(result, fields=result.fields | {"f": f}, velocities=nodes)


def _distribution(
    planner: KineticPlanner, refined: Refined | None
) -> Generator[Plan, Run, np.ndarray]:
    """f at the output velocities. It takes one more run, because f may jump in v and so cannot
    be interpolated from other nodes."""
    request, nodes = planner.request, planner.output_velocities().nodes
    f = np.zeros((len(request.times), len(request.x), len(nodes)))
    rho, u, T = planner.data(request.x)[:, :, None]
    f[request.times == 0] = rho / np.sqrt(2 * np.pi * T) * np.exp(-((nodes - u) ** 2) / (2 * T))
    if refined is not None:
        plan, run, _ = yield from first_positive(planner.distribution_plans(refined.level))
        assert run.distribution is not None
        index = np.rint((nodes - plan.velocities.lowest) / plan.velocities.spacing).astype(int)
        covered = (index >= 0) & (index < plan.velocities.count)
        f[-len(run.distribution) :, :, covered] = run.distribution[:, :, index[covered]]
    return np.maximum(f, 0)  # what is negative is a ripple of the scheme
