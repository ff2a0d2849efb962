"""Plain-text tables that are also valid Markdown."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kinetic.results.comparison import field_errors
from kinetic.results.dataset import problem_of


def format_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Floats are shown with two significant digits, and None as a dash."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def result_table(result: xr.Dataset, limit: xr.Dataset | None = None) -> str:
    """For each ε: the range of each primary field, the grid and the error estimate, and the
    relative l2 distance to a limit model."""
    fields, last = problem_of(result).primary_fields, result.isel(t=-1)
    columns: dict[str, Sequence[object]] = {"eps": [f"{eps:g}" for eps in result.eps.values]}
    for name in fields:
        columns[name] = [_span(values) for values in last[name].values]
    for key, values in result.data_vars.items():
        if values.dims == ("eps",):
            columns[str(key).replace("_", " ")] = values.values.tolist()
    if limit is not None:
        distances = field_errors(result, limit).sel(norm="l2")
        for name in fields:
            columns[f"{name} from {limit.attrs['source']}"] = distances.sel(
                field=name
            ).values.tolist()
    title = f"{result.attrs['name']} ({result.attrs['source']}) at t = {last.t.item():g}"
    return f"{title}\n\n{format_table(list(columns), list(zip(*columns.values(), strict=True)))}"


def _span(values: np.ndarray) -> str:
    return (
        f"{values.item():.6g}" if values.size == 1 else f"{values.min():.6g} to {values.max():.6g}"
    )


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.1e}" if isinstance(value, float) else str(value)
