"""The table that the command line prints of a result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kinetic._support.summaries import format_table
from kinetic.results.dataset import problem_of
from kinetic.results.parts import Array, Parts
from kinetic.results.sweeps import AXES

if TYPE_CHECKING:
    import xarray as xr


def result_table(result: xr.Dataset | Parts, limit: xr.Dataset | None = None) -> str:
    """For each ε and set of parameters: the range of each primary field, the grid and the error
    estimate, and the relative l2 distance to a limit model."""
    parts = result if isinstance(result, Parts) else _parts(result)
    fields, places = parts.problem.primary_fields, parts.coordinates
    whole = parts.variables[fields[0]].sizes
    sizes = {name: size for name, size in whole.items() if name not in AXES[1:]}
    count = math.prod(sizes.values())

    labels = ["eps", *(name for name in parts.problem.parameters if name in places)]
    columns: dict[str, Sequence[object]] = {
        name: [f"{value:g}" for value in places[name].over(sizes).flat] for name in labels
    }
    for name in fields:
        last = parts.variables[name].values.take(-1, list(whole).index("t"))
        columns[name] = [_span(values) for values in last.reshape(count, -1)]
    for name, array in parts.variables.items():
        if array.dims == tuple(sizes):
            columns[name.replace("_", " ")] = array.values.ravel().tolist()
    if limit is not None:
        columns |= _distances(parts.dataset(), limit, sizes)
    name, source = parts.attributes["name"], parts.attributes["source"]
    title = f"{name} ({source}) at t = {places['t'].values[-1]:g}"
    return f"{title}\n\n{format_table(list(columns), list(zip(*columns.values(), strict=True)))}"


def _parts(result: xr.Dataset) -> Parts:
    variables, coordinates = (
        {str(name): Array(tuple(map(str, one.dims)), one.values) for name, one in group.items()}
        for group in (result.data_vars, result.coords)
    )
    return Parts(problem_of(result), variables, coordinates, result.attrs)


def _distances(
    result: xr.Dataset, limit: xr.Dataset, sizes: dict[str, int]
) -> dict[str, list[float]]:
    from kinetic.results.comparison import field_errors

    (_, *swept), (_, *shape) = sizes, sizes.values()
    sets = (dict(zip(swept, index, strict=True)) for index in np.ndindex(*shape))
    errors = [field_errors(result.isel(one), limit.isel(one)).sel(norm="l2") for one in sets]
    return {
        f"{name} from {limit.attrs['source']}": np.transpose(
            [one.sel(field=name) for one in errors]
        )
        .ravel()
        .tolist()
        for name in errors[0].field.values
    }


def _span(values: np.ndarray) -> str:
    return (
        f"{values.item():.6g}" if values.size == 1 else f"{values.min():.6g} to {values.max():.6g}"
    )
