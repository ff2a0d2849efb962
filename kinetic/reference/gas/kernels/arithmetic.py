"""The reconstruction and the moments, on numbers alone. The CPU and GPU loops both call them."""

import math

from kinetic.reference.cuda import shared

# How a face value is reconstructed, from the most accurate to the most robust.
LINEAR, LIMITED, POSITIVE = 0, 1, 2
OUTFLOW, MIRROR, WALL, INFLOW = range(4)  # the kinds of end
GHOSTS = 4  # the upwind reach of the stencil, in cells


@shared
def lesser(a: float, b: float) -> float:
    """`min` in the form that compiles to one vector instruction."""
    return a if a < b else b


@shared
def greater(a: float, b: float) -> float:
    return a if a > b else b


@shared
def _curvature(a: float, b: float) -> float:
    """The smaller of two neighbouring second differences, or zero unless they are alike."""
    low, high = lesser(a, b), greater(a, b)
    return greater(0.0, lesser(low, 4 * low - high)) + lesser(0.0, greater(high, 4 * high - low))


@shared
def face_value(
    scheme: int, a: float, b: float, c: float, d: float, e: float, f: float, g: float
) -> float:
    """The seventh-order value between `d` and `e`, for a flow from `a` towards `g`.

    LIMITED keeps it within the monotonicity-preserving bounds of Suresh and Huynh, which leave
    smooth extrema alone. POSITIVE also keeps a cell from losing more than it holds.
    """
    face = (-3 * a + 25 * b - 101 * c + 319 * d + 214 * e - 38 * f + 4 * g) * (1 / 420)
    if scheme == LINEAR:
        return face
    behind, ahead = d - c, e - d
    bend = ahead - behind
    median = d + 0.5 * (ahead - _curvature(bend, f - e - ahead))
    curved = d + 0.5 * behind + (4 / 3) * _curvature(bend, behind - c + b)
    steepest = d + 2 * behind
    low = lesser(d, greater(lesser(e, median), lesser(steepest, curved)))
    high = greater(d, lesser(greater(e, median), greater(steepest, curved)))
    face = greater(low, lesser(high, face))
    return greater(0.0, lesser(face, 2 * d)) if scheme == POSITIVE else face


@shared
def primitives(
    mass: float, momentum: float, second: float, transverse: float, freedom: float
) -> tuple[float, float, float]:
    """u, T and Θ₁₁ from the integrals of f, v₁ f, v₁² f and |v⊥|² f."""
    volume = 1 / mass
    u = momentum * volume
    along = second * volume - u * u
    return u, (along + transverse * volume) / freedom, along


@shared
def physical(rho: float, T: float, along: float) -> bool:
    return (rho > 0) & (T > 0) & (along > 0)


@shared
def extremes(
    rho: float, u: float, T: float, along: float, variance: float, reach: float, freedom: float
) -> tuple[float, float, float, float]:
    """What sizes the next grid, signed so that each is a maximum: the slowest and the fastest
    velocity needed, the coldest variance (zero if the state is not physical), the wave speed."""
    tail = reach * math.sqrt(variance)
    coldest = variance if physical(rho, T, along) else 0.0
    return tail - u, tail + u, -coldest, abs(u) + math.sqrt(T * (freedom + 2) / freedom)
