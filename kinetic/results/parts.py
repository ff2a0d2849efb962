"""A result as plain arrays. The command line prints those, since xarray is slow to import."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kinetic.problems import Problem

if TYPE_CHECKING:
    import xarray as xr

_LONG_NAMES = {
    "eps": "Knudsen number",
    "t": "time",
    "x": "position x",
    "y": "position y",
    "v": "velocity",
    "angle": "angle of the direction",
    "weight": "quadrature weight",
    "rho": "density",
    "f": "distribution function",
    "error_estimate": "estimated relative l2 error",
    "error_estimate_l1": "estimated relative l1 error",
    "error_indicator": "indicated relative error",
    "cells": "cells of the finest grid",
    "velocities": "velocities of the finest grid",
    "steps": "time steps of the finest grid",
}


class Array(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.values.shape, strict=True))

    def over(self, sizes: dict[str, int]) -> np.ndarray:
        """Repeated along those of these dimensions that it lacks, and in their order."""
        ordered = self.values.transpose([self.dims.index(d) for d in sizes if d in self.dims])
        shape = [self.sizes.get(dimension, 1) for dimension in sizes]
        return np.broadcast_to(ordered.reshape(shape), tuple(sizes.values()))


class Parts(NamedTuple):
    problem: Problem
    variables: dict[str, Array]
    coordinates: dict[str, Array]
    attributes: dict[str, Any]

    def dataset(self) -> xr.Dataset:
        """With `long_name` and `units` as in the CF conventions; all is without dimension."""
        import xarray as xr

        names = _LONG_NAMES | self.problem.long_names | {k: k for k in self.problem.parameters}

        def labelled(arrays: dict[str, Array]) -> dict[str, Any]:
            return {name: (*array, labels(name)) for name, array in arrays.items()}

        def labels(name: str) -> dict[str, str]:
            units = "radian" if name == "angle" else "1"
            return {"long_name": names.get(name, name.replace("_", " ")), "units": units}

        return xr.Dataset(labelled(self.variables), labelled(self.coordinates), self.attributes)
