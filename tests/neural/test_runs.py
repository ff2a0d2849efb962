import json
import shutil
import signal
import subprocess
import sys
import time

import pytest
import torch

import kinetic
from kinetic.errors import InputError, KineticWarning, OutputError, StorageError
from kinetic.neural import runs
from kinetic.neural.training.trainer import Trainer

TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16}
PROBLEM = "transport-periodic"


def train_command(out, *launcher, **settings):
    changes = [
        word for key, value in (TINY | settings).items() for word in ("--set", f"{key}={value}")
    ]
    return [
        sys.executable,
        *launcher,
        "-m",
        "kinetic",
        "train",
        PROBLEM,
        "--out",
        str(out),
        "--no-validate",
        *changes,
    ]


def test_a_moved_run_loads_in_a_new_process(quick_run, tmp_path):
    shutil.copytree(quick_run, tmp_path / "déplacé")
    script = "import kinetic, sys; print(kinetic.load(sys.argv[1]).predict(0.1).rho.sum().item())"
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "déplacé"])
    assert float(output) == kinetic.predict(quick_run, 0.1).rho.sum().item()
    description = json.loads((quick_run / "run.json").read_text())
    assert " ".join(description) == "format_version versions device problem settings design"


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "hrgrad", "sampling": "adaptive"},
        {"method": "graddrop"},
        {"method": "famo"},
        {"optimizer": "algorithm1"},
    ],
    ids=str,
)
def test_resuming_gives_the_weights_of_an_unbroken_run(changes, tmp_path, monkeypatch):
    settings = TINY | {"steps": 230, "checkpoint_every": 70} | changes
    unbroken, advance = kinetic.train(PROBLEM, **settings), Trainer.advance

    def interrupted(self):
        if self.step == 150:
            raise KeyboardInterrupt
        return advance(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "advance", interrupted)
        kinetic.train(PROBLEM, out=tmp_path, **settings)
    with pytest.warns(KineticWarning, match="140 of its 230 steps"):
        kinetic.load(tmp_path)
    resumed = kinetic.train(PROBLEM, out=tmp_path, resume=True)
    assert torch.equal(resumed.weights, unbroken.weights)
    assert resumed.history.equals(unbroken.history)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_resuming_after_a_signal(stop, tmp_path):
    settings = {"steps": 400, "checkpoint_every": 10}
    with subprocess.Popen(
        train_command(tmp_path, **settings),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (
            (tmp_path / runs.CHECKPOINT).exists() and runs.read_checkpoint(tmp_path).state["step"]
        ):
            time.sleep(0.02)
        process.send_signal(stop)
    assert 0 < runs.read_checkpoint(tmp_path).state["step"] < 400
    resumed = kinetic.train(PROBLEM, out=tmp_path, resume=True)
    assert torch.equal(resumed.weights, kinetic.train(PROBLEM, **TINY | settings).weights)


def test_nothing_is_overwritten_unasked(tmp_path):
    first = kinetic.train(PROBLEM, out=tmp_path / "run", steps=2, **TINY)
    (tmp_path / "run" / "notes.txt").write_text("mine")
    with pytest.raises(OutputError, match="--resume"):
        kinetic.train(PROBLEM, out=tmp_path / "run", steps=2, **TINY)
    with pytest.raises(OutputError, match="other files"):
        kinetic.train(PROBLEM, out=tmp_path, overwrite=True, steps=2, **TINY)
    with pytest.raises(InputError, match="started with 0, not 5"):
        kinetic.train(PROBLEM, seed=5, out=tmp_path / "run", resume=True)
    with pytest.raises(InputError, match="another problem"):
        kinetic.train("bgk-smooth", out=tmp_path / "run", resume=True)
    with pytest.raises(InputError, match="being fine-tuned"):
        kinetic.finetune(tmp_path / "run", 0.1, tmp_path / "run", overwrite=True)
    assert torch.equal(kinetic.load(tmp_path / "run").weights, first.weights)
    kinetic.train(PROBLEM, out=tmp_path / "run", overwrite=True, steps=3, **TINY)
    assert kinetic.load(tmp_path / "run").steps == 3
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda data: data[:50], "damaged"),
        ("run.json", lambda data: b"[]", "damaged"),
        (
            "run.json",
            lambda data: data.replace(b'"format_version": 2', b'"format_version": 3'),
            "upgrade",
        ),
        ("run.json", lambda data: data.replace(b'"width": 32', b'"width": 31'), "do not fit"),
        ("checkpoint.safetensors", lambda data: data[:-9], "damaged"),
        ("checkpoint.safetensors", lambda data: data[:-4] + b"\1\2\3\4", "checksum"),
    ],
)
def test_a_damaged_or_newer_run_is_refused(quick_run, tmp_path, name, damage, message):
    folder = shutil.copytree(quick_run, tmp_path / "run")
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(StorageError, match=message):
        kinetic.load(folder)
