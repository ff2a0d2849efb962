"""From a design and a network to f and the fields of linear transport, in a slab or a rectangle.

The distribution is f = f_free + b h. The uncollided part f_free is known in closed form, and
holds the initial data, the inflow and all fronts. The factor b rises from 0 where a particle
enters to 1 after a collision, so f meets its data whatever h is. The network N gives h = m + g:

    m = base + envelope · N₀,      g = anisotropy · N_v + in_layers · N'_v,      ⟨g⟩ = 0.

The known factors give m and g the sizes that they have at each ε, t and x. The numbers here are
part of what stored runs predict.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Axis, Steps, differentiate
from kinetic.neural.parts.interpolation import applied, between_angles, between_half_ranges
from kinetic.neural.parts.network import Decoder
from kinetic.neural.retired.transport.design import TransportDesign
from kinetic.neural.transport.uncollided import Tracer
from kinetic.neural.transport.velocities import between_cuts, named, ordinates
from kinetic.problems import TransportProblem
from kinetic.problems.transport import COMPONENTS, FLUXES
from kinetic.results import Velocities

_INVERSE_DIFFUSIVITY = 3  # 1/⟨v²⟩ in a slab
_SETTLING_SHARE = 3  # a front that has crossed 1/3 of the domain is near its steady state
_FRONT_EXPONENT = 0.25  # exp(−s²/4) is the heat kernel in the similarity variable s
_TRAVEL_GAIN = 2  # gives the logarithm of the distance travelled a range like the other inputs
_LAYER_SLOPE, _LAYER_CURVATURE = 0.5, 0.05  # exp(−z/2 − z²/20) is 5e-8 at 14 mean free paths
_GRAZING_RATE = 4  # slow particles make a second layer, this many times thinner
_LAYER_SIZE = 0.3  # of g in a kinetic layer, beside the size of f
_EARLIEST = 1e-12  # of a collision time: the instant that stands for t = 0
_LEAST_DENSITY = 1e-12  # of the size of f, where the data are not negative


class Clock(NamedTuple):
    """Time, on the scales of one ε."""

    scale: Tensor  # in which the data's features are crossed
    collision_rate: Tensor
    collisions: Dual  # so far
    growth: Dual  # from 0 at the start to 1 once the initial data are forgotten


class Fronts(NamedTuple):
    """What spreads from the sites of one axis. The channels are the sites, walls first."""

    age: Dual  # it stops growing at a steady state
    similarity: Dual  # the offset in widths of the front
    bump: Dual
    depth: Dual | None  # from the two walls, in mean free paths or widths of the front


@dataclass
class Known(Points):
    """The network's inputs, and the functions that its outputs are scaled by and added to."""

    features: Dual
    base: Dual
    envelope: Dual
    anisotropy: Dual
    in_layers: Dual


def crossing_time(eps: Tensor, length: float, sigma: Tensor | float) -> Tensor:
    """How long particles take to cross a length: by diffusion, or in free flight."""
    return _INVERSE_DIFFUSIVITY * (sigma * length**2 + eps * length)


def _layer(depth: Dual) -> Dual:
    """An input for a kinetic layer. It has died out where the layer's collocation points end, or
    the network would use its tail to hide a jump where no point looks."""
    return (depth * _LAYER_SLOPE + depth.square() * _LAYER_CURVATURE).decay()


class TransportAnsatz:
    def __init__(self, problem: TransportProblem, design: TransportDesign, device: str) -> None:
        self.problem, self.design, self.tracer = (
            problem,
            design,
            Tracer(problem, design.tracing, design.source_rate, device),
        )
        self.tensor = tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self.axes = Axis.all_of(problem, problem.periodic)
        self.length = min(axis.length for axis in self.axes)
        self.feature_length = 1 / max(axis.wavenumber for axis in design.axes)
        self.sites = [tensor(axis.sites) for axis in design.axes]
        self.site_sigma = [tensor(axis.site_sigma) for axis in design.axes]
        self.walls = 0 if problem.periodic else 2

        own, cuts = ordinates(problem.dims, design.directions), design.tracing.v_cuts
        self.labels, self.outputs = (
            own.labels,
            [1, len(own.labels), len(own.labels) * bool(self.walls)],
        )
        self.directions, self.weights = list(tensor(own.components)), tensor(own.weights)
        self.mean = self.weights.float()[:, None]  # takes the network's channels to their mean
        rule = between_cuts(problem.dims, cuts) if cuts else own
        self._density_rule = list(tensor(rule.components)), tensor(rule.weights[:, None])
        self._mean_density = tensor([design.mean_density])
        self.jumps = None
        if problem.dims == 1:
            self.jumps = Steps(self._initial_density, self.axes[0], self.sites[0][self.walls :])

    def clock(self, eps: Tensor, t: Dual) -> Clock:
        sigma = self.design.sigma
        scale = crossing_time(eps, self.feature_length, sigma).clamp(max=self.problem.t_final)
        rate = sigma / eps**2
        return Clock(scale, rate, t * rate, (t / scale).rise())

    def front_width(self, eps: Tensor, t: Dual, index: int) -> tuple[Dual, Dual]:
        """The age of the fronts along an axis, and their width at each site."""
        settling = crossing_time(eps, self.length / _SETTLING_SHARE, self.design.sigma)
        age = t / (t / settling + 1)
        return age, age / (age * self.site_sigma[index] + eps**2).sqrt()

    def fronts(self, eps: Tensor, t: Dual, position: list[Dual]) -> dict[int, Fronts]:
        """By the index of each axis that has sites."""
        found = {}
        for index, (axis, x, sites) in enumerate(zip(self.axes, position, self.sites, strict=True)):
            if len(sites):
                age, width = self.front_width(eps, t, index)
                offset = axis.offset(x, sites)
                similarity, depth = offset / width, None
                if self.walls:
                    distance, widths = (self._split(d)[0].abs() for d in (offset, similarity))
                    depth = distance * (self.site_sigma[index][:2] / eps) + widths
                bump = (similarity.square() * _FRONT_EXPONENT).decay()
                found[index] = Fronts(age, similarity, bump, depth)
        return found

    def known(
        self, eps: Tensor, coordinates: list[Dual], clock: Clock, fronts: dict[int, Fronts]
    ) -> Known:
        (t, *position), size = coordinates, self.design.size
        layers = {index: _layer(f.depth) for index, f in fronts.items() if f.depth is not None}
        # Away from the fronts, g is as small beside m as a mean free path is beside the features.
        smooth = (1 + clock.scale * clock.collision_rate).rsqrt()
        envelope, anisotropy, in_layers = clock.growth + smooth, t.constant(smooth), t * 0
        for index, front in fronts.items():
            collisions = front.age * (self.site_sigma[index] / eps**2)
            envelope += front.bump.sum()
            anisotropy += (front.bump / (collisions + 1).sqrt()).sum()
        for layer in layers.values():
            in_layers += layer.sum() * _LAYER_SIZE
        if self.design.builds_in_density:
            base = self._fading_density(position, clock, fronts)
        else:
            base, envelope = t.constant(self._mean_density), t * 0 + 1
        inputs = [*self._in_time(eps, t, clock), *self._in_space(position, fronts, layers)]
        features = Dual.cat([*inputs, base / size])
        return Known(features, base, envelope * size, anisotropy * size, in_layers * size)

    def known_at(self, eps: Tensor, coordinates: list[Tensor]) -> Known:
        """Without slopes."""
        t, *position = duals = Dual.coordinates(coordinates, differentiate=False)
        return self.known(eps, duals, self.clock(eps, t), self.fronts(eps, t, position))

    def state(self, decoder: Decoder, known: Known) -> tuple[Dual, Dual]:
        """m and g."""
        change, modes, layer_modes = decoder(known.features).split(self.outputs)
        deviation = modes * known.anisotropy
        if self.walls:  # outputs of their own: g is of order 1 in the layer, and ε next to it
            deviation += layer_modes * known.in_layers
        deviation -= deviation @ self.mean.to(deviation.value.dtype)
        return change * known.envelope + known.base, deviation

    def uncollided_moments(
        self, eps: Tensor, t: Tensor, position: list[Tensor], on_ordinates: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """⟨f⟩ and ⟨v f⟩ of the uncollided part, given its values on the network's directions."""
        f, direction, weights = on_ordinates, self.directions, self.weights
        if (rule := self.tracer.own_rule(eps, t, position[0])) is not None:
            direction, weights = rule
            f = self.tracer.trace(eps, t, position, direction).f
        mass = f * weights
        return mass.sum(-1, keepdim=True), [(mass * v).sum(-1, keepdim=True) for v in direction]

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        design, dims, (t, *position) = self.design, self.problem.dims, coordinates
        t = t.clamp(min=_EARLIEST * (eps**2 / design.sigma).clamp(max=self.problem.t_final))
        if self.jumps is not None:
            position = [self.jumps.avoid(position[0])]
        mean, deviation = (p.value for p in self.state(decoder, self.known_at(eps, [t, *position])))
        remainder, uncollided = self.tracer.trace(eps, t, position, self.directions)
        density, currents = self.uncollided_moments(eps, t, position, uncollided)
        collided = (1 - remainder) * (mean + deviation)
        added = collided @ self.weights[:, None]
        if design.non_negative:
            added = added.clamp(min=_LEAST_DENSITY * design.size)
        fields = {"rho": density + added}
        for name, current, speed in zip(FLUXES[dims], currents, self.directions, strict=True):
            fields[name] = (current + collided @ (self.weights * speed)[:, None]) / eps
        if isinstance(v, np.ndarray):  # the fronts and the inflow are traced; only h is smooth
            directions = self.tensor(np.array([v] if dims == 1 else [np.cos(v), np.sin(v)]))
            remainder, uncollided = self.tracer.trace(eps, t, position, list(directions))
            matrix = (between_half_ranges if dims == 1 else between_angles)(self.labels, v)
            fields["f"] = uncollided + (1 - remainder) * (mean + applied(deviation, matrix))
        return fields

    def _split(self, by_site: Dual) -> list[Dual]:
        """The channels of the walls, and those of the other sites."""
        return by_site.split([self.walls, by_site.value.shape[-1] - self.walls])

    def _in_time(self, eps: Tensor, t: Dual, clock: Clock) -> list[Dual]:
        rarefaction = 1 / (clock.collisions + 1).sqrt()
        travelled = t * rarefaction / (eps * self.feature_length)
        return [
            t * (2 / self.problem.t_final) - 1,
            clock.growth,
            rarefaction,
            _layer(clock.collisions),
            (travelled + 1).log() * _TRAVEL_GAIN,
        ]

    def _in_space(
        self, position: list[Dual], fronts: dict[int, Fronts], layers: dict[int, Dual]
    ) -> list[Dual]:
        inputs = []
        for index, (axis, along) in enumerate(zip(self.axes, self.design.axes, strict=True)):
            inputs.append(axis.features(position[index], along.wavenumber, along.harmonics))
            if front := fronts.get(index):
                inputs += [
                    front.bump,
                    front.bump * front.similarity,
                    front.similarity.abs().decay(),
                ]
                if front.depth is not None:
                    inputs += [layers[index], (front.depth * _GRAZING_RATE).decay()]
        return inputs

    def _fading_density(
        self, position: list[Dual], clock: Clock, fronts: dict[int, Fronts]
    ) -> Dual:
        """The initial density, with its jumps spread out, on its way to its mean."""
        density = differentiate(self._initial_density, position)
        if self.jumps is not None and fronts:
            density += self.jumps.smoothing(self._split(fronts[0].similarity)[1])
        return (density - self.design.mean_density) * (1 - clock.growth) + self.design.mean_density

    def _initial_density(self, *position: Tensor) -> Tensor:
        f, (directions, weights) = self.problem.initial.f, self._density_rule
        along = zip(self.axes, position, self.design.axes, strict=True)
        at = [axis.skip(x, design.skipped) for axis, x, design in along]
        if f.variables.isdisjoint(COMPONENTS[self.problem.dims]):
            return f(**named(at))
        return f(**named(at, directions)) @ weights
