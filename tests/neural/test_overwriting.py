"""A run is never lost or mixed with another: not by an overwrite, nor by a second writer."""

import contextlib
import errno
import itertools
import os
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

import kinetic
from kinetic._support import locks
from kinetic.errors import InputError, KineticWarning, NonFiniteError, OutputError
from kinetic.neural import runs
from kinetic.neural.training.trainer import Trainer

PROBLEM = "transport-periodic"
TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16, "steps": 4, "checkpoint_every": 2}
FLAGS = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
WHOLE = {"run.json", "checkpoint.safetensors", "notes.txt"}


@pytest.fixture(scope="module")
def old():
    return kinetic.train(PROBLEM, seed=7, **TINY)


@pytest.fixture(scope="module")
def new():
    """Of the same shape as `old`, so that a mixture of the two would load."""
    return kinetic.train(PROBLEM, **TINY)


@pytest.fixture
def folder(old, tmp_path):
    old.save(tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    (tmp_path / "run" / "validation.txt").write_text("of the old run")
    return tmp_path / "run"


def same(one, other):
    return one.settings == other.settings and torch.equal(one.weights, other.weights)


def visible(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if not p.name.startswith(".")}


@contextlib.contextmanager
def at_step(step, action):
    """Call `action` before that step of any training, and give the list of the steps made."""
    advance, made = Trainer.advance, []

    def watched(self):
        if self.step == step:
            action()
        made.append(self.step)
        return advance(self)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "advance", watched)
        yield made


def raising(error):
    def action(*_):
        raise error

    return action


def states_during(write, folder):
    """A copy of the folder before each change to it: what a kill then would leave."""
    copies = []

    def copy():
        copies.append(folder.with_name(f"killed-{len(copies)}"))
        shutil.copytree(folder, copies[-1])

    def watched(change):
        def call(*arguments, **options):
            copy()
            return change(*arguments, **options)

        return call

    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir", "fsync"):
            patch.setattr(os, name, watched(getattr(os, name)))
        write()
    copy()
    return copies


@pytest.mark.parametrize("writer", ["train", "save", "finetune"])
def test_a_kill_at_any_moment_of_an_overwrite_leaves_one_whole_run(writer, old, new, folder):
    tuning = {"steps": 4, "checkpoint_every": 2}
    wanted = kinetic.finetune(new, 0.1, **tuning) if writer == "finetune" else new
    write = {
        "train": lambda: kinetic.train(PROBLEM, out=folder, overwrite=True, **TINY),
        "save": lambda: new.save(folder, overwrite=True),
        "finetune": lambda: kinetic.finetune(new, 0.1, folder, overwrite=True, **tuning),
    }[writer]
    before, replaced = visible(folder), []
    for state in states_during(write, folder):
        loaded, shown = kinetic.load(state), visible(state)
        replaced.append(same(loaded, wanted))
        assert replaced[-1] or (same(loaded, old) and shown == before)
        if "run.json" in shown:  # whoever copies the visible files gets no mixture either
            assert len({shown[name] == before[name] for name in shown if name != "notes.txt"}) == 1
        if writer == "train":
            kinetic.train(PROBLEM, out=state, overwrite=True, resume=True, **TINY)
        elif replaced[-1] or (state / ".replacement").exists():
            kinetic.train(PROBLEM, out=state, resume=True)
        else:
            wanted.save(state, overwrite=True)
        assert same(kinetic.load(state), wanted)
        assert set(os.listdir(state)) == WHOLE
    assert replaced == sorted(replaced)
    assert min(replaced.count(False), replaced.count(True)) > 3


def test_a_kill_at_any_moment_of_a_first_training_can_be_resumed(new, tmp_path):
    folder = tmp_path / "run"
    for state in states_during(lambda: kinetic.train(PROBLEM, out=folder, **TINY), folder):
        kinetic.train(PROBLEM, out=state, resume=True, **TINY)
        assert same(kinetic.load(state), new)
        assert set(os.listdir(state)) == WHOLE - {"notes.txt"}


@pytest.mark.parametrize("flags", [["--resume"], ["--overwrite", "--resume"]], ids=" ".join)
def test_an_interrupted_overwrite_goes_on_from_its_checkpoint(command, old, new, folder, flags):
    words, before = ["train", PROBLEM, "--out", folder, "--no-validate", *FLAGS], visible(folder)
    with at_step(3, raising(KeyboardInterrupt)):
        assert command(*words, "--overwrite")[0] == 130
    assert visible(folder) == before
    assert same(kinetic.load(folder), old)
    with at_step(None, None) as made:
        assert command(*words, *flags)[0] == 0
    assert made == [2, 3]
    assert same(kinetic.load(folder), new)


def test_an_overwrite_that_diverges_keeps_the_old_run(old, new, folder):
    with pytest.raises(NonFiniteError):
        kinetic.train(PROBLEM, out=folder, overwrite=True, learning_rate=1e30, **TINY)
    assert same(kinetic.load(folder), old)
    with pytest.raises(OutputError, match="already holds a run"):
        kinetic.train(PROBLEM, out=folder, **TINY)
    kinetic.train(PROBLEM, out=folder, overwrite=True, **TINY)
    assert same(kinetic.load(folder), new)
    assert set(os.listdir(folder)) == WHOLE


def test_a_disk_that_fills_during_an_overwrite_loses_neither_run(old, new, folder, monkeypatch):
    full = raising(OSError(errno.ENOSPC, "No space left on device"))
    with (
        monkeypatch.context() as patch,
        at_step(3, lambda: patch.setattr(os, "fsync", full)),
        pytest.raises(OutputError, match=r"disk is full.*--resume.*step 2"),
    ):
        kinetic.train(PROBLEM, out=folder, overwrite=True, **TINY)
    assert same(kinetic.load(folder), old)
    assert same(kinetic.train(PROBLEM, out=folder, resume=True), new)


def test_the_settings_choose_between_two_unfinished_runs(old, new, tmp_path):
    for seed in (7, 0):
        with at_step(3, raising(KeyboardInterrupt)), pytest.raises(KeyboardInterrupt):
            kinetic.train(PROBLEM, seed=seed, out=tmp_path, overwrite=True, **TINY)
    with pytest.raises(InputError, match=r"unfinished overwrite.*started with 0, not 5"):
        kinetic.train(PROBLEM, seed=5, out=tmp_path, resume=True)
    with pytest.warns(KineticWarning, match="2 of its 4 steps"):
        assert kinetic.load(tmp_path).settings.seed == 7
    assert same(kinetic.train(PROBLEM, seed=7, out=tmp_path, resume=True), old)
    assert same(kinetic.train(PROBLEM, out=tmp_path, resume=True), new)
    assert same(kinetic.load(tmp_path), new)


def test_a_run_without_a_checkpoint_starts_over(old, folder):
    (folder / runs.CHECKPOINT).unlink()
    kinetic.train(PROBLEM, out=folder, resume=True)
    assert same(kinetic.load(folder), old)


def test_a_reader_gets_one_run_wherever_an_overwrite_overtakes_it(old, new, folder, monkeypatch):
    open_path = Path.open

    def overtaken(path, mode="r", *arguments, **options):
        if mode == "rb" and (run := swaps.pop(next(opens), None)):
            run.save(folder, overwrite=True)
        return open_path(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", overtaken)
    for there, back in itertools.combinations(range(7), 2):
        old.save(folder, overwrite=True)
        opens, swaps = itertools.count(), {there: new, back: old}
        loaded = kinetic.load(folder)
        assert there not in swaps
        assert same(loaded, old) or same(loaded, new)


def test_a_training_turns_other_writers_away_but_not_readers(command, old, new, folder):
    reached, checked = threading.Event(), threading.Event()
    report = kinetic.validate(old, 1, points=8)
    parent = shutil.copytree(folder, folder.with_name("parent"))
    with at_step(3, lambda: (reached.set(), checked.wait(60))), ThreadPoolExecutor(1) as pool:
        first = pool.submit(kinetic.train, PROBLEM, out=folder, overwrite=True, **TINY)
        try:
            assert reached.wait(60)
            for words in (
                ["train", PROBLEM],
                ["train", PROBLEM, "--resume"],
                ["train", PROBLEM, "--overwrite"],
                ["compare", PROBLEM, "--methods", "ls"],
                ["finetune", parent, "--eps", "0.1", "--overwrite"],
            ):
                status, _, err = command(*words, "--out", folder)
                assert (status, "is in use" in err) == (2, True)
            with pytest.raises(OutputError, match="is in use"):
                old.save(folder, overwrite=True)
            with pytest.raises(OutputError, match="is in use"):
                report.save(folder)
            assert same(kinetic.load(folder), old)
        finally:
            checked.set()
        first.result()
    assert same(kinetic.load(folder), new)


def test_the_command_holds_its_folder_until_the_report_is_written(
    command, old, new, folder, monkeypatch
):
    validate, refusals = kinetic.validate, []

    def beside_a_second_writer(surrogate, **_):
        with ThreadPoolExecutor(1) as pool:
            refusals.append(pool.submit(old.save, folder, overwrite=True).exception())
        return validate(surrogate, 1, points=8)

    monkeypatch.setattr(kinetic, "validate", beside_a_second_writer)
    assert command("train", PROBLEM, "--out", folder, "--overwrite", *FLAGS)[0] == 0
    assert "is in use" in str(refusals)
    assert same(kinetic.load(folder), new)
    assert set(os.listdir(folder)) >= WHOLE | {"fields.png"}


def test_loading_writes_nothing(old, folder):
    os.utime(folder, ns=(0, 0))
    folder.chmod(0o555)
    try:
        assert same(kinetic.load(folder), old)
        assert folder.stat().st_mtime_ns == 0  # root may write in spite of the mode
    finally:
        folder.chmod(0o755)


def test_every_process_of_a_refused_team_stops(old, folder):
    """Without torchrun, which would hide a process that hangs by killing it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    team = os.environ | {
        "WORLD_SIZE": "2",
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "GLOO_SOCKET_IFNAME": socket.if_indextoname(1),
    }
    words = [sys.executable, "-m", "kinetic", "train", PROBLEM, "--out", folder, "--overwrite"]
    with locks.writing(folder), contextlib.ExitStack() as running:
        ranks = [
            subprocess.Popen(words, env=team | {"RANK": rank}, stderr=subprocess.PIPE, text=True)
            for rank in "01"
        ]
        for process in ranks:
            running.callback(process.kill)
        for process in ranks:
            assert "is in use" in process.communicate(timeout=200)[1]
            assert process.returncode == 2
    assert same(kinetic.load(folder), old)
