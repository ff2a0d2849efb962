"""From a gas problem to the record of its surrogate's scales, inputs and velocity nodes."""

import math
from typing import NamedTuple

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.pointwise import PointwiseDesign
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem
from kinetic.problems.features import features_by_key

COLLIDED, POINTWISE = "gas-collided", "gas-pointwise"

_FAINTEST = 1e-3  # amplitude; float32 leaves residuals over a smaller one with few digits
_RADIANS = 2  # of the data's wave, that a signal crosses in the time scale
_TRANSITION = 0.3  # the ε at which a particle collides about three times in the time scale
_BREAKING = 1.3  # t_final over the time in which smooth data break, above which shocks are expected

_HEATING, _MAX_CONTRAST = 0.1, 5.0  # a shock raises T by the pressure ratio to this power, to e^5
_REACH = 5.0  # thermal speeds of the hottest gas, where a Maxwellian is 4e-6 of its peak
_SPACING = 0.7  # thermal speeds of the coldest gas, at which sums give its moments to round-off
_MAX_NODES = 96  # each is an output of the network
_POINTWISE_NODES, _POINTWISE_REACH = 64, 10.0  # the paper's; it reaches farther if the data do

_FLIGHT_REACH = 5.5  # thermal speeds; farther than the nodes, since free flight is not fitted
_ORDER = 5  # Gauss points in a panel. They integrate to 1e-6 …
_PANEL_SPEEDS, _PANEL_RADIANS = 2, 2.5  # … this many thermal speeds, or radians of streamed data
_MAX_PANELS = 64  # every collocation point pays for each


class GasUnits(Schema):
    """Densities are in units of `density`, and a velocity v is `drift` + `speed` · w."""

    density: float
    speed: float
    drift: float


class FlightRule(Schema):
    """The quadrature in v of the particles that have not collided. Speeds are from the drift."""

    panels: int  # even ones, out to ±reach
    reach: float
    order: int  # Gauss points in each
    cuts: tuple[float, ...]  # panels also end at the particles that started from these x …
    cuts_reach: float  # … up to this speed …
    laps: int  # … and on a ring, up to this many laps away
    double: bool  # whether the cuts are too close for float32


class GasDesign(Design):
    """Speeds, times and temperatures are in the problem's units."""

    units: GasUnits
    frequency: float  # the mean τ, at which the uncollided share decays
    signal_speed: float  # of the fastest sound wave
    time_scale: float  # in which the solution changes by its own size
    transition: float  # the ε between the fluid and the kinetic regime
    amplitude: float  # of the variation of log ρ, w and log T
    wavenumber: float  # of that variation
    harmonics: int  # Fourier inputs on a ring
    shocks: bool  # whether the data jump or will break
    sites: tuple[float, ...]  # the jumps, each with inputs of its own
    spans: tuple[tuple[float, float], ...]  # too thin for the network, which sees a jump instead
    contents: tuple[tuple[float, float, float], ...]  # ∫ U₀ dx that each span hides, in `units`
    nodes: int  # even velocities, out to ±reach from the drift
    reach: float
    hottest: float  # the highest T expected
    flight: FlightRule


class PointwiseGasDesign(PointwiseDesign):
    units: GasUnits
    reach: float  # of the even nodes, in w


class _Sample(NamedTuple):
    """The initial data at some points."""

    rho: np.ndarray
    u: np.ndarray
    T: np.ndarray

    @classmethod
    def at(cls, problem: GasProblem, x: np.ndarray) -> "_Sample":
        return cls(problem.initial.rho(x=x), problem.initial.u(x=x), problem.initial.T(x=x))


def collided_design(problem: GasProblem) -> GasDesign:
    (axis,) = Axis.all_of(problem, problem.periodic)
    data = features_by_key(problem, problem.t_final)
    bulk = _Sample.at(problem, axis.grid())
    units, (rho, u, T) = _units(bulk), bulk
    sites = survey.jump_sites(data.values(), axis)

    primitives = np.column_stack([np.log(rho), u / units.speed, np.log(T)])
    primitives -= primitives.mean(0)
    wavenumber = survey.wavenumber(primitives, axis)
    frequency = float(problem.physics.tau(rho=rho, T=T).mean())
    signal_speed = float(np.abs(u).max() + math.sqrt(problem.gamma * T.max()))
    time_scale = min(problem.t_final, _RADIANS / (wavenumber * signal_speed))
    nodes, reach, hottest = _velocity_grid(problem, bulk)
    flight_reach = np.ptp(u) / 2 + _FLIGHT_REACH * math.sqrt(T.max())
    width = min(_PANEL_SPEEDS * math.sqrt(T.min()), _PANEL_RADIANS / (wavenumber * problem.t_final))
    return GasDesign(
        ansatz=COLLIDED,
        units=units,
        frequency=frequency,
        signal_speed=signal_speed,
        time_scale=time_scale,
        transition=time_scale * frequency * _TRANSITION,
        amplitude=np.clip(np.ptp(primitives), _FAINTEST, 1),
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        shocks=bool(sites) or problem.t_final * _breaking_rate(problem, axis, bulk) > _BREAKING,
        sites=sites,
        spans=(),
        contents=(),
        nodes=nodes,
        reach=reach,
        hottest=hottest,
        flight=FlightRule(
            panels=min(math.ceil(2 * flight_reach / width), _MAX_PANELS),
            reach=flight_reach,
            order=_ORDER,
            cuts=sites,
            cuts_reach=flight_reach,
            laps=int(axis.periodic),
            double=False,
        ),
    )


def pointwise_design(problem: GasProblem, settings: Settings) -> PointwiseGasDesign:
    (axis,) = Axis.all_of(problem, problem.periodic)
    bulk = _Sample.at(problem, axis.grid())
    units = _units(bulk)
    return PointwiseGasDesign(
        ansatz=POINTWISE,
        plain=settings.formulation == "pinn",
        quadrature=settings.quadrature or _POINTWISE_NODES,
        units=units,
        reach=max(_POINTWISE_REACH, _velocity_grid(problem, bulk)[1] / units.speed),
    )


def _units(bulk: _Sample) -> GasUnits:
    drift = (bulk.u.max() + bulk.u.min()) / 2
    return GasUnits(density=bulk.rho.mean(), speed=math.sqrt(bulk.T.mean()), drift=drift)


def _breaking_rate(problem: GasProblem, axis: Axis, bulk: _Sample) -> float:
    """One over the time in which sound waves from smooth data break."""
    gamma, (rho, u, T) = problem.gamma, bulk
    shear, push = (survey.gentler_slope(q, axis) for q in (u, np.log(rho * T)))
    return float((gamma + 1) / 4 * np.max(np.sqrt(T[1:-1] / gamma) * np.abs(push) - shear))


def _velocity_grid(problem: GasProblem, sample: _Sample) -> tuple[int, float, float]:
    rho, u, T = sample
    # Pressure differences drive flows, and meeting streams turn into heat.
    contrast = min(float(np.ptp(np.log(rho * T))), _MAX_CONTRAST)
    hottest = T.max() * math.exp(_HEATING * contrast)
    hottest += np.ptp(u) ** 2 / (2 * problem.physics.velocity_dims + 2)
    reach, coldest = np.ptp(u) / 2 + _REACH * math.sqrt(hottest), math.sqrt(T.min())
    count = min(2 * math.ceil(reach / (_SPACING * coldest)), _MAX_NODES)
    check_velocity_spacing(2 * reach / (count - 1) / coldest, "the initial T or u varies so widely")
    return count, reach, hottest
