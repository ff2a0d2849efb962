"""Whether a solve traces rays, where they are cut, and the rule on each piece."""

from dataclasses import replace

import numpy as np

from kinetic.numerics.norms import relative_distance
from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS
from kinetic.reference.transport.planning import START, TransportPlanner, output_points
from kinetic.reference.transport.survey import Surveyed
from kinetic.reference.transport.uncollided.moments import FEWEST_RINGS, MAX_PANELS, Uncollided
from kinetic.reference.transport.uncollided.panels import DIRECTIONS
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.reference.transport.uncollided.unfolding import Unfolded
from kinetic.reference.transport.velocities import components

_MAX_NODES = 250_000  # on one ray of every point and time; past that the mesh alone is used
_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_ORDER_AT_KNOTS = 10  # reaches 1e-11 on a piece between knots, which sample rays may all miss
_LONGEST_RAY, _LONGEST_WITH_KNOTS = 200, 1000  # nodes
_LIFETIMES = 10  # after which too few particles are uncollided to matter
_SHARP_PEAK = 2e-3  # of the scattering; with more, the mesh's uncollided part is not the rays'
_SAMPLE_RAYS = 1000
_SHARE_OF_TOL = 1e-2  # left to the rule on a ray, so that the estimate need not count it


def rays_for(planner: TransportPlanner) -> RayTracer | None:
    """Rays for a solve, if some reach the output and they can be traced accurately and cheaply."""
    problem, request, survey = planner.problem, planner.request, planner.survey
    if problem.steady and (
        problem.dims == 1 or any(a.endless for a in Unfolded.axes(problem).values())
    ):
        return None
    if not problem.physics.isotropic:
        plan = planner(START)
        if plan.ordinates.scattering(problem, plan.accuracy).forward > _SHARP_PEAK:
            return None
    flights = [] if problem.initial.f.constant == 0 else [planner.times[0]]
    for wall, formula in problem.inflow.items():
        axis, end = WALLS[wall]
        if formula.constant != 0 or wall in problem.beams:
            gaps = np.abs(getattr(request, axis) - problem.domain.axes[axis][end])
            # On the wall itself the run has the inflow, and needs no rays.
            flights.append(request.eps * gaps.min(initial=np.inf, where=gaps > 0))
    outputs = len(planner.times) * np.prod([len(points) for points in output_points(request)])

    for emits in (True, False) if problem.physics.source.constant != 0 else (False,):
        shortest = min(flights + [_from_source(planner)] * emits, default=np.inf)
        data = [survey.sigma_s, survey.sigma_a] + [survey.source] * emits
        knots = any(datum.features.steep for datum in data)
        most_nodes = min(_MAX_NODES / outputs, _LONGEST_WITH_KNOTS if knots else _LONGEST_RAY)
        planes = _planes(problem, data, planner.times[-1] / request.eps, most_nodes)
        if planes is None or not shortest < _LIFETIMES / max(planner.scales.least_removal, 1e-100):
            continue
        rays = _of_least_order(RayTracer(problem, request.eps, planes, _ORDERS[-1], emits), planner)
        rays = replace(rays, order=max(rays.order, _ORDER_AT_KNOTS * knots))
        if rays.order < _ORDERS[-1] and rays.nodes <= most_nodes:
            panels = Uncollided(rays, request, planner.scales.least_removal).panels_a_point
            rings = FEWEST_RINGS if problem.dims == 2 and problem.on_sphere else 1
            if (
                np.mean(list(map(panels, planner.times))) * outputs * rays.nodes * rings
                < MAX_PANELS
            ):
                return rays
    return None


def _from_source(planner: TransportPlanner) -> float:
    """The age of the youngest of the source's particles that are worth tracing: those of its last
    change, or those that fly from a thin part of it to the nearest point."""
    request, age = planner.request, 0.0 if planner.problem.steady else planner.scales.youngest
    for name in planner.problem.domain.axes:
        if along := planner.survey.source.features.along.get(name):
            gaps = np.abs(getattr(request, name)[:, None] - along.rims)
            age = min(age, request.eps * gaps.min(initial=np.inf))
    return age


def _planes(
    problem: TransportProblem, data: list[Surveyed], reach: float, most: float
) -> dict[str, np.ndarray] | None:
    """Where rays have to be cut, or None if the data break along curves or too often."""
    planes = {}
    for name in (*problem.domain.axes, "t"):
        found = [datum.features.along[name] for datum in data if datum.varies_with(name)]
        if any(along.moving or np.ptp(along.interval) > most * along.loose for along in found):
            return None
        planes[name] = np.unique(np.r_[[], *(a.subdivided(a.loose)[1:-1] for a in found)])
        if name != "t" and (found or problem.directed_source):
            planes[name] = Unfolded.axes(problem)[name].images(planes[name], reach, most)
        if len(planes[name]) > most:
            return None
    return planes


def _of_least_order(finest: RayTracer, planner: TransportPlanner) -> RayTracer:
    """The shortest rule that agrees with `finest` on a sample of rays."""
    dims = planner.problem.dims
    low, high = np.array(list(planner.problem.domain.axes.values())).T[..., None, None]
    shares = np.random.default_rng(0).random((dims + 1, _SAMPLE_RAYS, 1))
    start, stop = DIRECTIONS[dims]
    position = low + (high - low) * shares[1:]
    velocity = components(dims, start + (stop - start) * shares[0])
    times = np.unique(planner.times[[0, len(planner.times) // 2, -1]])
    wanted = [part for time in times for part in finest.along(time, position, velocity)]
    for order in _ORDERS[:-1]:
        rays = replace(finest, order=order)
        found = [part for time in times for part in rays.along(time, position, velocity)]
        if all(
            relative_distance(one, other) <= max(_SHARE_OF_TOL * planner.tol, 1e-13)
            for one, other in zip(found, wanted, strict=True)
        ):
            return rays
    return finest
