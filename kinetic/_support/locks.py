"""One writer at a time in a folder. Readers take no lock.

The lock is the operating system's, so it ends with its process, however that ends.
"""

import contextlib
import errno
import itertools
import os
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from kinetic._support import files
from kinetic.errors import KineticWarning, OutputError

_NO_LOCKS_HERE = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # on some network disks


class _Holdings(threading.local):
    def __init__(self) -> None:
        self.folders: set[tuple[int, Path]] = set()  # by process: a forked child holds nothing
        self.keeper: contextlib.ExitStack | None = None


_mine = _Holdings()


@contextlib.contextmanager
def writing(path: files.PathLike) -> Iterator[Path]:
    """The folder, made if need be, and locked against every other process and thread.

    The thread that holds the lock may ask for it again.
    """
    folder = files.check_folder(path)
    with contextlib.ExitStack() as block:
        resolved = folder.resolve()
        if (holding := (os.getpid(), resolved)) not in _mine.folders:
            until = _mine.keeper or block
            until.enter_context(_made(resolved))
            until.enter_context(_locked(resolved / files.LOCK, folder))
            until.callback(_mine.folders.discard, holding)
            _mine.folders.add(holding)
        yield folder


@contextlib.contextmanager
def kept() -> Iterator[None]:
    """Hold each lock taken in this block to its end, so no writer gets in between two writes."""
    outer = _mine.keeper
    with contextlib.ExitStack() as keeper:
        _mine.keeper = outer or keeper
        try:
            yield
        finally:
            _mine.keeper = outer


@contextlib.contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make a folder, and take it away again if nothing was written."""
    new = list(itertools.takewhile(lambda p: not p.exists(), (folder, *folder.parents)))
    try:
        with files.explaining(folder):
            folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for made in new:
            with contextlib.suppress(OSError):
                made.rmdir()


@contextlib.contextmanager
def _locked(path: Path, folder: Path) -> Iterator[None]:
    # The fallback is a marker file, which a killed process would leave behind as a stale lock.
    lock, owner = filelock.FileLock(path, blocking=False, fallback_to_soft=False), os.getpid()
    with files.explaining(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise OutputError(
                f"'{folder}' is in use: another training or study is writing into it; "
                "wait for that to end, or choose another folder"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS_HERE:
                raise
            warnings.warn(
                f"'{folder}' cannot be locked ({error.strerror}); start no other writer there",
                KineticWarning,
                stacklevel=1,
            )
    try:
        yield
    finally:
        if os.getpid() == owner:
            # Before the release: filelock turns down a file that was unlinked while it waited.
            with contextlib.suppress(OSError):
                path.unlink()
            lock.release()
