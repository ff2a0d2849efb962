"""The particles that have not collided yet, by integrating their rays over all directions.

They carry all of the solution's jumps, which a mesh smears and discrete directions turn into
steps. So the discrete uncollided part is taken off the result, and this one is put in its place.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kinetic.metrics import relative_error
from kinetic.problems import TransportProblem
from kinetic.problems.features import Cells, features_by_key
from kinetic.problems.transport import WALLS
from kinetic.reference.contract import Request
from kinetic.reference.transport.element import gauss, lagrange
from kinetic.reference.transport.ordinates import FLUXES, components
from kinetic.reference.transport.panels import DIRECTIONS, Panels
from kinetic.reference.transport.plan import Plan, output_points
from kinetic.reference.transport.rays import Rays
from kinetic.reference.transport.survey import Datum
from kinetic.results import Fields

_CHUNK, _CHUNK_PANELS = 256, 50_000  # the most points and first panels integrated together
_MAX_PANELS = 2e7  # over all points, times and nodes on a ray
_MAX_NODES = 250_000  # on one ray of every point and time; past that the mesh alone is used
_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_ORDER_AT_KNOTS = 10  # reaches 1e-11 on a piece between knots, which sample rays may all miss
_LONGEST_RAY, _LONGEST_WITH_KNOTS = 200, 1000  # nodes
_INSET = 1e-12  # a jump at a panel's end stays outside, though round-off has moved the end


def _nested_rules() -> tuple[np.ndarray, np.ndarray]:
    """Nine Clenshaw–Curtis nodes on [0, 1], with their weights and those of every second one."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
    samples, sample_weights = gauss(5)
    weights = np.zeros((2, 9))
    weights[0] = sample_weights @ lagrange(nodes, samples)
    weights[1, ::2] = sample_weights @ lagrange(nodes[::2], samples)
    return nodes, weights


_NODES, _WEIGHTS = _nested_rules()


def rays_for(plan: Plan) -> Rays | None:
    """Rays for a solve, if some reach the output and they can be traced accurately and cheaply."""
    problem, request, survey = plan.problem, plan.request, plan.survey
    flights = [] if problem.initial.f.constant == 0 else [plan.times[0]]
    for wall, formula in problem.inflow.items():
        axis, end = WALLS[wall]
        if formula.constant != 0:
            gaps = np.abs(getattr(request, axis) - problem.domain.axes[axis][end])
            # On the wall itself the march has the inflow, and needs no rays.
            flights.append(request.eps * gaps.min(initial=np.inf, where=gaps > 0))
    outputs = len(plan.times) * np.prod([len(points) for points in output_points(request)])

    for emits in (True, False) if problem.physics.source.constant != 0 else (False,):
        shortest = min(flights + [plan.scales.youngest] * emits, default=np.inf)
        data = [survey.sigma_s, survey.sigma_a] + [survey.source] * emits
        knots = any(
            len(a.knots) or a.loose < np.inf for d in data for a in d.features.along.values()
        )
        most_nodes = min(_MAX_NODES / outputs, _LONGEST_WITH_KNOTS if knots else _LONGEST_RAY)
        planes = _planes(problem, data, plan.times[-1] / request.eps, most_nodes)
        if planes is None or not shortest < 10 / max(plan.scales.least_removal, 1e-100):
            continue
        rays = _of_least_order(Rays(problem, request.eps, planes, _ORDERS[-1], emits), plan)
        rays = replace(rays, order=max(rays.order, _ORDER_AT_KNOTS * knots))
        if rays.order < _ORDERS[-1] and rays.nodes <= most_nodes:
            panels = Uncollided(rays, request, plan.scales.least_removal).panels_a_point
            if sum(map(panels, plan.times)) / len(plan.times) * outputs * rays.nodes < _MAX_PANELS:
                return rays
    return None


def _planes(
    problem: TransportProblem, data: list[Datum], reach: float, most: float
) -> dict[str, np.ndarray] | None:
    """Where rays have to be cut, or None if the data break along curves or too often."""
    planes = {}
    for name in (*problem.domain.axes, "t"):
        found = [datum.features.along[name] for datum in data if datum.varies_with(name)]
        if any(along.moving or np.ptp(along.interval) > most * along.loose for along in found):
            return None
        planes[name] = np.unique(np.r_[[], *(a.subdivided(a.loose)[1:-1] for a in found)])
        if problem.periodic and name != "t" and found:
            low, high = problem.domain.axes[name]
            laps = int(min(np.ceil(reach / (high - low)), most))
            images = np.arange(-laps, laps + 1) * (high - low)
            planes[name] = np.add.outer(images, np.r_[low, planes[name]]).ravel()
        if len(planes[name]) > most:
            return None
    return planes


def _of_least_order(finest: Rays, plan: Plan) -> Rays:
    """The shortest rule that agrees with `finest` on a sample of rays."""
    dims, (low, high) = plan.problem.dims, finest.ends
    shares = np.random.default_rng(0).random((dims + 1, 1000, 1))
    start, stop = DIRECTIONS[dims]
    position = low + (high - low) * shares[1:]
    velocity = components(dims, start + (stop - start) * shares[0])
    times = np.unique(plan.times[[0, len(plan.times) // 2, -1]])
    wanted = [part for time in times for part in finest.along(time, position, velocity)]
    for order in _ORDERS[:-1]:
        rays = replace(finest, order=order)
        found = [part for time in times for part in rays.along(time, position, velocity)]
        if all(
            relative_error(one, other) <= max(1e-2 * plan.tol, 1e-13)
            for one, other in zip(found, wanted, strict=True)
        ):
            return rays
    return finest


class Uncollided:
    """The uncollided fields at the requested points. At t = 0 they are the initial data."""

    def __init__(self, rays: Rays, request: Request, least_removal: float = 0.0) -> None:
        self.rays, self.request, self.dims = rays, request, rays.problem.dims
        self.shape = tuple(map(len, output_points(request)))
        grids = np.meshgrid(*output_points(request), indexing="ij")
        self.points = np.array([grid.ravel() for grid in grids])
        self.panels = Panels(rays, features_by_key(rays.problem, request.times[-1]), least_removal)

    def panels_a_point(self, time: float) -> float:
        """How many panels the integral starts from, as the mean over a few of the points."""
        some = np.random.default_rng(0).choice(self.points, 4, axis=1)
        return len(self.panels(time, some).line) / some.shape[1]

    def fields(self, time: float, each: Callable[..., Any] = map) -> tuple[Fields, float]:
        """The fields at one time, and the estimated root mean square error of ρ."""
        tolerance = max(1e-2 * min(self.request.tol, 1e-4 if self.dims == 1 else 1e-3), 1e-13)
        together = int(np.clip(_CHUNK_PANELS / self.panels_a_point(time), 1, _CHUNK))
        chunks = np.array_split(self.points, -(-self.points.shape[1] // together), axis=1)
        outputs = self.points.shape[1] * len(self.request.times)
        most_panels = min(max(_MAX_PANELS / (outputs * self.rays.nodes), 100), 30_000)

        def integrate(chunk: np.ndarray) -> np.ndarray:
            return _integrate(
                partial(self._weighted, time, chunk),
                self.panels(time, chunk),
                tolerance,
                most_panels,
            )

        moments = np.hstack(list(each(integrate, chunks)))
        rho, *currents, error = moments.reshape(-1, *self.shape)
        fluxes = zip(FLUXES[self.dims], currents, strict=True)
        fields = {"rho": rho} | {name: current / self.request.eps for name, current in fluxes}
        if self.request.distribution:
            directions = self.request.output_velocities(self.rays.problem)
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


def _integrate(
    integrand: Callable[[np.ndarray, np.ndarray], np.ndarray],
    first: Cells,
    tolerance: float,
    most_panels: float,
) -> np.ndarray:
    """Means over the directions by bisection, each point with panels of its own.

    The integrand maps the panels' points and nodes to (moments, panels, nodes). The result is
    (moments + 1, points), and its last row estimates the error of the first.
    """
    owner, low, width = first.line, first.low, first.width
    count, extent = owner[-1] + 1, first.high[-1] - low[0]
    totals, used, size = np.zeros(1), -len(owner), 0.0
    while len(owner):
        inset = np.minimum(_INSET / width, 0.01)[:, None]
        values = integrand(owner, low[:, None] + width[:, None] * _NODES.clip(inset, 1 - inset))
        means = values @ _WEIGHTS[0] * (width / extent)
        error = np.abs(means[0] - values[0] @ _WEIGHTS[1] * (width / extent))
        size, used = max(size, np.abs(means[0]).sum() / count), used + len(owner)
        error[error < 1e-15 * size] = 0  # round-off, which would look large where ρ cancels
        rough = error > tolerance * size / 8
        rough &= used + 2 * rough.sum() <= most_panels * count
        done = [np.bincount(owner, row * ~rough, count) for row in (*means, error)]
        totals = totals + np.array(done)
        owner, width = np.tile(owner[rough], 2), np.tile(width[rough] / 2, 2)
        low = np.r_[low[rough], low[rough] + width[: rough.sum()]]
    return totals
