"""Replacing several files of a folder as one, in a folder that may hold other files too.

The new files gather in the subfolder `.replacement`. One rename of that subfolder makes them the
folder's set, and then they move up. Readers look in the renamed subfolder first, so wherever a
writer stops they find all the old files or all the new ones. The next writer ends the move.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from kinetic._support import files, locks

REPLACEMENT = ".replacement"
_COMMITTED = ".replacement-finished"
_LOOKS = 3  # a file that moves up can slip past one look at both places
_READS = 100  # each is spoilt only by a whole replacement that lands within it


@dataclass(frozen=True)
class FileSet:
    """The names of files that belong together.

    Attributes:
        mark: the file that shows that a set is there. It changes only with the whole set.
        members: the other files.
        derived: files that describe a set, and go when it is replaced.
    """

    mark: str
    members: tuple[str, ...]
    derived: tuple[str, ...]

    def has(self, folder: Path, name: str) -> bool:
        return any(path.is_file() for path in _places(folder, name))

    def read(self, folder: Path) -> dict[str, bytes]:
        """The files that are there, all of one set even while a writer replaces it."""
        for _ in range(_READS):
            with _opened(folder, self.mark) as mark:
                if mark is None:
                    return {}
                found = {self.mark: mark.read()}
                for name in self.members:
                    with _opened(folder, name) as member:
                        found |= {name: member.read()} if member else {}
                with _opened(folder, self.mark) as again:
                    if again and os.path.sameopenfile(mark.fileno(), again.fileno()):
                        return found
        raise OSError(errno.EBUSY, "it is replaced faster than it can be read")

    @contextlib.contextmanager
    def writing(self, path: files.PathLike) -> Iterator[Path]:
        """Lock the folder, and clear up after a writer that was killed."""
        with locks.writing(path) as folder:
            with files.explaining(folder):
                self._move_up(folder)
                # Other scraps may be the work in progress of a writer that needs no lock.
                ours = {Path(name).suffix for name in self.members}
                for place in (folder, folder / REPLACEMENT):
                    for scrap in place.glob(f"{files.PARTIAL}*"):
                        if scrap.is_dir():
                            shutil.rmtree(scrap)
                        elif scrap.suffix in ours:
                            scrap.unlink()
            yield folder

    def stage(self, folder: Path, contents: Mapping[str, bytes]) -> Path:
        """Put a whole set beside the folder's own, in place of one that waits there."""
        waiting = folder / REPLACEMENT
        new, old = files.scratch_path(folder), files.scratch_path(folder)
        try:
            with files.explaining(folder):
                new.mkdir()
                for name, content in contents.items():
                    (new / name).write_bytes(content)
                    files.sync(new / name)
                if waiting.exists():
                    waiting.rename(old)
                new.rename(waiting)
        finally:
            for scrap in (new, old):
                shutil.rmtree(scrap, ignore_errors=True)
        return waiting

    def commit(self, folder: Path) -> None:
        """Make the staged set the folder's own. This needs no space on the disk."""
        with files.explaining(folder):
            (folder / REPLACEMENT).rename(folder / _COMMITTED)
            self._move_up(folder)

    def _move_up(self, folder: Path) -> None:
        committed = folder / _COMMITTED
        if (committed / self.mark).exists():
            # The old mark goes early and the new one comes last, so that the visible files
            # never pass for a set while they are of two.
            for name in (*self.derived, self.mark):
                (folder / name).unlink(missing_ok=True)
            for name in (*self.members, self.mark):
                if (committed / name).exists():
                    (committed / name).replace(folder / name)
        if committed.exists():
            shutil.rmtree(committed)


def _places(folder: Path, name: str) -> list[Path]:
    return [folder / _COMMITTED / name, folder / name] * _LOOKS


@contextlib.contextmanager
def _opened(folder: Path, name: str) -> Iterator[BinaryIO | None]:
    for path in _places(folder, name):
        try:
            file = path.open("rb")
        except (FileNotFoundError, NotADirectoryError):
            continue
        with file:
            yield file
        return
    yield None
