"""`kinetic.compare`: plans the runs, hands them out, and stores what comes back."""

import contextlib
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from kinetic import mtl
from kinetic._support import arguments, files, locks
from kinetic._support.progress import progress_bar
from kinetic.errors import InputError, KineticWarning, NonFiniteError, OutputError
from kinetic.mtl.base import REGISTRY
from kinetic.neural import runs
from kinetic.neural.catalogue import stored_design
from kinetic.neural.settings import Settings
from kinetic.neural.surrogate import Surrogate, load
from kinetic.neural.training.loop import carry_out
from kinetic.neural.training.planning import describe, settings_for
from kinetic.neural.validation import (
    checked_reference,
    planned_eps,
    unseen_parameters,
    validate,
)
from kinetic.problems import Problem, ProblemLike, load_problem
from kinetic.problems.registry import Model, model_of
from kinetic.results.storage import save_result
from kinetic.studies import folders, tuning
from kinetic.studies.summary import Study
from kinetic.studies.tuning import Trial
from kinetic.studies.workers import Workers


class _Trained(NamedTuple):
    """What a worker sends back. It holds none of a model's classes: those of a script travel as
    copies, which would overwrite the script's own on their return."""

    settings: Settings
    design: dict[str, Any]
    checkpoint: runs.Checkpoint

    def surrogate(self, problem: Problem) -> Surrogate:
        design = stored_design(problem, self.design)
        return Surrogate(problem, self.settings, self.checkpoint, design=design)


def compare(
    problem: ProblemLike,
    methods: str | Iterable[str] = "all",
    seeds: int = 3,
    out: files.PathLike | None = None,
    *,
    preset: str | None = None,
    steps: int | None = None,
    eps: arguments.Numbers | None = None,
    reference: xr.Dataset | files.PathLike | None = None,
    device: str | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    rates: arguments.Numbers | None = None,
    tuning_seeds: int = 1,
    workers: int | None = None,
    **settings: Any,
) -> Study:
    """Train each method with each seed, and validate all against one set of reference solves.

    Args:
        methods: names, or "all". A name may carry options and settings of its own, as in
            "hrgrad:rule=printed:optimizer=adam".
        seeds: how many; they are 0, 1, ….
        out: the study's folder. Runs that are finished there are not repeated, so the same call
            goes on with a study that was broken off, and more methods or seeds extend one.
        eps: where to validate.
        reference: a solution to validate against, as in `validate`. Its ε replace `eps`.
        scheduler: the address of a Dask scheduler. The default is local processes.
        rates: learning rates. Each method tries them all, and is ranked at its best one. A method
            whose name carries a `learning_rate` keeps that.
        tuning_seeds: how many seeds each rate is tried with. The ranking uses none of them.
        workers: how many runs train at once. The default is one a core, or one a GPU.
        settings: as in `train`, like `preset`, `steps` and `device`.
    """
    problem = load_problem(problem)
    if taken := settings.keys() & {"method", "seed"}:
        raise InputError(f"{min(taken)}: a study varies this; use {min(taken)}s")
    asked = {
        key: value for key, value in (settings | {"steps": steps}).items() if value is not None
    }
    common = describe(problem, settings_for(problem, preset=preset or "default", **asked)).settings
    labels, count = _labels(methods), arguments.count("seeds", seeds)
    search = tuning.Search.of(rates, tuning_seeds)
    if search.rates and "learning_rate" in asked:
        raise InputError("rates: they take the place of learning_rate; give only one of the two")
    variants = _variants(problem, labels, common)
    given = None if reference is None else checked_reference(reference, problem)
    knudsen = planned_eps(problem, common, eps) if given is None else given.eps.values
    crew = Workers.of(scheduler, workers, device)
    with contextlib.nullcontext() if out is None else locks.writing(out) as folder:
        if folder is not None:
            if (stored := folders.claim(folder, problem, common, asked, knudsen)) != common:
                common, variants = stored, _variants(problem, labels, stored)
            places = filter(runs.is_run, sorted((folder / "runs").glob("*")))
            earlier = [runs.read_description(place) for place in places]
            variants = {label: folders.like(earlier, run) for label, run in variants.items()}
            if given is not None:
                save_result(given, folder / runs.REFERENCE)
        if given is None:
            given = folders.reference_in(
                problem, knudsen, unseen_parameters(problem, common), folder, scheduler, progress
            )

        def records(trials: list[Trial]) -> list[dict[str, Any]]:
            plan = {trial: trial.run(variants[trial.label]) for trial in trials}
            return _carry_out(problem, plan, given, folder, crew, progress)

        tried = records(search.trials(labels))
        best = tuning.best_rates(tried)
        rows = records([Trial(k, seed, best.get(k)) for seed in range(count) for k in labels])
        study = Study(problem.name, common.to_dict(), knudsen.tolist(), rows, tried)
        if folder is not None:
            study.save(folder)
    return study


def _carry_out(
    problem: Problem,
    plan: dict[Trial, runs.Description],
    reference: xr.Dataset,
    folder: Path | None,
    crew: Workers,
    progress: bool,
) -> list[dict[str, Any]]:
    """A record of each planned run. Those that `folder` lacks are trained, and stored there."""
    if not plan:
        return []
    records = {}
    for key, wanted in plan.items():
        if folder is not None and runs.has_checkpoint(folders.run_folder(folder, key)):
            surrogate = load(folders.run_folder(folder, key))
            if surrogate.settings != wanted.settings or surrogate.steps != wanted.settings.steps:
                raise OutputError(f"'{surrogate.folder}' is not a run of this study; move it away")
            records[key] = _record(surrogate, reference)
    waiting = [key for key in plan if key not in records]
    jobs = [
        (
            model_of(problem),
            REGISTRY[run.settings.method],
            problem,
            run.settings,
            run.design.to_dict(),
        )
        for run in map(plan.__getitem__, waiting)
    ]
    with progress_bar(f"{problem.name}, runs", len(plan), progress) as report:
        for index, outcome in crew.run(_train, jobs):
            key = waiting[index]
            trained = outcome if isinstance(outcome, Exception) else outcome.surrogate(problem)
            records[key] = _take_in(trained, reference, folder and folders.run_folder(folder, key))
            if failure := records[key].get("failure"):
                warnings.warn(
                    f"{key.name}, seed {key.seed} failed: {failure}", KineticWarning, stacklevel=4
                )
            report(len(records), key.name)
    return [trial.heading | records[trial] for trial in plan]


def _labels(methods: str | Iterable[str]) -> list[str]:
    words = re.split(r"[,\s]+", methods) if isinstance(methods, str) else methods
    labels = list(dict.fromkeys(word.strip().lower() for word in words if word.strip()))
    if not labels:
        raise InputError("methods: none was given; name some, or use all")
    return mtl.names() if labels == ["all"] else labels


def _variants(problem: Problem, labels: list[str], common: Settings) -> dict[str, runs.Description]:
    return {label: describe(problem, _variant(label, common)) for label in labels}


def _variant(label: str, common: Settings) -> Settings:
    name, *pairs = label.split(":")
    changes = arguments.assignments("methods", pairs)
    own = {key: changes.pop(key) for key in list(changes) if key in Settings.model_fields}
    return common.replace(**own | {"method": name, "method_options": changes})


def _train(
    model: Model,
    method: type[mtl.Method],
    problem: Problem,
    settings: Settings,
    design: dict[str, Any],
    device: str | None,
) -> _Trained:
    model.install()  # a worker process has not run the script that registered these
    REGISTRY[settings.method] = method
    problem = load_problem(problem)
    surrogate = carry_out(
        runs.Description(problem, settings, stored_design(problem, design)), device
    )
    return _Trained(surrogate.settings, surrogate.design.to_dict(), surrogate.checkpoint)


def _take_in(
    outcome: Surrogate | Exception, reference: xr.Dataset, folder: Path | None
) -> dict[str, Any]:
    if isinstance(outcome, Exception):
        return {"failure": f"{type(outcome).__name__}: {outcome}"}
    if folder is not None:
        outcome.save(folder, overwrite=True)  # at most the scraps of an interrupted save
    return _record(outcome, reference)


def _record(surrogate: Surrogate, reference: xr.Dataset) -> dict[str, Any]:
    try:
        report = validate(surrogate, reference=reference).to_dict()
    except NonFiniteError as error:
        return _take_in(error, reference, None)
    conflicts = (surrogate.history.cosine < 0).any(["task", "other"]).mean()
    return {
        "l2": report["l2"],
        "l1": report["l1"],
        "seconds": surrogate.seconds,
        "conflict_rate": float(conflicts),
    }
