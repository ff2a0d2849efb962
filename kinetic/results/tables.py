"""The table that the command line prints of a result."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from kinetic._support.summaries import format_table
from kinetic.results.comparison import field_errors
from kinetic.results.dataset import problem_of
from kinetic.results.sweeps import asked_of, sweep_dimensions


def result_table(result: xr.Dataset, limit: xr.Dataset | None = None) -> str:
    """For each ε and set of parameters: the range of each primary field, the grid and the error
    estimate, and the relative l2 distance to a limit model."""
    problem, last = problem_of(result), result.isel(t=-1)
    fields, by_row = problem.primary_fields, ["eps", *sweep_dimensions(result)]
    sizes = {name: result.sizes[name] for name in by_row}

    def rows(name: Hashable) -> np.ndarray:
        values = last[name].variable
        return values.set_dims(sizes | dict(values.sizes)).values.reshape(
            math.prod(sizes.values()), -1
        )

    labels = ["eps", *asked_of(result, problem)]
    columns: dict[str, Sequence[object]] = {
        name: [f"{v:g}" for (v,) in rows(name)] for name in labels
    }
    columns |= {name: [_span(values) for values in rows(name)] for name in fields}
    for key, values in result.data_vars.items():
        if list(values.dims) == by_row:
            columns[str(key).replace("_", " ")] = values.values.ravel().tolist()
    if limit is not None:
        sets = (
            dict(zip(by_row[1:], index, strict=True))
            for index in np.ndindex(*[*sizes.values()][1:])
        )
        distances = [field_errors(result.isel(one), limit.isel(one)).sel(norm="l2") for one in sets]
        for name in fields:
            by_set = np.array([one.sel(field=name) for one in distances])
            columns[f"{name} from {limit.attrs['source']}"] = by_set.T.ravel().tolist()
    title = f"{result.attrs['name']} ({result.attrs['source']}) at t = {last.t.item():g}"
    return f"{title}\n\n{format_table(list(columns), list(zip(*columns.values(), strict=True)))}"


def _span(values: np.ndarray) -> str:
    return (
        f"{values.item():.6g}" if values.size == 1 else f"{values.min():.6g} to {values.max():.6g}"
    )
