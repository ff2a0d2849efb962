"""Relative errors. Every point counts alike, however the points are spaced."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from kinetic.errors import InputError, KineticWarning
from kinetic.numerics.norms import relative_distance
from kinetic.results.dataset import primary_part, problem_of

_PLACES = ("x", "y", "v", "angle")
_SAME_LABEL = 1e-12  # the relative difference that round-off makes


def relative_error(value: Any, reference: Any, order: int = 2, floor: float = 0.0) -> float:
    """‖value − reference‖ / ‖reference‖ in the l1 or l2 norm, over all entries, unweighted.

    Entries are compared in their order. If both are DataArrays, a reference with more x, y or v is
    taken at those of `value`, and one with as many other ones gives a warning.
    `floor` is the least typical size credited to the reference, for fields that may vanish.
    Against a reference of zero the error is absolute.
    """
    if isinstance(value, xr.DataArray) and isinstance(reference, xr.DataArray):
        reference = matched(reference, value, _PLACES, in_order=True)
    value, reference = np.asarray(value, dtype=float), np.asarray(reference, dtype=float)
    if not (value.size and reference.size):
        raise InputError("there are no values to compare; give both results the same x, y and v")
    return relative_distance(value, reference, order, floor)


def field_errors(result: xr.Dataset, reference: xr.Dataset) -> xr.DataArray:
    """Relative errors of the primary fields by (norm, eps, field), each at its worst time and
    set of parameters.

    The reference is taken at the ε, times and points of `result`, and must have them all.
    A field that is zero in the reference up to round-off, such as u at rest, gets its absolute
    error.
    """
    fields = problem_of(reference).primary_fields
    result, reference = primary_part(result, fields), primary_part(reference, fields)
    _check_sets(result, reference)
    snapshots = result[fields[0]].dims.index("x")
    typical = np.abs(reference[fields[0]]).max().item()
    errors = np.empty((2, result.sizes["eps"], len(fields)))
    for column, name in enumerate(fields):
        exact = matched(reference[name], result[name], [str(d) for d in result[name].dims]).values
        if not (np.isfinite(exact).all() and np.isfinite(result[name]).all()):
            raise InputError(f"{name} has missing values; select the points that have one")
        exact = exact * (np.abs(exact).max() > 1e-12 * typical)
        for row, pair in enumerate(zip(result[name].values, exact, strict=True)):
            for index, order in enumerate((2, 1)):
                each = (values.reshape(-1, *values.shape[snapshots - 1 :]) for values in pair)
                each_time = (relative_error(a, b, order) for a, b in zip(*each, strict=True))
                errors[index, row, column] = max(each_time)
    coordinates = {"norm": ["l2", "l1"], "eps": result.eps.values, "field": list(fields)}
    return xr.DataArray(errors, coordinates, name="relative_error")


def _check_sets(result: xr.Dataset, reference: xr.Dataset) -> None:
    """Those along a parameter's own dimension are matched like ε."""
    for name, own in problem_of(reference).parameters.items():
        ours, theirs = (
            one.coords.get(name, xr.DataArray(own.value)) for one in (result, reference)
        )
        alike = ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=_SAME_LABEL, atol=0)
        if ours.dims != theirs.dims or not (alike or ours.dims == (name,)):
            raise InputError(
                f"the reference has other values of {name}; give both results the same"
            )


def evenly_spaced(result: xr.Dataset) -> bool:
    """Whether a mean over the points of a result stands for a mean over space."""
    gaps = (np.diff(np.sort(result[name])) for name in ("x", "y") if name in result.dims)
    return all(np.allclose(each, each[:1], rtol=1e-3, atol=0) for each in gaps)


def matched(
    reference: xr.DataArray, value: xr.DataArray, names: Iterable[str], in_order: bool = False
) -> xr.DataArray:
    """The reference at every label that `value` has along `names`, in the same layout.

    `in_order` leaves an axis as it is if it has the same labels, as a mirror image does.
    """
    for name in names:
        if name not in value.indexes or name not in reference.indexes:
            continue
        wanted, offered = value[name].values, reference[name].values
        if np.array_equal(wanted, offered) or not (len(wanted) and len(offered)):
            continue
        order = np.argsort(offered)
        index = order[np.searchsorted((offered[order][1:] + offered[order][:-1]) / 2, wanted)]
        size = np.abs(offered).max() if name in _PLACES else np.abs(wanted)
        missing = wanted[np.abs(offered[index] - wanted) > _SAME_LABEL * size]
        if not len(missing):
            if not (in_order and len(wanted) == len(offered)):
                reference = reference.isel({name: index})
            continue
        cause = f"the reference has no {name} = {missing[0]:g}"
        if name not in _PLACES or len(wanted) != len(offered):
            raise InputError(f"{cause}; give both results the same {name}")
        message = f"{cause}, so values at different {name} are compared, in their order"
        warnings.warn(message, KineticWarning, stacklevel=3)
    return reference.transpose(*value.dims) if set(value.dims) == set(reference.dims) else reference
