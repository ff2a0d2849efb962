"""Initial data with a feature that is narrower than a few cells, as means around each node.

The weight is the quadratic B-spline. It is positive, and wherever a pulse lies it keeps its mass
and its centre and adds the same variance, Δx²/4. So the error is of second order, without noise.
"""

from collections.abc import Callable

import numpy as np
import scipy

from kinetic.numerics.quadrature import Rule, gauss_panels
from kinetic.problems.features import Features, integral, missed, panel_edges
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.moments import primary_count

_CELLS_A_PIECE = 6  # a piece between knots spans 8 radians, and on fewer cells point values alias
_NARROW = 1 / 25  # of the domain: every mesh has a node in a wider piece
_ORDER = 8  # Gauss nodes a panel; the energy is cubic in the data
_MOST_PANELS = 20_000  # for features too many for knots
_CHUNK = 2048  # points whose Maxwellians are held at once


class Blur:
    """`features` are those of ρ, u and T."""

    def __init__(self, features: list[Features], ends: tuple[float, float]) -> None:
        self._features, self._ends = [f for f in features if f.along], ends
        found, length = [f.along["x"] for f in self._features], np.ptp(ends)
        self._loose = min((along.loose for along in found), default=np.inf)
        self._edges = np.unique(np.r_[ends, *map(panel_edges, found)])
        self.thin = any(len(along.rims) for along in found)  # as good as a jump, on any mesh
        widths = np.r_[self._loose, *(np.diff(along.cuts) for along in found)]
        self._narrowest = widths.min(where=widths < _NARROW * length, initial=np.inf)

    def needed(self, spacing: float) -> bool:
        return self._narrowest < _CELLS_A_PIECE * spacing

    def means(self, mesh: Mesh, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """(rows, nodes), of a function from points to (rows, points)."""
        reach = 1 if mesh.periodic else 2
        faces = mesh.nodes[0] + mesh.spacing * (np.arange(1 - reach, mesh.cells + reach) - 0.5)
        x, weights = self._rule(faces)
        position = mesh.position(x)
        nearest = np.rint(position).astype(int)
        offset = position - nearest
        spline = np.array([(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2])
        nodes = nearest + np.array([[-1], [0], [1]])
        spline *= weights / mesh.spacing * (mesh.periodic | (nodes == nodes % mesh.cells))
        places = np.tile(np.arange(len(x)), 3), nodes.ravel() % mesh.cells
        matrix = scipy.sparse.csr_array((spline.ravel(), places), shape=(len(x), mesh.cells))
        parts = [slice(first, first + _CHUNK) for first in range(0, len(x), _CHUNK)]
        return np.ascontiguousarray(
            np.sum([function(x[part].clip(*self._ends)) @ matrix[part] for part in parts], axis=0)
        )

    def missed(self, mesh: Mesh) -> float:
        """The largest share of the integral of ρ, u or T that the means get wrong."""
        rule = {"x": self._rule(np.union1d(self._ends, mesh.nodes.clip(*self._ends)))}
        return min(max(missed(f, rule) / (integral(f).size or 1) for f in self._features), 1.0)

    def _rule(self, faces: np.ndarray) -> Rule:
        low, high = faces[0], faces[-1]
        even = np.linspace(low, high, 1 + int(min(2 * (high - low) / self._loose, _MOST_PANELS)))
        return gauss_panels(np.unique(np.r_[faces, even, self._edges.clip(low, high)]), _ORDER)


def sharpened(mesh: Mesh, fields: np.ndarray, freedom: float, passes: int) -> np.ndarray:
    """The rows of `Profiles.values`, filtered, and with the blur's variance taken out again.

    Both act on mass, momentum and energy. A pulse leaves a ripple as tall as the solution, whose
    mean would not be zero in ρ, u and T.
    """
    rows, speeds = fields.copy(), slice(1, primary_count(len(fields)), 2)
    rows[2] = freedom * rows[2] + (rows[speeds] ** 2).sum(axis=0)
    rows[1 : speeds.stop] *= rows[0]
    rows = mesh.filtered(rows, passes)
    rows -= np.diff(np.pad(rows, ((0, 0), (1, 1)), "wrap" if mesh.periodic else "edge"), 2) / 8
    rows[1 : speeds.stop] /= rows[0]
    rows[2] = (rows[2] - (rows[speeds] ** 2).sum(axis=0)) / freedom
    return rows
