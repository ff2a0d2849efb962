import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from kinetic._support import files, locks
from kinetic.errors import KineticWarning, OutputError

fcntl = pytest.importorskip("fcntl")

# Both workers live until standard input closes, and so outlive the holder.
HOLDER = """
import os, subprocess, sys
from kinetic import errors
from kinetic._support import locks

with locks.writing(sys.argv[1]):
    subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], close_fds=False)
    if os.fork() == 0:
        try:
            with locks.writing(sys.argv[1]):
                print("the fork got in", flush=True)
        except errors.OutputError:
            print("held", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def free_for_another_thread(folder):
    def enter():
        with locks.writing(folder):
            pass

    with ThreadPoolExecutor(1) as pool:
        error = pool.submit(enter).exception()
    assert error is None or (isinstance(error, OutputError) and "is in use" in str(error))
    return error is None


def test_a_killed_holder_leaves_no_lock_even_if_its_workers_live_on(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], text=True, **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        assert not free_for_another_thread(tmp_path)
        holder.send_signal(signal.SIGKILL)
        holder.wait()
        assert files.contents(tmp_path) == []
        assert free_for_another_thread(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_is_locked_under_any_of_its_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link").symlink_to("run")
    with locks.writing("run"):
        with locks.writing(tmp_path / "link"):
            pass
        for name in ("run", "link", tmp_path / "run" / ".." / "run"):
            assert not free_for_another_thread(name)
        assert free_for_another_thread("other")
    assert free_for_another_thread("run")


def test_a_kept_lock_spans_the_gap_between_two_writes(tmp_path):
    with locks.kept():
        with locks.writing(tmp_path):
            pass
        assert not free_for_another_thread(tmp_path)
        with locks.writing(tmp_path):
            pass
    assert free_for_another_thread(tmp_path)


def test_a_writer_that_fails_leaves_neither_lock_nor_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), locks.writing(tmp_path / "new" / "run"):
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == []


def test_contending_threads_never_hold_a_folder_together(tmp_path):
    def contend(_):
        entries = 0
        while entries < 50:
            try:
                with locks.writing(tmp_path):
                    (tmp_path / "inside").touch(exist_ok=False)
                    (tmp_path / "inside").unlink()
                    entries += 1
            except OutputError:
                continue
        return entries

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(contend, range(4))) == 200


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_disk_without_locks_is_written_to_with_a_warning(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(KineticWarning, match="cannot be locked"), locks.writing(tmp_path) as folder:
        files.write_text(folder / "a", "written")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["written"]
