"""The nodes in v₁, and Gaussians whose moments on them are exact.

The CPU and GPU loops both call the functions marked `shared`.
"""

import math
from dataclasses import dataclass

import numpy as np

from kinetic.errors import InputError
from kinetic.reference.cuda import shared
from kinetic.reference.gas.kernels.arithmetic import greater, lesser

_FEWEST_VELOCITIES = 4

# A Gaussian narrower than this (variance over spacing²) falls between the velocity nodes.
_NARROWEST = 0.5
# Nodes between fresh starts of the Gaussian's recurrence. It cannot climb out of the floor of
# `decay`, and over this many nodes it does not have to.
RESTART = 12
_BULK = 7.0  # up to this z, exp(−z) is more accurate by way of exp(−z) − 1


@dataclass(frozen=True)
class VelocityNodes:
    """Equally spaced nodes in v₁, all with the same weight."""

    lowest: float
    spacing: float
    count: int

    @property
    def nodes(self) -> np.ndarray:
        return self.lowest + self.spacing * np.arange(self.count)

    @property
    def top_speed(self) -> float:
        return max(-self.lowest, self.lowest + self.spacing * (self.count - 1))

    @classmethod
    def covering(cls, low: float, high: float, spacing: float, through: float) -> "VelocityNodes":
        """Nodes whose cells cover [low, high], on the lattice that passes `through` a value."""
        first, last = (round((end - through) / spacing) for end in (low, high))
        return cls(through + first * spacing, spacing, max(last - first + 1, _FEWEST_VELOCITIES))

    @classmethod
    def dividing(cls, low: float, high: float, count: int) -> "VelocityNodes":
        """The centres of `count` equal parts of [low, high]."""
        if count < _FEWEST_VELOCITIES:
            raise InputError(f"velocities: {count} are too few; give at least {_FEWEST_VELOCITIES}")
        spacing = (high - low) / count
        return cls(low + spacing / 2, spacing, count)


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
