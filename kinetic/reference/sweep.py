"""`kinetic.solve`: one classical solve for each Knudsen number, gathered into a Dataset."""

import importlib
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import xarray as xr
from threadpoolctl import threadpool_limits

from kinetic import arguments, results
from kinetic.errors import AccuracyWarning, choose
from kinetic.problems import (
    GasProblem,
    Problem,
    ProblemLike,
    SemiconductorProblem,
    TransportProblem,
    load_problem,
)
from kinetic.reference.contract import Request

# Each package has `solve` and `LIMITS`, and `solve_cuda` where a GPU pays.
_PACKAGES: dict[type[Problem], str] = {
    GasProblem: "kinetic.reference.gas",
    TransportProblem: "kinetic.reference.transport",
    SemiconductorProblem: "kinetic.reference.semiconductor",
}


def solve(
    problem: ProblemLike,
    eps: arguments.Numbers,
    times: arguments.Numbers | None = None,
    points: int = 200,
    tol: float = 1e-4,
    *,
    cells: int | None = None,
    velocities: int | None = None,
    steps: int | None = None,
    distribution: bool = False,
    limit: str | None = None,
    backend: str = "cpu",
) -> xr.Dataset:
    """Solve a problem at each Knudsen number in `eps`."""
    import os

    problem = load_problem(problem)
    knudsen = arguments.knudsen_numbers(eps)
    instants = arguments.output_times(times, problem.t_final)
    points = arguments.count("points", points)
    results.check_size(problem, len(knudsen) * len(instants), points, distribution)
    space = problem.domain.centres(points)
    first = Request(
        knudsen[0],
        instants,
        space["x"],
        space.get("y"),
        arguments.tolerance(tol),
        cells,
        velocities,
        steps,
        distribution,
    )
    cores = len(os.sched_getaffinity(0))
    requests = [
        replace(first, eps=float(e), threads=max(1, cores // len(knudsen))) for e in knudsen
    ]
    package = importlib.import_module(_PACKAGES[type(problem)])
    if backend == "cuda":
        solutions = package.solve_cuda(problem, requests)
    else:
        solver = package.LIMITS[choose("limit", limit, package.LIMITS)] if limit else package.solve
        with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
            solutions = list(pool.map(partial(solver, problem), requests))
    data = results.assemble(
        problem,
        knudsen,
        instants,
        space,
        [s.fields for s in solutions],
        solutions[0].velocities,
        source=limit or "reference",
        settings={"tol": tol},
    )
    data["error_estimate"] = ("eps", [s.error_estimate for s in solutions])
    for name in solutions[0].resolution:
        data[name] = ("eps", [s.resolution.get(name, 0) for s in solutions])
    for e, s in zip(knudsen, solutions, strict=True):
        if cells is None and s.error_estimate > tol:
            warnings.warn(
                f"eps = {e:g}: cap on work; estimate {s.error_estimate:.1e}",
                AccuracyWarning,
                stacklevel=2,
            )
    return data
