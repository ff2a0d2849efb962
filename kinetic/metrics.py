"""Relative errors."""

from typing import Any

import numpy as np
import xarray as xr

from kinetic.results import problem_of


def relative_error(value: Any, reference: Any, order: int = 2, floor: float = 0.0) -> float:
    """‖value − reference‖ / ‖reference‖ in the l1 or l2 norm, over all entries.

    `floor` is the least typical size credited to the reference, for fields that may vanish.
    Against a reference of zero the error is absolute.
    """
    value, reference = np.asarray(value, dtype=float), np.asarray(reference, dtype=float)
    distance = np.mean(np.abs(value - reference) ** order) ** (1 / order)
    size = max(np.mean(np.abs(reference) ** order) ** (1 / order), floor)
    return float(distance / (size or 1.0))


def field_errors(result: xr.Dataset, reference: xr.Dataset) -> xr.DataArray:
    """Relative errors of the primary fields by (norm, eps, field), each at its worst time.

    A field that is zero in the reference up to round-off, such as u at rest, gets its absolute
    error.
    """
    fields = problem_of(reference).primary_fields
    errors = np.empty((2, result.sizes["eps"], len(fields)))
    for column, name in enumerate(fields):
        exact = reference[name].sel(eps=result.eps, t=result.t).values
        exact = exact * (np.abs(exact).max() > 1e-12 * np.abs(reference[fields[0]]).max().item())
        for row, pair in enumerate(zip(result[name].values, exact, strict=True)):
            for index, order in enumerate((2, 1)):
                each_time = (relative_error(a, b, order) for a, b in zip(*pair, strict=True))
                errors[index, row, column] = max(each_time)
    coordinates = {"norm": ["l2", "l1"], "eps": result.eps.values, "field": list(fields)}
    return xr.DataArray(errors, coordinates, name="relative_error")
