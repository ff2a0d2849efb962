"""The error indicator against true errors, for networks from untrained to good."""

import shutil
import warnings

import numpy as np
import oracles
import pytest
from field_problems import FIELD
from pulses import Pulse

import kinetic
from kinetic.errors import AccuracyWarning, ExtrapolationWarning, TrainingWarning
from kinetic.neural import balances

EPS = [1, 0.1, 1e-2, 1e-6]
# problem: (steps, bound on the l1 error in ρ after them)
PROBLEMS = {
    "absorber-scatterer": (600, 4e-2),
    "reed-transient": (800, 8e-2),
    "gaussian-pulse": (400, 4e-2),
    "lax": (800, 4e-2),
    "two-rarefactions": (400, 5e-2),
    "breaking-wave": (400, 4e-2),
    "abrupt-junction": (400, 3e-2),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_follows_the_error_of_a_problem_of_the_field_as_that_falls(name):
    (steps, bound), reference, ratios, worst = PROBLEMS[name], None, [], []
    for taken in (1, steps // 10, steps):
        surrogate = kinetic.train(FIELD[name], preset="quick", steps=taken)
        report = kinetic.validate(surrogate, EPS, points=100, tol=5e-3, reference=reference)
        errors, reference = report.errors.sel(field="rho"), report.reference
        assert (report.neural.error_indicator >= errors.max("norm") / 5).all()
        worst.append(report.worst("rho", "l1"))
        ratios += (report.neural.error_indicator / errors.sel(norm="l1")).values.tolist()
    assert worst[-1] < bound < worst[0]
    assert np.median(ratios) < 30


@pytest.mark.filterwarnings("ignore::kinetic.errors.AccuracyWarning")
@pytest.mark.parametrize("preset", ["paper", "pinn"])
def test_it_owns_up_to_the_failure_of_the_pointwise_presets(preset):
    settings = {"steps": 150, "width": 12, "depth": 2, "quadrature": 8, "optimizer": "soap"}
    surrogate = kinetic.train("transport-periodic", preset=preset, **settings)
    report = kinetic.validate(surrogate, EPS, points=50, tol=5e-3)
    assert (report.neural.error_indicator >= report.errors.max(["norm", "field"]) / 5).all()


def test_a_training_warns_only_if_the_indicator_is_above_five_percent():
    with pytest.warns(TrainingWarning, match=r"above 5% at eps = .*more steps.*labels=8"):
        kinetic.train("bgk-smooth", preset="quick", steps=3)
    with warnings.catch_warnings(action="error"):
        good = kinetic.train("bgk-smooth", preset="quick")
    assert good.predict(EPS).error_indicator.max() < 0.05


def test_it_is_stored_and_is_the_same_through_every_door(quick_run, tmp_path, command):
    surrogate = kinetic.load(quick_run)
    assert "indicator" in surrogate.checkpoint.state
    guess = surrogate.predict(EPS, points=5)
    np.testing.assert_array_equal(guess.error_indicator, surrogate.error_indicator(EPS))
    kinetic.save_result(guess, tmp_path / "guess.nc")
    assert kinetic.open_result(tmp_path / "guess.nc").error_indicator.dims == ("eps",)
    assert "error indicator" in command("predict", quick_run, "--eps", 0.1)[1]


def test_it_grows_outside_what_was_trained():
    surrogate = kinetic.train("transport-periodic", preset="quick", eps_range=(1e-6, 1e-2))
    with pytest.warns(ExtrapolationWarning):
        report = kinetic.validate(surrogate, [1e-3, 0.5], points=50)
    inside, outside = report.neural.error_indicator.values
    assert inside < report.worst() / 5 < outside
    assert surrogate.error_indicator(1e-3, times=0.2) >= 1


def test_a_run_of_format_1_has_one(tmp_path):
    folder = shutil.copytree(
        oracles.DATA / "format-1" / "transport-variable-quick", tmp_path / "run"
    )
    report = kinetic.validate(folder, EPS, points=50, tol=5e-3)
    assert (report.neural.error_indicator >= report.errors.max(["norm", "field"]) / 5).all()


def test_a_pulse_that_no_point_meets_leaves_it_unknown():
    source = f"1e-3 + {Pulse('gauss', 0.4, 1e-6).formula('x')}"
    problem = kinetic.load_problem("transport-periodic").replace(physics={"source": source})
    with pytest.warns(AccuracyWarning):
        assert kinetic.train(problem, preset="quick", steps=100).error_indicator(1e-3) >= 1


@pytest.mark.parametrize("name", ["bgk-smooth", "two-materials"])
def test_the_balance_finds_mass_that_appears_at_the_start(name):
    """No residual after t = 0 would show it, if the rest solved the equation."""
    problem = kinetic.load_problem(FIELD.get(name, name)).replace(t_final=0.1)

    def defect(gain):
        def fields(t, x):
            solved = kinetic.solve(problem, 0.05, t, x=x, tol=1e-3)
            found = {name: solved[name].values for name in solved.data_vars}
            found["rho"] = found["rho"] + gain * (t > 0)[:, None]
            return found

        return balances.defect(problem, fields, np.array([0.05])).item()

    assert defect(0) < 1e-3
    assert 0.1 / 5 < defect(0.1) < 0.1 * 2
