"""The slip and the temperature jump that stand for the kinetic layer at a wall.

The coefficients are the fits that Sharipov (J. Phys. Chem. Ref. Data 40, 2011) gives.
"""

import math

from kinetic.problems import GasProblem

_SLIP, _SLIP_WHEN_SPECULAR = 1.016191, 0.1211
_JUMP = 0.1759  # beside (2 − α)/α; for BGK it gives Welander's 1.30272


def slip_lengths(
    problem: GasProblem, accommodation: float, T: float, free_time: float
) -> tuple[float, float]:
    """The distances behind a wall at which uy and T, continued straight, have its values."""
    if accommodation <= 0:
        return math.inf, math.inf
    path = free_time / (1 - problem.physics.nu) * math.sqrt(2 * T)  # μ √(2T) / p
    maxwell, gamma = (2 - accommodation) / accommodation, problem.gamma
    slip = maxwell * (_SLIP - _SLIP_WHEN_SPECULAR * (1 - accommodation))
    jump = gamma / (gamma + 1) * math.sqrt(math.pi) / problem.prandtl
    return slip * path, jump * (maxwell + _JUMP * (2 - accommodation)) * path
