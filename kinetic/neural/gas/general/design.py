"""From such a gas to the record of its surrogate's scales, sites and velocity nodes."""

import math
from collections.abc import Sequence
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
_STANDING = 1e-2  # the mismatch of the fluxes at the ends, up to which a shock stands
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
    holds_mass: bool  # whether a steady state is held to the mass of the data
    nodes: int
    reach: float  # of the nodes, in `units`

    def like(self, earlier: Design) -> Self:
        if isinstance(earlier, GeneralDesign) and earlier.nodes >= ENOUGH_NODES * self.nodes:
            return self.replace(nodes=earlier.nodes, harmonics=earlier.harmonics)
        return self

    def covering(self, others: Sequence[Self]) -> Self:
        every, speed = (self, *others), self.units.speed
        keys = "amplitude", "pull", "signal", "wavenumber", "harmonics", "shocks"
        reach, slide = (
            max(getattr(one, key) * one.units.speed for one in every) for key in ("reach", "slide")
        )
        nodes = max(one.nodes * reach / (one.reach * one.units.speed) for one in every)
        widest = {key: max(getattr(one, key) for one in every) for key in keys}
        return self.replace(
            **widest,
            lean=self.lean * self.pull / (widest["pull"] or 1),
            slide=slide / speed,
            reach=reach / speed,
            nodes=min(2 * math.ceil(nodes / 2), _MOST_EVEN),
            dragged=all(one.dragged for one in every),
            abrupt=np.max([one.abrupt for one in every], axis=0).tolist(),
        )

    @property
    def jumps(self) -> list[tuple[float, ...]]:
        return [self.sites + self.kinks]


def is_general(problem: GasProblem) -> bool:
    """Whether it has more than the surrogate that follows fronts can hold."""
    forced = any(force.constant != 0 for force in problem.forces)
    bounded = any(end.kind != "outflow" for end in problem.ends)
    if (
        problem.steady
        or problem.sheared
        or forced
        or bounded
        or problem.initial.maxwellians
        or problem.ranges
    ):
        return True
    tau = problem.physics.tau(**problem.domain.samples(), rho=1.0, T=1.0)
    return bool(tau.max() > _MILD_TAU * tau.min())


class _Sample:
    """The data on even samples. Rows are ρ, u, T and uy.

    Attributes:
        sent: by each end that sends something in, over time.
        streams: all the Maxwellians that the gas will remember, and `levels` their mean states.
    """

    def __init__(self, problem: GasProblem) -> None:
        (self.axis,) = Axis.all_of(problem, problem.periodic)
        x, t = self.axis.grid(), np.linspace(0, problem.horizon, _TIMES)
        self.state, self.forgets = (
            np.array(problem.initial_state(x)),
            problem.steady and problem.closed,
        )
        self.density, self.sent = self.state[0].mean(), []
        for end in (end for end in problem.ends if end.emits):
            self.sent.append(np.array([end.value(key)(t=t) for key in ("rho", "u", "T", "uy")]))
            if end.closed:
                self.sent[-1][0] = self.density
        self.parts = [np.array(part.at(x)) for part in problem.initial.parts.values()] * (
            not self.forgets
        )
        self.streams = np.hstack(self.parts + self.sent)
        self.levels = np.hstack([self.state] * (not self.forgets) + self.sent)
        self.speed = math.sqrt(math.sqrt(self.levels[2].min() * self.levels[2].max()))
        self.push, self.pull = (force(x=x[:, None], t=t) for force in problem.forces)
        rho, T = (self.density, self.speed**2) if self.forgets else self.state[0:3:2]
        self.tau = problem.physics.tau(x=x, rho=rho, T=T)

    def scaled(self, state: np.ndarray) -> np.ndarray:
        rho, u, T, uy = state
        return np.array([np.log(rho), u / self.speed, np.log(T), uy / self.speed])

    @property
    def wavenumber(self) -> float:
        shapes = [*self.scaled(self.state)] * (not self.forgets)
        shapes += [self.push, self.pull, np.log(self.tau)]
        return max(survey.wavenumber(shape, self.axis) for shape in shapes)


def general_design(problem: GasProblem) -> GeneralDesign:
    if problem.steady and not any(end.emits for end in problem.ends):
        raise InputError(
            "t_final: without a wall or an inflow the steady state is one equilibrium for every "
            "eps, so there is nothing to train; kinetic.solve gives it"
        )
    data = _Sample(problem)
    axis, speed, wavenumber, (_, u, T, uy) = data.axis, data.speed, data.wavenumber, data.streams
    sites, kinks = _jumps(problem, data)

    # The most speed that the force along x gives: in the time, or over the length.
    boxed, walled = problem.closed and not problem.periodic, any(end.closed for end in problem.ends)
    pushed = min(problem.t_final, axis.length / speed) if boxed else problem.horizon
    gain, spread = np.abs(data.push).max() * pushed, np.ptp(np.r_[u, [0] * walled])
    amplitude = max(
        *np.ptp(data.scaled(data.levels)[:3], axis=1), spread / speed, gain / speed, _FAINTEST
    )
    signal = float(np.abs(u).max() + math.sqrt(problem.gamma * T.max()))
    frequency = float(np.exp(np.log(data.tau).mean()))
    time_scale = min(
        problem.t_final, _RADIANS / (wavenumber * signal), axis.length / (_RADIANS * speed)
    )
    hottest = T.max() + _HEATING * (spread**2 + np.ptp(uy) ** 2) / problem.freedom
    reach = np.abs(u).max() + gain + _REACH * math.sqrt(hottest)
    gaps, pull = _mismatches(problem, data.state, speed), float(np.abs(data.pull).max())
    standing = problem.steady and bool(sites) and not walled and _standing(data.sent)
    return GeneralDesign(
        ansatz=GENERAL,
        units=GasUnits(density=data.density, speed=speed, drift=0),
        frequency=frequency,
        amplitude=min(amplitude, 1),
        slide=np.ptp(uy) / speed,
        pull=pull,
        lean=data.pull.mean() / (pull or 1),
        dragged=problem.closed and not (pull or any(np.ptp(part[3]) for part in data.parts)),
        push=data.push.mean(),
        signal=signal,
        time_scale=time_scale,
        transition=_TRANSITION * _RADIANS * time_scale * frequency,
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        sites=sites,
        kinks=kinks,
        abrupt=[min(gap / amplitude, 1) for gap in gaps],
        shocks=not problem.steady and (bool(sites) or max(gaps, default=0) > _STRUCK),
        holds_mass=data.forgets or standing,
        nodes=_node_count(problem, reach / math.sqrt(T.min())),
        reach=reach / speed,
    )


def _jumps(problem: GasProblem, data: _Sample) -> tuple[list[float], list[float]]:
    """Those of the initial data, and those of τ and the forces."""
    found = features_by_key(problem, problem.t_final)
    survey.warn_of_pulses(found, ("x", "t"))
    sites, kinks = (
        survey.jump_sites((one for key, one in found.items() if key.startswith(table)), data.axis)
        for table in ("initial", "physics")
    )
    if len(sites) > survey.MAX_SITES and not data.forgets:
        raise InputError(
            f"initial: with walls, inflow, shear or forces a surrogate holds {survey.MAX_SITES} "
            f"jumps, and there are {len(sites)}; smooth some, or use kinetic.solve"
        )
    return [] if data.forgets else sites, kinks[: survey.MAX_SITES]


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
        (np.ptp(fluxes, axis=1) < _STANDING * np.abs(fluxes).max(axis=1)).all()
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
