"""The particles that have not yet collided, from rays that lead back to a wall or to t = 0."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import attenuation
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.transport.design import TransportDesign
from kinetic.neural.transport.velocities import between_cuts, ordinates
from kinetic.numerics.quadrature import gauss, on_panels
from kinetic.problems import Formula, TransportProblem
from kinetic.problems.transport import COMPONENTS, WALLS

_SHORT_RAY = 1e-9  # of the slab: on a shorter one a difference of optical depths is round-off


def named(position: Sequence[Any], direction: Sequence[Any] = ()) -> dict[str, Any]:
    """The keyword arguments of a formula."""
    space = dict(zip("xy", position, strict=False))
    return space | dict(zip(COMPONENTS[len(position)], direction, strict=False))


class Traced(NamedTuple):
    """Along each direction."""

    remainder: Tensor  # 1 − b, the share of f that is not the network's
    f: Tensor  # the uncollided part


class Tracer:
    def __init__(self, problem: TransportProblem, design: TransportDesign, device: str) -> None:
        self.problem, self.design, self.device = problem, design.tracing, device
        self.source_rate, self.axes = design.source_rate, Axis.all_of(problem, problem.periodic)
        tracing, slab = design.tracing, self.axes[0]
        if problem.dims == 2:
            fixed = (
                between_cuts(2, tracing.v_cuts) if tracing.v_cuts else ordinates(2, tracing.nodes)
            )
            self._angles = list(self._tensor(fixed.components)), self._tensor(fixed.weights)
            return
        self._rule = [self._tensor(part) for part in gauss(tracing.nodes)]
        self._fixed_edges = self._tensor([-1, 0, 1, *tracing.v_cuts])
        # Where and when the rays started that bound a panel.
        walls = [] if problem.periodic else [slab.low, slab.high]
        starts = [(x, 0.0) for x in walls + slab.images(tracing.x_cuts)]
        starts += [(x, t) for x in walls for t in tracing.t_cuts]
        self._starts = self._tensor(starts).reshape(-1, 2).T

        edges = slab.at(np.linspace(0, 1, tracing.depth_cells + 1))
        pieces = np.linspace(tracing.depth_cuts[:-1], tracing.depth_cuts[1:], tracing.cells_a_piece)
        edges = np.union1d(edges, pieces)
        middles, widths = on_panels(edges, *gauss(1))
        self._table_edges = self._tensor(edges)
        self._depths = {
            sigma: self._tensor(np.append(0, np.cumsum(sigma(x=middles) * widths)))
            for sigma in (problem.physics.sigma_s, problem.physics.sigma_a)
        }

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=torch.float64, device=self.device)

    def trace(
        self, eps: Tensor, t: Tensor, position: list[Tensor], direction: list[Tensor]
    ) -> Traced:
        physics = self.problem.physics
        flight = t + torch.zeros_like(direction[0])
        exits = []
        for axis, x, v in zip(self.axes, position, direction, strict=True):
            if not axis.periodic:
                behind = torch.where(v > 0, x - axis.low, axis.high - x)
                exits.append(eps * behind / v.abs().clamp(min=1e-30))
                flight = flight.minimum(exits[-1])
        path = flight / eps
        origin = [x - v * path for x, v in zip(position, direction, strict=True)]
        rate = self._mean_along(physics.sigma_s, origin, position) / eps**2
        rate = rate + self._mean_along(physics.sigma_a, origin, position)
        remainder = survival = attenuation(flight * rate)
        if self.source_rate:
            remainder = survival * attenuation(flight * self.source_rate)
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
        return Traced(remainder, survival * data)

    def own_rule(self, eps: Tensor, t: Tensor, x: Tensor) -> tuple[list[Tensor], Tensor] | None:
        """Directions and weights that follow the uncollided part's jumps, if it has any."""
        if not self.design.has_data:
            return None
        if self.problem.dims == 2:
            return self._angles
        if not (self._starts.numel() or self.design.v_cuts):
            return None
        places, times = self._starts
        fronts = (eps * (x - places) / (t - times).clamp(min=1e-300)).clamp(-1, 1)
        edges = torch.cat([self._fixed_edges.expand(*t.shape[:-1], -1), fronts], -1)
        v, widths = on_panels(edges.sort(-1).values, *self._rule)
        return [v], widths / 2

    def _mean_along(self, sigma: Formula, start: list[Tensor], end: list[Tensor]) -> Any:
        """The mean of a cross section between two points."""
        if sigma.constant is not None:
            return sigma.constant
        if self.problem.dims == 1:
            span = end[0] - start[0]
            mean = (self._depth(sigma, end[0]) - self._depth(sigma, start[0])) / span
            return torch.where(span.abs() > _SHORT_RAY * self.axes[0].length, mean, sigma(x=end[0]))
        total, nodes = 0.0, self.design.depth_cells
        for share in (np.arange(nodes) + 0.5) / nodes:
            ends = zip(self.axes, start, end, strict=True)
            total += sigma(**named([axis.fold(a + share * (b - a)) for axis, a, b in ends]))
        return total / nodes

    def _depth(self, sigma: Formula, x: Tensor) -> Tensor:
        """The integral of a cross section from the slab's lower end, around a ring too."""
        axis, edges, table = self.axes[0], self._table_edges, self._depths[sigma]
        share = (x - axis.low) / axis.length
        laps = share.floor()
        if self.design.depth_cuts:
            x = axis.at(share - laps)
            index = (torch.searchsorted(edges, x) - 1).clamp(0, len(edges) - 2)
            within = (x - edges[index]) / (edges[index + 1] - edges[index])
        else:  # equal cells need no search
            cell = (share - laps) * self.design.depth_cells
            index = cell.long().clamp(0, len(edges) - 2)
            within = cell - index
        return laps * table[-1] + torch.lerp(table[index], table[index + 1], within)
