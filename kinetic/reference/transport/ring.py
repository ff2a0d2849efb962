"""The closure of a sweep on a periodic domain: what enters is what leaves.

A lap takes the values u on the entering faces to A u + b. Where little is lost in a lap, as in a
thin medium at a long step, repeating it takes too long, and I − A is inverted for each direction.
"""

from collections.abc import Callable
from typing import Any

from kinetic.errors import SolverError

Faces = list[Any]  # for each axis: (quadrants, rows, real and imaginary part, modes, directions)
Lap = Callable[[], None]  # overwrites the faces with what leaves

_PATIENCE = 50  # plain laps; a direction with fewer unknowns than this is inverted sooner
_MOST_LAPS = 100
_SHARE = 1e-2  # of the sweep's accuracy
_LEAST_CHANGE = 1e-14  # relative; round-off moves the faces this much
_CLOSED = 1e-12  # a relative gap that the inverse leaves is round-off, which it would amplify
_STAGES = 2  # shifts that are in use at one time


class Ring:
    """Closes the sweeps of one grid, and keeps the inverses of the shifts in use."""

    def __init__(self, xp: Any) -> None:
        self.xp = xp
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
            "the sweep around the periodic domain did not settle: particles go round too often "
            "in one time step; ask for an earlier time or a larger eps, or fix more `steps`"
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
        return self.xp.concatenate(parts, axis=1).swapaxes(1, 2)

    def _write(self, values: Any, faces: Faces) -> None:
        first = 0
        for face in faces:
            quadrants, rows, _, modes, directions = face.shape
            part = values[..., first : first + rows * modes].swapaxes(1, 2)
            part = part.reshape(quadrants, rows, modes, directions)
            face[:, :, 0], face[:, :, 1] = part.real, part.imag
            first += rows * modes
