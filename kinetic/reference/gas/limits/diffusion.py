"""Implicit diffusion on staggered faces, for the viscous and heat-conducting terms."""

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from kinetic.errors import SolverError
from kinetic.reference.gas.boundaries import diffused_nodes
from kinetic.reference.gas.mesh import Mesh

_GHOSTS = 3
_STIFFEST = 1e14  # conduction over capacity; past it, round-off in the former swamps the latter
_SINGULAR = (
    "the Navier–Stokes equations are singular to round-off, because the viscosity eps·p/tau is "
    "too large; this limit is for small eps, so solve the kinetic equation"
)


class Diffusion:
    """Differences between nodes and faces: fourth order, or second order and monotone."""

    def __init__(self, mesh: Mesh, monotone: bool) -> None:
        slope, mean = (
            ([0, -24, 24, 0], [0, 8, 8, 0]) if monotone else ([1, -27, 27, -1], [-1, 9, 9, -1])
        )
        self._slope, self._mean = np.array(slope) / (24 * mesh.spacing), np.array(mean) / 16
        self._padded = diffused_nodes(mesh, _GHOSTS)
        # Numbered alternately from both ends, the nodes of a ring give a banded matrix too.
        n = mesh.cells
        nodes = np.arange(n)
        self._rank = np.minimum(2 * nodes, 2 * (n - nodes) - 1) if mesh.periodic else nodes
        self._order = np.argsort(self._rank)
        self._band = band = _GHOSTS * (2 if mesh.periodic else 1)
        columns = self._rank[self._padded[nodes + np.arange(2 * _GHOSTS + 1)[:, None]]]
        self._entries = ((band + self._rank - columns) * n + columns).ravel()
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
        bands = self._band, self._band
        matrix = np.bincount(self._entries, stencils.ravel(), (sum(bands) + 1) * len(start))
        forcing = self.divergence(conductance * self.gradient(start))[self._order]
        if (np.abs(stencils[_GHOSTS]) > _STIFFEST * capacity).all():
            raise SolverError(_SINGULAR)
        try:  # what is not finite passes through, and the run reports its breakdown
            change = solve_banded(
                bands, matrix.reshape(-1, len(start)), forcing, check_finite=False
            )
        except LinAlgError:
            raise SolverError(_SINGULAR) from None
        return start + change[self._rank]
