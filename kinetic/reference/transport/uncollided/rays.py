"""The uncollided f at any place and direction, from the ray that leads there."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.special import exprel

from kinetic.numerics.quadrature import gauss, integration_matrix
from kinetic.problems import TransportProblem
from kinetic.problems.transport import COMPONENTS, WALLS
from kinetic.reference.transport.data import finite
from kinetic.results.coordinates import inner_side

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
    """Traces rays back to the initial data or to a wall.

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

    @property
    def ends(self) -> np.ndarray:
        """The lower and the upper ends of the axes: (2, dims, 1, 1)."""
        return np.array(list(self.problem.domain.axes.values())).T[..., None, None]

    def __call__(self, time: float, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        problem = self.problem
        position, velocity = np.broadcast_arrays(position, velocity)
        drift, to_wall, flight = self._flight(time, position, velocity)
        survival, f = self.along(time, position, velocity)
        origins, first_axis = [(problem.initial.f, flight == time)], to_wall.argmin(axis=0)
        for wall, formula in problem.inflow.items():
            index, end = list(problem.domain.axes).index(WALLS[wall][0]), WALLS[wall][1]
            entered = (first_axis == index) & (flight < time) & ((drift[index] < 0) == end)
            origins.append((formula, entered))
        start = self._place(position - drift * flight)
        start["t"] = np.minimum(time - flight, np.nextafter(time, 0))  # what has already entered
        start |= dict(zip(COMPONENTS[problem.dims], velocity, strict=True))
        for formula, rays in origins:
            if formula.constant != 0:
                values = finite(formula, **{name: start[name][rays] for name in formula.variables})
                f[rays] += values * survival[rays]
        return f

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
        survival, emitted = np.ones_like(flight), np.zeros_like(flight)
        for start, end in zip([0.0, *cuts], [*cuts, flight], strict=True):
            ago = start + np.multiply.outer(nodes, end - start)
            place = self._place(position[:, None] - drift[:, None] * ago) if used else {}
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
        gap = np.abs(position - np.where(drift > 0, *self.ends))
        to_wall = np.maximum(gap, _LEAST_GAP) / np.abs(drift)
        if self.problem.periodic:
            return drift, to_wall, np.full(to_wall.shape[1:], time)
        return drift, to_wall, np.minimum(time, to_wall.min(axis=0))

    def _place(self, position: np.ndarray) -> dict[str, np.ndarray]:
        place = {}
        for (name, (low, high)), at in zip(self.problem.domain.axes.items(), position, strict=True):
            inside = inner_side(at, (low, high))
            if self.problem.periodic:
                inside = np.where((at < low) | (at > high), low + (at - low) % (high - low), inside)
            place[name] = inside
        return place
