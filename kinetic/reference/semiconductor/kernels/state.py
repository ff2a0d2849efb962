"""What the kernels know of the mesh and of the problem."""

from typing import NamedTuple

import numpy as np


class Space(NamedTuple):
    """The mesh in x with the data on it."""

    widths: np.ndarray
    doping: np.ndarray
    background: float  # the least doping: left out of derivatives, where it is only round-off
    contacts: tuple[float, float]
    beta: float
    bias: float
    eps: float
    penalty: float  # the current that a unit jump in ρ drives: the thermal flux over ε
