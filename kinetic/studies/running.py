"""`kinetic.compare`: plans the runs, hands them out, and stores what comes back."""

import contextlib
import json
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinetic import mtl
from kinetic._support import arguments, files, formats, locks, parallel
from kinetic._support.progress import progress_bar
from kinetic.errors import InputError, KineticWarning, NonFiniteError, OutputError
from kinetic.neural import runs
from kinetic.neural.catalogue import stored_design
from kinetic.neural.parts.devices import choose_device
from kinetic.neural.settings import Settings, from_preset
from kinetic.neural.surrogate import Surrogate, load
from kinetic.neural.training.loop import carry_out
from kinetic.neural.training.planning import completed, describe
from kinetic.neural.validation import (
    checked_reference,
    planned_eps,
    reference_for,
    unseen_parameters,
    validate,
)
from kinetic.problems import Problem, ProblemLike, load_problem
from kinetic.problems.registry import Model, model_of
from kinetic.results.storage import open_result, save_result
from kinetic.results.sweeps import Parameters
from kinetic.studies.summary import FORMAT_VERSION, Study

_PLAN = "study.json"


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
        preset, steps, device, settings: as in `train`.
    """
    problem = load_problem(problem)
    if taken := settings.keys() & {"method", "seed"}:
        raise InputError(f"{min(taken)}: a study varies this; use {min(taken)}s")
    asked = {
        key: value for key, value in (settings | {"steps": steps}).items() if value is not None
    }
    common = describe(problem, from_preset(preset or "default", **asked)).settings
    labels, count = _labels(methods), arguments.count("seeds", seeds)
    variants = _variants(problem, labels, common)
    given = None if reference is None else checked_reference(reference, problem)
    knudsen = planned_eps(problem, common, eps) if given is None else given.eps.values
    if scheduler in (None, *parallel.LOCAL_SCHEDULERS):
        choose_device(device)
    with contextlib.nullcontext() if out is None else locks.writing(out) as folder:
        if folder is not None:
            if (stored := _claim(folder, problem, common, asked, knudsen)) != common:
                common, variants = stored, _variants(problem, labels, stored)
            places = filter(runs.is_run, sorted((folder / "runs").glob("*")))
            earlier = [runs.read_description(place) for place in places]
            variants = {label: _like(earlier, run) for label, run in variants.items()}
            if given is not None:
                save_result(given, folder / runs.REFERENCE)
        if given is None:
            given = _reference(
                problem, knudsen, unseen_parameters(problem, common), folder, scheduler, progress
            )
        plan = {
            (label, seed): replace(run, settings=run.settings.replace(seed=seed))
            for seed in range(count)
            for label, run in variants.items()
        }
        rows = _carry_out(problem, plan, given, folder, device, scheduler, progress)
        study = Study(problem.name, common.to_dict(), knudsen.tolist(), rows)
        if folder is not None:
            study.save(folder)
    return study


def _carry_out(
    problem: Problem,
    plan: dict[tuple[str, int], runs.Description],
    reference: xr.Dataset,
    folder: Path | None,
    device: str | None,
    scheduler: str | None,
    progress: bool,
) -> list[dict[str, Any]]:
    """A record of each planned run. Those that `folder` lacks are trained, and stored there."""
    records = {}
    for key, wanted in plan.items():
        if folder is not None and runs.has_checkpoint(_run_folder(folder, *key)):
            surrogate = load(_run_folder(folder, *key))
            if surrogate.settings != wanted.settings or surrogate.steps != wanted.settings.steps:
                raise OutputError(f"'{surrogate.folder}' is not a run of this study; move it away")
            records[key] = _record(surrogate, reference)
    waiting = [key for key in plan if key not in records]
    jobs = [
        (model_of(problem), problem, plan[key].settings, plan[key].design.to_dict(), device)
        for key in waiting
    ]
    with progress_bar(f"{problem.name}, runs", len(plan), progress) as report:
        for index, outcome in parallel.run_jobs(_train, jobs, scheduler or "processes"):
            label, seed = key = waiting[index]
            trained = outcome if isinstance(outcome, Exception) else outcome.surrogate(problem)
            records[key] = _take_in(trained, reference, folder and _run_folder(folder, *key))
            if failure := records[key].get("failure"):
                warnings.warn(
                    f"{label}, seed {seed} failed: {failure}", KineticWarning, stacklevel=3
                )
            report(len(records), label)
    return [{"method": label, "seed": seed} | records[label, seed] for label, seed in plan]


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


def _run_folder(folder: Path, label: str, seed: int) -> Path:
    return folder / "runs" / f"{re.sub(r'[^a-z0-9.+-]', '_', label)}-seed{seed}"


def _claim(
    folder: Path, problem: Problem, common: Settings, asked: dict[str, Any], eps: np.ndarray
) -> Settings:
    """Start a study in `folder`, or check that the one there is this one. It gives its settings.

    Those that neither call has `asked` for stay as they were, also if the preset has changed since.
    """
    if not files.contents(folder):
        plan = {"problem": problem.to_dict(), "settings": common.to_dict(), "eps": eps.tolist()}
        plan = {"format_version": FORMAT_VERSION} | plan | {"asked": sorted(asked)}
        files.write_text(folder / _PLAN, json.dumps(plan, indent=2))
    if not (folder / _PLAN).exists():
        raise OutputError(f"'{folder}' holds other files; choose a new or empty folder")
    stored = formats.read_json(folder / _PLAN, FORMAT_VERSION)
    try:
        same_model = stored["problem"]["model"] == problem.model  # another need not be known here
        settings = Settings(**stored["settings"])
        chosen = "preset", *asked, *stored.get("asked", ())
        same = {
            "problem": same_model and problem.same_physics(load_problem(dict(stored["problem"]))),
            "settings": all(getattr(settings, k) == getattr(common, k) for k in chosen),
            "eps": stored["eps"] == eps.tolist(),
        }
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise formats.damaged(folder / _PLAN, error) from None
    for key, agrees in same.items():
        if not agrees:
            raise OutputError(
                f"the study in '{folder}' differs in its {key}; repeat the arguments that it was "
                "started with, or choose another folder"
            )
    return settings


def _like(earlier: list[runs.Description], run: runs.Description) -> runs.Description:
    """With the design of the study's finished runs, so that all are of one ansatz."""
    keys = "formulation", "quadrature"
    for other in earlier:
        if all(getattr(other.settings, key) == getattr(run.settings, key) for key in keys):
            return completed(replace(run, design=other.design))
    return run


def _reference(
    problem: Problem,
    eps: np.ndarray,
    sets: Parameters,
    folder: Path | None,
    scheduler: str | None,
    progress: bool,
) -> xr.Dataset:
    if folder is not None and (folder / runs.REFERENCE).exists():
        return open_result(folder / runs.REFERENCE)
    tol = 2e-5 if len(problem.domain.axes) == 1 else 1e-3
    reference = reference_for(
        problem, eps, None, tol=tol, parameters=sets, scheduler=scheduler, progress=progress
    )
    if folder is not None:
        save_result(reference, folder / runs.REFERENCE)
    return reference


def _train(
    model: Model, problem: Problem, settings: Settings, design: dict[str, Any], device: str | None
) -> _Trained:
    model.install()  # a worker process has not run the script that registered it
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
