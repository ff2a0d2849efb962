import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import kinetic
from kinetic._support import files
from kinetic.errors import InputError, KineticWarning, OutputError
from kinetic.studies import running
from kinetic.studies.statistics import least_ratio

PROBLEM = "transport-periodic"
TINY = {"preset": "quick", "steps": 30, "width": 12, "depth": 2, "batch": 16, "eps": [1, 1e-3]}


def test_summary_by_hand():
    def run(method, seed, *errors):
        costs = {"seconds": 2.0 + seed, "conflict_rate": 0.5}
        outcome = {"l2": {"rho": list(errors)}, **costs} if errors else {"failure": "broke"}
        return {"method": method, "seed": seed, **outcome}

    runs = [run("a", 0, 1, 4), run("a", 1, 3, 2), run("b", 0, 2, 3), run("b", 1)]
    summary = kinetic.Study("p", {"steps": 1}, [1, 0.1], runs).summary
    assert summary.loc["a"].tolist() == pytest.approx([1.25, 3.5, 0.5**0.5, 2.5, 0.5, 0, 2, 3])
    assert summary.loc["b", ["mean_rank", "worst", "failed"]].tolist() == [1.75, 3, 1]


def study_of(errors):
    """From errors by (method, seed), at one ε."""
    runs = [
        {"method": f"m{method}", "seed": seed, "l2": {"rho": [error]}}
        for (method, seed), error in np.ndenumerate(errors)
    ]
    return kinetic.Study("p", {"steps": 1}, [1], runs)


def test_intervals_are_students_and_two_methods_differ_as_in_a_paired_test():
    logs = np.random.default_rng(0).normal(size=(2, 5))
    table = study_of(np.exp(logs)).intervals
    interval = stats.ttest_1samp(logs[1], 0).confidence_interval()
    np.testing.assert_allclose(np.log([table.low["m1"], table.high["m1"]]), interval)
    low, high = stats.ttest_rel(*logs).confidence_interval()
    assert np.log(study_of(np.exp(logs)).noise) == pytest.approx((high - low) / 2, rel=1e-6)


def test_equal_methods_are_told_apart_in_one_study_of_twenty():
    logs = np.random.default_rng(0).normal(size=(2000, 6, 3, 1)) + np.arange(3)[:, None]
    apart = [np.ptp(one.mean(axis=1)) > np.log(least_ratio(np.exp(one))) for one in logs]
    assert np.mean(apart) == pytest.approx(0.05, abs=0.015)
    study = study_of(np.array([[1, 1.1, 1], [1.1, 1, 1], [3, 3, 3.1]]))
    assert study.intervals.noise.to_dict() == {"m0": True, "m1": True, "m2": False}
    assert "takes two methods and two seeds" in str(study_of(np.ones((2, 1))))


def test_each_method_is_ranked_at_its_best_rate_of_other_seeds(tmp_path):
    methods, options = ["hrgrad", "ls:learning_rate=1e-3"], TINY | {"scheduler": "threads"}
    with pytest.warns(KineticWarning, match="failed: NonFiniteError"):
        study = kinetic.compare(PROBLEM, methods, 1, tmp_path, rates=[1e-7, 1e-2, 1e30], **options)
    assert [(run["method"], run["rate"]) for run in study.tuning] == [
        ("hrgrad", rate) for rate in (1e-7, 1e-2, 1e30)
    ]
    assert {run["seed"] for run in study.tuning}.isdisjoint(run["seed"] for run in study.runs)
    assert study.intervals.rate["hrgrad"] == 1e-2
    ranked = [kinetic.load(run).settings for run in sorted(tmp_path.glob("runs/*-seed0"))]
    assert [settings.learning_rate for settings in ranked] == [1e-2, 1e-3]
    assert json.loads((tmp_path / "results.json").read_text())["tuning"] == study.tuning
    for mistake in {"rates": [0]}, {"rates": [1e-2], "learning_rate": 1e-2}:
        with pytest.raises(InputError, match="rates: "):
            kinetic.compare(PROBLEM, "ls", **mistake)


def test_a_study_survives_a_failed_run_and_goes_on_where_it_stopped(tmp_path):
    methods = ["hrgrad", "ls", "ls:learning_rate=1e30"]
    with pytest.warns(KineticWarning, match="failed: NonFiniteError"):
        study = kinetic.compare(PROBLEM, methods, 2, tmp_path, **TINY)
    assert study.summary.failed.to_dict() == dict(zip(methods, [0, 0, 2], strict=True))
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["runs"] == study.runs
    np.testing.assert_allclose(pd.read_csv(tmp_path / "results.csv").worst, study.summary.worst)
    assert (tmp_path / "results.png").stat().st_size > 5000
    alone = kinetic.validate(tmp_path / "runs" / "ls-seed1", TINY["eps"])
    assert alone.worst() == pytest.approx(
        float(study.errors.sel(variant="ls", seed=1).max()), rel=0.01
    )

    shutil.rmtree(tmp_path / "runs" / "ls-seed1")
    kept = tmp_path / "runs" / "hrgrad-seed0" / "checkpoint.safetensors"
    written = kept.stat().st_mtime_ns
    again = kinetic.compare(PROBLEM, methods[:2], 2, tmp_path, scheduler="threads", **TINY)
    xr.testing.assert_equal(again.errors, study.errors[:2])
    assert kept.stat().st_mtime_ns == written
    for steps in (31, None):
        with pytest.raises(OutputError, match="differs in its settings"):
            kinetic.compare(PROBLEM, methods, 2, tmp_path, **TINY | {"steps": steps})


def test_a_study_holds_its_folder_while_its_runs_train(tmp_path, monkeypatch):
    train, refusals = running._train, []

    def beside_a_second_study(*job):
        with ThreadPoolExecutor(1) as pool:
            second = pool.submit(kinetic.compare, PROBLEM, "ls", 1, tmp_path, **TINY)
        refusals.append(second.exception())
        return train(*job)

    monkeypatch.setattr(running, "_train", beside_a_second_study)
    (tmp_path / files.LOCK).touch()  # as a killed study leaves it
    study = kinetic.compare(PROBLEM, "ls", 1, tmp_path, scheduler="threads", **TINY)
    assert study.summary.failed.tolist() == [0]
    (refusal,) = refusals
    assert isinstance(refusal, OutputError)
    assert "is in use" in str(refusal)


def test_the_command_prints_the_table(command):
    line = f"compare {PROBLEM} --methods ls --seeds 1 --preset quick --steps 5 --eps 0.1 --out s"
    status, out, _ = command(*line.split(), "--scheduler", "threads", "--rates", "0.01")
    assert status == 0
    assert "mean rank" in out


def test_a_sweep_on_processes_equals_one_on_threads():
    sweeps = [kinetic.solve(PROBLEM, [1, 0.1, 1e-4], scheduler=s) for s in ("processes", "threads")]
    xr.testing.assert_allclose(*sweeps)
