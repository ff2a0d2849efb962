"""The Dataset that `solve` and `predict` both return."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from kinetic._version import __version__
from kinetic.arguments import check_memory
from kinetic.errors import InputError, NonFiniteError
from kinetic.problems import Problem, load_problem

FORMAT_VERSION = 1

Fields: TypeAlias = dict[str, np.ndarray]
Velocities: TypeAlias = np.ndarray | None


def check_size(problem: Problem, snapshots: int, points: int, distribution: bool) -> None:
    """Refuse a result that would not fit in memory, before any work is done."""
    values_a_point = 32 + (512 if distribution else 0)  # fields, and the copies made on the way
    check_memory("points", 8 * values_a_point * snapshots * points ** len(problem.domain.axes))


def problem_of(result: xr.Dataset) -> Problem:
    """The problem that a result carries in its attributes."""
    if "problem" not in result.attrs:
        raise InputError("this Dataset names no problem; give a result of solve or predict")
    return load_problem(json.loads(result.attrs["problem"]))


def assemble(
    problem: Problem,
    eps: np.ndarray,
    times: np.ndarray,
    space: dict[str, np.ndarray],
    fields: Sequence[Fields],
    velocities: Velocities,
    *,
    source: str,
    settings: dict[str, Any],
) -> xr.Dataset:
    """One Dataset from the fields of each ε. `source` says what computed them."""
    coordinates = {"eps": eps, "t": times, **space}
    if velocities is not None:
        coordinates["v" if len(space) == 1 else "angle"] = velocities
    variables = {}
    for name in sorted(fields[0], key=lambda name: name not in problem.primary_fields):
        values = np.stack([one[name] for one in fields])
        if not np.isfinite(values).all():
            where = eps[np.argwhere(~np.isfinite(values))[0, 0]]
            raise NonFiniteError(f"the {source} result for {name} is not finite at eps = {where:g}")
        variables[name] = (tuple(coordinates)[: values.ndim], values)
    attributes = {
        "format_version": FORMAT_VERSION,
        "kinetic_version": __version__,
        "source": source,
        "name": problem.name,
        "model": problem.model,
        "problem": problem.to_json(),
        "settings": json.dumps(settings),
    }
    return xr.Dataset(variables, coordinates, attributes)
