"""The arithmetic of the gas scheme, on numbers alone. The CPU and GPU loops both call it."""

import math

from kinetic.reference.cuda import shared

# How a face value is reconstructed, from the most accurate to the most robust.
LINEAR, LIMITED, POSITIVE = 0, 1, 2
GHOSTS = 4  # the upwind reach of the stencil, in cells

# A Gaussian narrower than this (variance over spacing²) falls between the velocity nodes.
_NARROWEST = 0.5
# Nodes between fresh starts of the Gaussian's recurrence. It cannot climb out of the floor of
# `decay`, and over this many nodes it does not have to.
RESTART = 12
_BULK = 7.0  # up to this z, exp(−z) is more accurate by way of exp(−z) − 1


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
def beyond_wall(scheme: int, distance: int, wall: float, first: float, second: float) -> float:
    """The value `distance` cells past an outflow end, for molecules that leave there."""
    if scheme != LINEAR:
        return wall
    return wall + distance * (wall - first + 0.5 * (distance + 1) * (wall - 2 * first + second))


@shared
def decay(z: float) -> float:
    """exp(−z) to 1e-15 absolute and 1e-12 relative, as a polynomial that vectorises.

    It stays at exp(−256) beyond z = 256, which keeps slow subnormal numbers out of the tails.
    """
    y = lesser(z, 256.0) * (-1 / 1024)
    y2 = y * y
    even = 1 / 2 + y2 * (1 / 24 + y2 * (1 / 720 + y2 * (1 / 40320 + y2 * (1 / 3628800))))
    odd = 1 / 6 + y2 * (1 / 120 + y2 * (1 / 5040 + y2 * (1 / 362880 + y2 * (1 / 39916800))))
    deficit = y + y2 * (even + y * odd)  # exp(y) − 1
    power = 1 + deficit
    # Squaring doubles the relative round-off of the power, but not that of its distance from 1.
    for _ in range(10):
        power *= power
        deficit *= 2 + deficit
    return 1 + deficit if z < _BULK else power


@shared
def primitives(
    mass: float, momentum: float, second: float, transverse: float, dims: int
) -> tuple[float, float, float]:
    """u, T and Θ₁₁ from the integrals of f, v₁ f, v₁² f and |v⊥|² f."""
    volume = 1 / mass
    u = momentum * volume
    along = second * volume - u * u
    return u, (along + transverse * volume) / dims, along


@shared
def physical(rho: float, T: float, along: float) -> bool:
    return (rho > 0) & (T > 0) & (along > 0)


@shared
def relaxation(
    rho: float, T: float, along: float, stiffness: float, nu: float
) -> tuple[float, float]:
    """One implicit collision step, in closed form: the share of f that turns into G, and the
    variance of G along v₁. `stiffness` is τ/ε times the step; `along` is Θ₁₁ before it.

    A state that is not physical has no equilibrium, and is left alone.
    """
    variance = T + nu * (along - T) / (1 + (1 - nu) * stiffness)
    return (stiffness / (1 + stiffness), variance) if physical(rho, T, along) else (0.0, 0.0)


@shared
def representable(variance: float, u: float, lowest: float, spacing: float) -> float:
    """`variance`, raised to the least that a positive function on the nodes can have."""
    position = (u - lowest) / spacing
    offset = position - math.floor(position)
    return greater(variance, offset * (1 - offset) * spacing * spacing)


@shared
def gaussian_shape(rho: float, variance: float, spacing: float) -> tuple[float, float, float]:
    """The height and rate of G = height · exp(−rate · (v − u)²), and the factor by which the
    ratio of neighbouring values shrinks from node to node.

    A Gaussian too narrow for the nodes has height zero: `correction` then supplies all of it.
    """
    narrowest = _NARROWEST * spacing * spacing
    rate = 0.5 / greater(variance, narrowest)
    height = rho * math.sqrt(rate * (1 / math.pi)) if variance >= narrowest else 0.0
    return height, rate, decay(2 * rate * spacing * spacing)


@shared
def outward(turn: int, count: int) -> tuple[int, int, bool]:
    """The node that the recurrence visits in this turn, its direction, and whether it restarts.

    It runs from the middle of the grid to either end, so that its round-off grows where G is
    small. The other way round, the noise in G would drown a faint wave.
    """
    half = count // 2
    if turn < half:
        return half - 1 - turn, -1, turn % RESTART == 0
    return turn, 1, (turn - half) % RESTART == 0


@shared
def gaussian_start(
    height: float, rate: float, peculiar: float, spacing: float
) -> tuple[float, float]:
    """G at the node where v − u is `peculiar`, and the ratio of the value `spacing` further."""
    here = decay(rate * peculiar * peculiar)
    return height * here, decay(rate * (peculiar + spacing) * (peculiar + spacing)) / here


@shared
def correction_nodes(
    u: float, variance: float, lowest: float, spacing: float, count: int
) -> tuple[int, int]:
    """The middle one of three nodes, about a thermal speed apart around u, and their stride."""
    stride = int(lesser(greater(math.sqrt(variance) / spacing + 0.5, 1.0), (count - 1) // 2))
    middle = lesser(greater((u - lowest) / spacing + 0.5, stride), count - 1 - stride)
    return int(middle), stride


@shared
def correction(
    rho: float,
    variance: float,
    mass: float,
    momentum: float,
    second: float,
    offset: float,
    spacing: float,
    stride: int,
) -> tuple[float, float, float]:
    """What to add at those three nodes to make the moments of G exact.

    `mass`, `momentum` and `second` are the sums over the nodes of G, (v − u) G and (v − u)² G;
    `offset` is v − u at the middle node.
    """
    mass, momentum, second = rho / spacing - mass, -momentum, rho * variance / spacing - second
    inverse = 1 / (spacing * stride)
    odd = (momentum - offset * mass) * inverse
    even = (second - offset * (2 * momentum - offset * mass)) * inverse * inverse
    return 0.5 * (even - odd), mass - even, 0.5 * (even + odd)


@shared
def extremes(
    rho: float, u: float, T: float, along: float, variance: float, reach: float, dims: int
) -> tuple[float, float, float, float]:
    """What sizes the next grid, signed so that each is a maximum: the slowest and the fastest
    velocity needed, the coldest variance (zero if the state is not physical), the wave speed."""
    tail = reach * math.sqrt(variance)
    coldest = variance if physical(rho, T, along) else 0.0
    return tail - u, tail + u, -coldest, abs(u) + math.sqrt(T * (dims + 2) / dims)
