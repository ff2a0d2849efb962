"""Forces and the collisions of any model, in one cell. The CPU and GPU loops both call them.

`cell` is a column of the values by cell, and `q` is f as (component · velocity, cell).
"""

import math
from typing import Any

from kinetic.reference.cuda import shared
from kinetic.reference.gas.collisions import TERMS, conform, equilibrium
from kinetic.reference.gas.kernels.arithmetic import LIMITED, LINEAR, POSITIVE, face_value, physical
from kinetic.reference.gas.kernels.state import (
    ALONG,
    EXTREMES,
    RAW,
    RHO,
    TAU,
    TEMPERATURE,
    Constants,
    U,
)
from kinetic.reference.gas.moments import (
    ALONG_Y,
    ALONG_Y_SQUARED,
    CARRIED,
    COMPONENTS,
    Molecules,
    central,
    pushed_along_y,
)
from kinetic.reference.gas.velocities import representable

SHAPE_SIZE = COMPONENTS * TERMS
SUMS = 2 * TERMS - 1  # of a Gaussian against powers, for `conform`
REACH_IN_V = 3  # a face this close to an end of the velocities is closed


@shared
def scheme_of(row: int, run: Constants) -> int:
    """Components that are odd in v₂ have no sign to keep."""
    component = row // run.velocities
    signed = component in (ALONG_Y, CARRIED)
    return LIMITED if signed and run.scheme == POSITIVE else run.scheme


@shared
def flux_in_v(q: Any, row: int, i: int, force: float) -> float:
    """Through the face between the rows `row` − 1 and `row`. Its order keeps the moments exact."""
    a, b, c, d = q[row - 4, i], q[row - 3, i], q[row - 2, i], q[row - 1, i]
    e, f, g, h = q[row, i], q[row + 1, i], q[row + 2, i], q[row + 3, i]
    rising, falling = (
        face_value(LINEAR, a, b, c, d, e, f, g),
        face_value(LINEAR, h, g, f, e, d, c, b),
    )
    return force * (rising if force > 0 else falling)


@shared
def is_open(face: int, run: Constants) -> bool:
    return REACH_IN_V < face < run.velocities - REACH_IN_V


@shared
def dragged(q: Any, row: int, i: int, run: Constants) -> float:
    """The rate of change of one value of a sheared gas under a unit force along y."""
    count, j = run.velocities, row % run.velocities
    along, squared = q[ALONG_Y * count + j, i], q[ALONG_Y_SQUARED * count + j, i]
    return pushed_along_y(row // count, q[j, i], q[count + j, i], along, squared)


@shared
def accelerated(q: Any, row: int, i: int, force_x: float, force_y: float, run: Constants) -> float:
    """−F·∇_v f at one value."""
    rate, j = force_y * dragged(q, row, i, run) if force_y else 0.0, row % run.velocities
    if run.pushed and is_open(j, run):
        rate += flux_in_v(q, row, i, force_x) / run.spacing
    if run.pushed and is_open(j + 1, run):
        rate -= flux_in_v(q, row + 1, i, force_x) / run.spacing
    return rate


@shared
def store_state(cell: Any, run: Constants) -> None:
    """ρ, u, T and Θ₁₁ from the raw moments."""
    found = central(cell[RAW:EXTREMES], run.freedom)
    cell[RHO], cell[U], cell[TEMPERATURE], cell[ALONG] = cell[RAW], found[0], found[1], found[3]


@shared
def _molecules(run: Constants) -> Molecules:
    return Molecules(run.components, run.freedom, run.nu, run.prandtl)


@shared
def collided(cell: Any, duration: float, run: Constants, shape: Any) -> tuple[float, float]:
    """The share of f that an implicit step turns into G, and the variance of G, whose `shape` is
    written. A state that is not physical has no equilibrium, and is left alone."""
    least = representable(0.0, cell[U], run.lowest, run.spacing)
    if not physical(cell[RHO], cell[TEMPERATURE], cell[ALONG]):
        for k in range(SHAPE_SIZE):
            shape[k] = 0.0
        return 0.0, least
    stiffness = duration / run.eps * cell[TAU]
    variance = equilibrium(cell[RAW:EXTREMES], stiffness, least, _molecules(run), shape)
    return stiffness / (1 + stiffness), variance


@shared
def make_conservative(cell: Any, variance: float, sums: Any, run: Constants, shape: Any) -> None:
    """Shakhov's cubic needs more exact moments than the Gaussian has. In a gas too cold for the
    nodes it is left out."""
    if run.prandtl != 1 and not conform(shape, run.components, variance, sums):
        equilibrium(cell[RAW:EXTREMES], math.inf, variance, _molecules(run), shape)
