"""The particles that have not collided yet, by integrating their rays over all directions.

They carry all of the solution's jumps, which a mesh smears and discrete directions turn into
steps. So the discrete uncollided part is taken off the result, and this one is put in its place.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kinetic.problems.transport import WALLS
from kinetic.reference.contract import Request
from kinetic.reference.transport.element import gauss, lagrange
from kinetic.reference.transport.ordinates import (
    FLUXES,
    components,
    output_directions,
)
from kinetic.reference.transport.plan import Plan, output_points
from kinetic.reference.transport.rays import Rays
from kinetic.results import Fields

_CHUNK = 256  # points integrated together
_MAX_PANELS = 3000  # a point
_MAX_SEGMENTS = 250_000  # over all points and times; past that the mesh is the cheaper way


def _nested_rules() -> tuple[np.ndarray, np.ndarray]:
    """Nine Clenshaw–Curtis nodes on [0, 1], with their weights and those of every second one."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
    samples, sample_weights = gauss(5)
    weights = np.zeros((2, 9))
    weights[0] = sample_weights @ lagrange(nodes, samples)
    weights[1, ::2] = sample_weights @ lagrange(nodes[::2], samples)
    return nodes.clip(1e-10, 1 - 1e-10), weights  # a jump at a panel's end stays outside


_NODES, _WEIGHTS = _nested_rules()


def rays_for(plan: Plan) -> Rays | None:
    """Rays for a solve, if they are exact, affordable, and not all absorbed before the output."""
    problem, request, survey = plan.problem, plan.request, plan.survey
    physics, reach = problem.physics, plan.times[-1] / request.eps
    planes = {name: survey.planes(name) for name in (*problem.domain.axes, "t")}
    layered = survey.sigma_s.is_stepwise() and survey.sigma_a.is_stepwise()
    for name, (low, high) in problem.domain.axes.items():
        if problem.periodic and len(planes[name]):  # one image on each side
            planes[name] = (np.r_[low, planes[name]] + (high - low) * np.c_[-1:2]).ravel()
            layered &= reach <= high - low
    if not layered and problem.dims == 2:
        return None
    emits = layered and physics.source.constant != 0 and survey.source.is_stepwise()

    flights = [] if problem.initial.f.constant == 0 else [plan.times[0]]
    flights += [plan.scales.youngest] * emits
    for wall, formula in problem.inflow.items():
        axis, end = WALLS[wall]
        if formula.constant != 0:
            gap = np.abs(getattr(request, axis) - problem.domain.axes[axis][end]).min()
            flights.append(request.eps * gap)
    if all(plan.scales.least_removal * flight > 10 for flight in flights):
        return None
    rays = Rays(problem, request.eps, planes, emits, tabulate=not layered)
    outputs = len(plan.times) * np.prod([len(points) for points in output_points(request)])
    return rays if outputs * rays.segments <= _MAX_SEGMENTS else None


class Uncollided:
    """The uncollided fields at the requested points. At t = 0 they are the initial data."""

    def __init__(self, rays: Rays, request: Request) -> None:
        self.rays, self.request, self.dims = rays, request, rays.problem.dims
        self.shape = tuple(map(len, output_points(request)))
        grids = np.meshgrid(*output_points(request), indexing="ij")
        self.points = np.array([grid.ravel() for grid in grids])

    def fields(self, time: float, each: Callable[..., Any] = map) -> tuple[Fields, float]:
        """The fields at one time, and the estimated root mean square error of ρ."""
        tolerance = max(1e-2 * min(self.request.tol, 1e-4 if self.dims == 1 else 1e-3), 1e-13)
        chunks = np.array_split(self.points, -(-self.points.shape[1] // _CHUNK), axis=1)

        def integrate(chunk: np.ndarray) -> np.ndarray:
            return _integrate(
                partial(self._weighted, time, chunk), self._panels(time, chunk), tolerance
            )

        moments = np.hstack(list(each(integrate, chunks)))
        rho, *currents, error = moments.reshape(-1, *self.shape)
        fluxes = zip(FLUXES[self.dims], currents, strict=True)
        fields = {"rho": rho} | {name: current / self.request.eps for name, current in fluxes}
        if self.request.distribution:
            directions = output_directions(self.dims, self.request.velocities)
            velocity = components(self.dims, directions)[:, None]
            f = [self.rays(time, chunk[..., None], velocity) for chunk in chunks]
            fields["f"] = np.concatenate(f).reshape(*self.shape, -1)
        return fields, float(np.sqrt(np.mean(error**2)))

    def _weighted(
        self, time: float, points: np.ndarray, owner: np.ndarray, direction: np.ndarray
    ) -> np.ndarray:
        velocity = components(self.dims, direction)
        f = self.rays(time, points[:, owner, None], velocity)
        return np.concatenate([f[None], velocity * f])

    def _panels(self, time: float, points: np.ndarray) -> np.ndarray:
        """Edges (points, edges): even ones, and where rays pass a corner or just reach a wall."""
        ends = (-1, 1) if self.dims == 1 else (0, 2 * np.pi)
        edges = [
            np.full(points.shape[1], edge)
            for edge in np.linspace(*ends, 33 if self.dims == 1 else 17)
        ]
        if time > 0 and not self.rays.problem.periodic:
            offsets = points[:, None] - np.concatenate([self.rays.low, self.rays.high], axis=1)
            cosines = (offsets * self.request.eps / time).clip(-1, 1)  # (dims, ends, points)
            if self.dims == 1:
                edges += [*cosines[0]]
            else:
                across, along = np.arccos(cosines[0]), np.arcsin(cosines[1])
                corners = [np.arctan2(dy, dx) for dx in offsets[0] for dy in offsets[1]]
                edges += [
                    a % ends[1] for a in (*across, *-across, *along, *np.pi - along, *corners)
                ]
        return np.sort(np.array(edges).T)


def _integrate(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray], edges: np.ndarray, tolerance: float
) -> np.ndarray:
    """Means over the directions by bisection, each point with panels of its own.

    The integrand maps the panels' points and nodes to (moments, panels, nodes). The result is
    (moments + 1, points), and its last row estimates the error of the first.
    """
    count, extent = len(edges), edges[0, -1] - edges[0, 0]
    owner, panel = np.nonzero(np.diff(edges) > 0)
    low, width = edges[owner, panel], np.diff(edges)[owner, panel]
    totals, used, size = np.zeros(1), 0, 0.0
    while len(owner):
        values = integrand(owner, low[:, None] + width[:, None] * _NODES)
        means = values @ _WEIGHTS[0] * (width / extent)
        error = np.abs(means[0] - values[0] @ _WEIGHTS[1] * (width / extent))
        size, used = max(size, np.abs(means[0]).sum() / count), used + len(owner)
        rough = error > tolerance * size / 8
        rough &= used + 2 * rough.sum() <= _MAX_PANELS * count
        done = [np.bincount(owner, row * ~rough, count) for row in (*means, error)]
        totals = totals + np.array(done)
        owner, width = np.tile(owner[rough], 2), np.tile(width[rough] / 2, 2)
        low = np.r_[low[rough], low[rough] + width[: rough.sum()]]
    return totals
