"""`kinetic new` and `kinetic check`, the labels of results, and the notice of compiling."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import kinetic
from kinetic.problems import Formula
from kinetic.problems.writing import written


@pytest.mark.parametrize("name", kinetic.list_problems())
def test_a_new_file_is_the_built_in_problem_and_its_offers_can_be_taken(name, command):
    assert command("new", name)[0] == 0
    path = Path(f"{name}.toml")
    text = path.read_text("utf-8")
    assert kinetic.load_problem(path) == kinetic.load_problem(name)
    assert command("check", path)[0] == 0
    offers = re.sub(r"(?m)^# (\[\w+\]$|\w+ = )", r"\1", text)
    path.write_text(offers, "utf-8")
    assert kinetic.load_problem(path).ranges == {"strength": (0.5, 2)}


def test_new_overwrites_nothing_unasked_and_names_the_choices(command):
    Path("mine.toml").write_text("mine")
    status, _, err = command("new", "bgk-sod", "--out", "mine.toml")
    assert (status, Path("mine.toml").read_text()) == (2, "mine")
    assert "--overwrite" in err
    assert "Did you mean 'bgk-sod'" in command("new", "bgk-sood")[2]


def test_check_shows_how_a_pasted_formula_was_read_and_what_it_holds(command):
    Path("odd.toml").write_text(
        'model = "transport"\nt_final = inf\n[domain]\nx = [0, 1]\n'
        "[boundary]\nleft = 1\nright = 0\n"
        '[physics]\nsigma_s = "2x² + |x − 0.25|"\nsigma_a = "x > 0.6"\ng = 0.5\n'
        'source = "exp(-((x - 0.4)/0.001)^2)"\n',
        "utf-8",
    )
    status, out, _ = command("check", "odd.toml")
    assert status == 0
    for words in "\nv f_x = (σ_s/ε)(Kf − f)", "2*x^2 + abs(x - 0.25)", "kink at x = 0.25":
        assert words in out
    assert "jump at x = 0.6" in out
    width, place = re.search(r"about (\S+) wide near x = (\S+)", out).groups()
    assert 5e-4 < float(width) < 5e-3
    assert float(place) == pytest.approx(0.4, abs=2e-3)
    Path("odd.toml").write_text('model = "transport"')
    assert command("check", "odd.toml")[0] == 2


@pytest.mark.parametrize(
    "text",
    [
        "-x^2 + (-x)^2 - (x - (1 - x))",
        "2^x^0.5/(x/(3*x))/(2*pi)",
        "x^(-2)*(-3) - -x + (x^2)^x",
        "where(0.2 < x < 0.7 or not x > 0.1, min(x, 0.5), x % 0.3)",
        "((x > 0.5) == (x < 0.8))*sin(2*pi*x) + heaviside(x - 0.3)",
    ],
)
def test_a_written_formula_means_the_same(text):
    x, formula = np.linspace(0.05, 1, 40), Formula(text)
    np.testing.assert_allclose(Formula(written(formula.tree))(x=x), formula(x=x), rtol=1e-11)


def test_xarray_labels_its_plots_also_from_a_file(tmp_path, quick_run):
    solved = kinetic.solve("bgk-smooth", 0.1, distribution=True)
    kinetic.save_result(solved, tmp_path / "result.nc")
    for result in xr.load_dataset(tmp_path / "result.nc"), kinetic.predict(quick_run, 0.1):
        assert all(one.attrs.keys() == {"long_name", "units"} for one in result.variables.values())
        result["T"].squeeze().plot.line(ax=(axes := Figure().subplots()))
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("position x [1]", "temperature [1]")


def test_only_the_first_process_says_that_it_compiles(tmp_path):
    script = (
        "import numpy as np; from kinetic.neural.training.compiled_soap import _accumulate\n"
        "one = np.ones(1, np.float32)\n"
        "_accumulate(one, np.ones((1, 2), int), one.repeat(2), one[0])"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "KINETIC_QUIET": ""}
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
        for _ in range(2)
    )
    assert re.fullmatch(rb"compiling .*: about \d+ s; later calls skip this\n", first.stderr)
    assert (second.returncode, second.stderr, first.stdout) == (0, b"", b"")


def test_a_solve_that_only_prints_loads_no_large_library_that_it_can_do_without():
    words = ["-X", "importtime", "-m", "kinetic", "solve", "bgk-smooth", "--eps", "1e-6"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"(?m)\| +([\w.]+)$", done.stderr))
    assert "numba" in loaded
    assert not loaded & {"xarray", "pandas", "matplotlib", "torch", "dask", "scipy.optimize"}
