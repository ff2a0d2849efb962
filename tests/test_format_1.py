"""What the first release stored keeps its meaning. data/released/make.py made the numbers.

Weights mean something only together with their formulation, which these tests pin. A failure is
mended in the code: the stored files are never made again.
"""

import json
import shutil
from contextlib import nullcontext

import numpy as np
import oracles
import pytest
import xarray as xr

import kinetic
from kinetic.errors import KineticWarning

RELEASED = oracles.DATA / "released"
RUNS = {
    folder.name: folder
    for parent in (oracles.DATA / "format-1", RELEASED / "runs")
    for folder in sorted(parent.iterdir())
}
STOPPED = [name for name in RUNS if name.startswith("stopped")]

# Shares of a quantity's size, each several times what other vector instructions change.
PREDICTED = 5e-5
FIRST_LOSS = 1e-4
RESUMED = 3e-4
TRAINED = 1e-2  # a first step divides by the gradient's size, which magnifies round-off
MOVED = 0.2  # of the distance that training moves the weights


def stored(name):
    """The release's arrays, by stage and quantity."""
    stages = {}
    with np.load(RELEASED / "expected" / f"{name}.npz") as arrays:
        for key, values in arrays.items():
            stage, quantity = key.split("/")
            stages.setdefault(stage, {})[quantity] = values
    return stages


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def load(folder):
    unfinished = folder.name in STOPPED
    with pytest.warns(KineticWarning, match="of its .* steps") if unfinished else nullcontext():
        return kinetic.load(folder)


def predict(surrogate, expected):
    """On the stored coordinates. f is stored at the run's own velocity nodes."""
    nodes = expected.get("v", expected.get("angle"))
    return surrogate.predict(expected["eps"], expected["t"], len(expected["x"]), v=nodes)


def assert_close(label, found, expected, tolerance, size):
    assert found.shape == expected.shape, label
    error = np.max(np.abs(found - expected) / (size + 1e-30))
    assert error <= tolerance, f"{label} is off by {error:.1e} of its size"


def assert_predicts(surrogate, expected, tolerance):
    result = predict(surrogate, expected)
    for name in expected.keys() - {"weights", "loss"}:
        values = expected[name]
        size = np.abs(values).max(tuple(range(1, values.ndim)) or None, keepdims=True)  # at each ε
        assert_close(name, result[name].values, values, tolerance, size)


def assert_trained(surrogate, expected, parent, first, tolerance):
    """Training went on at record `first`, whose losses follow from the parent's weights alone."""
    loss, wanted = surrogate.history.loss.values, expected["loss"]
    assert_close("the first loss", loss[first], wanted[first], FIRST_LOSS, wanted[first])
    assert_close("the loss", loss, wanted, tolerance, wanted)
    distance = np.linalg.norm(surrogate.weights.numpy() - expected["weights"])
    moved = np.linalg.norm(parent.weights.numpy() - expected["weights"])
    assert_close("the weights' change", distance, np.float32(0), MOVED, moved)
    assert_predicts(surrogate, expected, tolerance)


@pytest.fixture
def folder(name, tmp_path):
    return shutil.copytree(RUNS[name], tmp_path / name)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_predicts_what_it_did_also_once_saved_again(name, folder, tmp_path):
    before, expected = contents(folder), stored(name)["loaded"]
    run = load(folder)
    np.testing.assert_array_equal(run.weights, expected["weights"])
    np.testing.assert_array_equal(run.history.loss, expected["loss"])
    assert_predicts(run, expected, PREDICTED)
    run.save(tmp_path / "saved" / name)
    again = load(tmp_path / "saved" / name)
    xr.testing.assert_equal(predict(again, expected), predict(run, expected))
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "mode"), [(name, mode) for name in RUNS for mode in stored(name) if "mad" in mode]
)
def test_a_run_is_fine_tuned_as_it_was(name, mode, folder, tmp_path):
    before, expected = contents(folder), stored(name)[mode]
    run = load(folder)
    kinetic.finetune(run, expected["eps"], tmp_path / "tuned", mode=mode, steps=3, seed=7)
    assert_trained(kinetic.load(tmp_path / "tuned"), expected, run, 0, TRAINED)
    assert contents(folder) == before


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_is_resumed_as_it_was(name, saved_again, folder, tmp_path):
    run = load(folder)
    if saved_again:
        run.save(folder := tmp_path / "saved")
    kinetic.train(run.problem, out=folder, resume=True)
    assert_trained(kinetic.load(folder), stored(name)["resumed"], run, run.steps, RESUMED)


def test_a_study_goes_on_with_its_missing_run(tmp_path):
    folder = shutil.copytree(RELEASED / "study", tmp_path / "study")
    expected = json.loads((folder / "results.json").read_text())["runs"]
    settings = {"width": 8, "depth": 2, "strata": 2, "batch": 48, "steps": 8}
    settings |= {"learning_rate": 0.05, "optimizer": "adam", "eps": [1e-3, 0.5]}
    study = kinetic.compare(
        "transport-periodic", ["hrgrad", "ls"], 2, folder, scheduler="threads", **settings
    )
    for found, row in zip(study.runs, expected, strict=True):
        assert (found["method"], found["seed"]) == (row["method"], row["seed"])
        missing = (row["method"], row["seed"]) == ("ls", 1)
        assert (found["seconds"] != row["seconds"]) == missing  # no other is trained again
        tolerance = TRAINED if missing else 1e-3
        for norm in ("l1", "l2"):
            np.testing.assert_allclose(found[norm]["rho"], row[norm]["rho"], rtol=tolerance)


@pytest.mark.parametrize("name", stored("results"))
def test_a_result_opens_with_its_numbers_and_its_problem(name, tmp_path):
    path = shutil.copy(RELEASED / "results" / f"{name}.nc", tmp_path)
    before = contents(tmp_path)
    result = kinetic.open_result(path)
    assert contents(tmp_path) == before
    for quantity, values in stored("results")[name].items():
        np.testing.assert_array_equal(result[quantity], values, quantity)
    problem = kinetic.load_problem(json.loads(result.attrs["problem"]))
    assert result.f.dims[:-1] == ("eps", "t", *problem.domain.axes)
    kinetic.save_result(result, tmp_path / "again.nc")
    xr.testing.assert_equal(kinetic.open_result(tmp_path / "again.nc"), result)


@pytest.mark.parametrize("name", [n for n in RUNS if (RUNS[n] / "prediction.nc").exists()])
def test_a_run_agrees_with_the_prediction_in_its_folder(name, folder):
    old = kinetic.open_result(folder / "prediction.nc")
    now = kinetic.predict(folder, old.eps.values, old.t.values, old.sizes["x"])
    for field in old.data_vars:
        np.testing.assert_allclose(now[field], old[field], rtol=1e-4, atol=1e-5, err_msg=field)
