"""A tensor mesh of Lobatto elements. A field is a flat array over its nodes, x slowest."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from kinetic.numerics.element import MeshAxis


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

    def on_wall(self, normal: int, end: int) -> np.ndarray:
        """The numbers of the nodes on a wall, in the order of its own grid."""
        return np.moveaxis(np.arange(self.size).reshape(self.shape), normal, 0)[-end].ravel()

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
