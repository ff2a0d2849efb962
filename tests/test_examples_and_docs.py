"""The examples and the manual's code run as they stand, and the manual's links lead somewhere."""

import re
import runpy
import shlex
import sys
import warnings
from pathlib import Path

import matplotlib
import pytest

import kinetic

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
# example: what it prints, and what it writes
EXAMPLES = {
    "fluid_limit": ("distance to navier-stokes", "fluid_limit.png"),
    "own_problem": ("worst", "lit_slab.nc"),
    "train_and_finetune": ("mad-lm at", "prediction.png"),
    "pinn_against_apnn": ("paper: error", "pinn.png"),
    "own_model": ("hrgrad", "toy_paths.png"),
    "goldstein_taylor": ("j l2", "goldstein_taylor.png"),
    "fit_slab": ("standard error", "fit_slab.png"),
    "diode_curve": ("conductance", "diode_curve.png"),
    "method_study": ("mean rank", "study-small/results.csv"),
}
matplotlib.use("agg")


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch, capsys, own_models):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--small"])
    runpy.run_path(str(path), run_name="__main__")
    printed, written = EXAMPLES[path.stem]
    assert printed in capsys.readouterr().out
    assert (tmp_path / written).stat().st_size


def blocks(page):
    return re.findall(r"^```(python|toml|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_code_blocks(page, command, own_models):
    """A page's blocks run in order. A TOML block is saved under the name in its first line.

    Blocks marked `sh` install, need a cluster or take minutes, and are not run here.
    """
    namespace = {"__name__": "__main__"}
    Path("examples").symlink_to(ROOT / "examples")
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "toml":
            path = Path(code.split()[1])
            path.write_text(code, "utf-8")
            assert kinetic.load_problem(path).name == path.stem
        else:
            for line in re.findall(r"^\$ kinetic (.*)", code, re.M):
                status, _, err = command(*shlex.split(line, comments=True))
                assert status == 0, err


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    for page in PAGES:
        text = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
        for name in re.findall(r"\b(test_\w+)`", text):
            assert f"def {name}(" in tests, f"{page.name} names {name}"


def test_the_gallery_has_every_problem_as_its_script_writes_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["gallery", str(tmp_path), "transport-periodic"])
    with warnings.catch_warnings():
        runpy.run_path(str(ROOT / "docs/scripts/gallery.py"))
    page, written = (
        (folder / "gallery.md").read_text("utf-8") for folder in (ROOT / "docs", tmp_path)
    )
    assert all(part in page for part in written.split("\n## "))
    assert re.findall("## `(.*)`", page) == kinetic.list_problems()


def test_every_setting_is_explained():
    explained = re.findall(r"(?m)^\s+(\w+): ", kinetic.Settings.__doc__)
    assert explained == list(kinetic.Settings.model_fields)
