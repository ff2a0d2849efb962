"""`kinetic.solve`: one classical solve for each Knudsen number, gathered into a Dataset."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from kinetic import results
from kinetic._support import arguments, parallel
from kinetic._support.processors import cores
from kinetic._support.progress import progress_bar
from kinetic.errors import AccuracyWarning, InputError, KineticWarning, choose
from kinetic.numerics.norms import rms
from kinetic.problems import Problem, ProblemLike, load_problem
from kinetic.problems.base import setting_of
from kinetic.problems.features import check_features
from kinetic.problems.registry import Model, model_of
from kinetic.reference.contract import Request, Solution
from kinetic.results.coordinates import choose_places
from kinetic.results.parts import Parts
from kinetic.results.sweeps import Parameters, Sweep

if TYPE_CHECKING:
    import xarray as xr

_FEW_SOLVES = 8  # 1D solves a core, up to which starting processes costs more than it gains


def solve(
    problem: ProblemLike,
    eps: arguments.Numbers,
    times: arguments.Numbers | None = None,
    points: int = 200,
    tol: float = 1e-4,
    *,
    x: arguments.Numbers | None = None,
    y: arguments.Numbers | None = None,
    v: arguments.Numbers | None = None,
    parameters: Parameters = None,
    cells: int | None = None,
    velocities: int | None = None,
    steps: int | None = None,
    distribution: bool = False,
    work: float = 1.0,
    limit: str | None = None,
    backend: str = "cpu",
    scheduler: str | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> xr.Dataset:
    """Solve a problem at each Knudsen number with an asymptotic-preserving scheme.

    Args:
        problem: a built-in name, the path of a problem file, or a problem object.
        eps: one Knudsen number or several.
        times: output times. The default is the problem's final time.
        points: fields are given at the centres of this many equal cells along each axis.
        tol: refine until the estimated relative l2 error of the primary fields is below this.
        x: give the fields at these places instead, in this order. Walls are allowed.
        y: the same along y.
        v: also return f, at these velocities. In 2D they are the angles of the directions.
        parameters: values in place of the problem's own. A list adds a dimension of its name,
            and the rows of a DataFrame add the dimension `sample`.
        cells: use this fixed grid instead of refining; `velocities` and `steps` fix the rest.
        distribution: also return f. Without `v` it is on nodes that `predict` shares, and the
            coordinate `weight` holds their quadrature weights.
        work: a factor on the cap on work that can stop the refinement before `tol`.
        limit: solve this limit model instead, one of `limit_models(problem)`.
        backend: "cpu" or "cuda".
        scheduler: "processes", "threads" or the address of a Dask scheduler. The default is
            local processes, or threads where the solves are too few to repay starting them.
        progress: show a progress bar on standard error.
        workers: how many solves run at once, and the most cores that they use together.

    Returns:
        Fields on (eps, t, x) or (eps, t, x, y), and for each eps the grid, `error_estimate`
        and `error_estimate_l1`.
    """
    return solved_parts(**locals()).dataset()


def solved_parts(
    *,
    problem: ProblemLike,
    eps: arguments.Numbers,
    times: arguments.Numbers | None,
    points: int,
    tol: float,
    x: arguments.Numbers | None,
    y: arguments.Numbers | None,
    v: arguments.Numbers | None,
    parameters: Parameters,
    cells: int | None,
    velocities: int | None,
    steps: int | None,
    distribution: bool,
    work: float,
    limit: str | None,
    backend: str,
    scheduler: str | None,
    progress: bool,
    workers: int | None,
) -> Parts:
    """`solve`, short of building the Dataset."""
    problem = load_problem(problem)
    knudsen = arguments.knudsen_numbers(eps)
    instants = arguments.output_times(times, problem.t_final)
    points, tol = arguments.count("points", points), arguments.tolerance(tol)
    work = arguments.factor("work", work)
    workers = None if workers is None else arguments.count("workers", workers)
    asked = {"cells": cells, "velocities": velocities, "steps": steps}
    grid: dict[str, Any] = {
        key: arguments.count(key, n) for key, n in asked.items() if n is not None
    }
    if grid and cells is None:
        raise InputError(f"{min(grid)}: a fixed grid needs cells too; give cells, or neither")
    sweep = Sweep.of(problem, parameters)
    places = choose_places(
        problem,
        len(knudsen) * len(sweep) * len(instants),
        points,
        x,
        y,
        v,
        distribution=distribution,
        velocities=grid.get("velocities"),
    )
    limit = limit and choose("limit model", limit, limit_models(problem))
    if not limit:
        require_solver(problem)
    backend = _backend(choose("backend", backend, ("cpu", "cuda")), problem, limit, scheduler)

    members = [problem.at(values) for values in sweep.sets()]
    unseen = np.tile([check_features(member, instants[-1]) for member in members], len(knudsen))

    space, nodes = places.points, places.velocities
    shared = Request(1.0, instants, space["x"], space.get("y"), tol, **grid)
    shared = replace(shared, distribution=nodes is not None, v=nodes, work=work)
    threads = (
        1
        if scheduler not in (None, *parallel.LOCAL_SCHEDULERS)
        else max(min(workers or cores(), cores()) // (len(knudsen) * len(sweep)), 1)
    )
    requests = [replace(shared, eps=float(value), threads=threads) for value in knudsen]
    if backend == "cuda":
        by_member = [model_of(problem).part("cuda_solver")(one, requests) for one in members]
        solutions = [solution for same_eps in zip(*by_member, strict=True) for solution in same_eps]
    else:
        jobs = [(member, request) for request in requests for member in members]
        solutions = _solve_each(jobs, limit, scheduler, workers, progress)

    data = results.assemble(
        problem,
        knudsen,
        instants,
        places,
        [solution.fields for solution in solutions],
        source=limit or "reference",
        settings={"tol": tol, "points": points, "backend": backend, **grid},
        sweep=sweep,
    )
    estimates = {
        "error_estimate": [one.error_estimate for one in solutions],
        "error_estimate_l1": [_l1_estimate(problem, one) for one in solutions],
    }
    for name, errors in estimates.items():
        data.variables[name] = sweep.spread(np.maximum(errors, unseen))
    for name in dict.fromkeys(name for solution in solutions for name in solution.resolution):
        data.variables[name] = sweep.spread(
            [solution.resolution.get(name, 0) for solution in solutions]
        )
    for (value, values), solution in zip(product(knudsen, sweep.sets()), solutions, strict=True):
        if not grid and not solution.error_estimate <= tol:
            message = solution.shortfall.message(value, solution.error_estimate, tol)
            message = f"with {setting_of(values)}, " * bool(values) + message
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    return data


def limit_models(problem: ProblemLike) -> list[str]:
    """The names of a problem's limit models, for `solve(..., limit=name)`."""
    return list(model_of(load_problem(problem)).part("limits") or ())


def require_solver(problem: Problem) -> None:
    """Refuse a problem whose model has no classical solver."""
    if not model_of(problem).has("solver"):
        raise InputError(
            f"the model '{problem.model}' has no classical solver; register it with solver=, "
            "or give validate and compare a solution as reference="
        )


def _l1_estimate(problem: Problem, solution: Solution) -> float:
    """The solver's own, or what follows because a mean is at most a root mean square."""
    if solution.l1_estimate is not None:
        return solution.l1_estimate
    snapshots = (one for name in problem.primary_fields for one in solution.fields[name])
    scaled = (np.abs(one) / np.abs(one).max() for one in snapshots if np.any(one))
    return solution.error_estimate * max((rms(one) / one.mean() for one in scaled), default=1.0)


def _solver(model: Model, limit: str | None) -> Callable[[Problem, Request], Solution]:
    return model.part("limits")[limit] if limit else model.part("solver")


def _backend(asked: str, problem: Problem, limit: str | None, scheduler: str | None) -> str:
    if asked == "cpu":
        return asked
    if limit or not (problem.suits_gpu and model_of(problem).has("cuda_solver")):
        message = "this solver is too small to gain from a GPU, so it uses the CPU"
        warnings.warn(message, KineticWarning, stacklevel=4)
        return "cpu"
    if scheduler:
        raise InputError("scheduler: the CUDA back end runs on this machine; give one or the other")
    return asked


def _solve_one(model: Model, problem: Problem, request: Request, limit: str | None) -> Solution:
    model.install()  # a worker process has not run the script that registered it
    solution = _solver(model, limit)(problem, request)
    if not isinstance(solution, Solution):
        raise InputError(
            f"the solver of the model '{problem.model}' returned a {type(solution).__name__}; "
            "return kinetic.Solution(fields, error_estimate)"
        )
    return solution


def _solve_each(
    jobs: list[tuple[Problem, Request]],
    limit: str | None,
    scheduler: str | None,
    workers: int | None,
    progress: bool,
) -> list[Solution]:
    problem = jobs[0][0]
    short = _FEW_SOLVES * cores() if len(problem.domain.axes) == 1 else 1
    scheduler = scheduler or ("threads" if len(jobs) <= short or limit else "processes")
    model = model_of(problem)
    calls = [(model, *job, limit) for job in jobs]
    solutions: dict[int, Solution] = {}
    _solver(model, limit)  # this and the next load the BLAS libraries whose threads are limited
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401
    with (
        threadpool_limits(1),
        progress_bar(f"{problem.name}, solves", len(jobs), progress) as report,
    ):
        for index, outcome in parallel.run_jobs(_solve_one, calls, scheduler, workers):
            if isinstance(outcome, Exception):
                raise outcome
            solutions[index] = outcome
            report(len(solutions), "")
    return [solutions[index] for index in range(len(jobs))]
