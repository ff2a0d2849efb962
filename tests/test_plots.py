"""Any part of a result is drawn with its own values, or refused with the remedy."""

import numpy as np
import pytest
import xarray as xr

import kinetic
from kinetic.errors import InputError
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
    "f": (SLAB[["f"]], [SLAB.f[:, -1]]),
    "f at a place": (SLAB.f.isel(x=0), [SLAB.f[:, :, 0]]),
    "curve and map": (SLAB[["rho", "f"]], [SLAB.rho[:, -1], SLAB.f[:, -1]]),
    "point": (POINT.isel(eps=[0], t=[0]), [POINT.rho[0, 0]]),
    "plane": (PLANE, [PLANE.rho[:, -1]]),
    "plane, one field": (PLANE.flux.sel(eps=1), [PLANE.flux[0, -1]]),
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
    np.testing.assert_array_equal(drawn(figure)[::2], np.sort(source.rho[:, -1], None))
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
