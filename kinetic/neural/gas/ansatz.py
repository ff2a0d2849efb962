"""From a gas's design and a network to f and the fields.

The distribution is f = a f_free + (1 − a) h. The share a = exp(−τ₀t/ε) has not collided and is
known in closed form. The network gives h as a Maxwellian plus a deviation without mass, momentum or
energy, so moment consistency is exact. In 2 and 3 velocity dimensions, h has a second half: the
transverse energy. The initial data are built in: the network's share vanishes at t = 0.

The numbers here give stored weights their meaning. A change to one is a new ansatz.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas import fronts
from kinetic.neural.gas.design import GasDesign
from kinetic.neural.gas.fronts import FrontPoints, Fronts
from kinetic.neural.gas.ripples import Ripples, Swept
from kinetic.neural.gas.scaled import ScaledGas, maxwellian, moment_matrix
from kinetic.neural.gas.start import Start
from kinetic.neural.gas.uncollided import UncollidedGas
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import without_moments
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_ENVELOPE = 0.3  # the deviation falls as exp(−0.3 v²/T), more slowly than the hottest Maxwellian
_MODE_SIZE = 0.3  # about the peak of a Maxwellian
_IN_FRONTS = 0.5  # the size of the deviation in a front that is as wide as its fan,
_WIDE_FROM = 0.02  # which holds down to this λ/t. Below, it falls as the root, as in a contact
_FLUID = 1e-5  # λ/t, below which the inputs no longer change
_FAN_DECAY, _FAN_EDGE = 1 / 8, 1 / 12  # a fan's bump is 0.8 at its ends, s = ±1, and 0.02 at 2.5
_FAN_GAIN = 4  # on the input s, which has to tell several fronts within |s| < 1 apart
_PRECURSOR = 2  # in free flight a fan is wider by this many of its spreads
_OUTPUT_GAIN = 0.1  # training starts near the initial data
_INSTANT = 1e-12  # of the fastest time scale, stands for t = 0, where the fans have no width
_CARRIED = 0.7  # of the amplitude times the distance that waves have gone: the size of Ψ


@dataclass
class GasScaffold(Points):
    """The network's inputs, and the known functions that its outputs are scaled by and added to."""

    inputs: Dual
    fronts: FrontPoints | None
    swept: Swept | None  # where fans run into data that vary
    uncollided: Tensor  # a
    relaxation: Tensor  # λ = ε(1 − a)/τ₀
    in_fans: Tensor  # about 1 there, and 0 elsewhere
    base: Dual  # log ρ, u and log T of the data, with their jumps spread
    change_size: Dual
    deviation_size: Dual
    potential_base: Dual | None  # of Ψ, with shocks
    potential_size: Dual | None


class Collided(NamedTuple):
    """h as a Maxwellian and a deviation from it."""

    primitives: Dual  # log ρ, u and log T
    deviation: Dual
    potential: Dual | None  # with shocks, Ψ with Ψ_x = U − U₀, for the conserved moments U of f


class GasAnsatz:
    def __init__(self, problem: GasProblem, design: GasDesign, device: str) -> None:
        self.design, self.t_final = design, problem.t_final
        self.gas = gas = ScaledGas(problem, design.units)
        self.axis, self.free = gas.axis, UncollidedGas(gas, design.flight, device)
        self.start = Start(gas, design, device)
        self._fronts = Fronts(design.fronts, self.axis, problem.t_final, device)

        def tensor(values: object, dtype: torch.dtype = torch.float64) -> Tensor:
            return torch.tensor(np.asarray(values), dtype=dtype, device=device)

        self.w = np.linspace(-design.reach, design.reach, design.nodes) / gas.speed
        self.velocities = gas.drift + gas.speed * self.w
        # The square of the speed beyond the fastest flow, in thermal speeds of the hottest gas.
        self.tails = (np.abs(self.w) * gas.speed - design.fastest).clip(0) ** 2 / design.hottest
        moments = moment_matrix(self.w, gas.dims)
        envelope = np.exp(-_ENVELOPE * np.resize(self.tails, len(moments)))
        self.basis = tensor(_MODE_SIZE * without_moments(moments[:, :3], envelope), torch.float32)
        self.fluxes = tensor(moments * [0, 0, 0, 1, 1], torch.float32)
        # These bring mass, momentum and twice the energy to one size.
        mach = 1 + (design.fastest / gas.speed) ** 2
        self.per_moment = tensor([1, mach**-0.5, 1 / (gas.dims + mach)], torch.float32)

        self._ripples = Ripples(self.start, device) if design.rays else None
        swept = self._ripples.outputs if self._ripples else 0
        self._outputs = [3, len(self.basis), 3 * design.shocks, swept]
        one = tensor([[[1.0]]])
        probe = self.scaffold(one, *Dual.coordinates([one, one * self.axis.at(0.5)], False))
        inputs = probe.inputs.value.shape[-1] + 2 * len(design.fronts)
        decoders = {"decoder": (inputs, sum(self._outputs))}
        if probe.fronts is not None:
            decoders[fronts.DECODER] = probe.fronts.clocks.value.shape[-1], len(design.fronts)
        small = {fronts.DECODER: fronts.HIDDEN}
        self.architecture = Architecture(decoders, design.transition, "tanh", _OUTPUT_GAIN, small)

    def scaffold(self, eps: Tensor, t: Dual, x: Dual) -> GasScaffold:
        design, ripples, steps = self.design, self._ripples, self.start.steps(t, x)
        collisions = t * (design.frequency / eps)
        rarefaction = collisions.rise() / collisions  # λ/t: 1 in free flight, 0 in a fluid
        relaxation, growth = rarefaction * t, (t / design.time_scale).rise()
        base, in_fans, swept, felt = self.start.primitives(x, steps), t * 0, None, None
        inputs = [self.axis.features(x, design.wavenumber, design.harmonics), growth]
        inputs += [t * (2 / self.t_final) - 1, rarefaction, rarefaction.sqrt()]
        if steps is not None:  # in a fan, the solution differs from the data at once
            similarity = steps.similarity / (rarefaction.sqrt() * _PRECURSOR + 1)
            bump = (similarity.square() * (similarity.square() * _FAN_EDGE + _FAN_DECAY)).decay()
            in_fans = 2 - 2 / (bump.sum() + 1)
            inputs += [bump, bump * similarity * _FAN_GAIN]
        # Of order λ, as in Chapman–Enskog, but for the inside of fronts.
        deviation_size = relaxation / (relaxation + design.time_scale) * design.unsettled
        if design.shocks:
            rarefaction = (rarefaction.square() + _FLUID**2).sqrt()
            inputs.append(in_fronts := (rarefaction / (rarefaction + _WIDE_FROM)).sqrt())
            deviation_size += (in_fans + growth * design.breaks) * in_fronts * _IN_FRONTS
        if ripples is not None:
            inputs.append(phases := ripples.along_rays(t, x))
            if steps is not None:
                swept, felt = (
                    ripples.swept(t, x, steps, rarefaction, growth, phases),
                    ripples.at_fronts(t),
                )
                inputs.append(
                    ripples.held(x) * (self.per_moment * design.wavenumber / design.amplitude)
                )
        return GasScaffold(
            inputs=Dual.cat([*inputs, base / design.amplitude]),
            fronts=self._fronts.prepare(t, x, rarefaction, felt) if design.fronts else None,
            swept=swept,
            uncollided=collisions.decay().value,
            relaxation=relaxation.value,
            in_fans=in_fans.value,
            base=base,
            change_size=(growth * design.unsettled + in_fans) * design.amplitude,
            deviation_size=deviation_size * design.amplitude,
            potential_base=self.start.potential(t, x, steps) if design.shocks else None,
            potential_size=self._potential_size(t, growth, in_fans) if design.shocks else None,
        )

    def _potential_size(self, t: Dual, growth: Dual, in_fans: Dual) -> Dual:
        """What the waves carry past a point."""
        design, flown = self.design, t * self.design.spread
        carried = growth * (design.time_scale * design.spread * design.unsettled)
        carried += flown / (flown * (2 / self.axis.length) + 1) * in_fans
        return carried * (_CARRIED * design.amplitude / self.per_moment)

    def collided(self, decoder: Decoder, known: GasScaffold) -> Collided:
        """In the precision of `known`."""
        inputs, dtype = known.inputs, known.base.value.dtype
        if known.fronts is not None:
            inputs = Dual.cat([inputs, *Fronts.inputs(decoder, known.fronts)])
        change, modes, carried, left = decoder(inputs).to(dtype).split(self._outputs)
        primitives, potential = change * known.change_size + known.base, None
        if known.potential_base is not None and known.potential_size is not None:
            potential = carried * known.potential_size + known.potential_base
            if self._ripples is not None and known.swept is not None:
                waves, held = self._ripples.changes(known.swept, left)
                primitives, potential = primitives + waves, potential + held
        size = known.deviation_size * primitives.split(1)[0].exp()
        return Collided(primitives, (modes * size) @ self.basis.to(dtype), potential)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities, sparing: bool
    ) -> dict[str, Tensor]:
        gas = self.gas
        t = coordinates[0].clamp(min=_INSTANT * eps.clamp(max=self.design.time_scale))
        x = self.start.jumps.avoid(coordinates[1])
        # In float64: the heat flux is a difference of order ε between moments of order 1.
        known = self.scaffold(eps, *Dual.coordinates([t, x], differentiate=False))
        primitives, deviation, _ = self.collided(decoder, known)
        log_rho, u, log_T = primitives.value.split(1, -1)
        state = log_rho.exp(), u, log_T.exp()
        collided = gas.maxwellian_moments(*state) + deviation.value @ self.fluxes.double()
        a = known.uncollided
        free = self.free.moments(t, x, a if sparing else None)
        fields = gas.report(torch.lerp(collided, free.double(), a), eps)
        if isinstance(v, np.ndarray):
            w = x.new_tensor((v - gas.drift) / gas.speed)
            along = deviation.value[..., : len(self.w)]
            h = maxwellian(*state, w) + applied(along, between_even_nodes(self.velocities, v))
            f = torch.lerp(h, self.free.distribution(t, x, w)[0], a)
            fields["f"] = f * (gas.density / gas.speed)
        return fields
