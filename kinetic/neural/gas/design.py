"""From a gas problem to the record of its surrogate's scales, inputs and velocity nodes."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from kinetic.neural.gas import waves
from kinetic.neural.gas.flight_design import flight_rule
from kinetic.neural.gas.general.design import is_general
from kinetic.neural.gas.scaled import GasUnits
from kinetic.neural.gas.survey import GasSample, GasSurvey
from kinetic.neural.gas.uncollided import FlightRule
from kinetic.neural.gas.waves import Fan, Front, Ray
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import ENOUGH_NODES, Design
from kinetic.neural.parts.geometry import Span
from kinetic.neural.parts.pointwise import PointwiseDesign, refuse_pointwise
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem

COLLIDED, POINTWISE = "gas-fronts", "gas-pointwise"

_FAINTEST = 1e-3  # amplitude; float32 leaves residuals over a smaller one with few digits
_RADIANS = 2  # of the data's wave, that a signal crosses in the time scale
_TRANSITION = 0.3  # the ε at which a particle collides about three times in the time scale
_BREAKING = 1.3  # the `steepening` above which shocks are expected
_LONG = 1.5  # time scales, from which inputs travel with the waves
_LEAST_UNSETTLED = 0.01  # of the amplitude: what the network can add where no wave has come

_HEATING, _MAX_CONTRAST = 0.1, 5.0  # a shock raises T by the pressure ratio to this power, to e^5
_OVERSHOOT, _COOLING = 1.3, 0.2  # of T: inside a shock, and the most that an expansion counts for
_REACH = 5.0  # thermal speeds of the hottest gas, where a Maxwellian is 4e-6 of its peak
_SPACING = 0.85  # thermal speeds of the coldest gas, at which sums give its moments to 1e-8
_BY_JUMPS = 0.5  # where it costs little: a jump leaves h with kinks in v, and sums of second order
_MAX_NODES = 96  # each is an output of the network
_POINTWISE_NODES, _POINTWISE_REACH = 64, 10.0  # the paper's; it reaches farther if the data do
# That of a Maxwellian at 10 thermal speeds. From a flat start, the energy of the tails drives the
# whole softplus to zero, where it has no gradient.
_POINTWISE_FALL = 50.0


class GasDesign(Design):
    """Speeds, times and temperatures are in the problem's units."""

    units: GasUnits
    frequency: float  # the mean τ, at which the uncollided share decays
    spread: float  # half the range of the waves' speeds
    time_scale: float  # in which the solution changes by its own size
    transition: float  # the ε between the fluid and the kinetic regime
    amplitude: float  # of the variation of log ρ, w and log T
    wavenumber: float  # of that variation
    harmonics: int  # Fourier inputs on a ring
    smooth_share: float  # of the amplitude, with the jumps taken out
    unsettled: float  # of the amplitude: how much the solution changes outside the fans
    steepening: float  # t_final over the time in which smooth data break
    breaks: bool  # whether they turn into shocks
    fans: tuple[Fan, ...]  # of the jumps, each with inputs of its own,
    fronts: tuple[Front, ...]  # as these have
    rays: tuple[Ray, ...]  # along which the smooth variation travels
    fastest: float  # the greatest |u − drift|
    spans: tuple[Span, ...]  # too thin for the network, which sees a jump instead
    contents: tuple[tuple[float, float, float], ...]  # ∫ U₀ dx that each span hides, in `units`
    nodes: int  # even velocities, out to ±reach from the drift
    reach: float
    hottest: float  # the highest T expected
    flight: FlightRule

    @property
    def shocks(self) -> bool:
        return self.breaks or bool(self.fans)

    def like(self, earlier: Design) -> Self:
        if isinstance(earlier, GasDesign) and earlier.nodes >= ENOUGH_NODES * self.nodes:
            return self.replace(nodes=earlier.nodes, harmonics=earlier.harmonics)
        return self

    def precise(self) -> Self:
        return self.replace(flight=self.flight.replace(double=True))


class PointwiseGasDesign(PointwiseDesign):
    units: GasUnits
    reach: float  # of the even nodes, in w
    fall: float = 0  # f = softplus(network − fall (w / reach)²)

    def like(self, earlier: Design) -> Self:
        return self.replace(fall=earlier.fall) if isinstance(earlier, PointwiseGasDesign) else self


def collided_design(problem: GasProblem) -> GasDesign:
    data = GasSurvey(problem)
    axis, units, (rho, u, T) = data.axis, data.units, data.bulk
    frequency = float(problem.physics.tau(x=axis.grid(), rho=rho, T=T).mean())
    signal_speed = float(np.abs(u).max() + math.sqrt(problem.gamma * T.max()))
    amplitude, wavenumber = _variation(data, signal_speed * problem.t_final)
    time_scale = min(problem.t_final, _RADIANS / (wavenumber * signal_speed))
    fans, fronts, rays = waves.from_jumps(data)
    steepening, forming = waves.from_smooth_data(data)
    gentle = np.cumsum(survey.gentler_slope(_primitives(data), axis), 0) * axis.length / len(rho)
    smooth_share = min(float(np.ptp(gentle, axis=0).max()) / amplitude, 1.0)
    if rays:  # the jumps' range would hide how short the waves beside them are
        wavenumber = max(wavenumber, survey.wavenumber(gentle - gentle.mean(0), axis))
    if not fans and problem.t_final > _LONG * time_scale:
        rays = waves.unbroken_rays(data)
    nodes, reach, hottest = _velocity_grid(data, fans)
    sound = math.sqrt(problem.gamma * T.max())
    return GasDesign(
        ansatz=COLLIDED,
        units=units,
        frequency=frequency,
        spread=max((fan.spread for fan in fans), default=sound),
        time_scale=time_scale,
        transition=time_scale * frequency * _TRANSITION,
        amplitude=amplitude,
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        smooth_share=smooth_share,
        unsettled=max(smooth_share, _LEAST_UNSETTLED) if fans else 1,
        steepening=steepening,
        breaks=steepening > _BREAKING,
        fans=fans,
        fronts=fronts + forming if fans or steepening > _BREAKING else [],
        rays=rays,
        fastest=data.bulk.fastest(units.drift),
        spans=data.spans,
        contents=data.contents.tolist(),
        nodes=nodes,
        reach=reach,
        hottest=hottest,
        flight=flight_rule(data, wavenumber, amplitude),
    )


def pointwise_design(problem: GasProblem, settings: Settings) -> PointwiseGasDesign:
    molecules = problem.model == "shakhov" or problem.physics.gamma
    if is_general(problem) or molecules or "x" in problem.physics.tau.variables:
        refuse_pointwise(
            "walls, inflow, shear, forces, gamma, Shakhov's model, a tau in x or mixed data"
        )
    data = GasSurvey(problem)
    return PointwiseGasDesign(
        ansatz=POINTWISE,
        plain=settings.formulation == "pinn",
        quadrature=settings.quadrature or _POINTWISE_NODES,
        units=data.units,
        reach=max(_POINTWISE_REACH, _velocity_grid(data)[1] / data.units.speed),
        fall=_POINTWISE_FALL,
    )


def _variation(data: GasSurvey, travel: float) -> tuple[float, float]:
    """The amplitude and the wavenumber. A thin span counts by what it holds, spread over the
    distance that signals `travel`, and not by its height."""
    primitives = _primitives(data)
    size, wavenumber = np.ptp(primitives), survey.wavenumber(primitives, data.axis)
    if (spread := np.abs(data.contents).max(initial=0) / min(travel, data.axis.length)) > size:
        # The faint tails of a sheet are steep, but they are not what the network has to follow.
        size, wavenumber = spread, max(wavenumber * size / spread, _RADIANS / data.axis.length)
    return float(np.clip(size, _FAINTEST, 1)), wavenumber


def _primitives(data: GasSurvey) -> np.ndarray:
    rho, u, T = data.bulk
    primitives = np.column_stack([np.log(rho), u / data.units.speed, np.log(T)])
    return primitives - primitives.mean(0)


def _velocity_grid(data: GasSurvey, fans: Sequence[Fan] = ()) -> tuple[int, float, float]:
    """The count and the reach of the nodes, and the highest temperature expected."""
    sample = GasSample.joined([data.bulk, *data.weighty])
    rho, u, T = sample
    # Pressure differences drive flows, and meeting streams turn into heat.
    contrast = min(float(np.ptp(np.log(rho * T))), _MAX_CONTRAST)
    hottest = T.max() * math.exp(_HEATING * contrast)
    hottest += np.ptp(u) ** 2 / (2 * data.problem.freedom + 2)
    between = [heat for fan in fans for heat in fan.temperatures]
    if len(fans) == 1 and not (data.axis.periodic or data.spans):  # its waves meet no others
        hottest = min(hottest, _OVERSHOOT * max(T.max(), *between))
    reach = sample.fastest(data.units.drift) + _REACH * math.sqrt(hottest)
    coldest = math.sqrt(T.min())
    cooled = math.sqrt(max(min([T.min(), *between]), _COOLING * T.min()))
    count = min(2 * math.ceil(reach / (_SPACING * cooled)), _MAX_NODES)
    if fans:
        halves = 1 + (data.problem.freedom > 1)
        count = max(
            count, 2 * min(math.ceil(reach / (_BY_JUMPS * cooled)), _MAX_NODES // 2 // halves)
        )
    check_velocity_spacing(2 * reach / (count - 1) / coldest, "the initial T or u varies so widely")
    return count, reach, hottest
