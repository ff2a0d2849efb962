"""The commands that train, use and check surrogates."""

import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import kinetic
from kinetic.cli import options
from kinetic.errors import InputError

if TYPE_CHECKING:
    from kinetic.neural.surrogate import Surrogate

Out = Annotated[Path, Option(help="The run folder to write.")]
Validate = Annotated[bool, Option(help="End by validating against the classical solver.")]
Reference = Annotated[Path | None, Option(help="A .nc file to compare with, in place of solving.")]


def _settings(changes: list[str] | None, **flags: Any) -> dict[str, Any]:
    """What --set and the command's own flags ask for."""
    from kinetic._support.arguments import assignments
    from kinetic.errors import choose
    from kinetic.neural.settings import Settings

    pairs = assignments("--set", changes or []).items()
    settings = {choose("setting", key, Settings.model_fields): value for key, value in pairs}
    given = {key: value for key, value in flags.items() if value is not None}
    if twice := settings.keys() & given.keys():
        raise InputError(f"{min(twice)}: given both as a flag and with --set; give it once")
    return settings | given


def _carry_out(training: Callable[[], "Surrogate"], out: Path, check: bool, hint: str) -> None:
    from kinetic._support import locks
    from kinetic.problems.registry import model_of

    with locks.kept():  # or the report could land beside another writer's run
        try:
            surrogate = training()
        except KeyboardInterrupt:
            print(f"interrupted; {hint}", file=sys.stderr)
            raise Exit(130) from None
        if int(os.environ.get("RANK", 0)):  # under torchrun, the first process speaks for all
            return
        if check and not model_of(surrogate.problem).has("solver"):
            print("no solver to validate with; see validate --reference", file=sys.stderr)
        elif check:
            report = kinetic.validate(surrogate, progress=True)
            report.save(out)
            print(report)
    print(f"{surrogate.steps} steps in {surrogate.seconds:.0f} s; wrote {out}", file=sys.stderr)


def train(
    problem: options.Problem,
    out: Out,
    method: Annotated[str | None, Option(help="The multi-task method; default hrgrad.")] = None,
    preset: options.Preset = None,
    steps: options.Steps = None,
    seed: Annotated[int | None, Option(help="Fixes the result; default 0.")] = None,
    device: options.Device = None,
    changes: options.Changes = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: options.Overwrite = False,
    validate: Validate = True,
    labels: Annotated[int | None, Option(help="Classical solves to add to the loss.")] = None,
    start: Annotated[Path | None, Option(help="A run folder whose weights to start from.")] = None,
    observations: Annotated[
        Path | None, Option(help="A CSV file of values to add to the loss.")
    ] = None,
) -> None:
    """Train one network for every Knudsen number."""
    loaded = kinetic.load_problem(problem)
    flags = {"method": method, "preset": preset, "steps": steps, "seed": seed, "labels": labels}
    settings = _settings(changes, **flags)
    training = partial(
        kinetic.train,
        loaded,
        out=out,
        device=device,
        resume=resume,
        overwrite=overwrite,
        progress=True,
        start=start,
        observations=observations,
        **settings,
    )
    _carry_out(training, out, validate, "the same command with --resume goes on")


def predict(
    run: options.Run,
    eps: options.Eps,
    times: options.Times = None,
    points: options.Points = 200,
    x: options.X = None,
    y: options.Y = None,
    v: options.V = None,
    distribution: options.Distribution = False,
    parameters: options.Parameters = None,
    out: options.ResultFile = None,
    plot: options.PlotFile = None,
) -> None:
    """Evaluate a trained network."""
    options.check_outputs(out, plot)
    where = options.joined(eps), options.joined(times), points
    places = {
        "x": options.joined(x),
        "y": options.joined(y),
        "v": options.joined(v),
        "parameters": options.named("--param", parameters),
    }
    options.deliver(kinetic.predict(run, *where, **places, distribution=distribution), out, plot)


def finetune(
    run: options.Run,
    eps: options.Eps,
    out: Out,
    parameters: options.Parameters = None,
    mode: Annotated[str, Option(help="mad-l moves the code; mad-lm the weights too.")] = "mad-lm",
    steps: Annotated[int | None, Option(help="Training steps.")] = None,
    device: options.Device = None,
    changes: options.Changes = None,
    overwrite: options.Overwrite = False,
    validate: Validate = True,
) -> None:
    """Specialise a trained network to some Knudsen numbers."""
    settings = _settings(changes, steps=steps)
    training = partial(
        kinetic.finetune,
        run,
        options.joined(eps),
        out,
        parameters=options.named("--param", parameters),
        mode=mode,
        device=device,
        overwrite=overwrite,
        progress=True,
        **settings,
    )
    _carry_out(training, out, validate, f"`kinetic train PROBLEM --out {out} --resume` goes on")


def validate(
    run: options.Run,
    eps: options.OptionalEps = None,
    times: options.Times = None,
    points: Annotated[int | None, Option(help="Points along each axis.")] = None,
    tol: Annotated[float | None, Option(help="The tolerance of the reference solves.")] = None,
    against: options.Against = None,
    parameters: options.Parameters = None,
    reference: Reference = None,
    max_error: Annotated[
        float | None,
        Option(help="Exit with status 1 if the l2 error in rho (the first field) is above this."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    plot: options.PlotFile = None,
) -> None:
    """Compare a trained network with the classical solver."""
    options.check_outputs(None, plot)
    where = options.joined(eps), options.joined(times), points
    report = kinetic.validate(
        run,
        *where,
        tol=tol,
        against=against,
        parameters=options.named("--param", parameters),
        reference=reference,
        progress=sys.stderr.isatty(),
    )
    print(json.dumps(report.to_dict(), indent=2) if as_json else report)
    if plot is not None:
        kinetic.plot(report, plot)
    if max_error is not None and not report.worst() <= max_error:
        error = f"the error in {report.errors.field.values[0]}, {report.worst():.2e}"
        print(f"{error}, is above {max_error:g}", file=sys.stderr)
        raise Exit(1)


def compare(
    problem: options.Problem,
    out: Annotated[Path, Option(help="The study's folder. A study that is there goes on.")],
    methods: Annotated[
        list[str] | None,
        Option(help="Names, as in hrgrad,ls,hrgrad:rule=printed; default all.", metavar="LIST"),
    ] = None,
    seeds: Annotated[int, Option(help="How many seeds.")] = 3,
    preset: options.Preset = None,
    steps: options.Steps = None,
    eps: options.OptionalEps = None,
    device: options.Device = None,
    changes: options.Changes = None,
    scheduler: options.Scheduler = None,
    reference: Reference = None,
    rates: Annotated[
        list[str] | None,
        Option(help="Learning rates; each method is ranked at its best one.", metavar="LIST"),
    ] = None,
    tuning_seeds: Annotated[int, Option(help="How many other seeds each rate is tried with.")] = 1,
    workers: options.Workers = None,
) -> None:
    """Train several methods with several seeds, and rank them."""
    study = kinetic.compare(
        kinetic.load_problem(problem),
        options.joined(methods) or "all",
        seeds,
        out,
        eps=options.joined(eps),
        device=device,
        scheduler=scheduler,
        reference=reference,
        progress=True,
        rates=options.joined(rates),
        tuning_seeds=tuning_seeds,
        workers=workers,
        **_settings(changes, preset=preset, steps=steps),
    )
    print(study)
    if all("failure" in run for run in study.runs):
        raise Exit(1)
