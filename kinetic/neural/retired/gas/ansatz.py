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

from kinetic.neural.gas.scaled import ScaledGas, maxwellian, moment_matrix
from kinetic.neural.gas.uncollided import UncollidedGas
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Steps, differentiate, without_moments
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.retired.gas.design import GasDesign
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_VISCOSITY_FLOOR = 0.005  # with shocks, λ is at least this share of t: a front that can be fitted
_ENVELOPE = 0.3  # the deviation falls as exp(−0.3 v²/T), more slowly than the hottest Maxwellian
_MODE_SIZE = 0.3  # about the peak of a Maxwellian
_IN_SHOCKS = 0.2  # the size of the deviation inside a front, which stays as ε → 0
_IN_FREE_FANS = 0.5  # and what is added to it near a jump in free flight
_FAN_DECAY = 0.25  # a fan's bump is exp(−s²/4), with s = 1 at the fastest wave: it covers shocks
_FAN_GAIN = 8  # on the input s, which has to tell several fronts within |s| < 1 apart
_KINK_SHARPNESS = 4  # a kink of Ψ is rounded off over a quarter of the fan, as a jump of `base` is
_OUTPUT_GAIN = 0.1  # training starts near the initial data
_INSTANT = 1e-12  # of the fastest time scale, stands for t = 0, where the fans have no width
_COMMON_INPUTS = 7  # growth, t, the rarefaction and its root, and the three of `base`


@dataclass
class GasScaffold(Points):
    """The network's inputs, and the known functions that its outputs are scaled by and added to."""

    inputs: Dual
    uncollided: Tensor  # a
    relaxation: Tensor  # λ = ε(1 − a)/τ₀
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

        def tensor(values: object, dtype: torch.dtype = torch.float64) -> Tensor:
            return torch.tensor(np.asarray(values), dtype=dtype, device=device)

        self.jumps = Steps(self._primitives, self.axis, tensor(design.sites))
        self._conserved_jumps = Steps(self.conserved, self.axis, self.jumps.sites).sizes
        self._sheets = tensor([span.site for span in design.spans])
        self._contents = tensor(design.contents)

        self.w = np.linspace(-design.reach, design.reach, design.nodes) / gas.speed
        self.velocities = gas.drift + gas.speed * self.w
        self.hottest = design.hottest / gas.speed**2
        moments = moment_matrix(self.w, gas.dims)
        envelope = np.exp(-_ENVELOPE * np.resize(self.w, len(moments)) ** 2 / self.hottest)
        self.basis = tensor(_MODE_SIZE * without_moments(moments[:, :3], envelope), torch.float32)
        self.fluxes = tensor(moments * [0, 0, 0, 1, 1], torch.float32)
        # These bring mass, momentum and twice the energy to one size.
        self.per_moment = tensor([1, 1, 1 / (gas.dims + 1)], torch.float32)

        self._outputs = [3, len(self.basis), 3 * design.shocks]
        space = 2 * design.harmonics if problem.periodic else 1
        shape = _COMMON_INPUTS + space + 2 * len(design.sites), sum(self._outputs)
        self.architecture = Architecture(
            {"decoder": shape}, design.transition, output_gain=_OUTPUT_GAIN
        )

    def _primitives(self, x: Tensor) -> Tensor:
        return self.gas.primitives(self.axis.skip(x, self.design.spans))

    def conserved(self, x: Tensor) -> Tensor:
        """U₀, without what the thin spans hold."""
        return self.gas.conserved(self.axis.skip(x, self.design.spans))

    def scaffold(self, eps: Tensor, t: Dual, x: Dual) -> GasScaffold:
        design = self.design
        collisions = t * (design.frequency / eps)
        rarefaction = self._rarefaction(collisions)
        relaxation = rarefaction * t
        growth = (t / design.time_scale).rise()

        base = differentiate(self._primitives, [x])
        change_size, deviation_size = growth, self._deviation_size(relaxation, growth)
        inputs = [self.axis.features(x, design.wavenumber, design.harmonics), growth]
        similarity = self._similarity(t, x, self.jumps.sites) if design.sites else None
        if similarity is not None:  # in a fan, the solution differs from the data at once
            bump = (similarity.square() * _FAN_DECAY).decay()
            base += self.jumps.smoothing(similarity)
            change_size += bump.sum()
            deviation_size += bump.sum() * (rarefaction * _IN_FREE_FANS + _IN_SHOCKS)
            inputs += [bump, bump * similarity * _FAN_GAIN]
        clock = t * (2 / self.t_final) - 1
        inputs += [clock, rarefaction, rarefaction.sqrt(), base / design.amplitude]
        return GasScaffold(
            inputs=Dual.cat(inputs),
            uncollided=collisions.decay().value,
            relaxation=relaxation.value,
            base=base,
            change_size=change_size * design.amplitude,
            deviation_size=deviation_size * design.amplitude,
            potential_base=self._potential_base(t, x, similarity) if design.shocks else None,
            potential_size=self._potential_size(growth) if design.shocks else None,
        )

    def _rarefaction(self, collisions: Dual) -> Dual:
        """λ/t: 1 in free flight, 0 in a fluid."""
        rarefaction = collisions.rise() / collisions
        if self.design.shocks:
            return (rarefaction.square() + _VISCOSITY_FLOOR**2).sqrt()
        return rarefaction

    def _deviation_size(self, relaxation: Dual, growth: Dual) -> Dual:
        """Of order λ, as in Chapman–Enskog, but for the inside of shocks."""
        size = relaxation / (relaxation + self.design.time_scale)
        return size + growth * _IN_SHOCKS if self.design.shocks else size

    def _similarity(self, t: Dual, x: Dual, sites: Tensor) -> Dual:
        """s: the distance from each site over that which its fastest wave has gone."""
        return self.axis.offset(x, sites) / (t * self.design.signal_speed)

    def _potential_base(self, t: Dual, x: Dual, similarity: Dual | None) -> Dual:
        """The kinks of Ψ that cancel the jumps of U₀, and the steps that cancel its sheets."""
        if similarity is None:
            return x.constant(x.value.new_zeros(3))
        fan = t * self.design.signal_speed
        corners = ((similarity.abs() * _KINK_SHARPNESS).decay() + 1).log() * fan / _KINK_SHARPNESS
        base = corners @ self._conserved_jumps
        if self.design.spans:
            beyond = self._similarity(t, x, self._sheets)
            base += ((beyond.tanh() - beyond.value.sign()) * 0.5) @ self._contents
        return base

    def _potential_size(self, growth: Dual) -> Dual:
        """What the waves carry past a point."""
        design = self.design
        carried = design.time_scale * design.signal_speed * design.amplitude
        return growth * (carried / self.per_moment)

    def collided(self, decoder: Decoder, known: GasScaffold) -> Collided:
        change, modes, potential = decoder(known.inputs).split(self._outputs)
        primitives = change * known.change_size + known.base
        deviation = (modes * known.deviation_size) @ self.basis
        if known.potential_base is None or known.potential_size is None:
            return Collided(primitives, deviation, None)
        potential = potential * known.potential_size + known.potential_base
        return Collided(primitives, deviation, potential)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        gas = self.gas
        t = coordinates[0].clamp(min=_INSTANT * eps.clamp(max=self.design.time_scale))
        x = self.jumps.avoid(coordinates[1])
        known = self.scaffold(eps, *Dual.coordinates([t, x], differentiate=False))
        # In float64: the heat flux is a difference of order ε between moments of order 1.
        change, modes, _ = decoder(known.inputs).value.double().split(self._outputs, -1)
        log_rho, u, log_T = (change * known.change_size.value + known.base.value).split(1, -1)
        state = log_rho.exp(), u, log_T.exp()
        deviation = (modes * known.deviation_size.value) @ self.basis.double()
        collided = gas.maxwellian_moments(*state) + deviation @ self.fluxes.double()
        a = known.uncollided
        fields = gas.report(torch.lerp(collided, self.free.moments(t, x, a).double(), a), eps)
        if isinstance(v, np.ndarray):
            w = x.new_tensor((v - gas.drift) / gas.speed)
            h = maxwellian(*state, w)
            h += applied(deviation[..., : len(self.w)], between_even_nodes(self.velocities, v))
            f = torch.lerp(h, self.free.distribution(t, x, w)[0], a)
            fields["f"] = f * (gas.density / gas.speed)
        return fields
