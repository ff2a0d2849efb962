"""The mesh and the velocities of each level: a guess at first, then shaped by the runs before."""

import math

import numpy as np

from kinetic.errors import InputError
from kinetic.numerics.element import MeshAxis, element
from kinetic.numerics.grading import equidistributed
from kinetic.numerics.norms import weighted_rms
from kinetic.numerics.quadrature import legendre_modes
from kinetic.reference.contract import Request, check_memory
from kinetic.reference.gas.data import InitialData, field_scales
from kinetic.reference.gas.elements.grid import PhaseGrid
from kinetic.reference.gas.elements.velocities import Panels
from kinetic.reference.gas.moments import primary_count

_FIRST_ORDER, _HIGHEST_ORDER = 4, 8  # nodes in a cell; a level adds one, in a panel of v too
FIXED_LEVEL = 2  # that of a fixed grid
_FEWEST_CELLS = 3
_GRADING = 3.0  # the ratio of neighbouring cells in a layer
_FINEST, _THINNEST = 0.1, 1e-11  # the first cell: of a free path on level 0, and of the domain
_SLOWEST = 0.2  # the first panel on level 0, in thermal speeds
_REACH, _REACH_A_LEVEL = 4.6, 0.3  # thermal speeds; Panels leave a quarter more
_FOR_FLIGHT, _FADING = 1.5, 6  # times more panels a level, and the collisions that undo the need
_RADIANS_A_CELL = 2.5
_ROUGHNESS, _SMOOTHER = 3e-3, 5  # a cell's highest mode on level 0, and its fall with each level
_MOST_PIECES = 4  # into which a cell is split at once
_BYTES_AN_UNKNOWN, _BYTES_BENT = 300, 1500  # the history and the stages; a force's factors


class ElementPlanner:
    """Attributes:
    states: u and T of the Maxwellians that the velocities have to hold.
    """

    def __init__(self, data: InitialData, request: Request) -> None:
        self.data, self.problem, self.request = data, data.problem, request
        self.states = data.streams[1:3]
        self.length = length = float(np.ptp(data.ends))
        found = data.along("x", initial=not (self.problem.steady and self.problem.closed))
        low, high = data.ends
        self._layers = [(at, side) for a in found for at in a.jumps for side in (-1, 1)]
        self._layers += [
            pair
            for pair, end in zip(((low, 1), (high, -1)), self.problem.ends, strict=True)
            if end.emits
        ]
        pieces = (
            a.subdivided(min(_RADIANS_A_CELL / (a.wavenumber or 1e-100), a.loose)) for a in found
        )
        self._breaks = np.unique(np.concatenate([data.ends, *(a.faces for a in found)]))
        self._edges = self._merged(*pieces, low + length * np.linspace(0, 1, _FEWEST_CELLS + 1))
        self._thermal = math.sqrt(data.coldest)

    def reach(self, level: int) -> float:
        return _REACH + _REACH_A_LEVEL * level

    def grid(self, level: int, eps: float, cells: int | None = None) -> PhaseGrid:
        request, first = self.request, self.request.times[self.request.times > 0][0]
        free_time = min(eps / self.data.tau.max(), first)
        finest = _FINEST * min(self._thermal * free_time, self.length) / _GRADING**level
        widest = self.length / _FEWEST_CELLS
        count = math.log(widest / max(finest, _THINNEST * self.length), _GRADING)
        depths = widest * _GRADING ** -np.arange(1, 1 + max(math.ceil(count), 1))
        edges = self._merged(self._edges, *(at + side * depths for at, side in self._layers))
        edges = edges if cells is None else self._shared_out(edges, cells)
        axis = MeshAxis("x", edges, element(min(_FIRST_ORDER + level, _HIGHEST_ORDER)), False)

        crossing = self.length / min(eps / self.data.tau.min(), request.times[-1])
        slowest = _SLOWEST * min(self._thermal, crossing) / 2**level
        order, finer = _FIRST_ORDER + level, 1 + self._in_flight(eps) * (level + 2)
        panels = Panels.holding(self.states, self.reach(level), slowest, order, finer)
        if request.velocities:
            count = math.ceil(request.velocities / (len(panels.edges) - 1)) + level - FIXED_LEVEL
            panels = Panels(
                panels.edges[panels.edges >= 0], max(count, _FIRST_ORDER - FIXED_LEVEL + level)
            )
        grid = PhaseGrid(self.problem, eps, axis, panels)
        check_memory("cells", grid.size * (_BYTES_AN_UNKNOWN + _BYTES_BENT * grid.pushed))
        return grid

    def _in_flight(self, eps: float) -> float:
        """Each velocity carries its own copy of a jump, until collisions erase it. With too few of
        them the mesh would resolve those copies."""
        times = self.request.times[self.request.times > 0]
        starts = np.concatenate([[0.0], *(along.faces for along in self.data.along("t"))])
        ages = times[:, None] - starts
        collisions = ages[ages > 0].min() * self.data.tau.min() / eps
        return _FOR_FLIGHT * math.exp(-collisions / _FADING)

    def roughness(self, grid: PhaseGrid, rows: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """For each cell, the part of the error that its highest mode stands for."""
        axis, primary = grid.axis, rows[: primary_count(len(rows))]
        shares = axis.weights / self.length
        sizes = field_scales(np.array([weighted_rms(row, shares) for row in primary]))
        sizes *= amplitudes[[0, 1, 0, 2][: len(primary)]]
        highest = (
            primary.reshape(len(primary), axis.cells, -1) @ legendre_modes(axis.element.nodes)[-1]
        )
        looked_at = np.histogram(self.request.x, axis.edges)[0] / len(self.request.x)
        weights = np.sqrt(np.maximum(axis.widths / self.length, looked_at))
        return np.abs(highest / sizes[:, None]).max(axis=0) * weights

    def adapt(self, level: int, grid: PhaseGrid, roughness: np.ndarray) -> bool:
        """Split the cells that are too rough for this level, and say whether there were any."""
        axis = grid.axis
        excess = roughness / max(_ROUGHNESS / _SMOOTHER**level, self.request.tol / _SMOOTHER)
        pieces = np.ceil(excess ** (1 / axis.element.size)).clip(1, _MOST_PIECES).astype(int)
        pieces[axis.widths < _MOST_PIECES * _THINNEST * self.length] = 1
        if level >= _HIGHEST_ORDER - _FIRST_ORDER:  # no order is left to add
            pieces = np.maximum(pieces, 1 + (roughness > roughness.max() / _SMOOTHER))
        rough = zip(axis.edges[:-1], axis.edges[1:], pieces, strict=True)
        added = [np.linspace(low, high, count + 1) for low, high, count in rough if count > 1]
        self._edges = self._merged(self._edges, *added)
        return excess.max() > 1 and bool(added)

    def _merged(self, *parts: np.ndarray) -> np.ndarray:
        """The breaks, and all other edges that are not next to an earlier one."""
        edges = np.concatenate(parts).clip(*self.data.ends)
        close = _THINNEST * self.length / _GRADING**2
        edges = np.unique(edges[np.abs(edges[:, None] - self._breaks).min(axis=1) > close])
        return np.union1d(self._breaks, edges[np.diff(edges, prepend=-np.inf) > close])

    def _shared_out(self, edges: np.ndarray, cells: int) -> np.ndarray:
        """So many cells, graded alike."""
        if cells < (least := len(self._breaks) + len(self._layers)):
            raise InputError(
                f"cells: {self.request.cells} cannot hold this problem's layers; "
                f"give at least {2 * least}"
            )
        check_memory("cells", 1e5 * cells)
        shares = np.searchsorted(edges, self._breaks) / (len(edges) - 1)
        counts = 1 + np.diff(np.round((cells - len(self._breaks) + 1) * shares)).astype(int)
        return equidistributed(self._breaks, counts, edges, np.arange(len(edges)))
