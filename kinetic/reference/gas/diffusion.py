"""Implicit diffusion on staggered faces, for the viscous and heat-conducting terms."""

import numpy as np
from scipy.linalg.lapack import dgbsv

from kinetic.errors import SolverError
from kinetic.reference.gas.mesh import Mesh

_GHOSTS = 3
_STIFFEST = 1e14  # conduction over capacity; past it, round-off in the former swamps the latter


class Diffusion:
    """Differences between nodes and faces: fourth order, or second order and monotone."""

    def __init__(self, mesh: Mesh, monotone: bool) -> None:
        slope, mean = (
            ([0, -24, 24, 0], [0, 8, 8, 0]) if monotone else ([1, -27, 27, -1], [-1, 9, 9, -1])
        )
        self._slope, self._mean = np.array(slope) / (24 * mesh.spacing), np.array(mean) / 16
        self._padded = np.pad(
            np.arange(mesh.cells), _GHOSTS, "wrap" if mesh.periodic else "reflect"
        )
        # Numbered alternately from both ends, the nodes of a ring give a banded matrix too.
        n = mesh.cells
        nodes = np.arange(n)
        self._rank = np.minimum(2 * nodes, 2 * (n - nodes) - 1) if mesh.periodic else nodes
        self._order = np.argsort(self._rank)
        self._band = band = _GHOSTS * (2 if mesh.periodic else 1)
        columns = self._rank[self._padded[nodes + np.arange(2 * _GHOSTS + 1)[:, None]]]
        self._entries = (columns * (3 * band + 1) + 2 * band + self._rank - columns).ravel()
        self._faces = nodes + np.arange(4)[:, None]
        self._stencils = np.array([np.convolve(row, self._slope) for row in np.diag(self._slope)]).T

    def at_faces(self, values: np.ndarray) -> np.ndarray:
        return np.correlate(values[self._padded], self._mean)

    def at_nodes(self, faces: np.ndarray) -> np.ndarray:
        return np.correlate(faces, self._mean)

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """At the faces."""
        return np.correlate(values[self._padded], self._slope)

    def divergence(self, faces: np.ndarray) -> np.ndarray:
        """At the nodes."""
        return np.correlate(faces, self._slope)

    def solve(self, capacity: np.ndarray, conductance: np.ndarray, start: np.ndarray) -> np.ndarray:
        """y with capacity · (y − start) = (conductance · y′)′. `conductance` is at the faces."""
        stencils = -self._stencils @ conductance[self._faces]
        stencils[_GHOSTS] += capacity
        size = len(start) * (3 * self._band + 1)
        matrix = np.bincount(self._entries, stencils.ravel(), size).reshape(len(start), -1).T
        forcing = self.divergence(conductance * self.gradient(start))[self._order]
        *_, change, status = dgbsv(self._band, self._band, matrix, forcing, overwrite_ab=True)
        if status or (np.abs(stencils[_GHOSTS]) > _STIFFEST * capacity).all():
            raise SolverError(
                "the Navier–Stokes equations are singular to round-off, because the viscosity "
                "eps·p/tau is too large; this limit is for small eps, so solve the kinetic equation"
            )
        return start + change[self._rank]
