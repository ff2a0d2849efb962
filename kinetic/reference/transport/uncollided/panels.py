"""Panels for the integral over directions at a point, with an edge wherever a ray meets a feature.

Bisection finds a single step inside a panel, but not a pulse that falls between its nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kinetic.problems.features import Cells, Features, Lines, cuts_of_lines, substitute
from kinetic.problems.transport import WALLS
from kinetic.problems.tree import Node, call
from kinetic.reference.transport.uncollided.rays import RayTracer

DIRECTIONS = {1: (-1.0, 1.0), 2: (0.0, 2 * np.pi)}
_EVEN_EDGES = {1: 33, 2: 17}
_LAST_SURVIVOR = 36  # mean free paths, after which round-off is all that is left of a ray
_DIGITS = 14  # to which the mirror images of a direction agree
_MOST_LAPS = 2000  # of a ring; later images of a feature are too close together to be missed


class _Sites(NamedTuple):
    """Planes of each axis at which a datum changes, and how long ago it changed."""

    planes: list[np.ndarray]
    ages: np.ndarray


class Panels:
    """`data` are the features by key. No particle survives better than `least_removal` lets it."""

    def __init__(
        self, rays: RayTracer, data: dict[str, Features], least_removal: float = 0.0
    ) -> None:
        self.rays, self.problem, self.data = rays, rays.problem, data
        self.lifetime = _LAST_SURVIVOR / max(least_removal, 1e-100)
        self.emitters = ["initial.f", *(f"boundary.{wall}" for wall in self.problem.inflow)]

    def __call__(self, time: float, points: np.ndarray, speed: float = 1.0) -> Cells:
        """The panels of all `points` (dims, count), for the directions whose (vx, vy) has the
        length `speed`. The `line` of a panel is its point."""
        ends, count = DIRECTIONS[self.problem.dims], points.shape[1]
        emitters = [self.data[key] for key in self.emitters]
        emitters += [self.data["physics.source"]] * self.rays.emits
        fixed = [np.linspace(*ends, _EVEN_EDGES[self.problem.dims])[:-1]]
        fixed += [features.along["v"].cuts for features in emitters if "v" in features.along]
        if self.problem.mirrors:
            cuts = np.concatenate(fixed)
            images = [-cuts] if self.problem.dims == 1 else [-cuts, np.pi - cuts, np.pi + cuts]
            fixed = [np.unique(np.concatenate([cuts, *images]).round(_DIGITS))]
        rows = [np.repeat(np.concatenate(fixed)[:, None], count, axis=1)]
        rows += [self._sighted(sites, points, speed) for sites in self._sites(time)]
        edges = np.vstack(rows)
        found = [(np.tile(np.arange(count), len(edges)), edges.ravel())]
        found += [
            self._searched(k, time, points, speed) for k in self.emitters if self.data[k].drifts
        ]
        line, place = map(np.concatenate, zip(*found, strict=True))
        place = place if self.problem.dims == 1 else place % ends[1]
        line, place = np.r_[line, :count], np.r_[place, np.full(count, ends[1])]
        order = np.lexsort((place, line))
        line, place = line[order], place[order]
        panels = Cells(line[1:], place[:-1], place[1:])
        return panels.only((line[1:] == line[:-1]) & (panels.width > 0))

    def _sites(self, time: float) -> Iterator[_Sites]:
        problem, start = self.problem, np.array([time])
        if time == 0:
            return
        if not problem.periodic:
            yield _Sites([self._walls(name) for name in problem.domain.axes], start)
        if time < self.lifetime:
            for axis, own in enumerate(self._planes("initial.f", time)):
                yield _Sites([own[: None if i == axis else 0] for i in range(problem.dims)], start)
        for wall in problem.inflow:
            (name, end), key = WALLS[wall], f"boundary.{wall}"
            planes = self._planes(key, time)
            walls = self._walls(name)
            planes[list(problem.domain.axes).index(name)] = (
                walls if problem.mirrors else walls[[end]]
            )
            yield _Sites(planes, self._ages(key, time))
        for key in ("physics.sigma_s", "physics.sigma_a"):
            yield _Sites(self._planes(key, time), np.empty(0))
        if self.rays.emits:
            key = "physics.source"
            yield _Sites(self._planes(key, time), np.r_[time, self._ages(key, time)])

    def _walls(self, name: str) -> np.ndarray:
        axis = self.rays.axes[name]
        return np.array(axis.walls[: 0 if axis.endless else 2])

    def _planes(self, key: str, time: float) -> list[np.ndarray]:
        """For each axis the datum's cuts, with their images; none if it is smooth."""
        planes, reach = [], min(time, self.lifetime) / self.rays.eps
        for name, axis in self.rays.axes.items():
            along = self.data[key].along.get(name)
            rough = (along and len(along.cuts) > 2) or (any(axis.mirrors) and self.data[key].along)
            inner = along.cuts[1:-1] if along else np.empty(0)
            planes.append(
                np.r_[self._walls(name), axis.images(inner, reach, _MOST_LAPS)] if rough else inner
            )
        return planes

    def _ages(self, key: str, time: float) -> np.ndarray:
        along = self.data[key].along.get("t")
        ages = time - along.cuts[1:-1] if along else np.empty(0)
        return ages[(ages > 0) & (ages < self.lifetime)]

    def _sighted(self, sites: _Sites, points: np.ndarray, speed: float) -> np.ndarray:
        """The directions, (edges, points), of the rays that were on a plane at one of the ages,
        or that pass where two planes meet."""
        offsets = [at - planes[:, None] for at, planes in zip(points, sites.planes, strict=True)]
        cosines = [
            np.multiply.outer(self.rays.eps / speed / sites.ages, d).clip(-1, 1) for d in offsets
        ]
        if self.problem.dims == 1:
            edges = cosines
        else:
            across, along = np.arccos(cosines[0]), np.arcsin(cosines[1])
            corners = np.arctan2(offsets[1], offsets[0][:, None])
            edges = [across, -across, along, np.pi - along, corners]
        return np.vstack([part.reshape(-1, points.shape[1]) for part in edges])

    def _searched(
        self, key: str, time: float, points: np.ndarray, speed: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cuts of initial data or an inflow, as a formula of the direction at each point."""
        features, axes = self.data[key], self.problem.domain.axes
        velocity: list[Node] = ["v"] if len(axes) == 1 else [call("cos", "v"), call("sin", "v")]
        velocity = [call("mul", speed, part) for part in velocity] if speed < 1 else velocity
        path: Node = time / self.rays.eps
        if key != "initial.f":
            name, end = WALLS[key.removeprefix("boundary.")]
            gap = call("sub", name, float(axes[name][end]))
            path = call("div", gap, velocity[list(axes).index(name)])
        then = call("sub", float(time), call("mul", float(self.rays.eps), path))
        origin: dict[str, Node] = {"t": call("clip", then, 0.0, float(time))}
        for (name, axis), part in zip(self.rays.axes.items(), velocity, strict=True):
            origin[name] = axis.fold_tree(call("sub", name, call("mul", part, path)))
        tree = substitute(features.tree, origin)
        lines = Lines(tree, "v", features.ranges["v"], dict(zip(axes, points, strict=True)))
        return cuts_of_lines(lines, smooth=features.steep)
