"""A tensor mesh of Lobatto elements. A field is a flat array over its nodes, x slowest."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from kinetic.numerics.quadrature import gauss_panels, lagrange
from kinetic.reference.transport.element import Element


class MeshAxis:
    """The cells along one coordinate, and the one-dimensional operators on their nodes."""

    def __init__(self, name: str, edges: np.ndarray, element: Element, periodic: bool) -> None:
        self.name, self.edges, self.element, self.periodic = name, edges, element, periodic
        self.widths = np.diff(edges)
        self.cells = len(self.widths)
        self.size = self.cells * element.size
        self.weights = np.outer(self.widths, element.weights).ravel()
        self.samples, self.sample_weights = gauss_panels(edges, len(element.samples))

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


class Grid:
    """The product of its axes. A wall is a grid with one axis fewer, down to none."""

    def __init__(self, axes: Sequence[MeshAxis]) -> None:
        self.axes = list(axes)
        self.shape = tuple(axis.size for axis in axes)
        factors: list[Any] = [np.ones(1), *(axis.weights for axis in axes)]
        self.weights = reduce(np.kron, factors)
        self.size = len(self.weights)

    def wall(self, normal: int) -> "Grid":
        return Grid([axis for index, axis in enumerate(self.axes) if index != normal])

    def onto_walls(self, normal: int, signs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A field with the sum of `values`, (quadrants, wall nodes), where each quadrant enters."""
        field = np.zeros(self.shape, complex)
        for end, sign in ((0, 1), (-1, -1)):
            np.moveaxis(field, normal, 0)[end] = values[signs == sign].sum(axis=0).squeeze()
        return field.ravel()

    def along(self, index: int, operator: sparse.csr_array) -> sparse.csr_array:
        """An operator of one axis, applied on every line of nodes along that axis."""
        factors = [sparse.eye_array(size) for size in self.shape]
        factors[index] = operator
        return reduce(sparse.kron, factors).tocsr()

    def cell_nodes(self, mirrored: Sequence[bool] = ()) -> np.ndarray:
        """Node numbers, (cells, nodes of a cell), counted from the far end on mirrored axes."""
        numbers = np.arange(self.size).reshape(self.shape)
        numbers = np.flip(numbers, tuple(index for index, flag in enumerate(mirrored) if flag))
        split = [count for axis in self.axes for count in (axis.cells, axis.element.size)]
        order = [*range(0, len(split), 2), *range(1, len(split), 2)]
        return numbers.reshape(split).transpose(order).reshape(int(np.prod(split[::2])), -1)


class PointSampler:
    """Takes fields from the nodes of a grid to a product of output points."""

    def __init__(self, grid: Grid, points: Sequence[np.ndarray]) -> None:
        self.shape = grid.shape
        self.matrices = [axis.interpolation(p) for axis, p in zip(grid.axes, points, strict=True)]

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """(nodes, ...) to (x, ...) or (x, y, ...)."""
        values = field.reshape(self.shape + field.shape[1:])
        for index, matrix in enumerate(self.matrices):
            lines = np.moveaxis(values, index, 0)
            sampled = matrix @ lines.reshape(len(lines), -1)
            values = np.moveaxis(sampled.reshape(-1, *lines.shape[1:]), 0, index)
        return values
