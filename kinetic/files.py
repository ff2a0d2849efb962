"""Writing files so that nothing is lost."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from kinetic.errors import OutputError, suggest

PathLike: TypeAlias = str | os.PathLike[str]

RESULT_SUFFIXES = (".nc", ".csv")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_PARTIAL = ".partial-"


def check_folder(path: PathLike) -> Path:
    """Make sure, without creating it, that files can be written into this folder."""
    path = Path(path).expanduser()
    try:
        existing = next(parent for parent in (path, *path.absolute().parents) if parent.exists())
        with tempfile.TemporaryFile(dir=existing):
            return path
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise OutputError(f"cannot write into '{path}' ({reason}); choose another path") from None


def check_file(path: PathLike, suffixes: tuple[str, ...]) -> Path:
    """Make sure that this file can be written, before the work that fills it."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"'{path}' has no known file type. {suggest(path.suffix, suffixes)}")
    check_folder(path.parent)
    if os.path.isdir(path):
        raise OutputError(f"'{path}' is a folder; give the name of a file")
    if len(os.fsencode(path.name)) > 255:
        raise OutputError(f"the name of '{path}' is too long; choose a shorter one")
    return path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written whole."""
    scratch = path.with_name(f"{_PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        reason = error.strerror or error
        raise OutputError(f"cannot write '{path}' ({reason}); choose another path") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def contents(folder: Path) -> list[Path]:
    """What a folder holds, apart from the scraps of interrupted writes."""
    return [p for p in folder.glob("*") if not p.name.startswith(_PARTIAL)]
