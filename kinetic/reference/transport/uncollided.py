"""The particles of the initial data and the inflow that have not collided yet, by tracing rays.

They carry all of the solution's jumps, which a mesh smears and discrete directions turn into
steps. So the discrete uncollided part is taken off the result, and this one is put in its place.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS
from kinetic.reference.contract import Request
from kinetic.reference.transport.element import gauss, lagrange
from kinetic.reference.transport.grid import finite
from kinetic.reference.transport.ordinates import (
    COMPONENTS,
    FLUXES,
    all_quadrants,
    components,
    output_nodes,
)
from kinetic.reference.transport.plan import Plan, output_points
from kinetic.results import Fields

_CHUNK = 256  # points integrated together
_MAX_PANELS = 3000  # a point


def _nested_rules() -> tuple[np.ndarray, np.ndarray]:
    """Nine Clenshaw–Curtis nodes on [0, 1], with their weights and those of every second one."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
    samples, sample_weights = gauss(5)
    weights = np.zeros((2, 9))
    weights[0] = sample_weights @ lagrange(nodes, samples)
    weights[1, ::2] = sample_weights @ lagrange(nodes[::2], samples)
    return nodes.clip(1e-10, 1 - 1e-10), weights  # a jump at a panel's end stays outside


_NODES, _WEIGHTS = _nested_rules()


def is_worthwhile(plan: Plan) -> bool:
    """Whether uncollided particles reach the output, and their attenuation is known exactly."""
    problem, request = plan.problem, plan.request
    if problem.dims == 2 and (
        problem.physics.sigma_s.variables or problem.physics.sigma_a.variables
    ):
        return False
    flights = [] if problem.initial.f.constant == 0 else [plan.times[0]]
    for wall, formula in problem.inflow.items():
        axis, end = WALLS[wall]
        if formula.constant != 0:
            gap = np.abs(getattr(request, axis) - problem.domain.axes[axis][end]).min()
            flights.append(request.eps * gap)
    return any(plan.scales.least_removal * flight < 10 for flight in flights)


class Uncollided:
    """The uncollided fields at the requested points. At t = 0 they are the initial data."""

    def __init__(self, problem: TransportProblem, request: Request, breaks: np.ndarray) -> None:
        self.problem, self.request, self.dims = problem, request, problem.dims
        self.shape = tuple(map(len, output_points(request)))
        grids = np.meshgrid(*output_points(request), indexing="ij")
        self.points = np.array([grid.ravel() for grid in grids])
        self.low, self.high = np.array(list(problem.domain.axes.values())).T[..., None, None]
        self.depth = self._optical_depth(breaks) if self.dims == 1 else None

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
            directions = output_directions(self.dims, self.request)
            velocity = components(self.dims, directions)[:, None]
            f = [self._trace(time, chunk[..., None], velocity) for chunk in chunks]
            fields["f"] = np.concatenate(f).reshape(*self.shape, -1)
        return fields, float(np.sqrt(np.mean(error**2)))

    def _weighted(
        self, time: float, points: np.ndarray, owner: np.ndarray, direction: np.ndarray
    ) -> np.ndarray:
        velocity = components(self.dims, direction)
        f = self._trace(time, points[:, owner, None], velocity)
        return np.concatenate([f[None], velocity * f])

    def _trace(self, time: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """f where the ray started, attenuated. Both arrays are (dims, points, directions)."""
        problem, eps = self.problem, self.request.eps
        position, velocity = np.broadcast_arrays(position, velocity)
        flight = np.full(velocity.shape[1:], time)
        if not problem.periodic:
            behind = np.where(velocity > 0, position - self.low, self.high - position)
            to_wall = eps * behind / np.maximum(np.abs(velocity), 1e-100)
            flight = np.minimum(flight, to_wall.min(axis=0))
        start = position - velocity * (flight / eps)
        attenuation = np.exp(-flight * self._mean_removal(position[0], start[0]))
        if problem.periodic:
            start = self.low + (start - self.low) % (self.high - self.low)
        names = [*problem.domain.axes, *COMPONENTS[self.dims], "t"]
        values = dict(
            zip(names, [*start.clip(self.low, self.high), *velocity, time - flight], strict=True)
        )
        origins = [(problem.initial.f, flight == time)]
        for wall, formula in problem.inflow.items():
            index, end = names.index(WALLS[wall][0]), WALLS[wall][1]
            entered = (to_wall[index] == flight) & ((velocity[index] < 0) == end)
            origins.append((formula, entered))
        f = np.zeros(flight.shape)
        for formula, rays in origins:
            if formula.constant != 0:
                f[rays] = finite(
                    formula, **{name: values[name][rays] for name in formula.variables}
                )
        return f * attenuation

    def _removal(self, **place: np.ndarray) -> np.ndarray:
        physics = self.problem.physics
        return physics.sigma_s(**place) / self.request.eps**2 + physics.sigma_a(**place)

    def _optical_depth(self, breaks: np.ndarray) -> PPoly:
        """The antiderivative of the removal rate in a slab."""
        edges = np.unique(np.r_[np.linspace(*self.problem.domain.x, 2049), breaks])
        widths, (nodes, _) = np.diff(edges), gauss(4)
        values = self._removal(x=edges[:-1] + np.outer(nodes, widths))
        powers = np.linalg.solve(np.vander(nodes), values) / np.vander(widths, 4).T
        return PPoly(powers, edges).antiderivative()

    def _mean_removal(self, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        physics = self.problem.physics
        if self.depth is None or not (physics.sigma_s.variables or physics.sigma_a.variables):
            return self._removal(x=self.low[0], y=self.low[-1])
        low, high = self.problem.domain.x
        laps, inside = np.divmod(start - low, high - low)
        depth = self.depth(x) - self.depth(low + inside) - laps * self.depth(high)
        short = np.abs(x - start) < 1e-6 * (high - low)  # the difference would lose its digits
        middle = self._removal(x=((x + start) / 2).clip(low, high))
        return np.where(short, middle, depth / np.where(short, 1, x - start))

    def _panels(self, time: float, points: np.ndarray) -> np.ndarray:
        """Edges (points, edges): even ones, and where rays pass a corner or just reach a wall."""
        ends = (-1, 1) if self.dims == 1 else (0, 2 * np.pi)
        edges = [
            np.full(points.shape[1], edge)
            for edge in np.linspace(*ends, 33 if self.dims == 1 else 17)
        ]
        if time > 0 and not self.problem.periodic:
            offsets = points[:, None] - np.concatenate([self.low, self.high], axis=1)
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


def output_directions(dims: int, request: Request) -> np.ndarray:
    return np.sort(all_quadrants(dims, output_nodes(dims, request.velocities)))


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
