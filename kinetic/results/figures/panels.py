"""One curve or map: which values it has, how it is drawn, and what it is called."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from kinetic.errors import KineticWarning
from kinetic.results.figures.sheets import spread
from kinetic.results.sweeps import AXES, sweep_dimensions

PLACES = "x", "y", "v", "angle"

_SYMBOLS = {"rho": "ρ", "phi": "φ", "eps": "ε", "J_over_eps": "J/ε"}
_MARKED_UP_TO = 12  # points on a curve; so few are samples, and the line between them is a guess
_MOST_PANELS = 12  # along a side of a figure; more cannot be read
_FAINT = 1e-4  # of the peak of f
_TWO_SIGNS = 0.05  # of the larger side: less of the other sign is an undershoot


def label(name: object) -> str:
    return _SYMBOLS.get(str(name), str(name).replace("_", " "))


def colours(count: int) -> np.ndarray:
    return colormaps["viridis"](np.linspace(0, 0.9, count))


def place(values: xr.DataArray, names: Sequence[str]) -> str:
    """Such as "t = 0.1, x = 0.5", for those of `names` that have one value."""
    fixed = [name for name in names if name in values.coords and values[name].size == 1]
    words = (f"{_SYMBOLS.get(name, name)} = {values[name].item():.6g}" for name in fixed)
    return ", ".join(words).replace("t = inf", "steady")


def member(values: xr.DataArray) -> str:
    """Its ε and parameters."""
    others = [str(name) for name in values.coords if name not in (*AXES, "weight")]
    return place(values, ["eps", *(name for name in others if values[name].dtype.kind in "iuf")])


def extents(values: xr.DataArray) -> list[str]:
    """The axes of space and velocity along which there is more than one point."""
    return [name for name in PLACES if values.sizes.get(name, 1) > 1]


def abscissa(values: xr.DataArray) -> str:
    """The axis of a curve. At a single place it is the time, or failing that ε or a parameter."""
    sweeps = [name for name in sweep_dimensions(values) if name in values.coords]
    several = [name for name in (*PLACES, "t", "eps", *sweeps) if values.sizes.get(name, 1) > 1]
    return next(name for name in (*several, *PLACES, "eps", "t") if name in values.coords)


def slices(values: xr.DataArray, dimension: str) -> list[xr.DataArray]:
    """The values at each point of a dimension, which they need not have."""
    if dimension not in values.dims:
        return [values]
    return [values.isel({dimension: index}) for index in range(values.sizes[dimension])]


def members(values: xr.DataArray, along: str = "") -> list[xr.DataArray]:
    """The values at each ε and set of parameters, but for the dimension that a curve is `along`."""
    found = [values]
    for dimension in ["eps", *sweep_dimensions(values)]:
        if dimension != along:
            found = [part for one in found for part in slices(one, dimension)]
    return found


def fitting(items: Sequence[Any], what: str) -> list[Any]:
    """As many as fit along one side of a figure."""
    if len(items) > _MOST_PANELS:
        warnings.warn(
            f"the figure has room for {_MOST_PANELS} of the {len(items)} {what}; choose some with "
            "eps=, times= and parameters=, or use animate",
            KineticWarning,
            stacklevel=2,
        )
    return [items[index] for index in spread(len(items), _MOST_PANELS)]


def curve(axes: Axes, values: xr.DataArray, along: str, **style: Any) -> Line2D:
    places, marker = np.sort(values[along].values, None), "o" * (values.size <= _MARKED_UP_TO)
    (line,) = axes.plot(places, heights(values, along), marker=marker or None, **style)
    axes.set(xlabel=label(along), xscale="log" if along == "eps" else "linear")
    return line


def heights(values: xr.DataArray, along: str) -> np.ndarray:
    return values.values.ravel()[np.argsort(values[along].values, None)]


def scale(*arrays: xr.DataArray, signed: bool = False) -> dict[str, Any]:
    """One scale of colours for all of these. It is white at zero if they have both signs."""
    low, high = min(float(a.min()) for a in arrays), max(float(a.max()) for a in arrays)
    reach = max(-low, high) or 1.0
    if signed or min(-low, high) > _TWO_SIGNS * reach:
        return {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


def colour_map(axes: Axes, values: xr.DataArray, sides: Sequence[str], **style: Any) -> QuadMesh:
    across, up = sides
    edges = (_edges(np.sort(values[side].values)) for side in sides)
    mesh = axes.pcolormesh(*edges, cells(values, sides), rasterized=True, **style)
    axes.set(xlabel=across, ylabel=up, aspect="equal" if up == "y" else "auto")
    return mesh


def cells(values: xr.DataArray, sides: Sequence[str]) -> np.ndarray:
    return values.squeeze().sortby(list(sides)).transpose(*sides[::-1]).values


def colour_bar(mesh: QuadMesh, panels: Any, name: str) -> None:
    beside = list(np.ravel(panels))
    beside[0].figure.colorbar(mesh, ax=beside, label=name, shrink=0.85, pad=0.02)


def crop_velocities(grid: np.ndarray, arrays: Sequence[xr.DataArray]) -> None:
    """A gas's nodes reach far into tails that no colour shows."""
    if extents(arrays[0])[-1] == "v":
        peaks = sum(abs(one).max([d for d in one.dims if d != "v"]).values for one in arrays)
        seen = arrays[0].v.values[peaks >= _FAINT * np.max(peaks)]
        for axes in grid.flat if 1 < len(seen) < arrays[0].sizes["v"] else ():
            axes.set_ylim(seen.min(), seen.max())


def _edges(places: np.ndarray) -> np.ndarray:
    """Of cells round the points. An uneven axis ends at its last points, which may be walls."""
    gaps = np.diff(places)
    margin = gaps[0] / 2 if np.allclose(gaps, gaps[0], atol=0) else 0
    return np.r_[places[0] - margin, places[:-1] + gaps / 2, places[-1] + margin]
