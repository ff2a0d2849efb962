"""Where values are taken: the same x, y and v in solve, predict, validate and the commands."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import kinetic
from kinetic.errors import InputError, KineticWarning
from kinetic.metrics import field_errors, relative_error
from kinetic.neural.parts import interpolation
from kinetic.neural.transport.uncollided import ordinates

RUNS = sorted((Path(__file__).parent / "data" / "format-1").iterdir())
SLAB = "transport-inflow"


def density(result):
    return (result.f * result.weight).sum(result.f.dims[-1])


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_predict_and_solve_share_every_coordinate(run):
    surrogate = kinetic.load(run)
    low, high = surrogate.problem.domain.x
    where = {"x": np.array([high, low, 0.7 * low + 0.3 * high]), "points": 2, "distribution": True}
    eps = [1] if "y" in surrogate.problem.domain.axes else [1, 1e-3]
    sweep = eps, [0, surrogate.problem.t_final]
    guess = surrogate.predict(*sweep, **where)
    solved = kinetic.solve(surrogate.problem, *sweep, tol=0.01, **where)
    xr.testing.assert_equal(guess.coords.to_dataset(), solved.coords.to_dataset())
    assert (guess.f - solved.f).shape == solved.f.shape
    np.testing.assert_array_equal(guess.x, where["x"])
    assert relative_error(density(solved), solved.rho) < 5e-3
    if surrogate.settings.formulation == "moments":  # which has the initial data built in
        assert relative_error(density(guess), guess.rho) < 5e-3
        np.testing.assert_allclose(guess.f.sel(t=0), solved.f.sel(t=0), atol=2e-4)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_a_predicted_value_does_not_depend_on_what_else_is_asked(run):
    surrogate = kinetic.load(run)
    whole = surrogate.predict(0.5, points=5, distribution=True)
    last = whole.f.dims[-1]
    part = whole.isel({"x": [3, 0], last: [20, 9]})
    alone = surrogate.predict(0.5, points=5, x=part.x, v=part[last])
    assert "weight" not in alone.coords
    xr.testing.assert_allclose(alone, part.drop_vars("weight"), rtol=1e-4, atol=1e-5)


def test_a_trained_f_is_right_between_the_networks_nodes(quick_run):
    where = {"x": [0, 0.013, 0.5], "v": [0.123, -1.7, 2.5, 40]}
    guess, solved = (
        call(source, [1, 1e-4], **where)
        for call, source in ((kinetic.predict, quick_run), (kinetic.solve, "bgk-smooth"))
    )
    assert relative_error(guess.f, solved.f) < 5e-3


def test_a_predicted_f_enters_as_the_inflow_says():
    surrogate = kinetic.train(SLAB, preset="quick", steps=1)
    inflow = surrogate.problem.inflow["left"](v=0.37, t=0.1)
    np.testing.assert_allclose(surrogate.predict([1, 1e-6], x=0, v=0.37).f, inflow, rtol=1e-6)


@pytest.mark.parametrize(
    ("between", "nodes", "function"),
    [
        ("even_nodes", np.linspace(-6, 6, 31), lambda v: np.exp(-((v - 0.3) ** 2) / 2)),
        ("gauss_nodes", np.polynomial.legendre.leggauss(12)[0], np.exp),
        ("half_ranges", ordinates(1, 16)[0], lambda v: np.exp(v) + (v >= 0)),
        ("angles", ordinates(2, 24)[0], lambda angle: np.exp(np.cos(angle - 1))),
    ],
)
def test_interpolation_in_velocity(between, nodes, function):
    wanted = np.linspace(-1, 1, 41)
    matrix = getattr(interpolation, f"between_{between}")(nodes, wanted)
    np.testing.assert_allclose(function(nodes) @ matrix, function(wanted), atol=2e-5)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"x": [0.5, 1.2]}, "x: 1.2 is outside the domain; give values from 0 to 1"),
        ({"x": [0.5, 0.1, 0.5]}, "x: 0.5 is repeated"),
        ({"x": [np.nan]}, "give finite values"),
        ({"x": []}, "x: no value"),
        ({"x": np.eye(2)}, "x: this has more than one dimension"),
        ({"y": 0.5}, "y: this problem has one space dimension"),
        ({"v": 1.5}, "v: 1.5 is not the cosine of a direction"),
    ],
)
def test_impossible_places_are_refused(where, message):
    run = next(run for run in RUNS if run.name.startswith(SLAB))
    for call, source in (kinetic.solve, SLAB), (kinetic.predict, run):
        with pytest.raises(InputError, match=message):
            call(source, 1, **where)


def test_validation_takes_the_coordinates_of_its_reference(quick_run, tmp_path):
    x = [0.2, 0, 0.21, 0.013]
    reference = kinetic.solve("bgk-smooth", [1e-3, 0.5], [0.05, 0.1], x=x)
    report = kinetic.validate(quick_run, reference=reference)
    np.testing.assert_array_equal(report.neural.x, x)
    assert report.worst() < 5e-3
    assert "uneven points" in str(report)
    kinetic.save_result(reference, tmp_path / "reference.nc")
    assert (
        kinetic.validate(quick_run, reference=tmp_path / "reference.nc").worst() == report.worst()
    )

    one = reference.isel(eps=1, t=0, x=2)
    guess = report.neural.isel(eps=1, t=0, x=2)
    selected = kinetic.validate(quick_run, reference=one)
    assert selected.worst() == pytest.approx(float(abs(guess.rho / one.rho - 1)), abs=1e-6)
    assert "uneven points" not in str(selected)
    gappy = reference.assign(rho=reference.rho.where(reference.x > 0))
    with pytest.raises(InputError, match="rho has missing values"):
        kinetic.validate(quick_run, reference=gappy).worst()


def test_errors_are_taken_between_values_at_the_same_places():
    first = kinetic.solve("bgk-smooth", [1, 0.1], 0, x=[0.1, 0.2, 0.3])
    more = kinetic.solve("bgk-smooth", [0.1, 1], 0, x=[0.4, 0.1 + 0.2, 0.2, 0.1])
    assert field_errors(first, more.transpose()).max() < 1e-15
    assert relative_error(first.rho, more.rho.transpose()) < 1e-15
    with pytest.raises(InputError, match=r"the reference has no x = 0\.4"):
        field_errors(more, first)
    with pytest.raises(InputError, match="the reference has no eps = 1;"):
        field_errors(first, first.isel(eps=[1]))
    with pytest.warns(KineticWarning, match="values at different x are compared"):
        relative_error(first.rho, more.rho[..., :3])
    with pytest.raises(InputError, match="no values to compare"):
        relative_error(first.rho - more.rho[..., :1], first.rho)


def test_the_commands_take_places(command, quick_run):
    where = "--eps", 0.1, "--x", "0.3,0", "--x", 0.1, "--v", -1, 0.5
    for words in ("solve", "bgk-smooth", "--against", "euler"), ("predict", quick_run):
        assert command(*words, *where, "--out", "r.nc", "--plot", "r.png")[0] == 0
        result = kinetic.open_result("r.nc")
        assert (result.x.values.tolist(), result.v.values.tolist()) == ([0.3, 0, 0.1], [-1, 0.5])
        status, _, error = command(*words, *where, "--y", 0)
        assert status == 2
        assert "one space dimension" in error
