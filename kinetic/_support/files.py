"""Writing files so that nothing is lost."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from kinetic.errors import OutputError, suggest

PathLike: TypeAlias = str | os.PathLike[str]

RESULT_SUFFIXES = (".nc", ".csv")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
ANIMATION_SUFFIXES = (".gif", ".html", ".mp4")
LOCK = ".kinetic-lock"
PARTIAL = ".partial-"
_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "the disk is full, so free some space or choose a path on another disk",
    errno.EDQUOT: "free some space under your quota, or choose a path on another disk",
    errno.EFBIG: "raise the limit on the size of a file (ulimit -f), or choose another disk",
}


def lacks_room(error: OSError) -> bool:
    return error.errno in _REMEDIES


def cause_and_remedy(error: Exception) -> str:
    remedy = _REMEDIES.get(getattr(error, "errno", None), "choose another path")
    return f"({getattr(error, 'strerror', None) or error}); {remedy}"


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an error with its cause and a remedy."""
    earlier = sys.exception()
    try:
        yield
    except OutputError:
        raise
    except Exception as error:
        # A writer may trip while it tidies up after the refusal, as matplotlib's for PDF does.
        cause: BaseException | None = error
        while cause is not None and cause is not earlier:
            if isinstance(cause, OSError):
                raise OutputError(f"cannot write '{path}' {cause_and_remedy(cause)}") from error
            cause = cause.__context__
        raise


def check_folder(path: PathLike) -> Path:
    """Make sure, without creating it, that files can be written into this folder."""
    path = Path(path).expanduser()
    try:
        existing = next(parent for parent in (path, *path.absolute().parents) if parent.exists())
        with tempfile.TemporaryFile(dir=existing):
            return path
    except (OSError, ValueError) as error:
        raise OutputError(f"cannot write into '{path}' {cause_and_remedy(error)}") from None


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


def scratch_path(folder: Path, suffix: str = "") -> Path:
    """An unused name in `folder`, for something that is not whole yet."""
    return folder / f"{PARTIAL}{uuid.uuid4().hex[:12]}{suffix}"


def sync(path: Path) -> None:
    """Wait until a file is on the disk. A network disk may report only here that it is full."""
    with path.open("r+b") as written:
        os.fsync(written.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written whole."""
    scratch = scratch_path(path.parent, path.suffix)
    try:
        with explaining(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            sync(scratch)
            scratch.replace(path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def gathering(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all of them are written."""
    scratch = scratch_path(folder)
    try:
        with explaining(folder):
            scratch.mkdir()
            yield scratch
            for path in list(scratch.iterdir()):
                path.replace(folder / path.name)
    except OutputError as error:
        raise OutputError(str(error).replace(f"{scratch.name}{os.sep}", "")) from error.__cause__
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def contents(folder: Path) -> list[Path]:
    """What a folder holds, apart from its lock and the scraps of interrupted writes."""
    return [p for p in folder.glob("*") if p.name != LOCK and not p.name.startswith(PARTIAL)]
