"""Which stored run `resume` goes on with."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kinetic._support.file_sets import REPLACEMENT
from kinetic.errors import InputError
from kinetic.neural import runs
from kinetic.neural.settings import Settings
from kinetic.problems import Problem


@dataclass(frozen=True)
class Stored:
    """A run to go on with, and the place of its checkpoints."""

    place: Path
    description: runs.Description
    checkpoint: runs.Checkpoint | None  # None if it was stopped before its first
    extended: bool = False  # whether it had finished, and `description` asks for more steps


def find(
    folder: Path, problem: Problem, given: dict[str, Any], replacement: Settings | None
) -> Stored | None:
    """The latest run in `folder` that agrees with the `given` settings, or None to start anew.

    An overwrite that was broken off comes before the run that it was to replace. `replacement`
    has all the settings of a call that also asks to overwrite. The folder's own run counts for
    such a call only if it has just these, for otherwise it is the run to be replaced.
    """
    places = [place for place in (folder / REPLACEMENT, folder) if runs.is_run(place)]
    objections = []
    for place in places:
        description = runs.read_description(place)
        same_problem, settings = problem.same_physics(description.problem), description.settings
        if replacement and place == folder and not (same_problem and settings == replacement):
            continue
        name = f"'{folder}'" if place == folder else f"the unfinished overwrite of '{folder}'"
        checkpoint = runs.read_checkpoint(place) if runs.has_checkpoint(place) else None
        finished = checkpoint is not None and checkpoint.state["step"] == settings.steps
        extended = finished and (settings.replace(**given).steps or 0) > (settings.steps or 0)
        if extended:
            settings = settings.replace(steps=given["steps"], extended_at=settings.steps)
        if not same_problem:
            objections.append(f"{name} is a run of another problem; choose another folder")
        elif objection := _other_setting(name, settings, given):
            objections.append(objection)
        else:
            return Stored(place, replace(description, settings=settings), checkpoint, extended)
    if objections:
        raise InputError(objections[0])
    return None


def _other_setting(name: str, stored: Settings, given: dict[str, Any]) -> str | None:
    asked = stored.replace(**given)
    for key in given:
        if getattr(asked, key) != getattr(stored, key):
            return (
                f"{key}: {name} was started with {getattr(stored, key)!r}, not {given[key]!r}; "
                "leave it out to resume, or choose another folder"
            )
    return None
