"""A study's folder: its plan, its reference solves and the places of its runs."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinetic._support import files, formats
from kinetic.errors import OutputError
from kinetic.neural import runs
from kinetic.neural.settings import Settings
from kinetic.neural.training.planning import completed
from kinetic.neural.validation import reference_for
from kinetic.problems import Problem, load_problem
from kinetic.results.storage import open_result, save_result
from kinetic.results.sweeps import Parameters
from kinetic.studies.summary import FORMAT_VERSION
from kinetic.studies.tuning import Trial

_PLAN = "study.json"


def run_folder(folder: Path, trial: Trial) -> Path:
    return folder / "runs" / f"{re.sub(r'[^a-z0-9.+-]', '_', trial.name)}-seed{trial.seed}"


def claim(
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


def like(earlier: list[runs.Description], run: runs.Description) -> runs.Description:
    """With the design of the study's finished runs, so that all are of one ansatz."""
    keys = "formulation", "quadrature"
    for other in earlier:
        if all(getattr(other.settings, key) == getattr(run.settings, key) for key in keys):
            return completed(replace(run, design=other.design))
    return run


def reference_in(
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
