import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kinetic
from kinetic import mtl
from kinetic._support import files
from kinetic.errors import OutputError, StorageError

TINY = ["--preset", "quick", "--steps", "20"]
FILE = """
description = "Costs $5 or $\\\\6 [/bold] é"
model = "transport"
t_final = 0.05
domain.x = [0, 2]
initial.f = "1 + sin(pi*x)"
boundary.kind = "periodic"
"""


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG") and path.stat().st_size > 5000


def modules_after(*words):
    script = (
        "import sys, atexit, kinetic.cli\n"
        "atexit.register(lambda: print(*sys.modules))\n"
        "kinetic.cli.main()"
    )
    return set(subprocess.check_output([sys.executable, "-c", script, *words], text=True).split())


def test_help_loads_no_numerical_library():
    assert not {"numpy", "torch", "xarray", "numba"} & modules_after("--help")


def test_a_classical_solve_never_imports_torch(tmp_path):
    loaded = modules_after("solve", "bgk-smooth", "--eps", "1", "--plot", tmp_path / "a.png")
    assert "numba" in loaded
    assert "torch" not in loaded


def test_list(command):
    status, out, _ = command("list")
    assert status == 0
    assert {*kinetic.list_problems(), *mtl.names(), "paper"} <= set(out.split())


def test_solve_writes_files_that_hold_the_library_s_result(command, tmp_path):
    expected = kinetic.solve("bgk-smooth", [1, 1e-2], [0.05, 0.1], 20)
    request = ["solve", "bgk-smooth", "--eps", "1,1e-2", "--times", "0.1,0.05", "--points", 20]
    assert command(*request, "--out", "new/a.nc", "--plot", "a.png")[0] == 0
    xr.testing.assert_identical(kinetic.open_result("new/a.nc"), expected)
    assert command(*request, "--out", "a.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("a.csv")["T"], expected["T"].values.ravel())
    assert command("plot", "new/a.nc", "--out", "b.png")[0] == 0
    assert is_png(tmp_path / "a.png")
    assert is_png(tmp_path / "b.png")


@pytest.mark.parametrize(
    "words",
    [
        ["1,0.1"],
        ["1 0.1"],
        ["1", "0.1"],
        ["1,", "0.1"],
        ["1", "--eps", "0.1", "--eps=1", "0.1"],
        ["1,0.1,1.0"],
    ],
)
def test_eps_takes_commas_spaces_and_repeats(command, words):
    assert command("solve", "--eps", *words, "transport-periodic", "--out", "a.nc")[0] == 0
    assert kinetic.open_result("a.nc").eps.values.tolist() == [1, 0.1]


def test_solve_against_a_limit(command):
    status, out, _ = command(
        "solve", "transport-periodic", "--eps", "1,1e-6", "--against", "diffusion"
    )
    far, near = (float(line.split("|")[-2]) for line in out.splitlines()[-2:])
    assert status == 0
    assert far > 0.1
    assert near < 2e-4


def test_a_solver_without_a_gpu_path_says_so(command):
    status, _, err = command("solve", "transport-periodic", "--eps", 1, "--backend", "cuda")
    assert status == 0
    assert "uses the CPU" in err


def test_the_whole_job_on_a_problem_file(command, tmp_path):
    (tmp_path / "a $b$ [c].toml").write_text(FILE, encoding="utf-8")
    status, out, err = command("train", "a $b$ [c].toml", "--out", "run", *TINY)
    assert status == 0
    assert "a $b$ [c]" in out
    assert "20/20" in err
    assert all(
        is_png(tmp_path / "run" / f"{n}.png") for n in ("fields", "errors", "losses", "conflicts")
    )
    report = json.loads(command("validate", "run", "--json")[1])
    assert report == json.loads((tmp_path / "run" / "validation.json").read_text())
    assert command("validate", "run", "--eps", 0.1, "--max-error", 1e-9)[0] == 1
    assert (
        command("validate", "run", "--eps", 1e-5, "--against", "diffusion", "--max-error", 1)[0]
        == 0
    )
    assert command("predict", "run", "--eps", 3e-3, "--out", "p.nc", "--plot", "p.png")[0] == 0
    assert "$5 or $\\\\6 [/bold] é" in kinetic.open_result("p.nc").attrs["problem"]
    assert command("finetune", "run", "--eps", 3e-3, "--out", "tuned", "--steps", 5)[0] == 0
    assert "outside the trained range" in command("predict", "tuned", "--eps", 1)[2]
    assert command("plot", "run", "--out", "run.png")[0] == 0
    assert is_png(tmp_path / "run.png")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve bgk-smoth --eps 1", "Did you mean 'bgk-smooth'"),
        ("solve bgk-smooth --eps 0", "eps: 0"),
        ("solve bgk-smooth --eps -1", "eps: -1"),
        ("solve bgk-smooth --eps nan", "eps: nan"),
        ("solve bgk-smooth --eps 1e300", "keep it between"),
        ("solve bgk-smooth --eps one", "eps: cannot read"),
        ("solve bgk-smooth --eps 1 --times -1", "times: -1"),
        ("solve bgk-smooth --eps 1 --tol 0", "tol"),
        ("solve bgk-smooth --eps 1 --points 0", "points"),
        ("solve bgk-smooth --eps 1 --points 10000000000", "KINETIC_MEMORY_GB"),
        ("solve bgk-smooth --eps 1 --cells 1000000000", "KINETIC_MEMORY_GB"),
        ("solve transport-2d --eps 1 --cells 100000", "KINETIC_MEMORY_GB"),
        ("solve semiconductor-diode --eps 1 --cells 1000000000", "KINETIC_MEMORY_GB"),
        ("solve bgk-smooth --eps 1 --against diffusion", "euler"),
        ("solve bgk-smooth --eps 1 --scheduler nowhere", "tcp://"),
        ("solve bgk-smooth --eps 1 --out a.txt", ".nc, .csv"),
        ("solve bgk-smooth --eps 1 --out file/a.nc", "cannot write"),
        ("solve file --eps 1", "not valid TOML"),
        ("train bgk-smooth --out file/run", "cannot write"),
        ("train bgk-smooth --out file", "cannot write"),
        ("train bgk-smooth --out run --method hrgard", "Did you mean 'hrgrad'"),
        ("train bgk-smooth --out run --preset quik", "Did you mean 'quick'"),
        ("train bgk-smooth --out run --set optimiser=adam", "Did you mean 'optimizer'"),
        ("train bgk-smooth --out run --set width", "name=value"),
        ("compare bgk-smooth --out study --methods ls,pcgard", "Did you mean 'pcgrad'"),
        ("predict nowhere --eps 1", "not a run folder"),
        ("plot file --out a.png", "damaged"),
    ],
)
def test_a_mistake_ends_with_status_2_one_message_and_no_files(command, tmp_path, line, message):
    (tmp_path / "file").write_text("not a folder")
    status, out, err = command(*line.split())
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_newer_result_file_is_refused(tmp_path):
    result = kinetic.solve("transport-periodic", 1, points=4)
    kinetic.save_result(result.assign_attrs(format_version=2), tmp_path / "a.nc")
    with pytest.raises(StorageError, match="upgrade"):
        kinetic.open_result(tmp_path / "a.nc")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OutputError, match="No space"), files.replacing(tmp_path / "a") as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
