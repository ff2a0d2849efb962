"""The mean cross sections along a ray: from a table in a slab, and by quadrature in a plane."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.motion import Motion
from kinetic.neural.transport.flight_design import TracingDesign
from kinetic.neural.transport.folding import ray_axes
from kinetic.neural.transport.varied_depths import VariedDepth
from kinetic.neural.transport.velocities import named
from kinetic.numerics.quadrature import gauss, on_panels
from kinetic.problems import Formula, TransportProblem

_SHORT_RAY = 1e-9  # of the slab: on a shorter one a difference of optical depths is round-off
_SOURCE_TIMES = 17  # at which a source is looked at for its greatest strength
# Where a source fills an absorber, γ = σ_a makes h constant. That fades out below this share of the
# strongest source.
_FAINT = 0.02
# This share of the greatest γ holds everywhere. Or b would carry a front from the source into
# regions that its particles never reach, and h would have to cancel that.
_EVERYWHERE = 0.2
_FEW_CELLS = 64  # in so short a table, a search is as fast as the arithmetic of equal cells


class Rates(NamedTuple):
    """Each is a tensor, or a number where it is the same everywhere."""

    scattering: Any
    absorption: Any
    emission: Any  # γ, at which a source replaces what a ray carries


class SlabDepths:
    def __init__(
        self, problem: TransportProblem, design: TracingDesign, source_rate: float, device: str
    ) -> None:
        (self.axis,), physics = Axis.all_of(problem, problem.periodic), problem.physics
        edges = self.axis.at(np.linspace(0, 1, design.depth_cells + 1))
        pieces = np.linspace(design.depth_cuts[:-1], design.depth_cuts[1:], design.cells_a_piece)
        edges = np.union1d(edges, np.r_[pieces.ravel(), design.interfaces[0]])
        middles, _ = on_panels(edges, *gauss(1))
        emission = np.full_like(middles, source_rate)
        moves = Motion(problem, "x", design.interfaces[0]).moves
        if design.local and source_rate and not moves:
            times = np.linspace(0, problem.horizon, _SOURCE_TIMES)[:, None]
            speeds = np.linspace(-1, 1, _SOURCE_TIMES if problem.directed_source else 1)
            share = np.abs(physics.source(t=times, x=middles, v=speeds[:, None, None])).max((0, 1))
            share /= share.max() or 1
            absorbed = physics.sigma_a(x=middles) * share / (share + _FAINT)
            emission = np.maximum(source_rate * (share + _EVERYWHERE), absorbed)
        values = np.stack([physics.sigma_s(x=middles), physics.sigma_a(x=middles), emission])
        changes = np.r_[True, (values[:, 1:] != values[:, :-1]).any(0)]
        if changes.sum() <= _FEW_CELLS:
            edges, values = edges[np.r_[changes, True]], values[:, changes]
        self._even = len(edges) == design.depth_cells + 1
        if any(problem.albedos.values()):  # the slab and its mirror image make a ring
            edges, values = (
                np.r_[edges, 2 * edges[-1] - edges[-2::-1]],
                np.c_[values, values[:, ::-1]],
            )
            self.axis = Axis("x", edges[0], edges[-1], periodic=True)
        depths = np.cumsum(np.c_[np.zeros(3), values * np.diff(edges)], 1)
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self._edges, self._values, self._depths = tensor(edges), tensor(values), tensor(depths)
        self._uniform = [None if np.ptp(row) else float(row[0]) for row in values]
        self._varied = {
            row: sigma for row, sigma in enumerate((physics.sigma_s, physics.sigma_a)) if sigma.free
        }
        self._shaped = {
            row: VariedDepth(problem, sigma, design, device)
            for row, sigma in self._varied.items()
            if sigma.variables
        }

    def emission(self, position: list[Tensor]) -> Any:
        uniform = self._uniform[-1]
        return self._values[-1][self._locate(position[0])[0]] if uniform is None else uniform

    def along(self, start: list[Tensor], end: list[Tensor]) -> Rates:
        rates = list(self._tabulated(start, end))
        for row, sigma in self._varied.items():
            rates[row] = (
                self._shaped[row].mean(start[0], end[0]) if sigma.variables else sigma.at_points()
            )
        return Rates(*rates)

    def _tabulated(self, start: list[Tensor], end: list[Tensor]) -> Rates:
        if None not in self._uniform:
            return Rates(*self._uniform)
        span, first, last = end[0] - start[0], self._locate(start[0]), self._locate(end[0])
        long = span.abs() > _SHORT_RAY * self.axis.length

        def mean(row: int) -> Tensor:
            depth = self._depth(row, *last) - self._depth(row, *first)
            return torch.where(
                long, depth / torch.where(long, span, 1.0), self._values[row][last[0]]
            )

        return Rates(*(mean(row) if u is None else u for row, u in enumerate(self._uniform)))

    def _locate(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The cell, the distance into it, and the laps around a ring."""
        axis, laps = self.axis, None
        if axis.periodic:
            laps = ((x - axis.low) / axis.length).floor()
            x = x - laps * axis.length
        if self._even:
            cell = ((x - axis.low) * ((len(self._edges) - 1) / axis.length)).long()
        else:
            cell = torch.searchsorted(self._edges, x.contiguous()) - 1
        cell = cell.clamp(0, len(self._edges) - 2)
        return cell, x - self._edges[cell], laps

    def _depth(self, row: int, cell: Tensor, within: Tensor, laps: Tensor | None) -> Tensor:
        depth = torch.addcmul(self._depths[row][cell], self._values[row][cell], within)
        return depth if laps is None else depth + laps * self._depths[row, -1]


class PlaneDepths:
    def __init__(
        self, problem: TransportProblem, design: TracingDesign, source_rate: float, device: str
    ) -> None:
        self.axes, self.physics = ray_axes(problem), problem.physics
        self._source_rate, count = source_rate, design.depth_cells
        midpoints = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
        self._rule = np.transpose(gauss(count) if design.gauss_rays else midpoints).tolist()
        self._strongest = 0.0
        if design.blocks:  # it has one value between any two interfaces
            lines = zip(self.axes, design.interfaces, strict=True)
            x, y = (on_panels(np.r_[a.low, at, a.high], *gauss(1))[0] for a, at in lines)
            self._strongest = np.abs(self.physics.source(t=0.0, x=x[:, None], y=y)).max()
        along = zip(self.axes, design.interfaces, strict=False)
        self._interfaces = [Motion(problem, axis.name, places) for axis, places in along]

    def emission(self, position: list[Tensor]) -> Any:
        if not self._strongest:
            return self._source_rate
        share = self.physics.source(t=0.0, **named(position)).abs() / self._strongest
        return self._source_rate * (share + _EVERYWHERE)

    def along(self, start: list[Tensor], end: list[Tensor]) -> Rates:
        cuts: list[Any] = [0.0, 1.0]
        planes = [
            (i, at)
            for i, m in enumerate(self._interfaces)
            for at in self.axes[i].images(m.places())
        ]
        if planes:  # as shares of the ray
            crossings = [(at - start[i]) / (end[i] - start[i]) for i, at in planes]
            cuts[1:1] = torch.stack(crossings).nan_to_num(0).clamp(0, 1).sort(0).values

        def mean(function: Callable[[list[Tensor]], Any]) -> Any:
            total = 0.0
            for low, high in pairwise(cuts):
                for node, weight in self._rule:
                    share, ends = low + node * (high - low), zip(self.axes, start, end, strict=True)
                    at = [axis.fold(torch.lerp(a, b, share)) for axis, a, b in ends]
                    total += function(at) * (weight * (high - low))
            return total

        def cross_section(sigma: Formula) -> Any:
            return mean(lambda at: sigma(**named(at))) if sigma.constant is None else sigma.constant

        emission = mean(self.emission) if self._strongest else self._source_rate
        return Rates(
            cross_section(self.physics.sigma_s), cross_section(self.physics.sigma_a), emission
        )
