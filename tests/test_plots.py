"""Any part of a result is drawn with its own values, or refused with the remedy."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import kinetic
from kinetic.errors import InputError, KineticWarning
from kinetic.results import figures
from kinetic.results.tables import result_table


def result(name, **space):
    """Distinct values everywhere, in the layout of `solve`."""
    coordinates = {"eps": [1, 0.1], "t": [0.05, 0.1], **space}
    coordinates["angle" if "y" in space else "v"] = [-0.5, 0.1, 0.5]
    shape = [len(values) for values in coordinates.values()]
    f = xr.DataArray(np.random.default_rng(0).random(shape), coordinates)
    rho = f.mean(f.dims[-1])
    problem = kinetic.load_problem(name).to_json()
    return xr.Dataset(
        {"rho": rho, "flux": -rho, "f": f, "error_estimate": ("eps", [1e-5, 1e-6])},
        attrs={"name": name, "source": "reference", "problem": problem},
    )


SLAB = result("transport-inflow", x=[0, 0.01, 0.3, 1])
PLANE = result("transport-2d", x=[0, 0.01, 0.3, 1], y=[0.2, 0.3, 0.9])
STRIP = result("transport-2d", x=[0.5], y=[0.2, 0.3, 0.9])
POINT = result("transport-inflow", x=[0.5])


def drawn(figure):
    """All the values in a figure, sorted."""
    figure.draw_without_rendering()
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    parts = [line.get_ydata() for axes in panels for line in axes.lines]
    parts += [mesh.get_array().ravel() for axes in panels for mesh in axes.collections]
    return np.sort(np.concatenate(parts))


CASES = {
    "whole": (SLAB, [SLAB.rho]),
    "one field": (SLAB[["flux"]], [SLAB.flux]),
    "two fields": (SLAB[["rho", "flux"]], [SLAB.rho, SLAB.flux]),
    "array": (SLAB.flux.T, [SLAB.flux]),
    "one eps and time": (SLAB.sel(eps=1, t=0.1), [SLAB.rho[0, 1]]),
    "dropped": (SLAB.sel(eps=1, t=0.1, drop=True), [SLAB.rho[0, 1]]),
    "one place": (SLAB.isel(x=1), [SLAB.rho[..., 1]]),
    "along eps": (SLAB.isel(x=1, t=0), [SLAB.rho[:, 0, 1]]),
    "estimate": (SLAB[["error_estimate"]], [SLAB.error_estimate]),
    "f": (SLAB[["f"]], [SLAB.f]),
    "f at a place": (SLAB.f.isel(x=0), [SLAB.f[:, :, 0]]),
    "curve and map": (SLAB[["rho", "f"]], [SLAB.rho, SLAB.f]),
    "point": (POINT.isel(eps=[0], t=[0]), [POINT.rho[0, 0]]),
    "plane": (PLANE, [PLANE.rho]),
    "plane, one field": (PLANE.flux.sel(eps=1), [PLANE.flux[0]]),
    "strip": (STRIP, [STRIP.rho]),
}


@pytest.mark.parametrize("case", CASES)
def test_draws_what_is_there(case):
    source, expected = CASES[case]
    values = np.concatenate([np.ravel(part) for part in expected])
    np.testing.assert_array_equal(drawn(kinetic.plot(source)), np.sort(values))


def test_fields_by_name():
    np.testing.assert_array_equal(
        drawn(kinetic.plot(SLAB, fields="flux")), np.sort(SLAB.flux, None)
    )
    with pytest.raises(InputError, match=r"unknown field 'E'.*rho, flux"):
        kinetic.plot(SLAB, fields=["E"])


def test_uneven_points_in_any_order_keep_their_places():
    order = [2, 0, 3, 1]
    (line,) = kinetic.plot(SLAB.rho[0, 0, order]).axes[0].lines
    np.testing.assert_array_equal(line.get_data(), [SLAB.x, SLAB.rho[0, 0]])
    (mesh,) = kinetic.plot(PLANE.rho[0, 0, order]).axes[0].collections
    np.testing.assert_array_equal(mesh.get_array(), PLANE.rho[0, 0].T)
    np.testing.assert_allclose(mesh.get_coordinates()[0, :, 0], [0, 0.005, 0.155, 0.65, 1])


@pytest.mark.parametrize("source", [POINT, STRIP], ids=["point", "strip"])
def test_a_comparison_on_few_points(source):
    figure = figures.canvas(*figures.comparison_size(source))
    figures.draw_comparison(figure, source, source)
    np.testing.assert_array_equal(drawn(figure)[::2], np.sort(source.rho, None))
    assert figure.axes[0].lines[0].get_marker() == "o"


def test_a_table_of_one_point():
    assert f"| {POINT.rho[0, -1].item():.6g} " in result_table(POINT)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (PLANE[["f"]], r"\.isel\(angle=0\)"),
        (SLAB[[]], "no field"),
        (SLAB.sel(x=slice(2, 3)), "empty"),
        (SLAB.rho.mean(), "print it"),
        (SLAB.drop_vars("x"), "lost its coordinate x"),
        (SLAB.rho.expand_dims(seed=2), r"\.isel\(seed=0\)"),
    ],
    ids=range(6),
)
def test_what_cannot_be_drawn(source, message):
    with pytest.raises(InputError, match=message):
        kinetic.plot(source)


LONG = SLAB.rho.interp(t=np.linspace(0.05, 0.1, 9)).to_dataset().assign_attrs(SLAB.attrs)
SHIFTED = SLAB.assign(rho=1.01 * SLAB.rho).assign_attrs(source="neural")


def panels_of(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


def meshes_of(figure):
    return [mesh for axes in panels_of(figure) for mesh in axes.collections]


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (LONG, {}, LONG.rho),
        (LONG, {"eps": 0.1, "times": "0.05, 0.075"}, LONG.rho[1, [0, 4]]),
        (LONG, {"kind": "xt"}, LONG.rho),
        (SLAB, {"kind": "phase", "times": 0.1}, SLAB.f[:, 1]),
        (PLANE, {"eps": [0.1]}, PLANE.rho[1]),
    ],
    ids=range(5),
)
def test_all_that_is_asked_for_is_drawn_and_no_more(source, options, expected):
    np.testing.assert_array_equal(drawn(kinetic.plot(source, **options)), np.sort(expected, None))


def test_a_figure_without_room_says_what_it_leaves_out():
    many = PLANE.rho.interp(t=np.linspace(0.05, 0.1, 13))[:1]
    with pytest.warns(KineticWarning, match="room for 12 of the 13 times"):
        assert len(meshes_of(kinetic.plot(many))) == 12


def test_panels_of_one_field_share_their_scale():
    scales = [mesh.get_clim() for mesh in meshes_of(kinetic.plot(PLANE, fields="rho,flux"))]
    assert scales[:4] == [(PLANE.rho.min(), PLANE.rho.max())] * 4
    assert scales[4:] == [(PLANE.flux.min(), PLANE.flux.max())] * 4
    rows = panels_of(kinetic.plot(SLAB))
    assert rows[0].get_ylim() == rows[1].get_ylim()
    assert rows[0].get_ylim()[0] < SLAB.rho.min() < SLAB.rho.max() < rows[0].get_ylim()[1]


def test_a_comparison_has_the_difference():
    top, _, below, _ = panels_of(kinetic.plot(SHIFTED, reference=SLAB, times=0.1))
    np.testing.assert_array_equal(top.lines[0].get_ydata(), SLAB.rho[0, 1])
    np.testing.assert_allclose(below.lines[0].get_ydata(), 0.01 * SLAB.rho[0, 1])
    larger = PLANE.assign(rho=2 * PLANE.rho)
    exact, guess, gap = meshes_of(kinetic.plot(larger, reference=PLANE, eps=1, times=0.1))
    assert exact.get_clim() == guess.get_clim() == (PLANE.rho[0, 1].min(), larger.rho[0, 1].max())
    np.testing.assert_array_equal(gap.get_array(), PLANE.rho[0, 1].T)
    assert sum(gap.get_clim()) == 0


def test_the_error_against_eps_and_against_a_parameter():
    (axes,) = kinetic.plot(SHIFTED, reference=SLAB, kind="error").axes
    np.testing.assert_allclose(axes.lines[0].get_data(), [[0.1, 1], [0.01, 0.01]])
    problem = kinetic.load_problem("transport-inflow").replace(parameters={"depth": 1})
    depth = xr.DataArray([1.0, 2, 4], {"depth": [1.0, 2, 4]})
    exact = SLAB[["rho"]].expand_dims(depth=depth.values).assign_attrs(problem=problem.to_json())
    guess = exact.assign(rho=exact.rho * (1 + depth / 100))
    (axes,) = kinetic.plot(guess, reference=exact, along="depth", eps=1).axes
    np.testing.assert_allclose(axes.lines[0].get_data(), [depth, depth / 100])
    chosen = kinetic.plot(guess, parameters={"depth": 2}, fields="rho")
    np.testing.assert_array_equal(drawn(chosen), np.sort(guess.rho.sel(depth=2), None))


def test_own_axes_are_drawn_on_and_the_rest_is_left_alone():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert kinetic.plot(SLAB, ax=right) is figure
    assert (len(left.lines), len(right.lines), figure.get_suptitle()) == (0, 4, "")
    assert len(right.get_legend().texts) == 4
    with pytest.raises(InputError, match="2 × 2 panels, and 2 axes"):
        kinetic.plot(PLANE, ax=[left, right])


def test_a_long_legend_and_a_name_with_dollars_stay_on_the_sheet(tmp_path):
    many = SLAB.rho[:, 0].interp(eps=np.linspace(0.1, 1, 60)).to_dataset()
    figure = kinetic.plot(many.assign_attrs(name=r"$5 \frac and $6"), tmp_path / "many.svg")
    figure.draw_without_rendering()
    (legend,), (axes,) = figure.legends, figure.axes
    box = legend.get_window_extent()
    assert figure.bbox.contains(box.x0, box.y0)
    assert figure.bbox.contains(box.x1, box.y1)
    assert box.x0 > axes.bbox.x1 > axes.bbox.x0 + 3 * figure.dpi
    kinetic.plot(PLANE, tmp_path / "plane.pdf", eps=1, times=0.1)
    assert (tmp_path / "plane.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (tmp_path / "many.svg").read_text()


@pytest.mark.parametrize("source", [SLAB, PLANE], ids=["curves", "maps"])
def test_an_animation_has_a_frame_for_each_time_on_one_scale(source, tmp_path):
    animation = kinetic.animate(source, tmp_path / "film.gif")
    assert Image.open(tmp_path / "film.gif").n_frames == 2
    for frame in range(2):
        animation.show(frame)
        np.testing.assert_array_equal(drawn(animation.figure), np.sort(source.rho[:, frame], None))
    axes = animation.figure.axes[0]
    low, high = axes.collections[0].get_clim() if axes.collections else axes.get_ylim()
    assert low <= source.rho.min() < source.rho.max() <= high


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (SLAB, {"eps": 0.5}, "no eps = 0.5; choose from 1, 0.1"),
        (SLAB, {"parameters": {"depth": 1}}, "no depth"),
        (SLAB, {"kind": "phaze"}, "Did you mean 'phase'"),
        (SLAB[["rho"]], {"kind": "phase"}, "distribution=True"),
        (SLAB, {"kind": "xt", "times": 0.1}, "several times"),
        (SLAB, {"kind": "compare"}, "reference="),
        (SLAB, {"reference": SLAB.isel(t=[0])}, "no t = 0.1"),
        (SLAB, {"ax": "left"}, "matplotlib axes"),
        ("couette", {"kind": "xt"}, "steady"),
        (3, {"eps": 1}, "type int"),
    ],
    ids=range(10),
)
def test_options_that_cannot_be_met(source, options, message):
    with pytest.raises(InputError, match=message):
        kinetic.plot(source, **options)


def test_the_command_draws_problems_and_runs(command, quick_run):
    for line in [
        "transport-periodic --kind xt --eps 0.1 --times 0,0.05,0.1 --out xt.pdf",
        f"{quick_run} --fields rho,T --eps 0.1 --out compare.png",
        f"{quick_run} --kind phase --eps 0.1 --out phase.png",
        f"{quick_run} --eps 0.1 --times 0,0.1 --out film.html",
    ]:
        status, _, err = command("plot", *line.split())
        assert status == 0, err
        assert Path(line.split()[-1]).stat().st_size > 5000


def test_every_figure_of_a_family(tmp_path):
    family = kinetic.load_problem("transport-periodic").replace(
        parameters={"s": {"range": [1, 2]}}, physics={"sigma_s": "s"}
    )
    surrogate = kinetic.train(family, preset="quick", steps=2, eps_values=[0.1])
    kinetic.validate(surrogate).save(tmp_path)
    assert "s = " in kinetic.validate(surrogate).figure().subfigs[0].get_suptitle()
    assert len(kinetic.plot(surrogate, parameters={"s": [1, 2]}).axes) == 4
    (line,) = kinetic.plot(surrogate, along="s").axes[0].lines
    assert line.get_xdata()[[0, -1]].tolist() == [1, 2]
