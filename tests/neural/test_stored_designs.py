"""A run's design is read and never derived again, and its check values guard the rest."""

import json
import pickle
import shutil

import oracles
import pytest
import xarray as xr

import kinetic
from kinetic.errors import KineticWarning, StorageError
from kinetic.neural import catalogue, format_1
from kinetic.neural.transport import ansatz, fronts

TINY = {"preset": "quick", "steps": 6, "width": 8, "depth": 2, "batch": 32}
STOPPED = next((oracles.DATA / "released" / "runs").glob("stopped*"))


def description(folder):
    return json.loads((folder / "run.json").read_text())


def edit(folder, change):
    content = description(folder)
    change(content)
    (folder / "run.json").write_text(json.dumps(content))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design") / "run"
    kinetic.train("transport-inflow", out=folder, **TINY)
    return folder


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "run")


@pytest.mark.parametrize("formulation", ["moments", "pinn"])
@pytest.mark.parametrize("name", ["bgk-sod", "transport-2d", "semiconductor-diode"])
def test_a_stored_run_never_looks_at_its_data_again(name, formulation, tmp_path, monkeypatch):
    run = kinetic.train(name, out=tmp_path / "run", formulation=formulation, **TINY)
    assert description(run.folder)["format_version"] == 2
    kind = type(catalogue.formulate(run.problem, run.design, "cpu"))
    monkeypatch.setattr(kind, "design_for", None)
    monkeypatch.setattr(format_1, "design", None)
    loaded = kinetic.load(run.folder)
    assert loaded.design == run.design == pickle.loads(pickle.dumps(loaded)).design
    xr.testing.assert_equal(loaded.predict(0.1, points=5), run.predict(0.1, points=5))
    assert kinetic.finetune(run.folder, 0.1, steps=2).design == run.design
    assert kinetic.train(name, out=run.folder, resume=True).design == run.design


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run["design"].update(size=1.1 * run["design"]["size"]),
        lambda run: run["design"].update(transition=2 * run["design"]["transition"]),
        lambda run: run["design"]["axes"][0].update(conductance=[20, 1]),
        lambda run: run["problem"]["boundary"].update(left="1.01"),
    ],
)
def test_an_edited_run_is_refused(folder, change):
    edit(folder, change)
    with pytest.raises(StorageError, match="no longer predicts what it did"):
        kinetic.load(folder)


@pytest.mark.parametrize(
    "constant",
    ["_INVERSE_DIFFUSIVITY", "_FRONT_EXPONENT", "_TRAVEL_GAIN", "_GRAZING_RATE", "_LAYER_SIZE"],
)
def test_a_changed_ansatz_is_an_error_and_not_another_prediction(folder, constant, monkeypatch):
    module = ansatz if hasattr(ansatz, constant) else fronts
    monkeypatch.setattr(module, constant, 1.5 * getattr(module, constant))
    with pytest.raises(StorageError, match=r"no longer predicts.*transport-by-material"):
        kinetic.load(folder)
    with pytest.raises(StorageError, match="no longer predicts"):
        kinetic.train("transport-inflow", out=folder, resume=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run["design"].update(ansatz="later"), "ansatz 'later'.*upgrade"),
        (lambda run: run.pop("design"), "damaged"),
        (lambda run: run["design"].pop("sigma"), "damaged.*sigma"),
        (lambda run: run["design"].update(axes=[]), "damaged"),
        (lambda run: run["design"].update(directions=4), "damaged"),
    ],
)
def test_a_design_that_does_not_fit_is_named(folder, change, message):
    edit(folder, change)
    with pytest.raises(StorageError, match=message):
        kinetic.load(folder)


def test_a_start_from_a_released_pointwise_gas_keeps_what_its_weights_mean():
    old = kinetic.load(STOPPED.with_name("gas-periodic-paper"))
    new = kinetic.train(old.problem, start=old, steps=1, learning_rate=1e-12)
    xr.testing.assert_allclose(new.predict(0.1, points=5), old.predict(0.1, points=5), atol=1e-5)


def test_only_a_migrated_run_is_labelled_format_2(tmp_path):
    old = shutil.copytree(STOPPED, tmp_path / "old")
    with pytest.warns(KineticWarning, match="steps"):
        run = kinetic.load(old)
    run.save(tmp_path / "new")
    saved = description(tmp_path / "new")
    assert (saved["format_version"], saved["design"]) == (2, run.design.to_dict())
    edit(
        tmp_path / "new", lambda run: run["problem"].update(t_final=2 * saved["problem"]["t_final"])
    )
    with pytest.raises(StorageError, match="no longer predicts"):
        kinetic.load(tmp_path / "new")

    kinetic.train(run.problem, out=old, resume=True)
    assert description(old) == description(STOPPED)
    assert kinetic.load(old).design == run.design
