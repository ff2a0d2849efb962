"""From a design and a network to f and the fields.

f is a Maxwellian plus a deviation without mass, momentum or energy. The stresses and the heat flux
have outputs of their own. Known factors give each output the size that it has at that ε, time and
place, and build in the initial data and that no gas passes a wall.

The numbers here give stored weights their meaning. A change to one is a new ansatz.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.neural.gas.general.launched import Launched
from kinetic.neural.gas.general.layout import PRESSURE, Layers, Layout
from kinetic.neural.gas.general.velocities import Nodes
from kinetic.neural.gas.scaled import maxwellian
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import differentiate
from kinetic.neural.parts.interpolation import applied
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_OUTPUT_GAIN = 0.1  # training starts near the built-in guess
_INSTANT = 1e-12  # of the fastest time scale, stands for t = 0
_LAYER_RATES = 0.4, 3.0, 25.0  # a mean free path: slower molecules make thinner layers
_IN_LAYERS, _IN_FRONTS = 0.5, 0.5  # the size of the deviation there
_AT_MOST = 1.5  # makes the union of bumps 1 at the top of a single one
_FLUID = 2e-3  # the Knudsen number below which the nodes follow the local thermal speed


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


class _Freedom(NamedTuple):
    """The inputs, and how large each kind of output may be, in amplitudes."""

    inputs: list[Dual]
    change: Dual
    sliding: Dual
    deviation: Dual
    fluxes: Dual


class State(NamedTuple):
    """In the design's units. Only the deviation is in those of the nodes, which are `unit`."""

    primitives: Dual
    fluxes: Dual
    deviation: Dual
    unit: Tensor
    held: Dual  # the mass on the left of the point, over that of a domain of unit density


class GeneralAnsatz:
    def __init__(self, problem: GasProblem, design: GeneralDesign, device: str) -> None:
        self.problem, self.design, self.layout = problem, design, Layout(problem, design, device)
        self.axis, self.speed, self.nodes = (
            self.layout.axis,
            design.units.speed,
            Nodes(problem, design, device),
        )
        self._mixed = len(problem.initial.parts) > 1 and not problem.steady
        sides = [side for side, end in enumerate(problem.ends) if end.emits and not problem.steady]
        launched = (Launched(problem, design, self.nodes, side) for side in sides)
        self._launched = [one for one in launched if one.matters]
        self._outputs = [4, self.nodes.fluxes, self.nodes.count * len(self.nodes.w), 1]
        one = torch.ones(1, 1, 1, dtype=torch.float64, device=device)
        probe = self.known(one, *self.variables([one, one * self.axis.at(0.5)], False))
        decoders = {"decoder": (probe.inputs.value.shape[-1], sum(self._outputs))}
        self.architecture = Architecture(decoders, design.transition, "tanh", _OUTPUT_GAIN)

    def variables(self, coordinates: list[Tensor], differentiate: bool = True) -> list[Dual]:
        """t and x. A steady state has no slope in time, and stands at an age that has forgotten."""
        if not self.problem.steady:
            return Dual.coordinates(coordinates, differentiate)
        (x,) = Dual.coordinates(coordinates[1:], differentiate)
        return [x.constant(x.value * 0 + 1e30), x]

    def known(self, eps: Tensor, t: Dual, x: Dual) -> Known:
        design, problem, layout = self.design, self.problem, self.layout
        scales, (collisions, flight) = layout.scales(eps), layout.relaxation(eps, t, x)
        growth, rarefied = (t / design.time_scale).rise(), flight / (flight + design.time_scale)
        share, fans = (x - self.axis.low) / self.axis.length, layout.fans(scales, t, x)
        kinks = (self.axis.offset(x, layout.kinks.sites) * (2 / self.axis.length)).abs().tanh()
        inputs = [self.axis.features(x, design.wavenumber, design.harmonics), rarefied]
        inputs += [rarefied.sqrt(), x.constant(scales.heat.log()), kinks]
        if not problem.steady:
            inputs += [t * (2 / problem.t_final) - 1, growth, (flight / t).sqrt()]
            inputs.append((collisions * 0.5).decay())
        free = _Freedom(inputs, growth, growth, rarefied, rarefied)
        if fans.value.shape[-1]:
            free = self._with_waves(free, t, x, flight, fans)
        if len(layout.open):
            free = self._with_layers(free, growth, t, flight, layout.layers(scales, t, x, flight))

        base = layout.in_a_channel(share, scales) if layout.forgets else layout.spread_data(x, fans)
        (log_rho, u, log_T, uy), flowing = base.split(1), layout.free_to_flow(t, x)
        A, U, warmed = scales.amplitude, scales.slide * problem.sheared, log_T * 0.5
        guess = [warmed, warmed * (share * 2 - 1)] if layout.forgets else [base / (A + U)]
        fluxes = [*[A] * (self.nodes.others > 0), A * scales.heat, *[U] * problem.sheared]
        components = [A, A * self.nodes.others, U, A, U][: self.nodes.count]
        left_over = differentiate(self._out_of_equilibrium, [x]) if self._mixed else None
        return Known(
            inputs=Dual.cat([*free.inputs, *guess]),
            base=Dual.cat([log_rho, u * flowing, log_T, uy]),
            change_size=Dual.cat(
                [free.change * A, free.change * flowing * A, free.change * A, free.sliding * U]
            ),
            flux_size=free.fluxes * (torch.cat(fluxes, -1) * scales.heat**PRESSURE),
            deviation_size=free.deviation * (torch.cat(components, -1) * scales.heat.sqrt()),
            left_over=None if left_over is None else left_over * collisions.decay(),
            launched=[part for one in self._launched for part in one.at(eps, t, x)],
            share=share,
            fluid=layout.forgets / (1 + (scales.knudsen / _FLUID) ** 2),
        )

    def _with_waves(self, free: _Freedom, t: Dual, x: Dual, flight: Dual, fans: Dual) -> _Freedom:
        bump, steady = self.layout.bumps(fans), self.problem.steady
        inputs = [*free.inputs, bump, bump * fans * 2]
        if steady:  # the mass on the left has a kink at a shock
            steps, offsets = (fans * 2).tanh(), self.axis.offset(x, self.layout.jumps.sites)
            inputs += [bump * steps, steps * offsets * (2 / self.axis.length)]
        waves = (bump * self.layout.strengths(t, flight)).union() * _AT_MOST
        change = free.change + (1 - free.change) * waves
        size = free.deviation + waves * (1.0 if steady else (flight / t).sqrt()) * _IN_FRONTS
        return _Freedom(inputs, change, change, size, size)

    def _with_layers(
        self, free: _Freedom, growth: Dual, t: Dual, flight: Dual, layers: Layers
    ) -> _Freedom:
        (inputs, change, sliding, size, _), (depth, similarity, strength) = free, layers
        inputs = inputs + [(depth * rate).decay() * strength for rate in _LAYER_RATES]
        if not self.problem.steady:
            front = (similarity.square() * 0.25).decay()
            inputs += [front, similarity.decay()]
            fronts = front.union() * _AT_MOST
            size += fronts * (flight / t).sqrt() * _IN_FRONTS
            sliding = change = change + (1 - growth) * fronts
            if self.design.dragged:  # with tails, for a gas more viscous than τ says
                sliding = (similarity * (similarity * 0.05 + 0.3)).decay().union() * _AT_MOST
        in_layers = (depth * _LAYER_RATES[0]).decay() * strength * _IN_LAYERS
        fluxes = size + (in_layers * self.layout.open).sum()
        return _Freedom(inputs, change, sliding, size + in_layers.sum(), fluxes)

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
        dims, others = problem.physics.velocity_dims, self.nodes.transverse
        across = -stress / (others + 1e-30)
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
        known = self.known(
            eps, *self.variables([t, self.layout.jumps.avoid(coordinates[1])], False)
        )
        state = self.state(decoder, known)
        fields = self.report(state, eps)
        if isinstance(v, np.ndarray):
            along = self.nodes.split(state.deviation.value)[0] * (1 - known.fluid)
            deviation = applied(along, self.nodes.interpolation(v / self.speed))
            equilibrium = maxwellian(fields["rho"], fields["u"], fields["T"], t.new_tensor(v))
            fields["f"] = equilibrium + deviation * (self.design.units.density / self.speed)
        return fields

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
