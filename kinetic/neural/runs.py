"""Run folders: `run.json` says what is trained, and one checkpoint file holds all that changes."""

import hashlib
import json
import platform
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from kinetic._support import files, formats
from kinetic._support.file_sets import REPLACEMENT, FileSet
from kinetic._version import __version__
from kinetic.errors import InputError, OutputError, StorageError, UnknownModelError
from kinetic.neural import catalogue, format_1
from kinetic.neural.parts.formulation import Design
from kinetic.neural.settings import Settings
from kinetic.problems import Problem, load_problem

FORMAT_VERSION = 2
DESCRIPTION = "run.json"
CHECKPOINT = "checkpoint.safetensors"
VALIDATION, TABLE, REFERENCE = "validation.json", "validation.txt", "reference.nc"
FIGURES = ("fields.png", "errors.png", "losses.png", "conflicts.png")
_RUN = FileSet(DESCRIPTION, (CHECKPOINT,), derived=(VALIDATION, TABLE, REFERENCE, *FIGURES))


@dataclass(frozen=True)
class Description:
    """What is trained, and how."""

    problem: Problem
    settings: Settings
    design: Design


@dataclass(frozen=True)
class Checkpoint:
    """The weights and the optimiser's tensors, with the plain data that goes with them."""

    tensors: dict[str, Tensor]
    state: dict[str, Any]


def write(
    out: files.PathLike,
    description: Description,
    checkpoint: Checkpoint,
    overwrite: bool,
) -> Path:
    """Store a whole run, and return its folder."""
    with writing(out) as folder:
        claim(folder, overwrite)
        finish(folder, start(folder, description, checkpoint))
    return folder


def read(folder: Path) -> tuple[Description, Checkpoint]:
    """All that a run needs to predict."""
    stored = _stored(folder)
    return _parse_description(folder, stored), _parse_checkpoint(folder, stored)


def read_description(folder: Path) -> Description:
    return _parse_description(folder, _stored(folder))


def read_checkpoint(folder: Path) -> Checkpoint:
    return _parse_checkpoint(folder, _stored(folder))


def is_run(folder: Path) -> bool:
    return _RUN.has(folder, DESCRIPTION)


def has_checkpoint(folder: Path) -> bool:
    return is_run(folder) and _RUN.has(folder, CHECKPOINT)


def writing(out: files.PathLike) -> AbstractContextManager[Path]:
    """The folder, locked. Whatever changes a run folder does so within this block."""
    return _RUN.writing(out)


def claim(folder: Path, overwrite: bool) -> None:
    """Make sure that a new run may go into `folder`. Only a run is ever overwritten."""
    if is_run(folder) and not overwrite:
        raise OutputError(
            f"'{folder}' already holds a run; choose another folder, go on with --resume, "
            "or replace it with --overwrite"
        )
    if not is_run(folder) and set(files.contents(folder)) - {folder / REPLACEMENT}:
        raise OutputError(f"'{folder}' holds other files; choose a new or empty folder")


def start(folder: Path, description: Description, checkpoint: Checkpoint) -> Path:
    """Begin a run, and return the place of its checkpoints.

    That is `folder` itself, unless it holds a run, which then stays as it is until `finish`.
    """
    versions = {"python": platform.python_version(), "numpy": np.__version__}
    content = {
        "format_version": FORMAT_VERSION,
        "versions": {"kinetic": __version__, "torch": torch.__version__, **versions},
        "device": checkpoint.state.get("device"),
        "problem": description.problem.to_dict(),
        "settings": description.settings.to_dict(),
        "design": description.design.to_dict(),
    }
    text = json.dumps(content, indent=2, ensure_ascii=False)
    place = _RUN.stage(folder, {DESCRIPTION: text.encode(), CHECKPOINT: _serialise(checkpoint)})
    if is_run(folder):
        return place
    _RUN.commit(folder)
    return folder


def write_checkpoint(place: Path, checkpoint: Checkpoint) -> None:
    files.write_bytes(place / CHECKPOINT, _serialise(checkpoint))


def finish(folder: Path, place: Path) -> None:
    """Let the run in `place` be the folder's run."""
    if place != folder:
        _RUN.commit(folder)


def _stored(folder: Path) -> dict[str, bytes]:
    try:
        stored = _RUN.read(folder)
    except OSError as error:
        raise StorageError(
            f"cannot read the run in '{folder}' ({error}); check the path and its permissions"
        ) from None
    if not stored:
        raise StorageError(
            f"'{folder}' is not a run folder: it has no {DESCRIPTION}; "
            "give the folder that `kinetic train --out` wrote"
        )
    return stored


def _parse_description(folder: Path, stored: dict[str, bytes]) -> Description:
    content = formats.parse_json(folder / DESCRIPTION, stored[DESCRIPTION], FORMAT_VERSION)
    version = int(content["format_version"])
    try:
        problem = load_problem(dict(content["problem"]))
        settings = Settings.stored(content["settings"])
        record = format_1.design(problem, settings) if version == 1 else content["design"]
        return Description(problem, settings, catalogue.stored_design(problem, record))
    except (UnknownModelError, StorageError) as error:
        raise StorageError(f"the run in '{folder}' cannot be loaded: {error}") from None
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise formats.damaged(folder / DESCRIPTION, error) from None


def _serialise(checkpoint: Checkpoint) -> bytes:
    tensors = {name: t.detach().cpu().contiguous() for name, t in checkpoint.tensors.items()}
    state = json.dumps(checkpoint.state)
    return safetensors.torch.save(tensors, {"state": state, "sha256": _digest(tensors, state)})


def _parse_checkpoint(folder: Path, stored: dict[str, bytes]) -> Checkpoint:
    path = folder / CHECKPOINT
    if (content := stored.get(CHECKPOINT)) is None:
        raise formats.damaged(path, "it is missing")
    try:
        tensors = {name: t.clone() for name, t in safetensors.torch.load(content).items()}
    except (safetensors.SafetensorError, KeyError) as error:
        raise formats.damaged(path, error) from None
    # safetensors gives the metadata only of a path, where a training may put its next checkpoint.
    # The file begins with the length of its JSON header, in 8 bytes.
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    metadata = header.get("__metadata__") or {}
    if metadata.get("sha256") != _digest(tensors, metadata.get("state", "")):
        raise formats.damaged(path, "its checksum does not match")
    return Checkpoint(tensors, json.loads(metadata["state"]))


def _digest(tensors: dict[str, Tensor], state: str) -> str:
    digest = hashlib.sha256(state.encode())
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].numpy().tobytes())
    return digest.hexdigest()
