"""`train` and `finetune`: from their arguments to a finished run."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from kinetic._support import arguments, files
from kinetic.errors import InputError, TrainingWarning
from kinetic.neural import labels as classical
from kinetic.neural import observed, runs
from kinetic.neural.parts.devices import (
    choose_device,
    one_blas_thread,
    one_thread,
    repeatable,
    working_on,
)
from kinetic.neural.surrogate import Surrogate, as_surrogate
from kinetic.neural.training import planning, processes, resuming
from kinetic.neural.training.job import Job
from kinetic.problems import ProblemLike, load_problem
from kinetic.results.observations import Source

_DOUBTFUL = 0.05  # the error indicator above which a training warns


def train(
    problem: ProblemLike,
    method: str | None = None,
    seed: int | None = None,
    out: files.PathLike | None = None,
    *,
    preset: str | None = None,
    steps: int | None = None,
    device: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    labels: int | None = None,
    start: Surrogate | files.PathLike | None = None,
    observations: Source | None = None,
    **settings: Any,
) -> Surrogate:
    """Train one network for every ε and parameter with a range, from the equation alone.

    Args:
        problem: a built-in name, the path of a problem file, or a problem object.
        method: the multi-task method, one of `mtl.names()`. The default is "hrgrad".
        seed: fixes the result, on a GPU only with `deterministic=True`. The default is 0.
        out: the run folder. Without it nothing is written.
        preset: "default", "quick", "gpu", "paper" or "pinn".
        steps: by default chosen from the problem's data.
        device: "cpu" or "cuda". The default is the GPU where there is one.
        resume: go on from the last checkpoint in `out`, with the settings stored there.
            An overwrite that was broken off goes on too. With more `steps`, so does a run
            that has finished.
        overwrite: replace a run that is in `out`, once the new one has finished.
        progress: show a progress bar on standard error.
        labels: how many classical solves to add to the loss. The default is none.
        start: a surrogate or a run folder whose weights to start from, of this problem or of one
            with the same walls and jumps.
        observations: measured primary fields to add to the loss, as for `fit`.
        settings: any other field of `Settings`.

    It warns if it ends with an error indicator above 5%.
    """
    problem, parent = load_problem(problem), None if start is None else as_surrogate(start)
    given = {"method": method, "seed": seed, "preset": preset, "steps": steps, "labels": labels}
    given = {key: value for key, value in (given | settings).items() if value is not None}
    if resume and out is None:
        raise InputError("resume goes on with the run in `out`; give `out`")
    with _workplace(out, device) as site:
        stored = None
        if resume:
            anew = planning.new_run(problem, given, parent) if overwrite else None
            if anew and observations is not None:
                anew = planning.with_observations(anew, observations)
            replacement = anew and anew.description.settings
            stored = site.crew.lead(resuming.find, site.folder, problem, given, replacement)
        if stored is None:
            plan = planning.new_run(problem, given, parent)
        else:
            plan = planning.Plan(planning.completed(replace(stored.description, problem=problem)))
        if observations is not None:
            plan = planning.with_observations(plan, observations)
        return _judged(_run(plan, site, progress, overwrite, stored), site)


def finetune(
    run: Surrogate | files.PathLike,
    eps: arguments.Numbers,
    out: files.PathLike | None = None,
    *,
    parameters: Mapping[str, arguments.Numbers] | None = None,
    mode: str = "mad-lm",
    steps: int | None = None,
    device: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Surrogate:
    """Specialise a surrogate to the given Knudsen numbers, and leave the original as it is.

    `mode` "mad-l" moves only the latent code; "mad-lm" moves the weights too. `parameters` has a
    value or a list for some of them; the others keep their ranges.
    """
    parent, values = as_surrogate(run), arguments.knudsen_numbers(eps)
    settings |= {"parameter_values": dict(parameters)} if parameters else {}
    plan = planning.fine_tuning(parent, values, mode, settings | {"steps": steps})
    for name, listed in (plan.description.settings.parameter_values or {}).items():
        parent.warn_of({name: listed})
    target = None if out is None else Path(out).expanduser().resolve()
    if parent.folder and target == parent.folder.resolve():
        raise InputError(f"'{out}' is the run being fine-tuned; choose another folder")
    with _workplace(out, device) as site:
        return _judged(_run(plan, site, progress, overwrite), site)


def carry_out(description: runs.Description, device: str | None) -> Surrogate:
    """Train a run that is described in full, in memory, alone and without a word."""
    with _workplace(None, device, alone=True) as site:
        return _run(planning.Plan(description), site, progress=False)


@dataclass(frozen=True)
class _Workplace:
    """The processes of a training, their device, and the run folder that their leader holds."""

    crew: processes.Team
    device: str
    folder: Path | None


@contextlib.contextmanager
def _workplace(
    out: files.PathLike | None, device: str | None, alone: bool = False
) -> Iterator[_Workplace]:
    device = choose_device(device)
    with (
        working_on(device, "training", "lower batch or width"),
        processes.assemble(device, alone) as crew,
        contextlib.ExitStack() as held,
    ):
        folder = None if out is None else crew.lead(held.enter_context, runs.writing(out))
        yield _Workplace(crew, device, folder)


def _run(
    plan: planning.Plan,
    site: _Workplace,
    progress: bool,
    overwrite: bool = False,
    stored: resuming.Stored | None = None,
) -> Surrogate:
    crew, folder, run = site.crew, site.folder, plan.description
    if folder is not None and stored is None:
        crew.lead(runs.claim, folder, overwrite)
    checkpoint = stored.checkpoint if stored else None
    solves = classical.stored(checkpoint.tensors) if checkpoint else {}
    if run.settings.labels and not solves:
        solves = crew.lead(classical.solved, run.problem, run.settings)
    with one_thread(), one_blas_thread(), repeatable(run.settings.deterministic):
        job = Job(run, solves | _observed(plan, checkpoint), crew, site.device)
        if plan.weights is not None:
            job.network.weights.copy_(plan.weights)
        if stored and not stored.extended:
            job.place = stored.place
        if stored and checkpoint:
            job.restore(checkpoint, stored.place)
        if not checkpoint or (stored and stored.extended):
            job.save()
        if folder is not None and job.place is None:
            job.place = crew.lead(runs.start, folder, run, job.checkpoint)
        job.finish(f"{run.problem.name}, {run.settings.method}", progress and crew.leads)
    if folder is not None:
        crew.lead(runs.finish, folder, job.place)
    return Surrogate(run.problem, run.settings, job.checkpoint, site.device, folder, run.design)


def _observed(plan: planning.Plan, checkpoint: runs.Checkpoint | None) -> dict[str, Tensor]:
    """A run that goes on has its own."""
    given = {} if plan.observations is None else {observed.KEY: plan.observations}
    held = observed.stored(checkpoint.tensors) if checkpoint else given
    if given and not (held and held[observed.KEY].equal(given[observed.KEY])):
        raise InputError("observations: the run was started with others; leave them out to resume")
    if plan.description.settings.observations and not held:
        raise InputError("observations: give them as a file or a table, and not as a setting")
    return held


def _judged(trained: Surrogate, site: _Workplace) -> Surrogate:
    """With a warning from the leading process if its error indicator is large."""
    settings = trained.settings
    eps = np.array(settings.eps_values or trained.indicator.eps)
    values = trained.error_indicator(eps)
    if values.max() > _DOUBTFUL and site.crew.leads:
        doubtful = eps[values > _DOUBTFUL]
        where = f"{doubtful[0]:.2g}" + f" to {doubtful[-1]:.2g}" * (len(doubtful) > 1)
        warnings.warn(
            f"the surrogate's error indicator is above {_DOUBTFUL:.0%} at eps = {where}, and "
            f"reaches {values.max():.0%}. Check it with validate. To lower it, train for more "
            "steps, narrow eps_range, or add classical solves with labels=8",
            TrainingWarning,
            stacklevel=3,
        )
    return trained
