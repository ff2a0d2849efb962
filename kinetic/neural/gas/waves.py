"""Where a gas's fronts are likely to be, for a new design. Training moves them from there."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from kinetic._support.schema import Schema
from kinetic.neural.gas.survey import GasSurvey
from kinetic.neural.parts import survey

State: TypeAlias = tuple[float, float, float]  # ρ, u and T

_NUDGE = 1e-4  # of the state, for differences
_FAINT = 0.01  # of a jump's strongest wave: a weaker one gets no inputs
_SOON = 0.7  # t_final over the time in which a wave breaks, from which it has a front of its own
_MAX_FORMING, _MAX_FRONTS, _MAX_RAYS = 6, 24, 6  # each costs two inputs


class Front(Schema):
    """It starts at `start`, and moves at about `speed`."""

    kind: Literal["shock", "contact", "corner"]  # the last are the two ends of a rarefaction
    start: float
    speed: float
    spread: float  # half the range of speeds in its fan
    width: float = 0  # of a smooth wave at t = 0,
    breaks: float = 0  # and the time at which it has none left


class Fan(Schema):
    """All that leaves a jump."""

    site: float
    speed: float  # of its middle
    spread: float  # from there to its fastest waves
    temperatures: tuple[float, float]  # on either side of the contact


class Ray(Schema):
    """What is at (t, x) may have come from the data at start + gain · (x − start − speed · t)."""

    start: float
    speed: float
    gain: float
    state: State  # of the gas that it runs through
    side: int = 0  # of the contact, on which it runs
    response: tuple[float, ...] = (0, 0, 0)  # of its log ρ to log ρ, u and log T of the data
    front: float = 0  # the speed of the front that leaves it behind,
    wavering: tuple[float, ...] = (0, 0, 0)  # and the response of that


def from_jumps(data: GasSurvey) -> tuple[list[Fan], list[Front], list[Ray]]:
    """From the speeds that the Rankine–Hugoniot conditions and the sound speed give."""
    fans, fronts, rays, gamma = [], [], [], data.problem.gamma
    for site in data.sites:
        waves = _riemann_waves(data.beside(site, 0), data.beside(site, 0, 1), gamma)[0]
        # Where the data vary, the fronts' mean speeds are those in the mean of what they sweep.
        swept = np.array([min(waves[0].speed, 0), max(waves[-1].speed, 0)]) * data.problem.t_final
        sides = data.beside(site, swept[0]), data.beside(site, swept[1], 1)
        waves, states = _riemann_waves(*sides, gamma)
        slowest, fastest = waves[0].speed, waves[-1].speed
        spread, strongest = (fastest - slowest) / 2, max(wave.strength for wave in waves)
        between = [state[2] for state in states]
        fans.append(Fan(site=site, speed=slowest + spread, spread=spread, temperatures=between))
        fronts += [
            Front(kind=wave.kind, start=site, speed=wave.speed, spread=spread)
            for wave in waves
            if wave.strength > _FAINT * strongest
        ]
        for sign, outermost, reach in (-1, slowest, swept[0]), (1, fastest, swept[1]):
            if data.varies_beside(site, reach):
                near, far = states[::-sign]
                rays += _refracted(site, outermost, sign, gamma, (sides[sign > 0], near, far))
    if len(fronts) > _MAX_FRONTS:
        fronts = [front for front in fronts if front.kind != "corner"][:_MAX_FRONTS]
    return fans, fronts, rays[:_MAX_RAYS]


def _refracted(site: float, front: float, sign: int, gamma: float, states: Sequence) -> list[Ray]:
    """What the outermost front on one side leaves behind as it runs into a wave: one that flows
    with the gas, and sound on the near and the far side of the contact. `states` are ahead of the
    front, and on those two sides."""
    ahead, near, far = states

    def left_behind(change: np.ndarray) -> np.ndarray:
        """log ρ and log p/γ behind the front, and its speed, if the gas ahead of it is changed."""
        met = ahead * np.exp(change * [1, 0, 1]) + change * [0, 1, 0]
        left, right = (np.array(near), met)[::sign]
        waves, between = _riemann_waves(left, right, gamma)
        rho, _, T = between[sign > 0]
        return np.array([math.log(rho), math.log(rho * T) / gamma, waves[-(sign > 0)].speed])

    changes = [(left_behind(d) - left_behind(-d)) / (2 * _NUDGE) for d in np.eye(3) * _NUDGE]
    density, sound, speed = np.transpose(changes)
    flow, (first, second) = near[1], (-sign * math.sqrt(gamma * s[2]) for s in (near, far))
    echo, passed = front / (front - flow - first), 2 / (1 + second / first)
    ray = partial(Ray, start=site, state=near, side=sign, front=front, wavering=speed)
    return [
        ray(speed=flow, gain=front / (front - flow), response=density - sound),
        ray(speed=flow + first, gain=echo, response=sound),
        ray(speed=flow + second, gain=echo * first / second, response=sound * passed).replace(
            state=far, side=-sign
        ),
    ]


class _Wave(NamedTuple):
    kind: str
    speed: float
    strength: float  # the change of log ρ


def _riemann_waves(
    left: np.ndarray, right: np.ndarray, gamma: float
) -> tuple[list[_Wave], list[State]]:
    """Those between two states, from left to right, and the states beside the contact."""
    mirrored, power = right * [1, -1, 1], (gamma - 1) / (2 * gamma)

    def behind(state: np.ndarray, pressure: float) -> tuple[float, float, list[tuple]]:
        """u and ρ behind a wave that runs to the left, and its fronts."""
        rho, u, T = state
        ratio, sound = pressure / (rho * T), math.sqrt(gamma * T)
        if ratio > 1:
            inflow = sound * math.sqrt((1 - power) * ratio + power)
            outflow = inflow - (ratio - 1) * T / inflow
            strength = math.log(inflow / outflow)
            return u - inflow + outflow, rho * inflow / outflow, [("shock", u - inflow, strength)]
        u_behind = u + sound * (1 - ratio**power) / (gamma * power)
        ends, strength = (u - sound, u_behind - sound * ratio**power), -math.log(ratio) / gamma
        return u_behind, rho * ratio ** (1 / gamma), [("corner", end, strength) for end in ends]

    def gap(log_pressure: float) -> float:
        return sum(behind(state, math.exp(log_pressure))[0] for state in (left, mirrored))

    middle = math.log(left[0] * left[2] * right[0] * right[2]) / 2
    low, high = middle - 30, middle + 30  # below that, there is a vacuum between the two
    pressure = math.exp(brentq(gap, low, high) if gap(low) > 0 else low)
    (u, rho, first), (_, other, last) = (behind(state, pressure) for state in (left, mirrored))
    contact = "contact", u, abs(math.log(other / rho))
    waves = *first, contact, *((kind, -speed, size) for kind, speed, size in reversed(last))
    return [_Wave(*wave) for wave in waves], [(r, u, pressure / r) for r in (rho, other)]


def from_smooth_data(data: GasSurvey) -> tuple[float, list[Front]]:
    """t_final over the time in which the first sound wave breaks, and the steepest ones' fronts."""
    problem, axis, (rho, u, T) = data.problem, data.axis, data.bulk
    shear, push = (survey.gentler_slope(q, axis) for q in (u, np.log(rho * T)))
    x, u, sound = axis.grid(len(u))[1:-1], u[1:-1], np.sqrt(problem.gamma * T[1:-1])
    found, fastest = [], 0.0
    for sign in (-1, 1):
        rate = -(problem.gamma + 1) / 4 * (shear + sign * sound / problem.gamma * push)
        fastest = max(fastest, rate.max())
        origin = int(rate.argmin()) if axis.periodic else 0  # so that no wave is cut by the seam
        order = np.roll(np.arange(len(x)), -origin)
        steep = np.r_[0, rate[order] * problem.t_final > _SOON, 0]
        for low, high in np.flatnonzero(np.diff(steep)).reshape(-1, 2):
            peak = (stretch := order[low:high])[rate[stretch].argmax()]
            front = Front(
                kind="shock",
                start=x[peak],
                speed=u[peak] + sign * sound[peak],
                spread=sound[peak],
                width=rate[stretch].sum() / rate[peak] * axis.length / len(x) / 2,
                breaks=1 / rate[peak],
            )
            found.append(front)
    found.sort(key=lambda front: front.breaks)
    return fastest * problem.t_final, found[:_MAX_FORMING]


def unbroken_rays(data: GasSurvey) -> list[Ray]:
    """Those of sound and of the flow in the mean state."""
    _, flow, T = state = np.mean(data.bulk, 1).tolist()
    sound = math.sqrt(data.problem.gamma * T)
    return [Ray(start=0, speed=flow + s * sound, gain=1, state=state) for s in (-1, 0, 1)]
