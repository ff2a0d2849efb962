"""Parameters and tables: in problems, in files as people save them, and in classical solves."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gases import gas, wall
from media import medium
from scipy.special import expn

import kinetic
from kinetic.errors import InputError, ProblemError
from kinetic.metrics import field_errors, relative_error
from kinetic.problems import spreadsheets
from kinetic.problems.curves import as_curve

DEPTH = {"depth": {"value": 0.5, "range": [0.1, 2]}}
ROWS = [(0, 1.5), (0.25, 2), (0.25, 0.5), (1, 1250.75)]


def absorber(sigma_a="depth", **more):
    physics = {"sigma_s": 0, "sigma_a": sigma_a}
    return medium([1, 0]).replace(physics=physics, **{"parameters": DEPTH} | more)


def test_a_list_adds_a_dimension_and_a_number_does_not(tmp_path):
    problem = absorber("depth*V", parameters=DEPTH | {"V": 1})
    result = kinetic.solve(problem, [1, 0.5], points=5, parameters={"depth": [0.2, 3], "V": 2})
    assert result.rho.dims == ("eps", "depth", "t", "x")
    assert result.error_estimate.dims == ("eps", "depth")
    exact = expn(2, result.eps * result.depth * 2 * result.x) / 2
    assert relative_error(result.rho.squeeze("t"), exact) < 1e-5
    kinetic.save_result(result, tmp_path / "sweep.nc")
    xr.testing.assert_identical(kinetic.open_result(tmp_path / "sweep.nc"), result)
    kinetic.save_result(result, tmp_path / "sweep.csv")
    assert list(pd.read_csv(tmp_path / "sweep.csv"))[:4] == ["eps", "depth", "t", "x"]
    assert len(kinetic.plot(result).axes[0].lines) == 4
    assert field_errors(result.sel(depth=[3]), result).max() == 0
    with pytest.raises(InputError, match="other values of V"):
        field_errors(result.assign_coords(V=1), result)


def test_the_rows_of_a_data_frame_are_sets():
    sets = pd.DataFrame({"depth": [0.2, 0.4, 1], "V": [1, 2, 3]})
    result = kinetic.solve(
        absorber("depth*V", parameters=DEPTH | {"V": 1}), 1, x=1, parameters=sets
    )
    assert result.rho.values.ravel() == pytest.approx(expn(2, [0.2, 0.8, 3]) / 2, rel=1e-4)
    assert result.V.dims == ("sample",)


def test_numbers_keep_their_formulas():
    problem = gas(wall(), nu=0).replace(parameters={"Pr": 0.8}, physics={"nu": "1 - 1/Pr"})
    for copy in (
        kinetic.load_problem(json.loads(problem.to_json())),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert copy == problem
        assert copy.at({"Pr": 2}).physics.nu == 0.5
    with pytest.raises(ProblemError, match=r"at Pr = 0\.5: physics\.nu: -1 is out of range"):
        kinetic.solve(problem, 1, parameters={"Pr": [0.8, 0.5]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t_final": "depth"}, "t_final: it cannot depend on the parameter depth"),
        ({"domain": {"x": [0, "depth"]}}, "cannot depend on the parameter depth"),
        ({"parameters": {"x": 1}}, "parameters.x: a variable"),
        ({"parameters": {"rho": 1}}, "parameters.rho: a variable"),
        ({"parameters": {"a b": 1}}, "cannot spell"),
        ({"parameters": {"depth": {"value": 3, "range": [0, 1]}}}, "outside its range"),
        ({"parameters": {"depth": {"range": [1, 1]}}}, "reversed or empty"),
        ({"parameters": {"depth": [0, 1]}}, "write a number, or"),
        ({"physics": {"sigma_a": "dept"}}, r"unknown name 'dept'.*\[parameters\]"),
        ({"tables": {"depth": ([0, 1], [1, 2])}}, "tables.depth: a variable"),
        ({"tables": {"m": "absent.csv"}}, "no such file"),
        ({"tables": {"m": ([0, 1, 2], [1, 2])}}, "of one length"),
        ({"tables": {"m": ([0, 0.9], [1, 2])}, "physics": {"sigma_a": "m(x)"}}, "covers 0 to 0.9"),
        ({"tables": {"m": ([0, 1], [1, 2])}, "physics": {"sigma_a": "m"}}, "is a table"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ProblemError, match=message):
        absorber().replace(**changes)


def test_a_table_needs_to_cover_only_where_it_counts_and_all_times_asked_for():
    tables = {"m": ([0, 0.5], [1, 2])}
    problem = medium([1, 0], 0.5).replace(
        tables=tables, physics={"sigma_a": "where(x < 0.5, m(x), 0)"}, boundary={"left": "m(t)"}
    )
    with pytest.raises(ProblemError, match=r"boundary\.left.*covers 0 to 0\.5"):
        kinetic.solve(problem, 1, times=0.6)


def test_jumps_and_a_thin_peak_in_a_long_table_are_found():
    x = np.sort(np.r_[np.linspace(0, 1, 5001), 0.7])
    y = np.where(np.arange(len(x)) > np.searchsorted(x, 0.7), 2, 0.5) + 0.1 * np.sin(5 * x)
    y[1234] += 4000
    result = kinetic.solve(absorber("m(x)", tables={"m": (x, y)}), 1, x=[0.2, 0.3, 0.9])
    depths = [np.trapezoid(y[x <= end + 1e-9], x[x <= end + 1e-9]) for end in result.x.values]
    assert relative_error(result.rho.values.ravel(), expn(2, depths) / 2) < 1e-4


def test_bounds_of_a_table_hold_and_are_tight():
    random = np.random.default_rng(0)
    curve = as_curve((np.arange(50.0), random.normal(size=50)))
    low, high = np.sort(random.uniform(-3, 53, (2, 200)), axis=0)
    for a, b, least, most in zip(low, high, *curve.bounds(low, high), strict=True):
        values = np.interp(np.r_[a, b, curve.x.clip(a, b)], curve.x, curve.y)
        assert (least, most) == pytest.approx((values.min(), values.max()))


def text(separator=",", mark=".", rows=ROWS):
    return "".join(f"{x}\0{y}\n".replace(".", mark).replace("\0", separator) for x, y in rows)


@pytest.mark.parametrize(
    "content",
    [
        text().encode(),
        f"x,σ\n{text()}".encode("utf-8-sig"),
        f"Messung für 2024;\n\nx;Höhe\n{text(';', ',')};\n".replace("\n", "\r\n").encode("cp1252"),
        f"x\tσ\n{text(chr(9), ',')}".encode("utf-16"),
        f"# x y\n{text('   ', rows=ROWS[::-1])}\nSource: none\n".encode(),
        text(" ", ",").encode(),
        f"sep=;\n{text(';', ',').replace('1250,', '1.250,')}".encode(),
        b',x,y\n0,0,1.5\n1,0.25,2\n2,0.25,0.5\n3,1,"1,250.75"\n',
        ("sigma,x\n" + text(rows=[row[::-1] for row in ROWS])).encode(),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(content, tmp_path):
    (tmp_path / "m.csv").write_bytes(content)
    curve = as_curve(tmp_path / "m.csv")
    assert list(zip(curve.x, curve.y, strict=True)) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n0.5,\n1,2\n", "line 2 has a missing"),
        ("n/a,1\n0.5,1\n1,2\n", "line 1 has a missing"),
        ("0,one\n0.5,1\n1,2\n", "'one' in line 1 is no number"),
        ("0,1\n0.7,1\n0.5,2\n1,2\n", "line 3 is out of order"),
        ("0;1.5\n0,5;2\n", "decimal point.*a comma"),
        ("0\t1,234\n1\t2\n", "decimal comma or thousands"),
        ("0,0,1,5\n1,0,2,5\n", "4 columns"),
        ("0,1\n1,1\n1,2\n1,3\n", "three values"),
        ("x,y\n", "no row with two numbers"),
        ("PK\x03\x04", "workbook"),
        ("0,1\n" * (spreadsheets.MOST_ROWS + 1), "the limit is 100,000"),
    ],
    ids=range(11),
)
def test_a_file_that_cannot_be_read_names_the_cause(content, message, tmp_path):
    (tmp_path / "m.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        as_curve(tmp_path / "m.csv")


def test_a_result_holds_its_table_and_the_command_sweeps(tmp_path, command):
    (folder := tmp_path / "data").mkdir()
    (folder / "m.csv").write_text("0,1\n1,3\n")
    (folder / "slab.toml").write_text(
        'model = "transport"\nt_final = inf\ndomain.x = [0, 1]\nparameters.k = 1\n'
        'tables.m = "m.csv"\n'
        'physics = { sigma_s = 0, sigma_a = "k*m(x)" }\nboundary = { left = 1, right = 0 }\n'
    )
    words = "--eps", 1, "--x", 1, "--param", "k=0.5,1", "--out", "out.nc"
    status, out, _ = command("solve", folder / "slab.toml", *words)
    assert (status, out.count("\n| 1 ")) == (0, 2)
    (folder / "m.csv").unlink()
    result = kinetic.open_result("out.nc")
    again = kinetic.solve(json.loads(result.attrs["problem"]), 1, x=1)
    assert [*result.rho.values.ravel(), again.rho.item()] == pytest.approx(
        expn(2, [1, 2, 2]) / 2, rel=1e-4
    )
