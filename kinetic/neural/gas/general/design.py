"""From such a gas to the record of its surrogate's scales, sites and velocity nodes."""

import math
from typing import Self

import numpy as np

from kinetic.errors import InputError
from kinetic.neural.gas.scaled import GasUnits
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import ENOUGH_NODES, Design
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.problems import GasProblem
from kinetic.problems.features import features_by_key

GENERAL = "gas-general"

_MILD_TAU = 10  # times: a τ that varies more in x leaves no one rate for the uncollided share
_TIMES = 33  # samples of the data in time
_FAINTEST = 1e-3  # amplitude; float32 leaves residuals over a smaller one with few digits
_STRUCK = 0.1  # a mismatch at an end, beside the gas's own scales, that sends in a shock
_RADIANS = 3  # of the data's wave, that a signal crosses in the time scale
_TRANSITION = 0.1  # mean free paths over the data's length, between the two regimes
_REACH, _HEATING = 5.2, 0.25  # thermal speeds of the hottest gas; of the squared range of speeds
_SPACING, _MOST_EVEN = 0.8, 64  # of even nodes in thermal speeds of the coldest gas, and how many
_ON_A_HALF = 2.3, 14, 26  # nodes for each of those speeds beside a wall, the fewest and the most


class GeneralDesign(Design):
    """Speeds are in the problem's units, and amplitudes beside the gas's own scales."""

    units: GasUnits
    frequency: float  # the geometric mean of τ
    amplitude: float  # of the variation of log ρ, u and log T
    slide: float  # of uy, without the force
    pull: float  # the greatest force along y
    lean: float  # its mean, over that
    dragged: bool  # whether only walls move the gas along y
    push: float  # the mean force along x
    signal: float  # the speed of the fastest wave
    time_scale: float
    transition: float
    wavenumber: float
    harmonics: int  # Fourier inputs on a ring
    sites: tuple[float, ...]  # the jumps of the initial data
    kinks: tuple[float, ...]  # and those of τ and the forces
    abrupt: tuple[float, ...]  # how hard the gas strikes each end, in amplitudes up to 1
    shocks: bool
    mass: float | None = None  # the mean ρ that a steady state is held to, in `units`
    nodes: int
    reach: float  # of the nodes, in `units`

    def like(self, earlier: Design) -> Self:
        if isinstance(earlier, GeneralDesign) and earlier.nodes >= ENOUGH_NODES * self.nodes:
            return self.replace(nodes=earlier.nodes, harmonics=earlier.harmonics)
        return self


def is_general(problem: GasProblem) -> bool:
    """Whether it has more than the surrogate that follows fronts can hold."""
    forced = any(force.constant != 0 for force in problem.forces)
    bounded = any(end.kind != "outflow" for end in problem.ends)
    if problem.steady or problem.sheared or forced or bounded or problem.initial.maxwellians:
        return True
    tau = problem.physics.tau(**problem.domain.samples(), rho=1.0, T=1.0)
    return bool(tau.max() > _MILD_TAU * tau.min())


def general_design(problem: GasProblem) -> GeneralDesign:
    emitting = [end for end in problem.ends if end.emits]
    if problem.steady and not emitting:
        raise InputError(
            "t_final: without a wall or an inflow the steady state is one equilibrium for every "
            "eps, so there is nothing to train; kinetic.solve gives it"
        )
    (axis,), found = (
        Axis.all_of(problem, problem.periodic),
        features_by_key(problem, problem.t_final),
    )
    survey.warn_of_pulses(found, ("x", "t"))
    x, t = axis.grid(), np.linspace(0, problem.horizon, _TIMES)
    state = np.array(problem.initial_state(x))
    density, forgets = state[0].mean(), problem.steady and problem.closed
    sent = [np.array([end.value(key)(t=t) for key in ("rho", "u", "T", "uy")]) for end in emitting]
    for end, values in zip(emitting, sent, strict=True):
        values[0] = density if end.closed else values[0]
    parts = [] if forgets else [np.array(part.at(x)) for part in problem.initial.parts.values()]
    _, u, T, uy = np.hstack(parts + sent)
    levels = np.hstack(sent if forgets else [state, *sent])
    speed = math.sqrt(math.sqrt(levels[2].min() * levels[2].max()))
    push, pull = (force(x=x[:, None], t=t) for force in problem.forces)

    # The most speed that the force along x gives: in the time, or over the length.
    gain = np.abs(push).max() * problem.horizon
    if problem.closed and not problem.periodic:
        gain = np.abs(push).max() * min(problem.t_final, axis.length / speed)
    scaled = np.array([np.log(levels[0]), levels[1] / speed, np.log(levels[2])])
    spread = np.ptp(np.r_[u, [0] * any(end.closed for end in problem.ends)])
    amplitude = max(np.ptp(scaled, axis=1).max(), spread / speed, gain / speed)
    shapes = [np.log(state[0]), state[1] / speed, np.log(state[2]), state[3] / speed] * (
        not forgets
    )
    tau = problem.physics.tau(
        x=x, rho=density if forgets else state[0], T=speed**2 if forgets else state[2]
    )
    wavenumber = max(survey.wavenumber(shape, axis) for shape in (*shapes, push, pull, np.log(tau)))
    signal = float(np.abs(u).max() + math.sqrt(problem.gamma * T.max()))
    frequency = float(np.exp(np.log(tau).mean()))
    time_scale = min(
        problem.t_final, _RADIANS / (wavenumber * signal), axis.length / (_RADIANS * speed)
    )

    hottest = T.max() + _HEATING * (spread**2 + np.ptp(uy) ** 2) / problem.freedom
    reach = np.abs(u).max() + gain + _REACH * math.sqrt(hottest)
    sites = (
        [] if forgets else survey.jump_sites((f for k, f in found.items() if "initial" in k), axis)
    )
    jumping = [one for key, one in found.items() if key.startswith("physics")]
    gaps = _mismatches(problem, state, speed)
    return GeneralDesign(
        ansatz=GENERAL,
        units=GasUnits(density=density, speed=speed, drift=0),
        frequency=frequency,
        amplitude=float(np.clip(amplitude, _FAINTEST, 1)),
        slide=float(np.ptp(uy) / speed),
        pull=float(np.abs(pull).max()),
        lean=float(pull.mean() / (np.abs(pull).max() or 1)),
        dragged=problem.closed and not (pull.any() or any(np.ptp(part[3]) for part in parts)),
        push=float(push.mean()),
        signal=signal,
        time_scale=time_scale,
        transition=_TRANSITION * _RADIANS * time_scale * frequency,
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        sites=sites[: survey.MAX_SITES],
        kinks=survey.jump_sites(jumping, axis)[: survey.MAX_SITES],
        abrupt=[min(gap / max(amplitude, _FAINTEST), 1) for gap in gaps],
        shocks=not problem.steady and (bool(sites) or max(gaps, default=0) > _STRUCK),
        mass=1.0
        if forgets
        or (
            problem.steady and sites and not any(e.closed for e in problem.ends) and _standing(sent)
        )
        else None,
        nodes=_node_count(problem, reach / math.sqrt(T.min())),
        reach=reach / speed,
    )


def _mismatches(problem: GasProblem, state: np.ndarray, speed: float) -> list[float]:
    """By end, how fast the gas runs into it, or an inflow into the gas."""
    found = []
    for end, (rho, u, T, _) in zip(problem.ends, state[:, [0, -1]].T, strict=False):
        sent = [float(end.value(key)(t=0.0)) for key in ("rho", "u", "T")]
        gap = abs(u - sent[1]) / speed
        gap += (abs(math.log(rho / sent[0])) + abs(math.log(T / sent[2]))) * (not end.closed)
        found.append(gap if end.kind != "outflow" and gap > _FAINTEST else 0.0)
    return found


def _standing(sent: list[np.ndarray]) -> bool:
    """Whether two inflows carry the same mass and momentum, as the two sides of a shock do."""
    rho, u, T, _ = np.hstack([values[:, :1] for values in sent])
    fluxes = np.array([rho * u, rho * (u * u + T)])
    return len(sent) == 2 and bool(
        (np.ptp(fluxes, axis=1) < 1e-2 * np.abs(fluxes).max(axis=1)).all()
    )


def _node_count(problem: GasProblem, thermal_speeds: float) -> int:
    """For nodes that reach so many thermal speeds of the coldest gas."""
    if any(end.emits for end in problem.ends):
        each, fewest, most = _ON_A_HALF
        count = 2 * int(np.clip(math.ceil(each * thermal_speeds), fewest, most))
    else:
        count = min(2 * math.ceil(thermal_speeds / _SPACING), _MOST_EVEN)
    check_velocity_spacing(2 * thermal_speeds / count, "T or u varies so widely")
    return count
