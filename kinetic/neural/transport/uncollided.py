"""The particles that have not yet collided, from rays that lead back to a wall or to t = 0.

A ray passes through a mirror. Behind a matt wall it meets no more walls, and brings only that
wall's share of the initial data: what else the wall sends back is left to the network.
"""

import math
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.devices import upload
from kinetic.neural.parts.dual import attenuation
from kinetic.neural.parts.motion import Motion
from kinetic.neural.transport.depths import PlaneDepths, SlabDepths
from kinetic.neural.transport.flight_design import TracingDesign
from kinetic.neural.transport.folding import ray_axes, walls_along
from kinetic.neural.transport.velocities import between_cuts, named, ordinates
from kinetic.numerics.quadrature import gauss, on_panels, polar
from kinetic.problems import TransportProblem
from kinetic.problems.parameters import varied
from kinetic.problems.transport import COMPONENTS
from kinetic.problems.transport_sides import Side

_ALMOST = 1 - 1e-15  # the slope of an arcsine is finite here
_MOST_GAIN = 60  # e-folds along a ray; an endless one that carries nothing must not give 0 · ∞


class Traced(NamedTuple):
    """Along each direction."""

    remainder: Tensor  # 1 − b, the share of f that is not the network's
    f: Tensor  # the uncollided part


class _Rays(NamedTuple):
    remainder: Tensor
    surviving: Tensor
    start: Tensor  # the time
    origin: dict[str, Tensor]  # the place and the direction then
    hits: dict[str, Tensor]  # by wall, whether the ray starts or is reflected diffusely there


class Tracer:
    """`scattered` is the share of the scattering that is not taken for flying straight on.

    Attributes:
        beams: the components of the directions that beams have, and that mirrors turn them into.
    """

    def __init__(
        self,
        problem: TransportProblem,
        tracing: TracingDesign,
        source_rate: float,
        device: str,
        scattered: float = 1.0,
    ) -> None:
        self.problem, self.design, self.device = problem, tracing, device
        self.source_rate, self.axes, self._scattered = source_rate, ray_axes(problem), scattered
        slab, depths = self.axes[0], SlabDepths if problem.dims == 1 else PlaneDepths
        self.depths = depths(problem, tracing, source_rate, device)
        self._matt = {w: a for w, a in problem.albedos.items() if a and w not in problem.mirrors}
        turned = {
            tuple(np.multiply(signs, beam.direction))
            for beam in problem.beams.values()
            for signs in product(*((1, -1) if any(axis.mirrors) else (1,) for axis in self.axes))
        }
        self.beams = np.reshape(sorted(turned), (-1, problem.dims)).T
        self._rule = [self._tensor(part) for part in gauss(tracing.nodes)]
        if problem.dims == 2:
            quadrants = np.linspace(0, math.tau, 5)
            self._fixed_edges = self._tensor([*quadrants, *np.mod(tracing.v_cuts, math.tau)])
            fixed = ordinates(2, tracing.nodes)
            fixed = (between_cuts(2, tracing.v_cuts) if tracing.v_cuts else fixed).on_rings(
                tracing.rings
            )
            self._angles = list(self._tensor(fixed.components)), self._tensor(fixed.weights)
            return
        cuts = [*tracing.v_cuts, *(-v for v in tracing.v_cuts if slab.folds)]
        self._fixed_edges = self._tensor([-1, 0, 1, *cuts, *tracing.grazing])
        self._cuts = Motion(problem, "x", tracing.x_cuts), Motion(problem, "t", tracing.t_cuts)

    def _starts(self) -> list[tuple[Any, Any]]:
        """Where and when the rays started that bound a panel."""
        (slab,), (places, times) = self.axes, (cuts.places() for cuts in self._cuts)
        walls = [] if slab.periodic else list(slab.ends)
        return [(x, 0.0) for x in walls + slab.images(places)] + list(product(walls, times))

    def beam_directions(self) -> list[Tensor]:
        """`beams`, at each point where a parameter turns one in a slab."""
        directions = list(self._tensor(self.beams))
        for wall, beam in self.problem.beams.items():
            if isinstance(cosine := self._cosine(wall), Tensor):
                own = self._tensor(np.sign(self.beams[0]) * (np.abs(self.beams[0]) == beam.cosine))
                directions[0] = directions[0] + own * (cosine - beam.cosine)
        return directions

    def _cosine(self, wall: str) -> Any:
        side, own = self.problem.sides[wall], self.problem.beams[wall].cosine
        return abs(varied(side.v)) if self.problem.dims == 1 and isinstance(side, Side) else own

    def _tensor(self, values: Any) -> Tensor:
        return upload(values, self.device, torch.float64)

    def trace(
        self, eps: Tensor, t: Tensor, position: list[Tensor], direction: list[Tensor]
    ) -> Traced:
        rays = self._follow(eps, t, position, direction)
        if not self.design.has_data:
            return Traced(rays.remainder, torch.zeros_like(rays.remainder))
        uniform = self.problem.initial.f.constant
        initial = self.problem.initial.f(**rays.origin) if uniform is None else uniform
        data = initial.double() if torch.is_tensor(initial) else self._tensor(initial)
        for wall, hit in rays.hits.items():
            if wall in self._matt:
                data = torch.where(hit, initial * varied(self._matt[wall]), data)
            elif (inflow := self.problem.inflow[wall]).constant is None:
                data = torch.where(hit, inflow(t=rays.start, **rays.origin), data)
            elif inflow.constant != uniform:
                data = torch.where(hit, inflow.constant, data)
        return Traced(rays.remainder, rays.surviving * data)

    def beamed(self, eps: Tensor, t: Tensor, position: list[Tensor]) -> Tensor:
        """What the beams add to ρ, along each of the directions in `beams`."""
        rays = self._follow(eps, t, position, self.beam_directions())
        place = {name: rays.origin[name] for name in self.problem.domain.axes}
        total = torch.zeros_like(rays.surviving)
        for wall, beam in self.problem.beams.items():
            components = zip(
                COMPONENTS[self.problem.dims],
                self._tensor(np.abs(self.beams)),
                beam.direction,
                strict=True,
            )
            astray = sum(
                (rays.origin[name].sign() * size - v).abs() for name, size, v in components
            )
            sent = beam.flux(t=rays.start, **place) / self._cosine(wall)
            total = total + torch.where(rays.hits[wall] & (astray <= 0), sent, 0.0)
        return total * rays.surviving

    def _follow(
        self, eps: Tensor, t: Tensor, position: list[Tensor], direction: list[Tensor]
    ) -> _Rays:
        flight = whole = t + torch.zeros_like(direction[0])
        exits, hits = {}, {}
        for axis, x, v in zip(self.axes, position, direction, strict=True):
            if not axis.periodic:
                behind = torch.where(v > 0, x - axis.ends[0], axis.ends[1] - x)
                exits[axis] = eps * behind / v.abs().clamp(min=1e-30)
                flight = flight.minimum(exits[axis])
        for axis, v in zip(exits, direction, strict=False):
            for end, wall in enumerate(walls_along(axis.name)):
                if not axis.mirrors[end]:  # a mirror opposite shows it from both sides
                    hits[wall] = exits[axis] <= flight
                    if not axis.mirrors[1 - end]:
                        hits[wall] = hits[wall] & ((v > 0) != bool(end))
        for wall in self._matt:
            flight = torch.where(hits[wall], whole, flight)
        path = flight / eps
        origin = [x - v * path for x, v in zip(position, direction, strict=True)]
        rates = self.depths.along(origin, position)
        scattering = rates.scattering * self._scattered / eps**2
        removal = scattering + rates.absorption
        renewal = rates.emission + (scattering if self.design.local else removal)
        place = [axis.fold(x) for axis, x in zip(self.axes, origin, strict=True)]
        turned = [
            axis.turned(x, v) for axis, x, v in zip(self.axes, origin, direction, strict=True)
        ]
        surviving = attenuation((flight * removal).clamp(min=-_MOST_GAIN))
        return _Rays(
            attenuation(flight * renewal), surviving, t - flight, named(place, turned), hits
        )

    def own_rule(
        self, eps: Tensor, t: Tensor, x: Tensor, *y: Tensor
    ) -> tuple[list[Tensor], Tensor] | None:
        """Directions and weights that follow the uncollided part's jumps, if it has any."""
        if self.design.by_quadrant and not self.design.dark:
            return self._between_fronts(t / eps, x, *y)
        if self.problem.dims == 2:
            return self._angles if self.design.has_data else None
        starts = self._starts()
        jumps = self.design.has_data and (starts or self.design.v_cuts)
        if not (jumps or self.design.grazing):
            return None
        fronts = [
            (eps * (x - place) / (t - time).clamp(min=1e-300)).clamp(-1, 1)
            for place, time in starts
        ]
        v, widths = self._on_panels(torch.cat(fronts, -1) if fronts else x[..., :0])
        return [v], widths / 2

    def _on_panels(self, fronts: Tensor) -> tuple[Tensor, Tensor]:
        edges = torch.cat([self._fixed_edges.expand(*fronts.shape[:-1], -1), fronts], -1)
        return on_panels(edges.sort(-1).values, *self._rule)

    def _between_fronts(self, path: Tensor, x: Tensor, y: Tensor) -> tuple[list[Tensor], Tensor]:
        if not self.design.rings:
            angles, widths = self._on_panels(self._fronts_of_walls(path, x, y))
            return [angles.cos(), angles.sin()], widths / math.tau
        rings = []
        for length, share in np.transpose(polar(self.design.rings)).tolist():
            angles, widths = self._on_panels(self._fronts_of_walls(path * length, x, y))
            rings.append(
                (angles.cos() * length, angles.sin() * length, widths * (share / math.tau))
            )
        *direction, weights = (torch.cat(parts, -1) for parts in zip(*rings, strict=True))
        return direction, weights

    def _fronts_of_walls(self, path: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The angles at which a ray first reaches back to a wall, or passes to the next one."""
        left, right, bottom, top = (
            distance
            for axis, at in zip(self.axes, (x, y), strict=True)
            for distance in (at - axis.ends[0], axis.ends[1] - at)
        )
        fronts = []
        for quadrant, (before, after) in enumerate(pairwise((left, bottom, right, top, left))):
            corner = torch.atan2(after, before)
            first = (before / path).clamp(max=_ALMOST).acos().minimum(corner)
            last = (after / path).clamp(max=_ALMOST).asin().maximum(corner)
            fronts += [first + quadrant * math.pi / 2, last + quadrant * math.pi / 2]
        return torch.cat(fronts, -1)
