"""Run folders: `run.json` says what is trained, and one checkpoint file holds all that changes."""

import hashlib
import json
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from kinetic import files, formats
from kinetic._version import __version__
from kinetic.errors import InputError, OutputError, StorageError
from kinetic.neural.settings import Settings
from kinetic.problems import Problem, load_problem

FORMAT_VERSION = 1
DESCRIPTION = "run.json"
CHECKPOINT = "checkpoint.safetensors"
VALIDATION, TABLE, REFERENCE = "validation.json", "validation.txt", "reference.nc"
FIGURES = ("fields.png", "errors.png", "losses.png", "conflicts.png")


@dataclass(frozen=True)
class Checkpoint:
    """The weights and the optimiser's tensors, with the plain data that goes with them."""

    tensors: dict[str, Tensor]
    state: dict[str, Any]


def write(
    out: files.PathLike,
    problem: Problem,
    settings: Settings,
    checkpoint: Checkpoint,
    overwrite: bool,
) -> Path:
    """Store a whole run, and return its folder."""
    folder = claim(out, overwrite)
    start(folder, problem, settings)
    write_checkpoint(folder, checkpoint)
    return folder


def read(folder: Path) -> tuple[Problem, Settings, Checkpoint]:
    """All that a run needs to predict."""
    return *read_description(folder), read_checkpoint(folder)


def claim(folder: files.PathLike, overwrite: bool) -> Path:
    """Make sure that a new run may go into `folder`. Only a run is ever overwritten."""
    folder = files.check_folder(folder)
    if is_run(folder) and not overwrite:
        raise OutputError(
            f"'{folder}' already holds a run; choose another folder, go on with --resume, "
            "or replace it with --overwrite"
        )
    if not is_run(folder) and files.contents(folder):
        raise OutputError(f"'{folder}' holds other files; choose a new or empty folder")
    return folder


def is_run(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file()


def start(folder: Path, problem: Problem, settings: Settings) -> None:
    """Describe a new run, and remove what an earlier one in this folder wrote."""
    for name in (CHECKPOINT, VALIDATION, TABLE, REFERENCE, *FIGURES):
        (folder / name).unlink(missing_ok=True)
    versions = {"python": platform.python_version(), "numpy": np.__version__}
    description = {
        "format_version": FORMAT_VERSION,
        "versions": {"kinetic": __version__, "torch": torch.__version__, **versions},
        "problem": problem.to_dict(),
        "settings": settings.to_dict(),
    }
    files.write_text(folder / DESCRIPTION, json.dumps(description, indent=2, ensure_ascii=False))


def read_description(folder: Path) -> tuple[Problem, Settings]:
    if not is_run(folder):
        raise StorageError(
            f"'{folder}' is not a run folder: it has no {DESCRIPTION}; "
            "give the folder that `kinetic train --out` wrote"
        )
    description = formats.read_json(folder / DESCRIPTION, FORMAT_VERSION)
    try:
        return load_problem(dict(description["problem"])), Settings(**description["settings"])
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise formats.damaged(folder / DESCRIPTION, error) from None


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    tensors = {name: t.detach().cpu().contiguous() for name, t in checkpoint.tensors.items()}
    state = json.dumps(checkpoint.state)
    metadata = {"state": state, "sha256": _digest(tensors, state)}
    with files.replacing(folder / CHECKPOINT) as scratch:
        scratch.write_bytes(safetensors.torch.save(tensors, metadata))


def read_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT
    try:
        with safetensors.safe_open(path, "pt") as stored:
            names, metadata = stored.keys(), stored.metadata() or {}
            tensors = {name: stored.get_tensor(name).clone() for name in names}
    except (OSError, safetensors.SafetensorError) as error:
        raise formats.damaged(path, error) from None
    if metadata.get("sha256") != _digest(tensors, metadata.get("state", "")):
        raise formats.damaged(path, "its checksum does not match")
    return Checkpoint(tensors, json.loads(metadata["state"]))


def _digest(tensors: dict[str, Tensor], state: str) -> str:
    digest = hashlib.sha256(state.encode())
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].numpy().tobytes())
    return digest.hexdigest()
