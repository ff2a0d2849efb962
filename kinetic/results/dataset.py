"""The Dataset that `solve` and `predict` both return."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from kinetic._version import __version__
from kinetic.errors import InputError, NonFiniteError
from kinetic.problems import Problem, load_problem
from kinetic.results.coordinates import Places
from kinetic.results.parts import Array, Parts
from kinetic.results.sweeps import Sweep, sweep_dimensions

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

Fields: TypeAlias = dict[str, np.ndarray]
Velocities: TypeAlias = np.ndarray | None


def problem_of(result: xr.Dataset) -> Problem:
    """The problem that a result carries in its attributes."""
    if "problem" not in result.attrs:
        raise InputError("this Dataset names no problem; give a result of solve or predict")
    return load_problem(json.loads(result.attrs["problem"]))


def parameter_dimensions(result: xr.Dataset, values: xr.DataArray) -> list[str]:
    """Those of a field along which one of the problem's parameters varies."""
    others = sweep_dimensions(values)
    named = problem_of(result).parameters if others and "problem" in result.attrs else ()
    varying = {d for name in named if name in values.coords for d in values[name].dims}
    return [dimension for dimension in others if dimension in varying]


def primary_part(result: xr.Dataset, fields: Sequence[str]) -> xr.Dataset:
    """These fields on (eps, any parameters, t, x, any y), also after a selection has dropped an
    axis."""
    dimensions = ["eps", "t", "x", *["y"] * ("y" in result.coords)]
    for name in (*fields, *dimensions):
        if name not in result.variables or not result[name].size:
            raise InputError(f"this result has no {name}; give one from solve or predict")
    part = result[list(fields)].expand_dims([d for d in dimensions if d not in result.dims])
    swept = parameter_dimensions(result, part[fields[0]])
    if len(part.dims) > len(dimensions) + len(swept):
        raise InputError(f"this result has other axes than {', '.join(dimensions)}; select on them")
    return part.transpose("eps", *swept, *dimensions[1:])


def assemble(
    problem: Problem,
    eps: np.ndarray,
    times: np.ndarray,
    places: Places,
    fields: Sequence[Fields],
    *,
    source: str,
    settings: dict[str, Any],
    by_eps: dict[str, Any] | None = None,
    sweep: Sweep | None = None,
) -> Parts:
    """One result from the fields of each ε at the points of `places`, in the order asked for.

    `source` says what computed them. `by_eps` has variables with one number for each ε. With a
    `sweep`, both have an entry for each of its sets at the first ε, then at the next, and so on.
    """
    axes, sweep = places.dimensions, sweep or Sweep()
    dimensions = ("eps", "t", *axes)
    lines = {"eps": eps, "t": times} | {name: axis.labels for name, axis in axes.items()}
    coordinates = {"eps": Array(("eps",), eps), **sweep.coordinates}
    coordinates |= {name: Array((name,), values) for name, values in lines.items()}
    if places.weights is not None:
        coordinates["weight"] = Array(dimensions[-1:], places.weights)
    _check_fields(problem, fields, (len(times), *(len(a.points) for a in axes.values())), source)
    if places.velocity is not None and "f" not in fields[0] and source in ("reference", "neural"):
        raise InputError(
            f"the {source} result of the model '{problem.model}' has no f; "
            "leave out v and distribution"
        )
    variables = {}
    for name in sorted(fields[0], key=lambda name: name not in problem.primary_fields):
        values = np.stack([one[name] for one in fields])
        if not np.isfinite(values).all():
            where = eps[np.argwhere(~np.isfinite(values))[0, 0] // len(sweep)]
            raise NonFiniteError(f"the {source} result for {name} is not finite at eps = {where:g}")
        for index, axis in zip(range(2, values.ndim), axes.values(), strict=False):
            if not np.array_equal(axis.labels, axis.points):
                values = values.take(axis.order, index)
        shape = len(eps), *sweep.sizes.values(), *values.shape[1:]
        own = "eps", *sweep.sizes, *dimensions[1 : values.ndim]
        variables[name] = Array(own, values.reshape(shape))
    variables |= {name: sweep.spread(values) for name, values in (by_eps or {}).items()}
    for name in variables.keys() & sweep.coordinates:
        raise InputError(f"parameters.{name}: a result has a variable of this name; choose another")
    return Parts(problem, variables, coordinates, attributes(problem, source, settings))


def attributes(problem: Problem, source: str, settings: dict[str, Any]) -> dict[str, Any]:
    """What every result says of itself."""
    return {
        "format_version": FORMAT_VERSION,
        "kinetic_version": __version__,
        "source": source,
        "name": problem.name,
        "model": problem.model,
        "problem": problem.to_json(),
        "settings": json.dumps(settings),
    }


def _check_fields(
    problem: Problem, fields: Sequence[Fields], shape: tuple[int, ...], source: str
) -> None:
    """Hold a model's code to its side of the bargain. `shape` runs over t, space and velocity."""
    what, in_space = f"the {source} result of the model '{problem.model}'", len(problem.domain.axes)
    for one in fields:
        if missing := [name for name in (*problem.primary_fields, *fields[0]) if name not in one]:
            raise InputError(
                f"{what} has no {missing[0]}; return every primary field, at every eps"
            )
        for name, values in one.items():
            axes = 1 + in_space if name in problem.primary_fields else np.ndim(values)
            if np.shape(values) != (wanted := shape if name == "f" else shape[:axes]):
                raise InputError(
                    f"{what} has {name} of shape {np.shape(values)}; return the shape {wanted}, "
                    "with the times first"
                )
