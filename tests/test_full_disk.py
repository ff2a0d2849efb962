"""Every writer, in a process whose files may not grow beyond a limit."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kinetic
from kinetic._support import files
from kinetic.errors import OutputError

resource = pytest.importorskip("resource")

PROBLEM = "transport-periodic"
TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16, "steps": 4, "checkpoint_every": 2}
WRITERS = "a.nc a.csv a.png a.pdf a.svg save train finetune report study".split()  # noqa: SIM905


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write_under_limits(root):
    """Print what each writer says, and whether its files stay, at limits below their sizes."""
    result, surrogate = kinetic.solve(PROBLEM, 1, points=8), kinetic.train(PROBLEM, **TINY)
    report = kinetic.validate(surrogate, reference=result)
    run = {"method": "ls", "seed": 0, "l2": {"rho": [0.1]}, "seconds": 1, "conflict_rate": 0}
    study = kinetic.Study(PROBLEM, {"steps": 1}, [1], [run])
    writers = {
        **dict.fromkeys(WRITERS[:2], lambda path: kinetic.save_result(result, path)),
        **dict.fromkeys(WRITERS[2:5], lambda path: kinetic.plot(result, path)),
        "save": lambda path: surrogate.save(path, overwrite=True),
        "train": lambda path: kinetic.train(PROBLEM, out=path, overwrite=True, **TINY),
        "finetune": lambda path: kinetic.finetune(surrogate, 1, path, steps=1, overwrite=True),
        "report": report.save,
        "study": study.save,
    }
    usual, outcomes = resource.getrlimit(resource.RLIMIT_FSIZE), {}
    for name, write in writers.items():
        (folder := Path(root) / f"for-{name}").mkdir()
        write(folder / name)
        for path in filter(Path.is_file, folder.rglob("*")):  # so that a rewritten file shows
            path.write_bytes(path.read_bytes() + b" ")
        before, outcomes[name] = listing(folder), []
        largest = max(len(content) for content in before.values() if content)
        for limit in (0, largest // 7, largest // 2):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
            try:
                write(folder / name)
                said = "nothing"
            except Exception as error:
                said = f"{type(error).__name__}: {error}"
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
            outcomes[name].append([said, listing(folder) == before])
    print(json.dumps(outcomes))


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    script = "import sys, test_full_disk; test_full_disk.write_under_limits(sys.argv[1])"
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path_factory.mktemp("full")],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_write_that_does_not_fit_is_a_clear_error_and_changes_nothing(outcomes, writer):
    for said, unchanged in outcomes[writer]:
        assert said.startswith("OutputError: cannot write")
        assert os.strerror(errno.EFBIG) in said
        assert "ulimit -f" in said
        assert files.PARTIAL not in said
        assert unchanged


@pytest.mark.parametrize(("code", "remedy"), [(errno.ENOSPC, "is full"), (errno.EDQUOT, "quota")])
def test_a_disk_that_reports_late_is_heard(tmp_path, monkeypatch, code, remedy):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OutputError, match=rf"\); .*{remedy}"):
        files.write_text(tmp_path / "a", "new")
    assert listing(tmp_path) == {tmp_path / "a": b"old"}


def test_the_command_explains_a_full_disk_under_its_output(command, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=refuse))
        status, _, err = command("list")
    assert status == 2
    assert "the disk is full" in err


@pytest.mark.parametrize("velocity", ["v", "angle"])
def test_both_formats_keep_a_coordinate_along_the_velocities(tmp_path, velocity):
    f = np.arange(6.0).reshape(1, 1, 2, 3)
    axes = {"eps": [1.0], "t": [0.5], "x": [0.0, 1.0], velocity: [-1.0, 0.0, 1.0]}
    result = xr.Dataset(
        {"f": (list(axes), f)}, axes | {"weight": (velocity, [1.0, 4, 1])}, {"format_version": 1}
    )
    for name in ("a.nc", "a.csv"):
        kinetic.save_result(result, tmp_path / name)
    assert (tmp_path / "a.nc").read_bytes().startswith(b"\x89HDF")
    xr.testing.assert_identical(kinetic.open_result(tmp_path / "a.nc"), result)
    table = pd.read_csv(tmp_path / "a.csv")
    assert (table.f * table.weight).groupby(table.x).sum().tolist() == [6, 24]
