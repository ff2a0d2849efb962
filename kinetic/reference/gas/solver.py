"""From a request to a solution: the choice among the schemes, and what the limits share with it."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kinetic.errors import ProblemError, SolverError
from kinetic.problems import GasProblem
from kinetic.reference.budget import Budget, Shortfall
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.distribution import distribution, initial_distribution, maxwellian
from kinetic.reference.gas.fields import Outcome
from kinetic.reference.gas.kernels import cpu_engine
from kinetic.reference.gas.moments import (
    Molecules,
    field_rows,
    maxwellian_moments,
    named_fields,
    primary_count,
    row_count,
)
from kinetic.reference.gas.planning import GasPlan, GasPlanner
from kinetic.reference.gas.refinement import Refined, refine
from kinetic.reference.gas.stepping import GasRun
from kinetic.results.coordinates import inner_side

_EARLY = 3  # times before the last over this are solved apart, on this many times less work
# Mean free paths, over the distance that waves go. Fronts below the first are far thinner than
# any even mesh, and those above the second suit a few elements.
_FLUID, _RAREFIED = 2e-4, 2e-2
_BEYOND_EVEN = 3e-3  # an even mesh is of first order at a wall, and would do no better
_WORTH_IT = 0.3  # of an estimate: what another scheme has to promise

Result = TypeVar("Result")
Solver = Generator[GasPlan, GasRun, Result]


def solve(problem: GasProblem, request: Request) -> Solution:
    """Solve the kinetic equation at one Knudsen number."""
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


def _solver(problem: GasProblem, request: Request) -> Solver[Solution]:
    """Just after a jump the solution needs a far finer mesh than later, but for few steps and
    on little of the domain. So much earlier times are solved apart, on a share of the work."""
    data = InitialData(problem, request.times[-1])
    if problem.steady:
        from kinetic.reference.gas.steady import steady_state

        return solution(data, request, [steady_state(data, request)])
    parts, times, share = [], request.times[request.times > 0], 1.0
    while len(times):
        early = times < (times[-1] / _EARLY if data.discontinuous and not request.cells else 0)
        parts.append((yield from _best(data, replace(request, times=times[~early]), share)))
        times, share = times[early], share / _EARLY
    return solution(data, request, parts[::-1])


def _best(data: InitialData, request: Request, share: float) -> Solver[Outcome]:
    """The scheme that suits the data, and then others for as long as they promise more."""
    travelled = min(np.ptp(data.ends), data.wave_speed * request.times[-1])
    rarefaction, found = data.free_path(request.eps) / travelled, []
    fluid = rarefaction < _FLUID and not request.cells
    if data.emits and (rarefaction > _RAREFIED or not data.discontinuous or request.cells):
        try:
            found.append(_by_elements(data, request, share))
        except SolverError:  # a front has formed that is too thin for them
            if request.cells and not data.discontinuous:
                raise
        if found and (request.cells or found[0].error <= request.tol):
            return found[0]
        if found and not fluid and found[0].error <= _BEYOND_EVEN:
            return found[0]
    if not (fluid and (data.discontinuous or data.emits)):
        planner = GasPlanner(data.problem, request, data)
        refined = yield from refine(planner, share)
        found.append(outcome(refined, request))
        if request.distribution:
            f = yield from distribution(planner, refined, request.output_velocities(data.problem))
            found[-1] = found[-1]._replace(distribution=f)
        capped = refined.shortfall in (Shortfall.WORK, Shortfall.MOST_WORK)
        short = capped and refined.error > request.tol and not request.cells
        if not (short and rarefaction < _RAREFIED and _fronts_promise(data, refined)):
            return min(found, key=lambda one: one.error)
    from kinetic.reference.gas.fronts import refinement as by_fronts

    found.append(by_fronts.converge(data, request, kinetic=True, share=share))
    return min(found, key=lambda one: one.error)


def _by_elements(data: InitialData, request: Request, share: float) -> Outcome:
    from kinetic.reference.gas.elements import planning, refinement, stepping

    budget, planner = (
        Budget(share * refinement.WORK_CAP, request),
        planning.ElementPlanner(data, request),
    )
    marcher = stepping.Marcher(planner, None if request.cells else budget)
    return refinement.converge(marcher, request, budget, data.contrast)


def _fronts_promise(data: InitialData, refined: Refined) -> bool:
    """Whether the fluid equations are much closer to the kinetic one than this even mesh is."""
    from kinetic.reference.gas.fronts import refinement as by_fronts

    profiles, request = refined.run.profiles, refined.plan.request
    assert profiles is not None
    rho, _, T, *_ = profiles.values[-1]
    tau = data.problem.physics.tau(x=inner_side(profiles.mesh.nodes, data.ends), rho=rho, T=T)
    free_path = request.eps * float((np.sqrt(T) / tau).max())
    errors = by_fronts.kinetic_error(data, request.x, lambda x: profiles.at(x)[-1], free_path)
    promised, _ = by_fronts.relative(errors[None], profiles.at(request.x)[-1:])
    return promised < _WORTH_IT * refined.error


def drive(solver: Generator[Any, GasRun, Result], execute: Callable[[Any], GasRun]) -> Result:
    """Answer each plan of `solver` with `execute`, and return what it returns."""
    try:
        plan = next(solver)
        while True:
            plan = solver.send(execute(plan))
    except StopIteration as stop:
        return stop.value


def outcome(refined: Refined, request: Request) -> Outcome:
    assert refined.run.profiles is not None
    values = refined.run.profiles.at(request.x, whole=True)
    errors = refined.error, refined.l1_error
    return Outcome(values, *errors, refined.plan.resolution, refined.shortfall)


def solution(data: InitialData, request: Request, parts: list[Outcome]) -> Solution:
    """The data themselves at t = 0, and then the `parts` in the order of their times."""
    problem = data.problem
    start = _initial_values(data, request)[None][: int(request.times[0] == 0)]
    fields = named_fields(np.concatenate([start, *(part.values for part in parts)]), problem)
    if fault := problem.physics.tau.uncovered(x=request.x, rho=fields["rho"], T=fields["T"]):
        raise ProblemError(f"physics.tau: {fault}")
    v = request.output_velocities(problem) if request.distribution else None
    if v is not None:
        f = [initial_distribution(problem, request.x, v)] * len(start)
        for part in parts:
            in_equilibrium = (maxwellian(states, v) for states in part.values)
            f += in_equilibrium if part.distribution is None else list(part.distribution)
        fields["f"] = np.array(f)
    if not parts:
        return Solution(fields, 0.0, velocities=v)
    worst, in_l1 = max(parts, key=lambda part: part.error), max(part.l1_error for part in parts)
    return Solution(fields, worst.error, parts[-1].resolution, v, worst.shortfall, in_l1)


def _initial_values(data: InitialData, request: Request) -> np.ndarray:
    x, problem = inner_side(request.x, data.ends), data.problem
    values, gas = np.zeros((row_count(problem.sheared), len(x))), Molecules.of(problem)
    parts, count = problem.initial.parts.values(), primary_count(len(values))
    if len(parts) > 1 and request.eps:
        values = field_rows(
            np.sum([maxwellian_moments(np.array(p.at(x)), gas) for p in parts], 0), gas
        )
        values[count] /= request.eps
    values[:count] = data(x)
    return values
