"""The Lobatto element on [0, 1], and a line of such elements.

In the eigenbasis of its upwind derivative, a cell falls apart into scalar equations.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from kinetic.numerics.quadrature import gauss, gauss_panels, lagrange, lobatto

_INSET = 1e-13  # of the coordinates: past the round-off in the place of a jump


@dataclass(frozen=True)
class Modes:
    """The eigenbasis of an upwind derivative, scaled so that what enters feeds each mode alike."""

    rates: np.ndarray
    to_nodes: np.ndarray
    from_nodes: np.ndarray

    @classmethod
    def of(cls, upwind: np.ndarray) -> "Modes":
        rates, vectors = np.linalg.eig(upwind.astype(complex))
        vectors = vectors * np.linalg.solve(vectors, upwind.sum(axis=1))
        return cls(rates, vectors, np.linalg.inv(vectors))


class Element:
    """Polynomials held by their values at `size` Lobatto nodes."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.nodes = lobatto(size).nodes
        self.samples, sample_weights = gauss(2 * size)
        basis = lagrange(self.nodes, self.samples)
        tested = basis.T * sample_weights
        self.weights = tested.sum(axis=1)
        self.projection = np.linalg.solve(tested @ basis, tested)  # L2, from samples to nodes
        self.derivative = lagrange(self.nodes, self.nodes, derivative=1)
        self.upwind = self.derivative.copy()
        self.upwind[0, 0] += 1 / self.weights[0]
        self.modes = Modes.of(self.upwind)


@cache
def element(size: int) -> Element:
    return Element(size)


class MeshAxis:
    """The cells along one coordinate, and the one-dimensional operators on their nodes."""

    def __init__(self, name: str, edges: np.ndarray, element: Element, periodic: bool) -> None:
        self.name, self.edges, self.element, self.periodic = name, edges, element, periodic
        self.widths = np.diff(edges)
        self.cells = len(self.widths)
        self.size = self.cells * element.size
        self.weights = np.outer(self.widths, element.weights).ravel()
        self.samples, self.sample_weights = gauss_panels(edges, len(element.samples))

    def inner_nodes(self) -> np.ndarray:
        """The nodes, with those on a face just inside their cell, where data have its value."""
        low, high = self.edges[:-1, None], self.edges[1:, None]
        gap = np.minimum(_INSET * np.abs(self.edges).max(), self.widths[:, None] / 8)
        return (low + self.widths[:, None] * self.element.nodes).clip(low + gap, high - gap).ravel()

    def jump(self) -> sparse.csr_array:
        """Right value minus left value at each face. Beyond a wall the value is zero."""
        faces = self.cells + (not self.periodic)
        cell = np.arange(self.cells)
        first = cell * self.element.size
        places = np.r_[cell, (cell + 1) % faces], np.r_[first, first + self.element.size - 1]
        signs = np.repeat([1.0, -1.0], self.cells)
        return sparse.csr_array((signs, places), shape=(faces, self.size))

    def upwind(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The derivatives along the motion, for particles that go forward and that go back."""
        size = self.element.size
        entry = np.arange(0 if self.periodic else size, self.size, size)
        upstream = sparse.csr_array(
            (np.ones(len(entry)), (entry, (entry - 1) % self.size)), shape=(self.size, self.size)
        )
        weak = self._in_each_cell(self.element.weights[:, None] * self.element.upwind) - upstream
        unweigh = sparse.diags_array(1 / self.weights)
        return (unweigh @ weak).tocsr(), (unweigh @ weak.T).tocsr()

    def derivative(self) -> sparse.csr_array:
        """The derivative inside each cell."""
        inverse_widths = sparse.diags_array(np.repeat(1 / self.widths, self.element.size))
        return inverse_widths @ self._in_each_cell(self.element.derivative)

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        """From nodes to points. On a face, a ring's seam too, the two sides are averaged."""
        size = self.element.size
        sides = [np.searchsorted(self.edges, points, side) for side in ("left", "right")]
        beside = np.concatenate(sides) - 1
        cell = np.clip(beside, 0, self.cells - 1)
        local = (np.tile(points, 2) - self.edges[cell]) / self.widths[cell]
        if self.periodic:
            cell, local = beside % self.cells, np.where(beside == cell, local, 1 - local)
        rows = np.repeat(np.tile(np.arange(len(points)), 2), size)
        columns = (cell[:, None] * size + np.arange(size)).ravel()
        values = lagrange(self.element.nodes, local).ravel() / 2
        return sparse.csr_array((values, (rows, columns)), shape=(len(points), self.size))

    def _in_each_cell(self, block: np.ndarray) -> sparse.csr_array:
        index = np.arange(self.cells + 1)
        blocks = np.broadcast_to(block, (self.cells, *block.shape))
        return sparse.bsr_array((blocks, index[:-1], index), shape=(self.size,) * 2).tocsr()
