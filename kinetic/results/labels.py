"""`long_name` and `units` as in the CF conventions. The equations have no dimensions."""

import xarray as xr

from kinetic.problems import Problem

_COMMON = {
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


def labelled(result: xr.Dataset, problem: Problem) -> xr.Dataset:
    """The same result, with these attributes on every variable and coordinate."""
    known = _COMMON | problem.long_names | {name: name for name in problem.parameters}
    for key, variable in result.variables.items():
        long_name = known.get(name := str(key), name.replace("_", " "))
        variable.attrs = {"long_name": long_name, "units": "radian" if name == "angle" else "1"}
    return result
