"""The uncollided f at any place and direction, from the ray that leads there.

Positions and velocities are (dims, points, directions).
"""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import exprel

from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS
from kinetic.reference.transport.element import gauss
from kinetic.reference.transport.grid import finite
from kinetic.reference.transport.ordinates import COMPONENTS

Planes = dict[str, np.ndarray]


class Rays:
    """Traces rays back to the initial data or to a wall.

    `planes` gives, for x, y and t, the values between which the cross sections are constant, and
    with `emits` the source too. A slab can do without them: it has a table of the optical depth.
    """

    def __init__(
        self, problem: TransportProblem, eps: float, planes: Planes, emits: bool, tabulate: bool
    ) -> None:
        self.problem, self.eps, self.planes, self.emits = problem, eps, planes, emits
        self.axes = list(problem.domain.axes)
        self.low, self.high = np.array(list(problem.domain.axes.values())).T[..., None, None]
        self.depth = self._optical_depth() if tabulate else None
        self.segments = 1 if tabulate else 1 + sum(map(len, planes.values()))

    def __call__(self, time: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        problem = self.problem
        position, velocity = np.broadcast_arrays(position, velocity)
        drift = np.copysign(np.maximum(np.abs(velocity), 1e-100), velocity) / self.eps
        flight = np.full(velocity.shape[1:], time)
        if not problem.periodic:
            to_wall = (position - np.where(drift > 0, self.low, self.high)) / drift
            flight = np.minimum(flight, to_wall.min(axis=0))
        if self.depth is None:
            depth, f = self._by_segments(time, position, drift, flight)
        else:
            depth, f = self._by_table(self.depth, position[0], drift[0], flight), 0 * flight

        origins = [(problem.initial.f, flight == time)]
        for wall, formula in problem.inflow.items():
            index, end = self.axes.index(WALLS[wall][0]), WALLS[wall][1]
            entered = (to_wall[index] == flight) & (flight < time) & ((drift[index] < 0) == end)
            origins.append((formula, entered))
        start = self._place(position - drift * flight) | {"t": time - flight}
        start |= dict(zip(COMPONENTS[problem.dims], velocity, strict=True))
        for formula, rays in origins:
            if formula.constant != 0:
                values = finite(formula, **{name: start[name][rays] for name in formula.variables})
                f[rays] += values * np.exp(-depth[rays])
        return f

    def _place(self, position: np.ndarray) -> dict[str, np.ndarray]:
        if self.problem.periodic:
            position = self.low + (position - self.low) % (self.high - self.low)
        return dict(zip(self.axes, position.clip(self.low, self.high), strict=True))

    def _removal(self, **place: Any) -> np.ndarray:
        physics = self.problem.physics
        return physics.sigma_s(**place) / self.eps**2 + physics.sigma_a(**place)

    def _by_segments(
        self, time: float, position: np.ndarray, drift: np.ndarray, flight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The optical depth, and what the source adds, between the planes that a ray crosses."""
        crossings = [np.full_like(flight, time - event) for event in self.planes.get("t", ())]
        for name, here, speed in zip(self.axes, position, drift, strict=True):
            crossings += [(here - plane) / speed for plane in self.planes.get(name, ())]
        ends = [*np.sort(np.clip(crossings, 0, flight), axis=0), flight] if crossings else [flight]
        depth, emitted, start = np.zeros((3, *flight.shape))
        for end in ends:
            middle, duration = (start + end) / 2, end - start
            place = self._place(position - drift * middle) if crossings else self._place(self.low)
            thickness = self._removal(**place) * duration
            if self.emits:
                source = self.problem.physics.source(t=time - middle, **place)
                emitted += source * duration * exprel(-thickness) * np.exp(-depth)
            depth, start = depth + thickness, end
        return depth, emitted

    def _optical_depth(self) -> PPoly:
        """The antiderivative of the removal rate in a slab."""
        low, high = self.problem.domain.x
        edges = np.unique(np.r_[np.linspace(low, high, 2049), self.planes["x"].clip(low, high)])
        widths, (nodes, _) = np.diff(edges), gauss(4)
        values = self._removal(x=edges[:-1] + np.outer(nodes, widths))
        powers = np.linalg.solve(np.vander(nodes), values) / np.vander(widths, 4).T
        return PPoly(powers, edges).antiderivative()

    def _by_table(
        self, table: PPoly, x: np.ndarray, drift: np.ndarray, flight: np.ndarray
    ) -> np.ndarray:
        low, high = self.problem.domain.x
        laps, start = np.divmod(x - drift * flight - low, high - low)
        far = (table(x) - table(low + start) - laps * table(high)) / drift
        near = flight * self._removal(x=(x - drift * flight / 2).clip(low, high))
        return np.where(np.abs(drift * flight) < 1e-6 * (high - low), near, far)  # keeps digits
