"""Every script in benchmarks/ runs, at a tiny size. What it measures is not checked."""

import runpy
import sys
import warnings
from pathlib import Path

import pytest
import torch

import kinetic

FOLDER = Path(__file__).parents[1] / "benchmarks"
SHARED = {"device_work", "gas_baseline", "sizes"}  # the scripts import these
# script: words of the last table that it prints
LAST = {
    "families": "Within 2 errors",
    "field_problems": "l1 estimate",
    "finetuning": "MAD-LM",
    "gas_accuracy": "| kinetic.solve |",
    "gas_kernels": "bgk-riemann, 400 cells",
    "gpu_steps": "Synchronisations",
    "methods": "Over the plain sum",
    "mtl_speed": "| m | Anchor |",
    "mtl_steps": "weighted stack",
    "neural_accuracy": "Indicator over error",
    "neural_speed": "kinetic --help",
    "published": "Reed: leakage",
    "semiconductor_solver": "`stream`",
    "transport_solver": "Work and precision",
}


@pytest.mark.parametrize("name", sorted({path.stem for path in FOLDER.glob("*.py")} - SHARED))
def test_script_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = []
    if name == "finetuning":
        kinetic.train("transport-periodic", steps=2, out="run")
        words = ["run", "0.01"]
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.delitem(sys.modules, "sizes", raising=False)  # it reads the arguments once
    monkeypatch.setattr(sys, "argv", [name, *words, "--small"])
    with warnings.catch_warnings(), torch.random.fork_rng():
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert LAST[name] in printed
    assert "nan" not in printed.split()
