"""From a semiconductor's design and a network to f and the fields.

The distribution is f = ρM + g with ⟨g⟩ = 0 and g of order ε, and the network has heads for φ and E.
The initial data and the potential at the contacts are built in. A second network gives the total
current, which does not depend on x.

The numbers here give stored weights their meaning. A change to one is a new ansatz.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain, attenuation
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Steps, differentiate
from kinetic.neural.parts.motion import Motion
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.semiconductor.design import MicroMacroDesign, horizon
from kinetic.neural.semiconductor.scaled import ScaledDevice
from kinetic.problems import SemiconductorProblem
from kinetic.problems.parameters import varied
from kinetic.results import Velocities

_SPACE_GAIN, _HARMONICS = 5, 3  # inputs in x steep enough for a channel between two junctions
_LAYER = 2  # Debye lengths, over which the input at a contact or a junction decays
_DRIFT_GAIN = 2  # the saturated drift is below 1, and mostly below ½
_LOG_GAIN = 0.5  # keeps the logarithm of a hundred response times near 2
_RINGING = (1 / 3, 2 / 3, 1)  # of the plasma frequency: lighter doping rings more slowly
_SPREAD = 2  # thermal speeds at which a jump of the doping widens, at first
_DENSITY_GAIN = 2  # softplus has to reach the small ρ of a lightly doped channel
_FORGETTING = 8  # what varies in a thin span takes up about an eighth of it; the rest is tails
_FRONT_GAIN = 4  # brings the odd input at a jump, s exp(−s²), to a range of about ±2
_CIRCUIT, _CIRCUIT_LAYERS = "circuit", (24, 24, 24)  # a small network of t and ε
_OUTPUT_GAIN = 0.1  # training starts near the initial data
_INSTANT = 1e-12  # of the fastest time scale, stands for t = 0, where the layers have no width


@dataclass
class DeviceScaffold(Points):
    """The network's inputs, and the known functions that its outputs are scaled by and added to."""

    inputs: Dual
    clocks: Tensor  # those that do not depend on x
    growth: Dual  # the network's share of E
    share: Dual  # and of ρ
    in_fronts: Tensor  # ½ at a jump of the doping, and 0 beyond the front from it
    initial: Dual  # what is left of the initial ρ
    potential_size: Dual
    linear_potential: Dual
    drift: Dual  # the size of g


class DeviceState(NamedTuple):
    """In the design's units."""

    rho: Dual
    field: Dual
    potential: Dual
    g: Dual


class DeviceAnsatz:
    def __init__(
        self, problem: SemiconductorProblem, design: MicroMacroDesign, device: str
    ) -> None:
        self.design, self.t_final = design, horizon(problem)
        self._steady = problem.steady
        self.scales = ScaledDevice(problem, design, device)
        self.axis = self.scales.axis
        sites, self._ringing, one = (
            torch.tensor(values, dtype=torch.float64, device=device)
            for values in (design.sites, _RINGING, [[[1.0]]])
        )
        self.motion = Motion(problem, "x", design.sites)
        self.jumps = Steps(self.bulk_doping, self.axis, sites, self.motion)
        self._outputs = [1, 1, 1, 1, len(self.scales.nodes)]
        probe = Dual.coordinates([one, one * self.axis.at(0.5)], differentiate=False)
        known = self.scaffold(one, *probe)
        decoders = {
            "decoder": (known.inputs.value.shape[-1], sum(self._outputs)),
            _CIRCUIT: (known.clocks.shape[-1], 1),
        }
        small = {_CIRCUIT: _CIRCUIT_LAYERS}
        self.architecture = Architecture(decoders, design.transition, "tanh", _OUTPUT_GAIN, small)

    def bulk_doping(self, x: Tensor) -> Tensor:
        """With a jump for each span that is too thin for the network."""
        return self.scales.doping(self.axis.skip(x, self.design.spans))

    def response_time(self, eps: Tensor, doping: Tensor | float = 1.0) -> Tensor:
        """How fast charge screens a field: by conduction, or by a plasma oscillation."""
        relaxation_time = self.scales.relaxation_time / doping
        return 1 / (1 / self.t_final + 1 / (relaxation_time + eps * relaxation_time**0.5))

    def scaffold(self, eps: Tensor, t: Dual, x: Dual) -> DeviceScaffold:
        scales, centred = self.scales, self.axis.centred(x)
        t = x.constant(0 * x.value + self.t_final) if self._steady else t
        responses, collisions = t / self.response_time(eps), t / eps**2
        growth = responses.rise()
        flight = t / (t + eps**2)  # of a time between collisions
        drift = flight * (eps * scales.field / scales.speed)  # over the thermal speed
        drift = drift / (drift + 1)
        inputs = [
            centred * _SPACE_GAIN,
            self.axis.fourier(x, _HARMONICS),
            *self._contact_layers(x, flight * (eps * scales.speed), drift),
        ]
        clocks = [
            (responses + 1).log() * _LOG_GAIN,
            t * (2 / self.t_final) - 1,
            growth,
            drift * _DRIFT_GAIN,
            1 / (collisions + 1).sqrt(),
            *([] if self._steady else self._plasma_oscillations(eps, t, collisions)),
        ]
        doping, share, size, in_fronts = differentiate(self.bulk_doping, [x]), growth, drift, t * 0
        if self.design.sites:
            offset = self.axis.offset(x, self.jumps.sites)
            similarity = offset / self._spread(eps, t)
            doping += self.jumps.smoothing(similarity)
            bump = similarity.square().decay()
            inputs += [self._debye_layer(offset.abs()), bump, bump * similarity * _FRONT_GAIN]
            # In the front from a jump, f differs from the data at once.
            in_fronts = bump.sum() / (bump.sum() + 1)
            share += (1 - growth) * in_fronts
            size += in_fronts / (collisions + 1).sqrt()
        return DeviceScaffold(
            inputs=Dual.cat([*inputs, *clocks, doping]),
            clocks=Dual.cat(clocks).value,
            growth=growth,
            share=share,
            in_fronts=in_fronts.value,
            initial=doping * (1 - share),
            potential_size=growth * (1 - centred.square()),
            linear_potential=scales.linear_potential(centred),
            drift=size,
        )

    def _debye_layer(self, distance: Dual) -> Dual:
        return (distance / (_LAYER * self.scales.debye_length)).decay()

    def _contact_layers(self, x: Dual, free_path: Dual, drift: Dual) -> list[Dual]:
        """The Debye layers, and the Knudsen layers, which are as strong as the drift."""
        distance = Dual.cat([x - self.axis.low, self.axis.high - x])
        return [self._debye_layer(distance), (distance / free_path).decay() * drift * _DRIFT_GAIN]

    def _plasma_oscillations(self, eps: Tensor, t: Dual, collisions: Dual) -> list[Dual]:
        """Solutions of ε² E_tt + E_t + ρE/β = 0."""
        frequency = (1 / self.scales.relaxation_time - 0.25 / eps**2).clamp(min=1e-60).sqrt() / eps
        amplitude, phase = (collisions * 0.5).decay(), t * (frequency * self._ringing)
        return [amplitude * phase.cos(), amplitude * phase.sin()]

    def _spread(self, eps: Tensor, t: Dual) -> Dual:
        """How far electrons have gone, in flight and then by diffusion, until the field acts."""
        age = t / (t / self.response_time(eps) + 1)
        return age / (age + eps**2).sqrt() * (_SPREAD * self.scales.speed)

    def state(self, decoder: Decoder, known: DeviceScaffold) -> DeviceState:
        scales = self.scales
        density, field, potential, current, modes = decoder(known.inputs).split(self._outputs)
        applied_field = varied(scales.physics.bias) / (self.axis.length * scales.field)
        return DeviceState(
            rho=(density * _DENSITY_GAIN).softplus() * known.share + known.initial,
            field=field * known.growth - applied_field,
            potential=potential * known.potential_size + known.linear_potential,
            g=(
                modes @ scales.massless.to(modes.value.dtype)
                + current * (scales.nodes * scales.maxwellian)
            )
            * known.drift,
        )

    @staticmethod
    def total_current(decoder: Decoder, known: DeviceScaffold) -> Tensor:
        return decoder(Plain(known.clocks), _CIRCUIT).value

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        when = coordinates[0].clamp(min=_INSTANT * (eps**2).clamp(max=self.t_final))
        t, x = Dual.coordinates([when, self.jumps.avoid(coordinates[1])], differentiate=False)
        rho, field, potential, g = (q.value for q in self.state(decoder, self.scaffold(eps, t, x)))
        for low, _, high in (
            () if self._steady else self.design.spans
        ):  # they hold the true doping until it has spread
            left = attenuation(self._spread(eps, t).value * (_FORGETTING / (high - low)))
            inside = (low <= x.value) & (x.value <= high)
            rho = rho + (self.scales.doping(x.value) - rho) * (left * inside)
        return self.scales.report(eps, rho, field, potential, g, v)
