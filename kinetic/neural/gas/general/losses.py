"""The residuals of such a gas, and their weights.

The laws of conservation are written for ρ, u, T and uy. The kinetic equation is taken in the frame
that slides with the gas, where shear acts as a force along y. Weights turn each residual into the
relative error that it would cause: it lasts until it diffuses to a wall, or sound carries it off.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.boundaries import OutflowPoints, outflow
from kinetic.neural.gas.general import boundaries
from kinetic.neural.gas.general.ansatz import GeneralAnsatz, Known, State
from kinetic.neural.gas.general.boundaries import EndPoints
from kinetic.neural.gas.general.collisions import Local, beyond_maxwellian
from kinetic.neural.gas.general.design import GENERAL, GeneralDesign
from kinetic.neural.gas.general.layout import Scales
from kinetic.neural.gas.general.placement import AT_ENDS, place
from kinetic.neural.gas.scaled import ScaledGas
from kinetic.neural.parts.dual import Dual, Plain, attenuation
from kinetic.neural.parts.formulation import Formulation, Points, Residuals
from kinetic.neural.parts.network import Decoder
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_ESCAPE_TIME, _ESCAPE_DEPTH = 3, 6  # as for transport's layers
_LEAST_KINETIC = 0.05  # of the time scale: keeps the fluxes right where they no longer matter
_TAILS, _CLOSURE = 0.15, 0.5  # the weights of fast nodes, and of the fluxes' own equations
_AT_THE_WALL, _MASS = 2.0, 2.0  # the weights of the ends, and of the mass that a steady state keeps
_VISCOUS = 0.01, 0.1  # of t: the least time of flight with shocks, at last and at first
_ERROR, _SMEARED = 2.0, 3e-2  # for each unit of residual and of amplitude; that of a widened shock
_ADRIFT = 5  # times that, since a small residual lets a standing shock move
_STEPS = {True: 14_000, False: 24_000}  # by whether it is steady
_STEADY_COST = 0.7  # of a step, without slopes in t
_CHANNELS_A_STEP, _CHANNEL_STEPS = 60, 3_000_000  # what a step costs beside its channels, and all


@dataclass
class GeneralPoints(Points):
    known: Known
    x: Tensor
    mass: Tensor
    forces: Tensor  # along x and y, over the unit of speed
    rarity: Tensor  # ε
    least_flight: Tensor
    per_amplitude: Tensor  # for the components that are even in v₂, and for those that are odd
    per_slide: Tensor
    memory: Tensor  # of heat and of sliding
    acoustic: Tensor  # and of sound
    kinetic_weight: Tensor
    ends: EndPoints | None


class GeneralGas(Formulation):
    name, design_type, recordable = GENERAL, GeneralDesign, True
    design: GeneralDesign
    width, cube_dimensions, label_weight = 64, 3, 2.0

    def __init__(self, problem: GasProblem, design: GeneralDesign, device: str) -> None:
        super().__init__(problem, design, device)
        self.ansatz = ansatz = GeneralAnsatz(problem, design, device)
        self.axis, self.nodes, self.architecture = ansatz.axis, ansatz.nodes, ansatz.architecture
        self.velocities, self._gas = ansatz.nodes.w * ansatz.speed, ScaledGas(problem, design.units)
        self.terms = ("conservation", "kinetic") + ("boundary",) * (not problem.periodic)
        self.focus_cells = (1, 128) if problem.steady else (4, 96)
        self._norm = self.nodes.weights.sqrt() * (1 + _TAILS * self.nodes.speeds**2)
        cost = (self.nodes.count * design.nodes + _CHANNELS_A_STEP) * (
            _STEADY_COST if problem.steady else 1
        )
        self.steps = min(_STEPS[problem.steady], int(_CHANNEL_STEPS / cost))

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        return place(self.ansatz.layout, eps, unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> GeneralPoints:
        return self.prepare_eased(eps, coordinates, 0.0)

    def prepare_eased(self, eps: Tensor, coordinates: list[Tensor], ease: float) -> GeneralPoints:
        ansatz, design, problem = self.ansatz, self.design, self.problem
        duals, scales = ansatz.variables(coordinates), ansatz.layout.scales(eps)
        t, x = (dual.value for dual in duals)
        collisions, flight = ansatz.layout.relaxation(eps, Plain(t), Plain(x))
        frequency = collisions.value / t
        rate = self._forgetting(scales, Plain(t), Plain(x), collisions.value, flight)
        least = t * (_VISCOUS[0] * (_VISCOUS[1] / _VISCOUS[0]) ** ease * design.shocks)
        kinetic = (rate * (rate + 1 / (1 / frequency + least))).rsqrt()
        kinetic = kinetic + _LEAST_KINETIC / (rate + 1 / design.time_scale)
        return GeneralPoints(
            known=ansatz.known(eps, *duals),
            x=x,
            mass=ansatz.layout.mass(x) if design.holds_mass else torch.ones_like(x),
            forces=torch.cat([force(x=x, t=t) for force in problem.forces], -1) / ansatz.speed,
            rarity=eps,
            least_flight=least,
            per_amplitude=1 / scales.amplitude,
            per_slide=1 / scales.slide,
            memory=1 / rate,
            acoustic=1 / (rate + ansatz.speed / self.axis.length),
            kinetic_weight=kinetic,
            ends=None if problem.periodic else boundaries.end_points(ansatz, t, x),
        ).single()

    def _forgetting(
        self, scales: Scales, t: Dual, x: Dual, collisions: Tensor, flight: Dual
    ) -> Tensor:
        """The rate at which an error made at each point spreads or leaves."""
        layout, age, emits = self.ansatz.layout, t.value, len(self.ansatz.layout.open) > 0
        rate, fans = 1 / self.problem.t_final + emits / scales.settling, layout.fans(scales, t, x)
        if self.problem.steady:
            within, passing = (
                layout.bumps(fans).value.sqrt(),
                layout.shock_width(scales) / layout.speed,
            )
        else:
            within, passing = attenuation(fans.value**2 / 2), age
        rate = rate + (within * layout.strengths(t, flight).value).sum(-1, keepdim=True) / passing
        if not self.problem.steady:
            rate = rate + attenuation(collisions / 2) / (age + age / collisions)
        if not emits:
            return rate
        depth, similarity, _ = (part.value for part in layout.layers(scales, t, x, flight))
        way_out = _ESCAPE_TIME * (1 + depth) ** (2 - layout.open) * flight.value
        escape = attenuation(depth / _ESCAPE_DEPTH) / way_out
        return rate + (escape + 1 / (age * (1 + similarity**2))).amax(-1, keepdim=True)

    def residuals(self, decoder: Decoder, points: GeneralPoints) -> Residuals:
        return self.equations(points, self.ansatz.state(decoder, points.known))

    def residuals_and_fields(
        self, decoder: Decoder, points: GeneralPoints, eps: Tensor, coordinates: list[Tensor]
    ) -> tuple[Residuals, dict[str, Tensor]]:
        state = self.ansatz.state(decoder, points.known)
        fields = self.ansatz.report(state, eps)
        return self.equations(points, state), {
            name: fields[name] for name in self.problem.primary_fields
        }

    def equations(self, points: GeneralPoints, state: State) -> Residuals:
        nodes, unit = self.nodes, state.unit
        log_rho, u, log_T, uy = state.primitives.value.split(1, -1)
        stress, carried, shear = (part.value for part in self.ansatz.named_fluxes(state.fluxes))
        rho, drift, T = log_rho.exp(), u / unit, log_T.exp() / unit**2
        deviation, gaussian = nodes.split(state.deviation.value), nodes.gaussian(drift, T)
        fluxes = stress / unit**2, (carried - u * stress) / unit**3, shear / unit**2
        local, means = Local(rho, drift, T, gaussian, deviation, *fluxes), nodes.means(T, 0 * T)
        f = [gaussian * (rho * mean) + part for mean, part in zip(means, deviation, strict=True)]

        even, odd = points.per_amplitude / rho.detach(), points.per_slide * unit / rho.detach()
        sizes = [even, even / max(nodes.others, 1), odd, even, odd / (nodes.others + 2)]
        kinetic = self._kinetic(points, state, local, f)
        moments = torch.cat(kinetic, -1) @ nodes.tests[:, nodes.conserved :]
        moments = moments * torch.cat(
            [*[even] * (nodes.fluxes - self.problem.sheared), *[odd] * self.problem.sheared], -1
        )
        tested = [part * size * self._norm for part, size in zip(kinetic, sizes, strict=False)]
        found = {
            "conservation": self._conservation(points, state),
            "kinetic": torch.cat([*tested, moments * _CLOSURE], -1) * points.kinetic_weight,
        }
        if (ends := points.ends) is not None:
            weights = ((ends.inward * nodes.speeds).relu() * nodes.weights).sqrt()
            gaps = boundaries.entering(nodes, ends, f, uy, unit)
            parts = [gap * size * weights for gap, size in zip(gaps, sizes, strict=False)]
            found["boundary"] = torch.cat(
                [*parts, *self._at_ends(points, ends, state, weights * even)], -1
            ) * (_AT_THE_WALL / AT_ENDS**0.5)
        return found

    def _along_flights(self, dual: Dual, speeds: Tensor) -> Tensor:
        moving = dual.slope[-1] * (speeds * self.ansatz.speed)
        return moving if self.problem.steady else dual.slope[0] + moving

    def _conservation(self, points: GeneralPoints, state: State) -> Tensor:
        speed, (log_rho, u, log_T, uy) = self.ansatz.speed, state.primitives.split(1)
        d_rho, d_u, d_T, d_uy = self._along_flights(state.primitives, u.value).split(1, -1)
        stress, carried, shear = self.ansatz.named_fluxes(state.fluxes)
        pressure, per_rho = (log_rho + log_T).exp(), (-log_rho.value).exp()
        along, squeeze, (push, pull) = (
            pressure + stress,
            speed * u.slope[-1],
            points.forces.split(1, -1),
        )
        work = along.value * squeeze + speed * (
            shear.value * uy.slope[-1] + (carried - u * stress).slope[-1]
        )
        mass, capacity = d_rho + squeeze, (self.nodes.transverse + 1) / 2
        entropy = (capacity * d_T + work / pressure.value - mass) / (capacity + 1)
        momentum = (d_u + speed * along.slope[-1] * per_rho - push) * (
            -0.5 * log_T.value.detach()
        ).exp()
        found = [mass * points.acoustic, momentum * points.acoustic, entropy * points.memory]
        if self.design.holds_mass:
            uncounted = state.held.slope[-1] - 1 / (per_rho * points.mass * self.axis.length)
            found.append(uncounted * per_rho.detach().sqrt() * (points.acoustic * (_MASS * speed)))
        found = [torch.cat(found, -1) * points.per_amplitude]
        if self.problem.sheared:
            sliding = d_uy + speed * shear.slope[-1] * per_rho - pull
            found.append(sliding * (points.memory * points.per_slide))
        return torch.cat(found, -1)

    def _kinetic(
        self, points: GeneralPoints, state: State, local: Local, f: list[Tensor]
    ) -> list[Tensor]:
        """By component, the rate of change along a flight, less that by collisions."""
        nodes, unit, (rho, drift, T, gaussian, deviation, *_) = self.nodes, state.unit, local
        speeds, (push, pull) = nodes.speeds * unit, (points.forces / unit).split(1, -1)
        d_rho, d_u, d_T, d_uy = (
            self._along_flights(part, speeds) for part in state.primitives.split(1)
        )
        pulled = (nodes.speeds - drift) / T
        growth = (
            d_rho + (d_u / unit - push) * pulled + 0.5 * d_T * (pulled * (nodes.speeds - drift) - 1)
        )
        first, second = gaussian * rho * growth, gaussian * (rho * T) * (growth + d_T)
        rates = [first, nodes.transverse * second, 0 * first, second, 0 * first][: nodes.count]
        log_rho, _, log_T, _ = state.primitives.value.split(1, -1)
        frequency = 1 / (
            points.rarity / self.ansatz.layout.frequency(points.x, log_rho, log_T)
            + points.least_flight
        )
        beyond = beyond_maxwellian(self.problem, nodes, local)
        for k, part in enumerate(state.deviation.split(len(nodes.w))):
            rates[k] = rates[k] + self._along_flights(part, speeds)
            rates[k] = rates[k] + frequency * (
                deviation[k] if beyond is None else deviation[k] - beyond[k]
            )
            if self.problem.forces[0].constant != 0:
                rates[k] = rates[k] + push * (deviation[k] @ nodes.slopes)
        if self.problem.sheared:
            pushed = [None, 2 * f[2], f[0], 2 * f[2], f[1] + 2 * f[3]]
            for k in range(1, nodes.count):
                rates[k] = rates[k] - (pull - d_uy / unit) * pushed[k]
        return rates

    def _at_ends(
        self, points: GeneralPoints, ends: EndPoints, state: State, weights: Tensor
    ) -> list[Tensor]:
        """What f on the nodes holds too weakly in a fluid: that no flux passes a mirror, and that
        no wave enters at zero gradient."""
        found, problem = [], self.problem
        if any(end.specular for end in problem.ends):
            passing = state.fluxes.value / points.known.flux_size.value
            found.append(
                passing[..., int(self.nodes.others > 0) :] * (ends.specular == 1) / _AT_THE_WALL
            )
        if any(end.kind == "outflow" for end in problem.ends):
            length = points.acoustic * self.ansatz.speed * ends.open
            weighted = OutflowPoints(
                ends.inward, length, points.acoustic * ends.open * points.per_amplitude
            )
            primitives, sliding = state.primitives.split([3, 1])
            both = Dual(primitives.value, primitives.slope[-1:].expand(2, *primitives.value.shape))
            slopes = self.nodes.split(state.deviation.slope[-1])[0] * weights
            found.append(outflow(self._gas, weighted, both, slopes) / _AT_THE_WALL)
            found.append(
                sliding.slope[-1]
                * length
                * points.per_slide
                * points.known.flux_size.value[..., -1:]
                * points.per_slide
            )
        return found

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        """In a sheared gas it is also that of uy, which ρ may hardly feel."""
        design, amplitude = (
            self.design,
            self.ansatz.layout.scales(self.tensor(eps)).amplitude.cpu().numpy(),
        )
        widened = design.frequency * _VISCOUS[0] * self.problem.t_final
        standing = design.holds_mass and not self.problem.closed
        error = _ERROR * residual * (_ADRIFT if standing else 1)
        in_rho = (
            (error + design.shocks * _SMEARED / (1 + eps / widened))
            * amplitude
            * design.units.density
            / size
        )
        return np.maximum(in_rho, error * self.problem.sheared)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v)
