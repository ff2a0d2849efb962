"""The values of parameters that a call asks for, and the dimensions that they add to its result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from kinetic._support import arguments
from kinetic.errors import InputError, suggest
from kinetic.problems import Problem
from kinetic.results.parts import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Parameters: TypeAlias = "Mapping[str, Any] | pd.DataFrame | None"
SAMPLE = "sample"  # the dimension of sets that are listed one by one
AXES = "eps", "t", "x", "y", "v", "angle"


@dataclass(frozen=True)
class Sweep:
    """Sets of values on a grid. Without dimensions it is a single set."""

    coordinates: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, given: Parameters) -> Sweep:
        """A list adds a dimension of the parameter's name, and a number none. The rows of a
        DataFrame are sets along the dimension `sample`, and DataArrays keep their dimensions."""
        if given is None:
            return cls()
        import pandas as pd
        import xarray as xr

        if isinstance(given, pd.DataFrame):
            given = {str(name): xr.Variable(SAMPLE, given[name].to_numpy()) for name in given}
        if not isinstance(given, Mapping):
            raise InputError(
                f'parameters: give a dict, as in {{"depth": [0.2, 0.5]}}, not {given!r}'
            )
        return cls({str(name): _variable(problem, name, one) for name, one in given.items()})

    def __post_init__(self) -> None:
        for name, values in self.coordinates.items():
            for dimension, size in values.sizes.items():
                if size != self.sizes[dimension] or dimension in AXES:
                    raise InputError(
                        f"parameters: the dimension '{dimension}' of {name} is in use with "
                        "another size or meaning; rename it"
                    )

    @property
    def sizes(self) -> dict[str, int]:
        return {d: size for one in self.coordinates.values() for d, size in one.sizes.items()}

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def columns(self) -> dict[str, np.ndarray]:
        """Each parameter's value in every set."""
        return {name: one.over(self.sizes).ravel() for name, one in self.coordinates.items()}

    def sets(self) -> list[dict[str, float]]:
        columns = self.columns()
        return [
            {name: float(values[k]) for name, values in columns.items()} for k in range(len(self))
        ]

    def spread(self, values: Any) -> Array:
        """A variable with a number for each ε and set."""
        return Array(("eps", *self.sizes), np.reshape(values, (-1, *self.sizes.values())))


def asked_of(result: xr.Dataset, problem: Problem) -> dict[str, xr.Variable]:
    """The `parameters` that give a result's sets again."""
    return {name: result[name].variable for name in problem.parameters if name in result.coords}


def sweep_dimensions(result: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(name) for name in result.dims if name not in AXES]


def _variable(problem: Problem, name: str, given: Any) -> Array:
    import xarray as xr

    if name not in problem.parameters:
        remedy = (
            suggest(str(name), problem.parameters)
            if problem.parameters
            else "Add it to [parameters]."
        )
        raise InputError(f"parameters: the problem has no parameter '{name}'. {remedy}")
    labelled = isinstance(given, xr.DataArray | xr.Variable)
    values = arguments.number_list(name, given.values.ravel() if labelled else given)
    for value in values[~np.isfinite(values)]:
        raise InputError(f"{name}: {value} cannot be used; give finite values")
    if labelled:
        return Array(tuple(map(str, given.dims)), values.reshape(given.shape))
    if len(values) == 1 and not isinstance(arguments.plain(given), list):
        return Array((), values.reshape(()))
    return Array((name,), np.array(list(dict.fromkeys(values.tolist()))))
