"""The exact solution of the Riemann problem for the Euler equations of an ideal gas, p = ρT."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from kinetic.errors import InputError


def exact_riemann(
    left: Sequence[float], right: Sequence[float], gamma: float, x: ArrayLike, t: float
) -> np.ndarray:
    """ρ, u and T (first axis) at `x` and time `t`, from two states (ρ, u, T) that meet at x = 0.

    Where the states pull apart into a vacuum, ρ = T = 0 and u = x/t.
    """
    for name, state in (("left", left), ("right", right)):
        if len(state) != 3 or not (np.isfinite(state).all() and state[0] > 0 and state[2] > 0):
            raise InputError(f"{name}: {state!r} is no state; give (rho, u, T), rho and T positive")
    if not 1 < gamma < math.inf:
        raise InputError(f"gamma: {gamma!r} is no ratio of specific heats; give one above 1")
    if not 0 <= t < math.inf:
        raise InputError(f"t: {t!r} cannot be reached; give a finite time from 0 on")
    x = np.asarray(x, dtype=float)
    speed = x / t if t > 0 else np.where(x < 0, -np.inf, np.inf)
    mirrored = (right[0], -right[1], right[2])

    def gap(pressure: float) -> float:
        """How much faster the left gas moves than the right, once both are at this pressure."""
        return _velocity(left, pressure, gamma) + _velocity(mirrored, pressure, gamma)

    pressure = 0.0
    if gap(0) > 0:
        high = max(left[0] * left[2], right[0] * right[2])
        while gap(high) > 0:
            high *= 4
        pressure = scipy.optimize.brentq(gap, 0, high, xtol=1e-300, rtol=1e-15, maxiter=2000)
    rho, u, T = _left_wave(mirrored, pressure, gamma, -speed)
    on_left = speed < _velocity(left, pressure, gamma)
    return np.where(on_left, _left_wave(left, pressure, gamma, speed), [rho, -u, T])


def _velocity(state: Sequence[float], pressure: float, gamma: float) -> float:
    """The velocity behind the left-going wave that takes `state` to `pressure`."""
    rho, u, T = state
    ratio = pressure / (rho * T)
    if ratio > 1:
        return u - (ratio - 1) * math.sqrt(2 * T / ((gamma + 1) * ratio + gamma - 1))
    return u + 2 * math.sqrt(gamma * T) / (gamma - 1) * (1 - ratio ** ((gamma - 1) / (2 * gamma)))


def _left_wave(
    state: Sequence[float], pressure: float, gamma: float, speed: np.ndarray
) -> np.ndarray:
    """ρ, u and T across that wave, at x/t = `speed`."""
    rho, u, T = state
    ratio, behind = pressure / (rho * T), _velocity(state, pressure, gamma)
    if ratio > 1:
        flux = (gamma + 1) * ratio + gamma - 1
        compression = flux / ((gamma - 1) * ratio + gamma + 1)
        shocked = (rho * compression, behind, T * ratio / compression)
        ahead = speed < u - math.sqrt(T * flux / 2)
        return np.array([np.where(ahead, *pair) for pair in zip(state, shocked, strict=True)])
    sound = math.sqrt(gamma * T)
    fan = (2 + (gamma - 1) * (u - speed) / sound) / (gamma + 1)  # the sound speed, over `sound`
    fan = np.clip(fan, ratio ** ((gamma - 1) / (2 * gamma)), 1)
    velocity = np.where(fan > 0, u + 2 * sound / (gamma - 1) * (1 - fan), speed)
    return np.array([rho * fan ** (2 / (gamma - 1)), velocity, T * fan**2])
