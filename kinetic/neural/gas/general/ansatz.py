"""From a design and a network to f and the fields.

f is a Maxwellian plus a deviation without mass, momentum or energy. The stresses and the heat flux
have outputs of their own. Known factors give each output the size that it has at that ε, time and
place, and build in the initial data and that no gas passes a wall.

The numbers here give stored weights their meaning. A change to one is a new ansatz.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.neural.gas.general.launched import Launched
from kinetic.neural.gas.general.velocities import Nodes
from kinetic.neural.gas.scaled import maxwellian
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Axis, Steps, differentiate
from kinetic.neural.parts.interpolation import applied
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_OUTPUT_GAIN = 0.1  # training starts near the built-in guess
_INSTANT = 1e-12  # of the fastest time scale, stands for t = 0
_CHANNEL = 8  # a channel's width squared over this diffusivity is the time in which it settles
_THINNING = 0.12  # times uy²: how much the heat of a driven flow stiffens the gas
_BY_FORCE, _BY_WALLS, _BY_SHEAR = 0.13, 0.05, 0.3  # times uy²: the heat in a channel, and at most
_PRESSURE = 0.75  # the power of that heat by which the pressure in a closed channel rises
_LAYER_RATES = 0.4, 3.0, 25.0  # a mean free path: slower molecules make thinner layers
_FADES_BELOW = 0.2  # the Knudsen number below which a wall's layer is in proportion to it
_IN_LAYERS, _IN_FRONTS = 0.5, 0.5  # the size of the deviation there
_SHOCK = 8  # mean free paths, about the width of a standing one
_FLUID = 2e-3  # the Knudsen number below which the nodes follow the local thermal speed
_LEAST_SLIDE = 1e-6  # of the amplitude, so that a gas that only drifts along y still has a scale


class Scales(NamedTuple):
    """Of one ε."""

    free_time: Tensor
    knudsen: Tensor
    settling: Tensor  # the time in which diffusion or the flow renews the domain
    slide: Tensor  # the amplitude of uy
    driven: Tensor  # the part of it that is due to the force
    heat: Tensor  # by which shear raises T in a steady channel
    amplitude: Tensor  # of the rest


class Layers(NamedTuple):
    """The channels are the ends that send something in."""

    depth: Dual  # in mean free paths
    similarity: Dual  # in widths of the front that diffuses from there
    strength: Dual


@dataclass
class Known(Points):
    """The network's inputs, and the functions that its outputs are scaled by and added to."""

    inputs: Dual
    base: Dual  # log ρ, u, log T and uy
    change_size: Dual
    flux_size: Dual
    deviation_size: Dual  # a channel for each component
    left_over: Dual | None  # of initial data out of equilibrium
    launched: list[Dual]  # from each end that has any: on the nodes, and then their moments
    share: Dual  # of the way along the domain
    fluid: Tensor  # 1 where the nodes are in the local thermal speed, and 0 where they are fixed


class State(NamedTuple):
    """In the design's units. Only the deviation is in those of the nodes, which are `unit`."""

    primitives: Dual
    fluxes: Dual
    deviation: Dual
    unit: Tensor
    held: Dual  # the mass on the left of the point, over that of a domain of unit density


class GeneralAnsatz:
    def __init__(self, problem: GasProblem, design: GeneralDesign, device: str) -> None:
        self.problem, self.design, self.speed = problem, design, design.units.speed
        (self.axis,), self.nodes = (
            Axis.all_of(problem, problem.periodic),
            Nodes(problem, design, device),
        )
        self.tensor = tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        ends = list(zip(problem.ends, (self.axis.low, self.axis.high), (1, -1), strict=False))
        self._emitting, self._closed = (
            tensor([(at, inward) for end, at, inward in ends if chosen(end)]).reshape(-1, 2).T
            for chosen in (lambda end: end.emits, lambda end: end.closed)
        )
        waving = zip(ends, design.abrupt, strict=True)
        waves = [(at, inward, gap) for (end, at, inward), gap in waving if gap or end.emits]
        *self._waving, abrupt = tensor(waves).reshape(-1, 3).T
        self._abrupt = torch.cat([tensor([1] * len(design.sites)), abrupt])
        self.open = tensor([float(not end.closed) for end, *_ in ends if end.emits])
        self._forgets = problem.steady and problem.closed
        self.jumps, self._kinks = (
            Steps(self.initial, self.axis, tensor(design.sites)),
            tensor(design.kinks),
        )
        self._mixed = len(problem.initial.parts) > 1 and not problem.steady
        sides = [side for side, end in enumerate(problem.ends) if end.emits and not problem.steady]
        launched = (Launched(problem, design, self.nodes, side) for side in sides)
        self._launched = [one for one in launched if one.matters]
        self._outputs = [4, self.nodes.fluxes, self.nodes.count * len(self.nodes.w), 1]
        one = tensor([[[1.0]]])
        probe = self.known(one, *self.variables([one, one * self.axis.at(0.5)], False))
        decoders = {"decoder": (probe.inputs.value.shape[-1], sum(self._outputs))}
        self.architecture = Architecture(decoders, design.transition, "tanh", _OUTPUT_GAIN)

    def variables(self, coordinates: list[Tensor], differentiate: bool = True) -> list[Dual]:
        """t and x. A steady state has no slope in time, and stands at an age that has forgotten."""
        if not self.problem.steady:
            return Dual.coordinates(coordinates, differentiate)
        (x,) = Dual.coordinates(coordinates[1:], differentiate)
        return [x.constant(x.value * 0 + 1e30), x]

    def initial(self, x: Tensor) -> Tensor:
        """log ρ, u, log T and uy."""
        rho, u, T, uy = self.problem.initial_state(x)
        scaled = (rho / self.design.units.density).log(), u / self.speed, (T / self.speed**2).log()
        return torch.cat([*scaled, uy / self.speed], -1)

    def frequency(self, x: Tensor, log_rho: Tensor, log_T: Tensor) -> Tensor:
        rho, T = log_rho.exp() * self.design.units.density, log_T.exp() * self.speed**2
        return self.problem.physics.tau(x=x, rho=rho, T=T)

    def scales(self, eps: Tensor) -> Scales:
        design, problem, free_time = self.design, self.problem, eps / self.design.frequency
        length = self.axis.length * (1 + sum(end.specular for end in problem.ends) % 2)
        knudsen, crossing = free_time * (self.speed / length), length / self.speed
        through = design.amplitude * (
            not any(end.closed for end in problem.ends) and not problem.periodic
        )
        settling = 1 / (1 / (crossing / (_CHANNEL * knudsen) + crossing) + through / crossing)
        lasting = (
            1 / (1 / settling + 1 / problem.t_final)
            if len(self.open)
            else eps * 0 + problem.t_final
        )
        driven = lasting * (design.pull / self.speed)
        driven = driven * (1 + _THINNING * self._forgets * driven**2) ** (-1 / 3)
        heat = 1 + (_BY_FORCE * driven**2 + _BY_WALLS * design.slide**2) * self._forgets
        slide = driven + design.slide + _LEAST_SLIDE * design.amplitude
        amplitude = ((1 + _BY_SHEAR * slide**2).log() + design.amplitude).clamp(max=1)
        return Scales(free_time, knudsen, settling / heat, slide, driven, heat, amplitude)

    def relaxation(self, eps: Tensor, t: Dual, x: Dual) -> tuple[Dual, Dual]:
        """The collisions so far, and how long the last flights were."""
        if self._forgets or "x" not in self.problem.physics.tau.variables:
            rate = x.constant(self.design.frequency / eps + 0 * x.value)
        else:
            rate = (
                differentiate(
                    lambda at: self.frequency(at, *self.initial(at).split(1, -1)[0:3:2]), [x]
                )
                / eps
            )
        return t * rate, (t * rate).rise() / rate

    def layers(self, scales: Scales, t: Dual, x: Dual, flight: Dual) -> Layers:
        distance, age = self._from(self._emitting, x), t / (t / scales.settling + 1)
        similarity = distance / ((age * flight).sqrt() * self.speed)
        knudsen = x.constant(scales.knudsen) if self.problem.steady else (flight / age).sqrt()
        faded = knudsen / (knudsen + _FADES_BELOW)
        return Layers(
            distance / (flight * self.speed), similarity, faded * (1 - self.open) + self.open
        )

    def shock_width(self, scales: Scales) -> Tensor:
        return 1 / (1 / (scales.free_time * (_SHOCK * self.speed)) + 2 / self.axis.length)

    def fans(self, scales: Scales, t: Dual, x: Dual) -> Dual:
        """The offsets from the jumps, and in time from the ends, in the widths of their waves."""
        offsets = self.axis.offset(x, self.jumps.sites)
        if self.problem.steady:
            return offsets / self.shock_width(scales)
        return Dual.cat([offsets, self._from(self._waving, x)]) / (t * self.design.signal)

    def bumps(self, fans: Dual) -> Dual:
        """Fast molecules give a standing shock long tails."""
        square = fans.square()
        if self.problem.steady:
            return ((square + 0.25).sqrt() - 0.5 + square * 0.1).decay()
        return (square * (square + 1) * 0.15).decay()

    def strengths(self, t: Dual, flight: Dual) -> Dual:
        """Of the waves in `fans`. Those of a wall that only warms the gas fade with collisions."""
        if self.problem.steady:
            return t.constant(self._abrupt[: len(self.design.sites)])
        return (flight / t).sqrt() * (1 - self._abrupt) + self._abrupt

    def known(self, eps: Tensor, t: Dual, x: Dual) -> Known:
        design, problem, scales = self.design, self.problem, self.scales(eps)
        collisions, flight = self.relaxation(eps, t, x)
        growth, rarefied = (t / design.time_scale).rise(), flight / (flight + design.time_scale)
        share = (x - self.axis.low) / self.axis.length
        inputs = [
            self.axis.features(x, design.wavenumber, design.harmonics),
            rarefied,
            rarefied.sqrt(),
        ]
        inputs += [
            x.constant(scales.heat.log()),
            (self.axis.offset(x, self._kinks) * (2 / self.axis.length)).abs().tanh(),
        ]
        fans, envelope, size = self.fans(scales, t, x), growth, rarefied
        if not problem.steady:
            inputs += [
                t * (2 / problem.t_final) - 1,
                growth,
                (flight / t).sqrt(),
                (collisions * 0.5).decay(),
            ]
        if fans.value.shape[-1]:
            bump = self.bumps(fans)
            inputs += [bump, bump * fans * 2]
            if problem.steady:  # the mass on the left has a kink at a shock
                steps = (fans * 2).tanh()
                inputs += [
                    bump * steps,
                    steps * self.axis.offset(x, self.jumps.sites) * (2 / self.axis.length),
                ]
            waves = _union(bump * self.strengths(t, flight))
            envelope += (1 - growth) * waves
            size += waves * ((flight / t).sqrt() if not problem.steady else 1.0) * _IN_FRONTS
        flux_size, sliding = size, envelope
        if len(self.open):
            depth, similarity, strength = self.layers(scales, t, x, flight)
            inputs += [(depth * rate).decay() * strength for rate in _LAYER_RATES]
            if not problem.steady:
                front = (similarity.square() * 0.25).decay()
                inputs += [front, similarity.decay()]
                flux_size = size = size + _union(front) * (flight / t).sqrt() * _IN_FRONTS
                sliding = envelope = envelope + (1 - growth) * _union(front)
                if design.dragged:
                    sliding = _union((similarity * (similarity * 0.05 + 0.3)).decay())
            in_layers = (depth * _LAYER_RATES[0]).decay() * strength * _IN_LAYERS
            size, flux_size = size + in_layers.sum(), flux_size + (in_layers * self.open).sum()
        base = self._in_a_channel(share, scales) if self._forgets else self._spread_data(x, fans)
        free = self._free_to_flow(t, x)
        A, U, root = scales.amplitude, scales.slide * problem.sheared, scales.heat.sqrt()
        log_rho, u, log_T, uy = base.split(1)
        warmed = log_T * 0.5
        fluxes = [*[A] * (self.nodes.others > 0), A * scales.heat, *[U] * problem.sheared]
        return Known(
            inputs=Dual.cat(
                [
                    *inputs,
                    *([warmed, warmed * (share * 2 - 1)] if self._forgets else [base / (A + U)]),
                ]
            ),
            base=Dual.cat([log_rho, u * free, log_T, uy]),
            change_size=Dual.cat([envelope * A, envelope * free * A, envelope * A, sliding * U]),
            flux_size=flux_size * (torch.cat(fluxes, -1) * scales.heat**_PRESSURE),
            deviation_size=size
            * (torch.cat([A, A * self.nodes.others, U, A, U][: self.nodes.count], -1) * root),
            left_over=differentiate(self._out_of_equilibrium, [x]) * collisions.decay()
            if self._mixed
            else None,
            launched=[part for one in self._launched for part in one.at(eps, t, x)],
            share=share,
            fluid=self._forgets / (1 + (scales.knudsen / _FLUID) ** 2),
        )

    def state(self, decoder: Decoder, known: Known) -> State:
        """In the precision of `known`."""
        nodes, dtype = self.nodes, known.base.value.dtype
        change, flow, modes, mass = decoder(known.inputs).to(dtype).split(self._outputs)
        primitives = change * known.change_size + known.base
        log_rho, _, log_T, _ = primitives.split(1)
        unit = (log_T.value.detach() * known.fluid * 0.5).exp()
        sizes = (known.deviation_size * log_rho.exp()).split(1)
        parts = (part * size for part, size in zip(modes.split(len(nodes.w)), sizes, strict=True))
        deviation, fluxes = Dual.cat(list(parts)) * nodes.envelope.to(dtype), flow * known.flux_size
        tests, carriers = nodes.tests.to(dtype), nodes.carriers.to(dtype)
        if known.left_over is not None:
            deviation += known.left_over
            fluxes += known.left_over @ tests[:, nodes.conserved :]
        powers = [*[2] * (nodes.others > 0), 3, 2][: nodes.fluxes]
        on_nodes = fluxes * torch.cat([unit**-power for power in powers], -1)
        deviation += on_nodes @ carriers[nodes.conserved :] - (deviation @ tests) @ carriers
        for jump, moments in zip(known.launched[::2], known.launched[1::2], strict=True):
            deviation += jump - moments @ carriers
        bulge = known.share * (1 - known.share) * known.change_size.split(1)[0] * 2
        return State(primitives, fluxes, deviation, unit, known.share + mass * bulge)

    def named_fluxes(self, fluxes: Dual) -> tuple[Dual, Dual, Dual]:
        """Those of the deviation: the stress along x, ½⟨v₁|v|²⟩, and the shear stress."""
        parts = fluxes.split(1)
        stress, carried, shear = [*[parts[0] * 0] * (self.nodes.others == 0), *parts, parts[0] * 0][
            :3
        ]
        return stress, carried, shear

    def report(self, state: State, eps: Tensor) -> dict[str, Tensor]:
        problem, density, speed = self.problem, self.design.units.density, self.speed
        log_rho, u, log_T, uy = state.primitives.value.split(1, -1)
        stress, carried, shear = (part.value for part in self.named_fluxes(state.fluxes))
        dims, others = problem.physics.velocity_dims, self.nodes.others
        across = -stress / (others or 1)
        if problem.sheared:
            weights = self.nodes.weights.to(u.dtype)[:, None]
            across = self.nodes.split(state.deviation.value)[3] @ weights * state.unit**2
        third = (stress + across) / (others - 1) if dims == 3 else 0
        excess = stress**2 + across**2 * (dims > 1) + third**2 + 2 * shear**2
        fields = {
            "rho": log_rho.exp() * density,
            "u": u * speed,
            "T": log_T.exp() * speed**2,
            "heat_flux": (carried - u * stress) * (density * speed**3) / eps,
            "anisotropy": excess.sqrt() * (-log_rho - log_T).exp(),
        }
        return fields | (
            {"uy": uy * speed, "shear_stress": shear * (density * speed**2)} if dims > 1 else {}
        )

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        t = coordinates[0].clamp(min=_INSTANT * eps.clamp(max=self.design.time_scale))
        known = self.known(eps, *self.variables([t, self.jumps.avoid(coordinates[1])], False))
        state = self.state(decoder, known)
        fields = self.report(state, eps)
        if isinstance(v, np.ndarray):
            along = self.nodes.split(state.deviation.value)[0] * (1 - known.fluid)
            deviation = applied(along, self.nodes.interpolation(v / self.speed))
            equilibrium = maxwellian(fields["rho"], fields["u"], fields["T"], t.new_tensor(v))
            fields["f"] = equilibrium + deviation * (self.design.units.density / self.speed)
        return fields

    @staticmethod
    def _from(ends: Iterable[Tensor], x: Dual) -> Dual:
        """The distance from each of these ends."""
        places, inward = ends
        return x.chain((x.value - places) * inward, inward)

    def _free_to_flow(self, t: Dual, x: Dual) -> Dual:
        """The factor that holds u at 0 on a wall, and in a steady state everywhere."""
        if not self._closed.numel() or self.problem.steady:
            return x * 0 + float(not self._closed.numel())
        flown = t * self.speed
        return (self._from(self._closed, x) * (1 / flown + 2 / self.axis.length)).tanh().product()

    def _spread_data(self, x: Dual, fans: Dual) -> Dual:
        data, count = differentiate(self.initial, [x]), len(self.design.sites)
        if not count:
            return data
        return data + self.jumps.smoothing(fans.split([count, fans.value.shape[-1] - count])[0])

    def _in_a_channel(self, share: Dual, scales: Scales) -> Dual:
        """About the steady state that Navier and Stokes give between walls."""
        design, (left, right) = self.design, self.problem.ends
        walls = [end for end in (left, right) if end.emits]
        T, uy = ([float(walls[end].value(key)()) for end in (0, -1)] for key in ("T", "uy"))
        across = share if len(walls) == 2 else (share + float(right.emits)) * 0.5
        bulge = across * (1 - across) * 4
        warming = bulge * (
            (2 - bulge) * (_BY_FORCE * scales.driven**2) + _BY_WALLS * design.slide**2
        )
        log_T = ((share * (T[1] - T[0]) + T[0]) / self.speed**2 + warming).log()
        log_p = (share - 0.5) * (
            design.push * self.axis.length / self.speed**2
        ) / scales.heat + scales.heat.log() * _PRESSURE
        sliding = (share * (uy[1] - uy[0]) + uy[0]) / self.speed + bulge * (
            scales.driven * design.lean
        )
        return Dual.cat([log_p - log_T, share * 0, log_T, sliding])

    def _out_of_equilibrium(self, x: Tensor) -> Tensor:
        """The initial f less its Maxwellian."""
        density, speed, nodes = self.design.units.density, self.speed, self.nodes
        mean = self.problem.initial_state(x)
        parts = [(1, part.at(x)) for part in self.problem.initial.parts.values()]
        total: Tensor | float = 0.0
        for sign, (rho, u, T, uy) in (*parts, (-1, mean)):
            first = nodes.gaussian(u / speed, T / speed**2) * (rho * (sign / density))
            means = nodes.means(T / speed**2, (uy - mean[3]) / speed)
            total = total + torch.cat([first * one for one in means], -1)
        return torch.as_tensor(total)


def _union(bumps: Dual) -> Dual:
    """Their sum where that is small, and below 2 where many overlap."""
    total = bumps.sum()
    return total / (total * 0.5 + 1) * 1.5
