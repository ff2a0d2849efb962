"""The part of a result at chosen Knudsen numbers, times and parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinetic._support import arguments
from kinetic.errors import InputError

_AS_PRINTED = 1e-5  # a value may be typed from a table, which has six digits
_LISTED = 12


def select(result: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """By the names of coordinates. None leaves one whole, and no dimension is dropped."""
    for name, given in wanted.items():
        if given is None:
            continue
        if name not in result.coords:
            raise InputError(f"the result has no {name} to choose from; leave it out")
        offered, indices = np.atleast_1d(result[name].values), []
        for value in arguments.number_list(name, given):
            near = np.isclose(offered, value, rtol=_AS_PRINTED, atol=0)
            found = np.flatnonzero(offered == value if value in offered else near)
            if not len(found):
                listed = [f"{one:.6g}" for one in dict.fromkeys(offered)]
                listed[_LISTED - 1 : -1] = ["…"] * (len(listed) > _LISTED)
                raise InputError(
                    f"the result has no {name} = {value:g}; choose from {', '.join(listed)}"
                )
            indices += found.tolist()
        if result[name].ndim == 1:
            result = result.isel({result[name].dims[0]: list(dict.fromkeys(indices))})
    return result
