"""`kinetic doctor`. The CPU under another name stands in for a GPU."""

import pytest
import torch

import kinetic
from kinetic.studies import checkup


def test_it_shows_the_installation_and_passes(command):
    status, out, _ = command("doctor")
    assert status == 0, out
    for words in kinetic.__version__, torch.__version__.split("+")[0], "cores", "cache folder:":
        assert words in out
    assert out.count("\nok ") >= 2


@pytest.mark.parametrize("fault", [None, "other numbers", "an error"])
def test_it_tells_a_device_that_disagrees_with_the_cpu(fault, command, monkeypatch):
    def train(problem, device, **settings):
        if device != "cpu" and fault == "an error":
            raise RuntimeError("no kernel image")
        return kinetic.train(problem, seed=int(device != "cpu" and bool(fault)), **settings)

    monkeypatch.setattr(checkup, "_gpus", lambda: ["other"])
    monkeypatch.setattr(checkup, "train", train)
    status, out, _ = command("doctor")
    assert status == bool(fault)
    assert f"{'FAILED' if fault else 'ok':6} other: training, against the CPU" in out
    assert ("no kernel image" in out) == (fault == "an error")
