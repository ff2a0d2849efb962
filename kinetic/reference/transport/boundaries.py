"""What enters the domain: the inflow through walls, or what has left it on a ring or a mirror."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kinetic.errors import SolverError
from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS
from kinetic.reference.transport.data import Forcing, project
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.reference.transport.velocities import Ordinates

_PATIENCE = 50  # plain laps; a direction with fewer unknowns than this is inverted sooner
_MOST_LAPS = 100
_SHARE = 1e-2  # of the sweep's accuracy
_LEAST_CHANGE = 1e-14  # relative; round-off moves the faces this much
_CLOSED = 1e-12  # a relative gap that the inverse leaves is round-off, which it would amplify
_STAGES = 2  # shifts that are in use at one time


Faces = list[Any]  # for each axis: (quadrants, rows, real and imaginary part, modes, directions)
Lap = Callable[[], None]  # overwrites the faces with what leaves


def inflow_forcings(problem: TransportProblem, grid: Grid, ordinates: Ordinates) -> list[Forcing]:
    """For each axis with walls, what enters: (quadrants, wall nodes, directions)."""

    def across(index: int) -> Forcing:
        axis, wall = grid.axes[index], grid.wall(index)
        formulas = {WALLS[w][1]: f for w, f in problem.inflow.items() if WALLS[w][0] == axis.name}
        ends = [int(sign < 0) for sign in ordinates.signs[:, index]]
        arguments = [
            ordinates.velocity(quadrant) | {axis.name: axis.edges[-end]}
            for quadrant, end in enumerate(ends)
        ]
        return Forcing(
            lambda t: np.array(
                [project(wall, formulas[e], t=t, **a) for e, a in zip(ends, arguments, strict=True)]
            ),
            list(formulas.values()),
        )

    return [] if problem.periodic else [across(index) for index in range(problem.dims)]


class Reflector(NamedTuple):
    """A side that sends particles back."""

    axis: int
    end: int
    albedo: float
    mirror: bool  # or else it is matt

    @classmethod
    def all_of(cls, problem: TransportProblem) -> list["Reflector"]:
        return [
            cls(
                list(problem.domain.axes).index(WALLS[wall][0]),
                WALLS[wall][1],
                albedo,
                wall in problem.mirrors,
            )
            for wall, albedo in problem.albedos.items()
            if albedo
        ]

    @property
    def leaving(self) -> int:
        """The half range that runs into it, in the order +x, −x, +y, −y."""
        return 2 * self.axis + 1 - self.end

    def entered(self, ordinates: Ordinates) -> np.ndarray:
        """Which quadrants start from it."""
        return (ordinates.signs[:, self.axis] < 0) == self.end

    def emit(self, ordinates: Ordinates, values: np.ndarray, entering: list[np.ndarray]) -> None:
        """Add an isotropic f on its nodes to what is `entering`."""
        entering[self.axis] = (
            entering[self.axis] + self.entered(ordinates)[:, None, None] * values[:, None]
        )


def inflow_source(
    grid: Grid, ordinates: Ordinates, eps: float, entering: list[np.ndarray]
) -> np.ndarray:
    """The source of mass that the entering values make at the nodes on the walls."""
    source = np.zeros(grid.size, complex)
    for index, values in enumerate(entering):
        currents = values @ (ordinates.weights * ordinates.speeds[index])
        through = currents * grid.wall(index).weights
        source += grid.onto_walls(index, ordinates.signs[:, index], through)
    return source / (eps * grid.weights)


class WallPoints:
    """Output points on a wall, where what enters is known and need not be approximated.

    `index` picks them from a field over the product of the output points.
    """

    def __init__(self, problem: TransportProblem, points: list[np.ndarray]) -> None:
        self._rays = RayTracer(problem, eps=1.0)  # a ray of no length is the same at every ε
        position = np.array(np.meshgrid(*points, indexing="ij"))
        ends = zip(position, problem.domain.axes.values(), strict=True)
        inward = np.array([1.0 * (at == low) - (at == high) for at, (low, high) in ends])
        for side in Reflector.all_of(problem):
            inward[side.axis][inward[side.axis] == 1 - 2 * side.end] = 0
        self.index = inward.any(axis=0) & (not problem.periodic)
        self._position, self._inward = position[:, self.index], inward[:, self.index]

    def entering(self, time: float, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each of the velocities (dims, directions) enters, and the inflow where it does.

        Both are (points, directions).
        """
        enters = (self._inward[..., None] * velocity[:, None] > 0).any(axis=0)
        point, direction = np.nonzero(enters)
        inflow = np.zeros(enters.shape)
        if len(point):
            rays = self._position[:, point, None], velocity[:, direction, None]
            inflow[enters] = self._rays(time, *rays)[:, 0]
        return enters, inflow


class Ring:
    """Closes the sweeps around a ring or between opposite mirrors, which couple the `quadrants`.
    It keeps the inverses of the shifts in use.

    A lap takes the values u on the entering faces to A u + b. Where little is lost in a lap, as in
    a thin medium at a long step, repeating it takes too long, and I − A is inverted for each
    direction.
    """

    def __init__(self, xp: Any, quadrants: bool = False) -> None:
        self.xp, self._coupled = xp, quadrants
        self._inverses: dict[complex, Any] = {}

    def close(
        self, shift: complex, faces: Faces, lap: Lap, empty_lap: Lap, accuracy: float
    ) -> None:
        """Repeat `lap` until the faces settle. `empty_lap` is the same without sources."""
        inverse, corrected = self._inverses.get(shift), False
        entered = self._read(faces)
        for laps in range(1, _MOST_LAPS + 1):
            lap()
            left = self._read(faces)
            change = gap = left - entered
            if inverse is not None:
                change = (inverse @ gap[..., None])[..., 0]
            size = float(abs(left).max())
            if abs(change).max() <= max(_SHARE * accuracy, _LEAST_CHANGE) * size or (
                corrected and abs(gap).max() <= _CLOSED * size
            ):
                return
            if inverse is None and laps > min(left.shape[-1] + 1, _PATIENCE):
                inverse = self._invert(shift, faces, empty_lap)
            entered, corrected = entered + change, change is not gap
            self._write(entered, faces)
        raise SolverError(
            "the sweep around the periodic domain or between the mirrors did not settle: particles "
            "go round too often in one time step; ask for an earlier time or a larger eps, or fix "
            "more `steps`"
        )

    def _invert(self, shift: complex, faces: Faces, empty_lap: Lap) -> Any:
        """(I − A)⁻¹ as (quadrants, directions, unknowns, unknowns), from a lap for each column."""
        shape = self._read(faces).shape
        matrix = self.xp.empty((*shape, shape[-1]), complex)
        for column in range(shape[-1]):
            unit = self.xp.zeros(shape, complex)
            unit[..., column] = 1
            self._write(unit, faces)
            empty_lap()
            matrix[..., column] = unit - self._read(faces)
        for quadrant in matrix:
            quadrant[:] = self.xp.linalg.inv(quadrant)
        self._inverses[shift] = matrix
        for stale in list(self._inverses)[:-_STAGES]:
            self._inverses.pop(stale, None)  # the other stage's thread may have been quicker
        return matrix

    def _read(self, faces: Faces) -> Any:
        """The faces as complex (quadrants, directions, unknowns)."""
        parts = [(f[:, :, 0] + 1j * f[:, :, 1]).reshape(len(f), -1, f.shape[-1]) for f in faces]
        values = self.xp.concatenate(parts, axis=1)
        return values.reshape(1 if self._coupled else len(values), -1, values.shape[-1]).swapaxes(
            1, 2
        )

    def _write(self, values: Any, faces: Faces) -> None:
        first, values = 0, values.swapaxes(1, 2).reshape(len(faces[0]), -1, values.shape[1])
        for face in faces:
            quadrants, rows, _, modes, directions = face.shape
            part = values[:, first : first + rows * modes].reshape(
                quadrants, rows, modes, directions
            )
            face[:, :, 0], face[:, :, 1] = part.real, part.imag
            first += rows * modes
