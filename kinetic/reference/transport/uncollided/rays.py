"""The uncollided f at any place and direction, from the ray that leads there."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import exprel

from kinetic.numerics.quadrature import gauss, integration_matrix
from kinetic.problems import Formula, TransportProblem
from kinetic.problems.transport import COMPONENTS, WALLS
from kinetic.reference.transport.data import finite
from kinetic.reference.transport.uncollided.unfolding import Unfolded

# No ray stands still, and none starts on a wall. The gap is the larger by far, so that a ray along
# a wall never reaches it, and a corner has the values of its diagonal.
_LEAST_SPEED, _LEAST_GAP = 1e-100, 1e-60


@cache
def _rule(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss nodes and weights, and the matrix that integrates from 0 to each node."""
    nodes, weights = gauss(order)
    return nodes, weights, integration_matrix(nodes)


@dataclass(frozen=True)
class RayTracer:
    """Traces rays back, through any mirrors, to the initial data or to a wall.

    Positions and velocities are (dims, points, directions). A ray is cut where it crosses one of
    the `planes` (values of x, y or t), and each piece gets a Gauss rule of `order` nodes.
    """

    problem: TransportProblem
    eps: float
    planes: dict[str, np.ndarray] = field(default_factory=dict)
    order: int = 1
    emits: bool = False  # whether the particles from the source are included

    @property
    def nodes(self) -> int:
        return self.order * (1 + sum(map(len, self.planes.values())))

    @cached_property
    def axes(self) -> dict[str, Unfolded]:
        return Unfolded.axes(self.problem)

    def __call__(self, time: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        position, velocity = np.broadcast_arrays(position, velocity)
        survival, f = self.along(time, position, velocity)
        start, origins = self._origins(time, position, velocity)
        for wall, formula in ((None, self.problem.initial.f), *self.problem.inflow.items()):
            if formula.constant != 0:
                rays = origins[wall]
                f[rays] += _on(rays, formula, start) * survival[rays]
        return f

    def beams(self, time: float, points: np.ndarray) -> np.ndarray:
        """What they add to ρ and to ⟨v f⟩ at the points (dims, count), as (1 + dims, count)."""
        total, names = np.zeros((1 + len(points), points.shape[1])), COMPONENTS[len(points)]
        for wall, beam in self.problem.beams.items():
            turns = [
                (1, -1) if any(a.mirrors) and v else (1,)
                for a, v in zip(self.axes.values(), beam.direction, strict=True)
            ]
            images = np.array(list(product(*turns))).T * np.array(beam.direction)[:, None]
            position, velocity = np.broadcast_arrays(points[..., None], images[:, None])
            start, origins = self._origins(time, position, velocity)
            rays = origins[wall] & np.all(
                [start[n] == v for n, v in zip(names, beam.direction, strict=True)], axis=0
            )
            density = np.zeros(rays.shape)
            density[rays] = _on(rays, beam.flux, start) / beam.cosine
            density *= self.along(time, position, velocity)[0]
            total += np.vstack([np.ones(images.shape[1]), images]) @ density.T
        return total

    def _origins(
        self, time: float, position: np.ndarray, velocity: np.ndarray
    ) -> tuple[dict[str, np.ndarray], dict[str | None, np.ndarray]]:
        """The variables where each ray starts, and which do so at each wall or (None) at t = 0."""
        drift, to_wall, flight = self._flight(time, position, velocity)
        first_axis, origins = (
            to_wall.argmin(axis=0),
            dict[str | None, np.ndarray]({None: flight == time}),
        )
        for wall in self.problem.inflow:
            name, end = WALLS[wall]
            index, opposite_mirror = list(self.axes).index(name), self.axes[name].mirrors[1 - end]
            facing = ((drift[index] < 0) == end) | opposite_mirror
            origins[wall] = (first_axis == index) & (flight < time) & facing
        start = self._place(position - drift * flight, velocity)
        start["t"] = np.minimum(time - flight, np.nextafter(time, 0))  # what has already entered
        return start, origins

    def along(
        self, time: float, position: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of particles that survives the whole ray, and what the source adds on it."""
        physics = self.problem.physics
        drift, _, flight = self._flight(time, position, velocity)
        crossings = [np.full_like(flight, time - event) for event in self.planes.get("t", ())]
        for name, here, speed in zip(self.problem.domain.axes, position, drift, strict=True):
            crossings += [(here - plane) / speed for plane in self.planes.get(name, ())]
        cuts: Any = np.sort(np.clip(crossings, 0, flight), axis=0) if crossings else []
        nodes, weights, partial = _rule(self.order)
        used = physics.sigma_s.variables | physics.sigma_a.variables
        used |= physics.source.variables if self.emits else set()
        directions = velocity[:, None] if self.emits and self.problem.directed_source else None
        survival, emitted = np.ones_like(flight), np.zeros_like(flight)
        for start, end in zip([0.0, *cuts], [*cuts, flight], strict=True):
            ago = start + np.multiply.outer(nodes, end - start)
            place = (
                self._place(position[:, None] - drift[:, None] * ago, directions) if used else {}
            )
            rate = physics.sigma_s(**place) / self.eps**2 + physics.sigma_a(**place)
            rate = np.broadcast_to(rate * (end - start), ago.shape)
            thickness = np.tensordot(weights, rate, 1)
            if self.emits:
                # Exact for an even source and medium, however thick; the rest goes by the rule.
                source = physics.source(t=time - ago, **place)
                if self.order > 1:
                    even = np.exp(-np.multiply.outer(nodes - nodes[0], thickness))
                    depth = np.tensordot(partial, rate, 1) - nodes[0] * thickness
                    actual = np.exp(-depth.clip(-50))  # a rule that needs the clip is not used
                    source *= actual / np.tensordot(weights, even, 1)
                mean_source = np.tensordot(weights, source, 1)
                emitted += survival * mean_source * (end - start) * exprel(-thickness)
            survival *= np.exp(-thickness)
        return survival, emitted

    def _flight(
        self, time: float, position: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """v/ε, the time since each axis's wall was left, and the time since the ray started."""
        drift = np.copysign(np.maximum(np.abs(velocity), _LEAST_SPEED), velocity) / self.eps
        walls = np.array([axis.walls for axis in self.axes.values()]).T[..., None, None]
        to_wall = np.maximum(np.abs(position - np.where(drift > 0, *walls)), _LEAST_GAP) / np.abs(
            drift
        )
        return drift, to_wall, np.minimum(time, to_wall.min(axis=0))

    def _place(self, position: np.ndarray, velocity: np.ndarray | None) -> dict[str, np.ndarray]:
        """The variables of formulas. With a `velocity`, the direction is among them."""
        place = {}
        for index, (name, axis) in enumerate(self.axes.items()):
            place[name] = axis.fold(position[index])
            if velocity is not None:
                sign = 1 - 2 * axis.turned(position[index]) if any(axis.mirrors) else 1
                place[COMPONENTS[len(position)][index]] = sign * velocity[index]
        return place


def _on(rays: np.ndarray, formula: Formula, start: dict[str, np.ndarray]) -> np.ndarray:
    return finite(formula, **{name: start[name][rays] for name in formula.variables})
