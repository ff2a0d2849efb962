"""A transport problem's scales and directions, and the particles that have not yet collided."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import attenuation
from kinetic.neural.parts.geometry import MAX_SITES, Axis, gauss, gauss_panels, wavenumber
from kinetic.problems import Formula, TransportProblem
from kinetic.problems.transport import WALLS

_TABLE_CELLS = 8192
_RAY_NODES = 4


def ordinates(dims: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Labels (v, or the angle), directions (dims, count) and weights that sum to 1."""
    if dims == 1:
        half, weights = gauss(count // 2)
        v = np.concatenate([-half[::-1], half])
        return v, v[None], np.concatenate([weights[::-1], weights]) / 2
    angle = (np.arange(count) + 0.5) * (2 * math.pi / count)
    return angle, np.stack([np.cos(angle), np.sin(angle)]), np.full(count, 1 / count)


def flux_names(problem: TransportProblem) -> list[str]:
    return ["flux"] if problem.dims == 1 else ["flux_x", "flux_y"]


class Rays:
    """Follows directions back from a point to a wall or to t = 0."""

    def __init__(self, problem: TransportProblem, device: str) -> None:
        self.problem, self.device, physics = problem, device, problem.physics
        self.axes = [Axis(n, *ends, problem.periodic) for n, ends in problem.domain.axes.items()]
        lines = [axis.grid(2048 if problem.dims == 1 else 128) for axis in self.axes]
        self.grid = np.meshgrid(*lines, indexing="ij")
        sigma = physics.sigma_s(**self.named(self.grid))
        self.sigma = float(np.exp(np.log(sigma.clip(0.01 * sigma.mean() + 1e-30)).mean()))
        self.length = min(axis.length for axis in self.axes)

        probes = ordinates(problem.dims, 8)[1]
        initial = problem.initial.f(**self.named([g[..., None] for g in self.grid], probes))
        source = self._over_time(physics.source, self.named(self.grid))
        self.wavenumbers = [
            max(wavenumber(initial, axis, i), wavenumber(source, axis, i + 1))
            for i, axis in enumerate(self.axes)
        ]
        self.jumps = self.breaks(
            [problem.initial.f], dict(zip(self._velocity_names, probes, strict=True))
        )
        self.interfaces = self.breaks(
            [physics.sigma_s, physics.sigma_a, physics.source],
            {"t": np.linspace(0, problem.t_final, 3)},
        )

        # The size of f, and whether it can be negative.
        data = [initial, *(self._sample_inflow(wall) for wall in problem.inflow)]
        self.has_data = any(values.any() for values in data)
        self.non_negative = all(values.min() >= 0 for values in (*data, source))
        loss = physics.sigma_a(**self.named(self.grid)).mean() + 1 / problem.t_final
        if not problem.periodic:
            loss += 2 * problem.dims / (self.sigma * self.length**2 + 0.1 * self.length)
        strength = float(np.abs(source).max())
        self.size = max(*(0.7 * float(np.abs(v).max()) for v in data), strength / loss) or 1.0
        self.source_rate = strength / self.size

        reach = min(math.sqrt(problem.t_final / self.sigma), self.length)
        half = int(np.clip(4 + max(self.wavenumbers) * reach, 8, 24))
        count = 2 * half if problem.dims == 1 else 24
        self.labels, directions, weights = ordinates(problem.dims, count)
        self.directions, self.weights = list(self._tensor(directions)), self._tensor(weights)
        self._rule = [self._tensor(part) for part in gauss(half)]
        self._fine = [self._tensor(part) for part in ordinates(2, 3 * count)[1:]]
        ends = [] if problem.periodic else [self.axes[0].low, self.axes[0].high]
        laps = (-1, 0, 1) if problem.periodic else (0,)
        images = [site + lap * self.axes[0].length for site in self.jumps[0] for lap in laps]
        self._fronts, self._halves = self._tensor(ends + images), self._tensor([-1, 0, 1])
        cells = self.axes[0].grid(_TABLE_CELLS)
        self._integrals = {
            sigma: self._tensor(np.append(0, np.cumsum(sigma(x=cells))) / _TABLE_CELLS)
            for sigma in (physics.sigma_s, physics.sigma_a)
            if problem.dims == 1
        }

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=torch.float64, device=self.device)

    @property
    def _velocity_names(self) -> tuple[str, ...]:
        return ("v",) if self.problem.dims == 1 else ("vx", "vy")

    def named(self, position: Any, direction: Any = ()) -> dict[str, Any]:
        """The keyword arguments of a formula."""
        space = {axis.name: x for axis, x in zip(self.axes, position, strict=True)}
        return space | dict(zip(self._velocity_names, direction, strict=False))

    def _over_time(self, formula: Formula, others: dict[str, Any]) -> np.ndarray:
        times = np.linspace(0, self.problem.t_final, 17 if "t" in formula.variables else 1)
        return np.stack([formula(t=t, **others) for t in times])

    def _sample_inflow(self, wall: str) -> np.ndarray:
        name, end = WALLS[wall]
        index = "xy".index(name)
        directions = ordinates(self.problem.dims, 16)[1]
        entering = directions[:, directions[index] * (1 - 2 * end) > 0]
        position = [g.take(0, index)[..., None] for g in self.grid]
        position[index] = self.axes[index].at(end)
        return self._over_time(self.problem.inflow[wall], self.named(position, entering))

    def breaks(self, formulas: list[Formula], others: dict[str, Any]) -> list[list[float]]:
        """For each axis, the planes across which the formulas jump. Curved jumps give none."""
        found = []
        for axis in self.axes:
            across = {other.name: other.grid(37) for other in self.axes if other is not axis}
            sites = axis.jumps(formulas, **others, **across)
            found.append(sites if len(sites) <= MAX_SITES // self.problem.dims else [])
        return found

    def initial_density(self, *position: Tensor) -> Tensor:
        f = self.problem.initial.f
        if not f.variables.intersection(self._velocity_names):
            return f(**self.named(position))
        return f(**self.named(position, self.directions)) @ self.weights[:, None]

    def _mean_along(self, sigma: Formula, start: list[Tensor], end: list[Tensor]) -> Any:
        """The mean of a cross section between two points."""
        if sigma.constant is not None:
            return sigma.constant
        if self.problem.dims == 2:
            total = 0.0
            for share in (np.arange(_RAY_NODES) + 0.5) / _RAY_NODES:
                ends = zip(self.axes, start, end, strict=True)
                total += sigma(
                    **self.named([axis.fold(a + share * (b - a)) for axis, a, b in ends])
                )
            return total / _RAY_NODES
        axis, table = self.axes[0], self._integrals[sigma]

        def integral(x: Tensor) -> Tensor:
            share = (x - axis.low) / axis.length
            laps = share.floor()
            cell = (share - laps) * _TABLE_CELLS
            index = cell.long().clamp(0, _TABLE_CELLS - 1)
            return laps * table[-1] + torch.lerp(table[index], table[index + 1], cell - index)

        span = (end[0] - start[0]) / axis.length
        mean = (integral(end[0]) - integral(start[0])) / span
        return torch.where(span.abs() > 1e-9, mean, sigma(x=end[0]))

    def trace(
        self, eps: Tensor, t: Tensor, position: list[Tensor], direction: list[Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Along each direction: 1 − b, the share of f that is not the network's, and the
        uncollided part of f."""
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
        survival = attenuation(
            flight * (rate + self._mean_along(physics.sigma_a, origin, position))
        )
        remainder = (
            survival * attenuation(flight * self.source_rate) if self.source_rate else survival
        )
        if not self.has_data:
            return remainder, torch.zeros_like(remainder)
        where = self.named([a.fold(x) for a, x in zip(self.axes, origin, strict=True)], direction)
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
        return remainder, survival * data

    def uncollided_moments(
        self, eps: Tensor, t: Tensor, position: list[Tensor], on_ordinates: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """⟨f⟩ and ⟨v f⟩ of the uncollided part. It jumps in v at fronts, which need own nodes."""
        f, direction, weights = on_ordinates, self.directions, self.weights
        if self.has_data and self.problem.dims == 2:
            direction, weights = list(self._fine[0]), self._fine[1]
        elif self.has_data and len(self._fronts):
            fronts = (eps * (position[0] - self._fronts) / t).clamp(-1, 1)
            edges = torch.cat([self._halves.expand(*t.shape[:-1], -1), fronts], -1)
            v, widths = gauss_panels(edges, *self._rule)
            direction, weights = [v], widths / 2
        if weights is not self.weights:
            f = self.trace(eps, t, position, direction)[1]
        mass = f * weights
        return mass.sum(-1, keepdim=True), [(mass * v).sum(-1, keepdim=True) for v in direction]
