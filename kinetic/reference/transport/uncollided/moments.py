"""The uncollided fields, by integrating the rays to each point over all directions."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from kinetic.numerics.norms import rms
from kinetic.numerics.quadrature import Rule, gauss, lagrange
from kinetic.problems.features import Cells, features_by_key
from kinetic.problems.transport import COMPONENTS, FLUXES
from kinetic.reference.contract import Request
from kinetic.reference.transport.planning import output_points
from kinetic.reference.transport.uncollided.panels import Panels
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.reference.transport.velocities import PLANE, components
from kinetic.results import Fields

_CHUNK, _CHUNK_PANELS = 256, 50_000  # the most points and first panels integrated together
MAX_PANELS = 2e7  # over all points, times and nodes on a ray
FEWEST_RINGS, _MOST_RINGS = 16, 64  # on half the sphere
_AT_THE_POLE = 1e-9  # the speed in the plane, so that a ray still has a direction
_RINGS_SHARE = 0.2  # of the tolerance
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


class Uncollided:
    """The uncollided fields at the requested points. At t = 0 they are the initial data."""

    def __init__(self, rays: RayTracer, request: Request, least_removal: float = 0.0) -> None:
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
        problem, request = self.rays.problem, self.request
        panels = self.panels_a_point(time)
        together = int(np.clip(_CHUNK_PANELS / panels, 1, _CHUNK))
        chunks = np.array_split(self.points, -(-self.points.shape[1] // together), axis=1)
        affordable = MAX_PANELS / (self.points.shape[1] * len(request.times) * self.rays.nodes)
        sphere = self.dims == 2 and problem.on_sphere
        sphere &= time > 0 or bool(problem.initial.f.variables & set(COMPONENTS[2]))
        most_panels = min(max(affordable / (FEWEST_RINGS if sphere else 1), 100), 30_000)
        ring = cache(partial(self._on_ring, time, chunks, most_panels, each))
        rings = self._rings(ring, affordable / panels) if sphere else PLANE
        moments = np.tensordot(rings.weights, list(map(ring, rings.nodes)), 1)
        if sphere:
            moments[-1] += np.abs(_halved(ring, len(rings.nodes) - 1))
        moments[:-1] += self.rays.beams(time, self.points)
        rho, *currents, error = moments.reshape(-1, *self.shape)
        fluxes = zip(FLUXES[self.dims], currents, strict=True)
        fields = {"rho": rho} | {name: current / request.eps for name, current in fluxes}
        if request.distribution:
            velocity = components(self.dims, request.output_velocities(problem))[:, None]
            f = [
                sum(
                    w * self.rays(time, chunk[..., None], s * velocity)
                    for s, w in zip(*rings, strict=True)
                )
                for chunk in chunks
            ]
            fields["f"] = np.concatenate(f).reshape(*self.shape, -1)
        return fields, float(rms(error))

    def _rings(self, ring: Callable[[float], np.ndarray], most: float) -> Rule:
        """The rule over the sphere's rings, doubled until it meets the tolerance or `most`."""
        count = FEWEST_RINGS
        while 2 * count <= min(most, _MOST_RINGS):
            if rms(_halved(ring, count)) <= _RINGS_SHARE * self.request.tol * rms(ring(1.0)[0]):
                break
            count *= 2
        return _nested_rings(count)

    def _on_ring(
        self,
        time: float,
        chunks: list[np.ndarray],
        most_panels: float,
        each: Callable[..., Any],
        speed: float,
    ) -> np.ndarray:
        """The means over the directions whose projection has the length `speed`."""
        tolerance = max(1e-2 * min(self.request.tol, 1e-4 if self.dims == 1 else 1e-3), 1e-13)

        def weighted(chunk: np.ndarray, owner: np.ndarray, direction: np.ndarray) -> np.ndarray:
            velocity = speed * components(self.dims, direction)
            f = self.rays(time, chunk[:, owner, None], velocity)
            return np.concatenate([f[None], velocity * f])

        def integrate(chunk: np.ndarray) -> np.ndarray:
            return _integrate(
                partial(weighted, chunk), self.panels(time, chunk, speed), tolerance, most_panels
            )

        return np.hstack(list(each(integrate, chunks)))


def _nested_rings(count: int) -> Rule:
    """Equal steps in the polar angle, with Clenshaw and Curtis's weights."""
    angles, orders = np.arange(count + 1) / count * (np.pi / 2), np.arange(count + 1)
    weights = np.linalg.solve(np.cos(2 * np.outer(orders, angles)), 1 / (1 - 4.0 * orders**2))
    return Rule(np.sin(angles).clip(_AT_THE_POLE), weights)


def _halved(ring: Callable[[float], np.ndarray], count: int) -> np.ndarray:
    """The change of ρ with half as many rings."""
    fine, coarse = (
        sum(w * ring(s)[0] for s, w in zip(*_nested_rings(n), strict=True))
        for n in (count, count // 2)
    )
    return np.asarray(fine - coarse)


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
