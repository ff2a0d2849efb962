"""The commands that need no network."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import kinetic
from kinetic.cli import options
from kinetic.errors import choose


def list_names() -> None:
    """List the built-in problems, the models, the multi-task methods and the presets."""
    import pkgutil

    from kinetic._support.summaries import format_table
    from kinetic.neural.settings import PRESETS

    problems = map(kinetic.load_problem, kinetic.list_problems())
    rows = [[problem.name, problem.model, problem.description] for problem in problems]
    print(format_table(["problem", "model", "description"], rows))
    # A method is a file of its name; importing them would load torch.
    methods = pkgutil.iter_modules([str(Path(kinetic.__file__).parent / "mtl" / "methods")])
    print("\nmodels:", " ".join(kinetic.list_models()))
    print("methods:", " ".join(module.name for module in methods))
    print("presets:", " ".join(PRESETS))


def solve(
    problem: options.Problem,
    eps: options.Eps,
    times: options.Times = None,
    points: options.Points = 200,
    x: options.X = None,
    y: options.Y = None,
    v: options.V = None,
    parameters: options.Parameters = None,
    tol: Annotated[float, Option(help="The relative l2 error to refine to.")] = 1e-4,
    cells: Annotated[int | None, Option(help="Use a fixed grid of this many cells.")] = None,
    velocities: Annotated[int | None, Option(help="Velocity nodes of a fixed grid.")] = None,
    steps: Annotated[int | None, Option(help="Time steps of a fixed grid.")] = None,
    work: Annotated[float, Option(help="A factor on the cap on work.")] = 1.0,
    limit: Annotated[str | None, Option(help="Solve this limit model instead.")] = None,
    against: options.Against = None,
    distribution: options.Distribution = False,
    backend: Annotated[str, Option(help="cpu or cuda.")] = "cpu",
    scheduler: options.Scheduler = None,
    out: options.ResultFile = None,
    plot: options.PlotFile = None,
    workers: options.Workers = None,
) -> None:
    """Solve a problem with the classical solver."""
    options.check_outputs(out, plot)
    loaded = kinetic.load_problem(problem)
    if against is not None:
        against = choose("limit model", against, kinetic.limit_models(loaded))
    from kinetic.reference.solve import solved_parts

    request: dict[str, Any] = {
        "problem": loaded,
        "eps": options.joined(eps),
        "times": options.joined(times),
        "points": points,
        "tol": tol,
        "x": options.joined(x),
        "y": options.joined(y),
        "parameters": options.named("--param", parameters),
    }
    result = solved_parts(
        **request,
        v=options.joined(v),
        cells=cells,
        velocities=velocities,
        steps=steps,
        distribution=distribution,
        work=work,
        limit=limit,
        backend=backend,
        scheduler=scheduler,
        workers=workers,
        progress=sys.stderr.isatty(),
    )
    compared = kinetic.solve(**request, limit=against) if against else None
    options.deliver(result, out, plot, compared)
