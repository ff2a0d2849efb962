"""The particles that have not yet collided, from rays that lead back to a wall or to t = 0."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import attenuation
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.transport.depths import PlaneDepths, SlabDepths
from kinetic.neural.transport.flight_design import TracingDesign
from kinetic.neural.transport.velocities import between_cuts, named, ordinates
from kinetic.numerics.quadrature import gauss, on_panels
from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS


class Traced(NamedTuple):
    """Along each direction."""

    remainder: Tensor  # 1 − b, the share of f that is not the network's
    f: Tensor  # the uncollided part


class Tracer:
    def __init__(
        self, problem: TransportProblem, tracing: TracingDesign, source_rate: float, device: str
    ) -> None:
        self.problem, self.design, self.device = problem, tracing, device
        self.source_rate, self.axes = source_rate, Axis.all_of(problem, problem.periodic)
        slab, depths = self.axes[0], SlabDepths if problem.dims == 1 else PlaneDepths
        self.depths = depths(problem, tracing, source_rate, device)
        self._rule = [self._tensor(part) for part in gauss(tracing.nodes)]
        if problem.dims == 2:
            quadrants = np.linspace(0, math.tau, 5)
            self._fixed_edges = self._tensor([*quadrants, *np.mod(tracing.v_cuts, math.tau)])
            fixed = ordinates(2, tracing.nodes)
            fixed = between_cuts(2, tracing.v_cuts) if tracing.v_cuts else fixed
            self._angles = list(self._tensor(fixed.components)), self._tensor(fixed.weights)
            return
        self._fixed_edges = self._tensor([-1, 0, 1, *tracing.v_cuts, *tracing.grazing])
        # Where and when the rays started that bound a panel.
        walls = [] if problem.periodic else [slab.low, slab.high]
        starts = [(x, 0.0) for x in walls + slab.images(tracing.x_cuts)]
        starts += [(x, t) for x in walls for t in tracing.t_cuts]
        self._starts = self._tensor(starts).reshape(-1, 2).T

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=torch.float64, device=self.device)

    def trace(
        self, eps: Tensor, t: Tensor, position: list[Tensor], direction: list[Tensor]
    ) -> Traced:
        flight = t + torch.zeros_like(direction[0])
        exits = []
        for axis, x, v in zip(self.axes, position, direction, strict=True):
            if not axis.periodic:
                behind = torch.where(v > 0, x - axis.low, axis.high - x)
                exits.append(eps * behind / v.abs().clamp(min=1e-30))
                flight = flight.minimum(exits[-1])
        path = flight / eps
        origin = [x - v * path for x, v in zip(position, direction, strict=True)]
        rates = self.depths.along(origin, position)
        removal = rates.scattering / eps**2 + rates.absorption
        renewal = rates.emission + (rates.scattering / eps**2 if self.design.local else removal)
        remainder = attenuation(flight * renewal)
        if not self.design.has_data:
            return Traced(remainder, torch.zeros_like(remainder))
        where = named([axis.fold(x) for axis, x in zip(self.axes, origin, strict=True)], direction)
        initial = self.problem.initial.f
        uniform = initial.constant
        data = initial(**where) if uniform is None else flight.new_full((), uniform)
        for wall, inflow in self.problem.inflow.items():
            if uniform is not None and inflow.constant == uniform:
                continue
            name, end = WALLS[wall]
            index = "xy".index(name)
            hit = (exits[index] <= flight) & ((direction[index] > 0) != bool(end))
            given = inflow(t=t - flight, **where) if inflow.constant is None else inflow.constant
            data = torch.where(hit, given, data)
        return Traced(remainder, attenuation(flight * removal) * data)

    def own_rule(
        self, eps: Tensor, t: Tensor, x: Tensor, *y: Tensor
    ) -> tuple[list[Tensor], Tensor] | None:
        """Directions and weights that follow the uncollided part's jumps, if it has any."""
        if self.design.by_quadrant:
            angles, widths = self._on_panels(self._fronts_of_walls(t / eps, x, *y))
            return [angles.cos(), angles.sin()], widths / math.tau
        if self.problem.dims == 2:
            return self._angles if self.design.has_data else None
        jumps = self.design.has_data and (self._starts.numel() or self.design.v_cuts)
        if not (jumps or self.design.grazing):
            return None
        places, times = self._starts
        fronts = (eps * (x - places) / (t - times).clamp(min=1e-300)).clamp(-1, 1)
        v, widths = self._on_panels(fronts)
        return [v], widths / 2

    def _on_panels(self, fronts: Tensor) -> tuple[Tensor, Tensor]:
        edges = torch.cat([self._fixed_edges.expand(*fronts.shape[:-1], -1), fronts], -1)
        return on_panels(edges.sort(-1).values, *self._rule)

    def _fronts_of_walls(self, path: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The angles at which a ray first reaches back to a wall, or passes to the next one."""
        left, right, bottom, top = (
            distance
            for axis, at in zip(self.axes, (x, y), strict=True)
            for distance in (at - axis.low, axis.high - at)
        )
        fronts = []
        for quadrant, (before, after) in enumerate(pairwise((left, bottom, right, top, left))):
            corner = torch.atan2(after, before)
            first = (before / path).clamp(max=1).acos().minimum(corner)
            last = (after / path).clamp(max=1).asin().maximum(corner)
            fronts += [first + quadrant * math.pi / 2, last + quadrant * math.pi / 2]
        return torch.cat(fronts, -1)
