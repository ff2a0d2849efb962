"""From a design and a network to f and the fields of linear transport, in a slab or a rectangle.

The distribution is f = f_free + b h. The uncollided part f_free is known in closed form, and
holds the initial data, the inflow and all fronts. The factor b rises from 0 where a particle
enters to 1 after a collision, so f meets its data whatever h is. The network N gives h = m + g:

    m = base + envelope · N₀,      g = anisotropy · N_v + in_layers · N'_v,      ⟨g⟩ = 0,

and the current ⟨v g⟩ has an output of its own. The known factors give each the size that it has at
that ε, time and place, material by material. The numbers here are part of what stored runs predict.
"""

from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Axis, Steps, differentiate
from kinetic.neural.parts.interpolation import applied
from kinetic.neural.parts.motion import Motion
from kinetic.neural.parts.network import Decoder
from kinetic.neural.transport.angles import Angles
from kinetic.neural.transport.design import TransportDesign
from kinetic.neural.transport.fronts import Fronts, Sites, layer
from kinetic.neural.transport.pulse import Pulse
from kinetic.neural.transport.survey import without_guess
from kinetic.neural.transport.uncollided import Traced, Tracer
from kinetic.neural.transport.velocities import named
from kinetic.problems import TransportProblem
from kinetic.problems.transport import COMPONENTS, FLUXES
from kinetic.results import Velocities

_INVERSE_DIFFUSIVITY = 3  # 1/⟨v²⟩ in a slab
_SETTLING_SHARE = 3  # a front that has crossed 1/3 of the domain is near its steady state
_TRAVEL_GAIN = 2  # gives the logarithm of the distance travelled a range like the other inputs
_LAYER_SIZE = 0.3  # of g in a kinetic layer, beside the size of f
_CURRENT = 0.5  # about ⟨v g⟩ for a g of size 1
_EARLIEST = 1e-12  # of a collision time: the instant that stands for t = 0
_FOR_EVER = 1e4  # times that in which a steady state sets in
_AT_MIRRORS = 0.25  # of an axis, at most, over which what is odd in a mirror rises from 0
_FELT = 1e-7  # a smaller uncollided share needs no finer rule
_LEAST_DENSITY = 1e-12  # of the size of f, where the data are not negative


class Clock(NamedTuple):
    """Time, on the scales of one ε."""

    scale: Tensor  # in which the data's features are crossed
    collision_rate: Tensor
    collisions: Dual  # so far
    growth: Dual  # from 0 at the start to 1 once the initial data are forgotten
    age: Dual  # of the fronts; it stops growing at a steady state


@dataclass
class Known(Points):
    """The network's inputs, and the functions that its outputs are scaled by and added to."""

    features: Dual
    base: Dual
    size: Dual
    mirrored: list[Dual]  # for each axis that has a mirror: 1 there, and 0 far from it
    envelope: Dual
    anisotropy: Dual
    current: Dual  # a channel for each axis
    at_walls: Dual
    at_interfaces: Dual  # a channel for each axis


class Collided(NamedTuple):
    mean: Dual  # m
    deviation: Dual  # g
    currents: Dual  # ⟨v g⟩ along each axis, free of the round-off of a layer's much larger g


class Uncollided(NamedTuple):
    """On the network's directions, and means on a finer rule that follows the jumps in v."""

    remainder: Tensor  # 1 − b
    f: Tensor
    beams: Tensor | None  # what they add to ρ, by direction
    density: Tensor  # ⟨f_free⟩, with the beams
    missed: Tensor  # what the network's directions miss of ⟨1 − b⟩
    currents: list[Tensor]  # ⟨v f_free⟩
    missed_currents: list[Tensor]  # and what they miss of ⟨v (1 − b)⟩


def crossing_time(eps: Tensor, length: float, sigma: Tensor | float) -> Tensor:
    """How long particles take to cross a length: by diffusion, or in free flight."""
    return _INVERSE_DIFFUSIVITY * (sigma * length**2 + eps * length)


class TransportAnsatz:
    def __init__(self, problem: TransportProblem, design: TransportDesign, device: str) -> None:
        problem = without_guess(problem)
        self.problem, self.design, self.final = problem, design, design.settled or problem.t_final
        self.angles = Angles(problem, design)
        self.scattered = 1 - self.angles.scattering.forward
        self.tracer = Tracer(problem, design.tracing, design.source_rate, device, self.scattered)
        self.tensor = tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self.axes = Axis.all_of(problem, problem.periodic)
        self.length = min(axis.length for axis in self.axes)
        self.feature_length = 1 / max(axis.wavenumber for axis in design.axes)
        self.sites = [Sites(problem, design, index, device) for index in range(problem.dims)]

        self.pulse = (
            Pulse(design.pulse, self.axes, design.sigma, problem.kappa, self.final)
            if design.pulse
            else None
        )
        own = self.angles.own
        self.labels, self._layered = own.labels, any(sites.count for sites in self.sites)
        self.outputs = [1, problem.dims, len(own.labels), len(own.labels) * self._layered]
        self._interfaces = any(sites.has_inner for sites in self.sites)
        self.directions, self.weights = list(tensor(own.components)), tensor(own.weights)
        self.mean = self.weights.float()[:, None]  # takes the network's channels to their mean
        current = (own.components * own.weights).T
        carrier = own.components / (own.components**2 @ own.weights)[:, None]  # of a unit current
        self._tests = tensor(own.weights[:, None]), tensor(current), tensor(carrier)
        self._other_axis = tensor(1 - np.eye(problem.dims))
        self._anisotropic = not problem.initial.f.variables.isdisjoint(COMPONENTS[problem.dims])
        fine, axes = self.angles.fine, enumerate(self.tracer.axes)
        self.fine_rule = list(tensor(fine.components)), tensor(fine.weights[:, None])
        self._odd_parts = {i: tensor(self.angles.odd_part(i)) for i, a in axes if any(a.mirrors)}
        self._background, self._size, self.jumps = (
            tensor([design.background]),
            tensor([design.size]),
            None,
        )
        if problem.dims == 1:
            (sites,) = self.sites
            motion = Motion(problem, "x", sites.design.sites[sites.walls :])
            self.jumps = Steps(
                self._initial_density, sites.axis, sites.places[sites.walls :], motion
            )

    def when(self, t: Tensor) -> Tensor:
        """A steady state stands at one time, by which all is forgotten."""
        return t.clamp(0, 0) + _FOR_EVER * self.final if self.problem.steady else t

    def variables(self, coordinates: list[Tensor], differentiate: bool = True) -> list[Dual]:
        """A steady state has no slope in time."""
        if not self.problem.steady:
            return Dual.coordinates(coordinates, differentiate)
        position = Dual.coordinates(coordinates[1:], differentiate)
        return [position[0].constant(self.when(coordinates[0])), *position]

    def clock(self, eps: Tensor, t: Dual) -> Clock:
        sigma = self.design.sigma
        scale = crossing_time(eps, self.feature_length, sigma).clamp(max=self.final)
        settling = crossing_time(eps, self.length / _SETTLING_SHARE, sigma)
        rate = sigma / eps**2
        return Clock(scale, rate, t * rate, (t / scale).rise(), t / (t / settling + 1))

    def fronts(self, eps: Tensor, clock: Clock, position: list[Dual]) -> dict[int, Fronts]:
        """By the index of each axis that has sites."""
        along = enumerate(zip(self.sites, position, strict=True))
        return {i: sites.fronts(eps, clock.age, x) for i, (sites, x) in along if sites.count}

    def known(
        self, eps: Tensor, coordinates: list[Dual], clock: Clock, fronts: dict[int, Fronts]
    ) -> Known:
        (t, *position), design = coordinates, self.design
        # Away from the fronts, g is as small beside m as a mean free path is beside the features.
        smooth = (1 + clock.scale * clock.collision_rate).rsqrt()
        quickest = (t * (1 / clock.scale + design.fastest_rate)).rise()
        envelope = quickest + (smooth if self._anisotropic else smooth**2)
        anisotropy, at_walls, at_interfaces = t.constant(smooth), t * 0, [t * 0] * len(position)
        currents = []
        inputs = [] if self.problem.steady else [*self._in_time(eps, t, clock), quickest]
        for sites, x, along in zip(self.sites, position, design.axes, strict=True):
            inputs.append(
                sites.axis.features(x, along.wavenumber * (not self.pulse), along.harmonics)
            )
            hats, current = sites.by_material(eps, x)
            inputs.append(hats)
            currents.append(current)
        for index, front in fronts.items():
            sites = self.sites[index]
            more, layers = sites.inputs_and_layers(front)
            parts = (
                (layers * (1 - sites.inner), layers * sites.inner)
                if self.tracer.axes[index].folds
                else sites.split(layers)
            )
            outer, inner = (part.union() * _LAYER_SIZE for part in parts)
            inputs, at_walls, at_interfaces[index] = inputs + more, at_walls + outer, inner
            envelope += sites.freedom(eps, t, clock.growth, front).union()
            anisotropy += (front.bump / (front.thickness + 1)).union()
        if design.builds_in_density:
            base = self._fading_density(position, clock, fronts)
        else:
            base, envelope = t.constant(self._background), t * 0 + 1
        current = Dual.cat([part + anisotropy for part in currents]) * _CURRENT
        scales = envelope, anisotropy, current, at_walls, Dual.cat(at_interfaces)
        size, inputs = t.constant(self._size), [*inputs, base / design.size]
        if self.pulse:
            size, more = self.pulse.size_and_inputs(eps, t, position)
            inputs += more
        if design.growth:
            base, size = (part * (t * design.growth).exp() for part in (base, size))
        factor = size if self.pulse or design.growth else design.size
        mirrored = [self._mirrored(index, position[index]) for index in self._odd_parts]
        return Known(Dual.cat(inputs), base, size, mirrored, *(scale * factor for scale in scales))

    def _mirrored(self, index: int, x: Dual) -> Dual:
        axis, sites, total = self.tracer.axes[index], self.design.axes[index].sites, x * 0 + 1
        for wall in compress((axis.low, axis.high), axis.mirrors):
            nearest = min(abs(site - wall) for site in sites if site != wall)
            reach = min(nearest, self.feature_length, _AT_MIRRORS * axis.length)
            total *= ((x - wall) * (1 / reach if wall == axis.low else -1 / reach)).tanh()
        return 1 - total

    def known_at(self, eps: Tensor, coordinates: list[Tensor]) -> Known:
        """Without slopes."""
        t, *position = duals = self.variables(coordinates, differentiate=False)
        clock = self.clock(eps, t)
        return self.known(eps, duals, clock, self.fronts(eps, clock, position))

    def state(self, decoder: Decoder, known: Known) -> Collided:
        outputs = decoder(known.features).to(known.base.value.dtype)
        change, flow, modes, layer_modes = outputs.split(self.outputs)
        mean, current, carrier = (matrix.to(outputs.value.dtype) for matrix in self._tests)
        deviation, currents = modes * known.anisotropy, flow * known.current
        # Outputs of their own, since g is of order 1 in a layer and ε next to it.
        if self._layered:
            carried, in_layers = layer_modes @ current, known.at_walls
            if self.sites[0].walls:
                currents += carried * in_layers
            if self._interfaces:  # a layer this thin could not hold what a current left in it
                in_layers += known.at_interfaces.sum()
            if self._interfaces and self.problem.dims > 1:
                currents += carried * (known.at_interfaces @ self._other_axis.to(mean.dtype))
            deviation += layer_modes * in_layers
        deviation += (currents - deviation @ current) @ carrier - deviation @ mean
        for (index, odd), mirrored in zip(self._odd_parts.items(), known.mirrored, strict=True):
            deviation -= (deviation @ odd.to(mean.dtype)) * mirrored
            currents *= 1 - mirrored * (1 - self._other_axis[index].to(mean.dtype))
        return Collided(change * known.envelope + known.base, deviation, currents)

    def uncollided(
        self, eps: Tensor, t: Tensor, position: list[Tensor], sparing: bool
    ) -> Uncollided:
        own = self.tracer.trace(eps, t, position, self.directions)
        coarse = _moments(own, self.directions, self.weights)
        # The finer rule is long, and most points have nothing left to trace.
        if self.design.rings and sparing:
            felt = own.remainder.amax(-1) > _FELT
            fine = Traced(*(part.clone() for part in coarse))
            some = (part.expand_as(t)[felt] for part in (eps, t, *position))
            for part, found in zip(fine, self._finely(*some) or (), strict=False):
                part[:, felt] = found
        else:
            fine = self._finely(eps, t, *position) or coarse
        (density, *currents), (missed, *missed_currents) = fine.f, fine.remainder - coarse.remainder
        beams = self.tracer.beamed(eps, t, position) if self.problem.beams else None
        if beams is not None:
            density = density + beams.sum(-1, keepdim=True)
            along = zip(currents, self.tracer.beam_directions(), strict=True)
            currents = [current + (beams * v).sum(-1, keepdim=True) for current, v in along]
        return Uncollided(*own, beams, density, missed, currents, missed_currents)

    def _finely(self, eps: Tensor, t: Tensor, *position: Tensor) -> Traced | None:
        rule = self.tracer.own_rule(eps, t, *position) if t.numel() else None
        return rule and _moments(self.tracer.trace(eps, t, list(position), rule[0]), *rule)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities, sparing: bool
    ) -> dict[str, Tensor]:
        design, dims, (t, *position) = self.design, self.problem.dims, coordinates
        t = self.when(t).clamp(min=_EARLIEST * (eps**2 / design.sigma).clamp(max=self.final))
        if self.jumps is not None:
            position = [self.jumps.avoid(position[0])]
        mean, deviation, _ = (
            p.value for p in self.state(decoder, self.known_at(eps, [t, *position]))
        )
        free = self.uncollided(eps, t, position, sparing)
        collided = (1 - free.remainder) * (mean + deviation)
        added = collided @ self.weights[:, None] - mean * free.missed
        if design.non_negative:
            added = added.clamp(min=_LEAST_DENSITY * design.size)
        fields = {"rho": free.density + added}
        by_axis = FLUXES[dims], free.currents, free.missed_currents, self.directions
        for name, current, missed, speed in zip(*by_axis, strict=True):
            carried = collided @ (self.weights * speed)[:, None] - mean * missed
            fields[name] = (current + carried) / eps
        if isinstance(v, np.ndarray):  # the fronts and the inflow are traced; only h is smooth
            asked, between, over_rings = self.angles.around(v)
            remainder, uncollided = self.tracer.trace(
                eps, t, position, list(self.tensor(asked.components))
            )
            f = uncollided + (1 - remainder) * (mean + applied(deviation, between))
            fields["f"] = applied(f, over_rings) if design.rings else f
        return fields

    def _in_time(self, eps: Tensor, t: Dual, clock: Clock) -> list[Dual]:
        rarefaction = 1 / (clock.collisions + 1).sqrt()
        travelled = t * rarefaction / (eps * self.feature_length)
        return [
            t * (2 / self.final) - 1,
            clock.growth,
            rarefaction,
            layer(clock.collisions),
            (travelled + 1).log() * _TRAVEL_GAIN,
        ]

    def _fading_density(
        self, position: list[Dual], clock: Clock, fronts: dict[int, Fronts]
    ) -> Dual:
        """The initial density, with its jumps spread out, on its way to the background."""
        if (uniform := self.problem.initial.f.constant) is not None:
            return position[0].constant(
                position[0].value.new_full([1], uniform, dtype=torch.float64)
            )
        density = differentiate(self._initial_density, position)
        if self.jumps is not None and fronts:
            density += self.jumps.weighed(self.sites[0].smoothing(fronts[0]))
        return (density - self.design.background) * (1 - clock.growth) + self.design.background

    def _initial_density(self, *position: Tensor) -> Tensor:
        f, (directions, weights) = self.problem.initial.f, self.fine_rule
        along = zip(self.axes, position, self.design.axes, strict=True)
        at = [axis.skip(x, design.skipped) for axis, x, design in along]
        density = f(**named(at, directions)) @ weights if self._anisotropic else f(**named(at))
        for cavity in self.design.cavities:
            depth = (position[0] - cavity.low) % self.axes[0].length
            density = torch.where(depth < cavity.high - cavity.low, cavity.density, density)
        return density


def _moments(traced: Traced, direction: list[Tensor], weights: Tensor) -> Traced:
    """The mean of each part, and then its current along each axis, stacked."""
    masses = (part * weights for part in traced)
    sums = (
        torch.stack([m.sum(-1), *(torch.linalg.vecdot(m, v) for v in direction)]) for m in masses
    )
    return Traced(*(total[..., None] for total in sums))
