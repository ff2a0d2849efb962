"""The two halves of an iteration: a sweep along the flights, and a solve for the moments.

A sweep is slow to move what collisions conserve. The moments are those of the same discrete
equations, closed by cubics times the local Gaussian, so the pair converges alike at every ε.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from kinetic.reference.gas.collisions import TERMS
from kinetic.reference.gas.elements import kernels
from kinetic.reference.gas.elements.grid import Conditions, PhaseGrid
from kinetic.reference.gas.moments import (
    COMPONENT,
    MOMENTS,
    POWER,
    central,
    pushed_along_y,
    transverse_mean,
)

Array = np.ndarray

_NUDGE = 1e-7  # of a moment's scale, for a derivative by differences
_DEGREE = (0, 2, 1, 2, 3)  # of each component, in the speed
DEGREES = np.array(POWER) + np.take(_DEGREE, COMPONENT)
_PLACES = {pair: k for k, pair in enumerate(zip(COMPONENT, POWER, strict=True))}


class Sweep:
    """Inverts loss + v ∂ₓ + F ∂_v, with the mirror images that the ends send back."""

    def __init__(self, grid: PhaseGrid, loss: Array, now: Conditions) -> None:
        self._grid, self._loss = grid, loss
        self._mirrors = [end.reflected for end in now.ends]
        self._factors = self._factorised(now) if grid.pushed else None
        self._unit = np.zeros((grid.shape[0], 1, grid.shape[2]))
        if any(self._mirrors):
            kernels.sweep(self._unit, 1.0, loss, *grid.streaming)

    def __call__(self, r: Array) -> Array:
        """It may overwrite `r`."""
        if self._factors is not None:
            nodes, components, count = r.shape
            solved = self._factors.solve(r.swapaxes(1, 2).reshape(-1, components))
            return solved.reshape(nodes, count, components).swapaxes(1, 2)
        kernels.sweep(r, 0.0, self._loss, *self._grid.streaming)
        if any(self._mirrors):
            (left, right), half = self._mirrors, r.shape[2] // 2
            back, forth = (slice(half - 1, None, -1), slice(half, None))
            through_back, through = self._unit[0, 0, back], self._unit[-1, 0, forth]
            at_left = left * (r[0, :, back] + right * through_back * r[-1, :, forth])
            at_left /= 1 - left * right * through * through_back
            at_right = right * (r[-1, :, forth] + through * at_left)
            r += self._unit * np.hstack([at_right[:, ::-1], at_left])
        return r

    def _factorised(self, now: Conditions) -> SuperLU:
        """A force bends the flights, perhaps into loops, so they have no order to sweep in."""
        grid, v = self._grid, self._grid.panels.v
        axis, same = grid.axis, sparse.eye_array(len(v))
        matrix = sparse.kron(sparse.diags_array(self._loss), same)
        for side, (sign, upwind) in enumerate(zip((1, -1), axis.upwind(), strict=True)):
            speeds, rows, wall = (
                sparse.diags_array((sign * v).clip(0)),
                np.ones(axis.size),
                np.zeros(axis.size),
            )
            rows[-side], wall[-side] = grid.kept[side], self._mirrors[side] / axis.weights[-side]
            matrix += sparse.kron(sparse.diags_array(rows) @ upwind, speeds)
            matrix -= sparse.kron(sparse.diags_array(wall), speeds.tocsr()[:, ::-1])
            force = sparse.diags_array((sign * now.forces[0]).clip(0))
            matrix += sparse.kron(force, grid.panels.slopes[side])
        matrix = matrix.tocsc()
        matrix.eliminate_zeros()
        return splu(matrix)


class Closure:
    """At each node, the f that goes with a change of the moments."""

    def __init__(self, grid: PhaseGrid, m: Array) -> None:
        self._grid, gas, panels = grid, grid.gas, grid.panels
        count, (u, T, uy, *_) = gas.moments, central(m.T, gas.freedom)
        self._z = z = (panels.v - u[:, None]) / np.sqrt(T)[:, None]
        self._gaussians = np.exp(-np.minimum(z * z / 2, 200))
        cubics = np.zeros((len(m), gas.components, TERMS, count))
        for k in range(count):
            cubics[:, COMPONENT[k], POWER[k], k] = 1
            for other in range(1, gas.components if COMPONENT[k] == 0 else 0):
                cubics[:, other, POWER[k], k] = transverse_mean(other, T, uy, gas.freedom)
        terms = np.stack([self._gaussians, z, z, z], 1).cumprod(1)
        rows, powers = list(COMPONENT[:count]), panels.v[:, None] ** np.array(POWER[:count])

        def tested(weights: Array) -> Array:
            """(node, moment, function)."""
            sums = (terms.reshape(-1, len(weights)) @ (weights[:, None] * powers)).reshape(
                len(m), TERMS, -1
            )
            return np.einsum("ipk,ikpj->ikj", sums, cubics[:, rows])

        unit = np.linalg.inv(tested(panels.weights))
        self.fluxes = [tested(weights) @ unit for weights in grid.leaving]  # leftward, rightward
        self._cubics = cubics.reshape(len(m), -1, count) @ unit

    def add(self, f: Array, change: Array) -> None:
        cubics = (self._cubics @ change[..., None]).reshape(*f.shape[:2], TERMS)
        kernels.add_cubics(f, self._gaussians, self._z, cubics)


class MomentSystem:
    """The linearised moment equations, times the weights of the nodes.

    The equation of energy stands in for one of the others, so that collisions drop out of every
    conservation law exactly. With a `pinned` node, the total mass replaces that node's balance.
    """

    def __init__(
        self,
        grid: PhaseGrid,
        m: Array,
        frequency: Array,
        shift: float,
        now: Conditions,
        pinned: int | None,
    ) -> None:
        self._grid, self._pinned, self.closure = grid, pinned, Closure(grid, m)
        self._count = count = grid.gas.moments
        energy = _PLACES[(1, 0) if grid.gas.components > 1 else (0, 2)]
        self._rows = np.eye(count)
        self._rows[energy, _PLACES[0, 2]] = 1
        self._colliding = ~np.isin(np.arange(count), [0, 1, energy, _PLACES[2, 0]])
        local = shift * np.eye(count) - np.tensordot(now.forces.T, _force_matrices(count), 1)
        local = self._rows @ local - (frequency[:, None] * self._colliding)[
            ..., None
        ] * self._slopes(m)
        self._factor(grid.axis.weights[:, None, None] * local, now)
        if pinned is not None:
            unit = np.zeros((len(m), count))
            unit[pinned, 0] = 1
            self._mode = self._solved(unit)
            self._mode /= grid.axis.weights @ self._mode[:, 0]

    def __call__(self, rates: Array, m: Array, frequency: Array, lacking: float) -> Array:
        """The change of the moments that removes a residual.

        `rates` are the moments of all of that but the collisions, and `lacking` is a mass.
        """
        count, weights = self._count, self._grid.axis.weights
        gaps = kernels.moment_gaps(m, self._grid.gas)[:, :count]
        residual = rates[:, :count] @ self._rows.T + frequency[:, None] * self._colliding * gaps
        residual *= weights[:, None]
        if self._pinned is None:
            return self._solved(residual)
        residual[self._pinned, 0] = 0
        change = self._solved(residual)
        return change + (lacking - weights @ change[:, 0]) * self._mode

    def _slopes(self, m: Array) -> Array:
        """Of the moments of G − f: (node, moment, by which)."""
        count, gas = self._count, self._grid.gas
        speed = np.sqrt(m[:, 2] / m[:, 0])[:, None]
        steps = _NUDGE * m[:, :1] * speed ** DEGREES[:count]
        nudged = m[:, None] + np.pad(steps, ((0, 0), (1, 0)))[..., None] * np.eye(
            count + 1, MOMENTS, -1
        )
        gaps = kernels.moment_gaps(nudged.reshape(-1, MOMENTS), gas).reshape(nudged.shape)[
            ..., :count
        ]
        return ((gaps[:, 1:] - gaps[:, :1]) / steps[..., None]).swapaxes(1, 2)

    def _factor(self, local: Array, now: Conditions) -> None:
        grid, count, element = self._grid, self._count, self._grid.axis.element
        size, cells = element.size, grid.axis.cells
        weak = element.weights[:, None] * element.upwind
        blocks = np.zeros((cells, size, count, size, count))
        parity = (-1.0) ** np.array(POWER[:count])[:, None]
        for side, end in enumerate(now.ends):
            away, toward = self.closure.fluxes[1 - side], self.closure.fluxes[side][-side]
            stencil = np.tile(weak[::-1, ::-1] if side else weak, (cells, 1, 1))
            stencil[-side, -side] *= grid.kept[side]
            fluxes = (self._rows @ away).reshape(cells, size, count, count).swapaxes(1, 2)
            blocks += stencil[:, :, None, :, None] * fluxes[:, None]
            emitted = grid.moments(end.matt * grid.leaving[1 - side] / grid.panels.weights)[
                0, :count
            ]
            local[-side] -= self._rows @ (
                end.reflected * parity * toward + np.outer(emitted, toward[0])
            )
        node = np.arange(size)
        blocks[:, node, :, node] += local.reshape(cells, size, count, count).swapaxes(0, 1)

        self._band = band = size * count - 1
        banded = np.zeros((3 * band + 1, cells * size * count), order="F")

        def put(values: Array, first_row: Array, first_column: Array) -> None:
            rows = first_row[:, None, None] + np.arange(values.shape[1])[:, None]
            columns = first_column[:, None, None] + np.arange(values.shape[2])
            banded[2 * band + rows - columns, columns] = values

        first = np.arange(cells) * size * count
        put(blocks.reshape(cells, band + 1, band + 1), first, first)
        put(
            -self._rows @ self.closure.fluxes[1][size - 1 : -1 : size], first[1:], first[1:] - count
        )
        put(-self._rows @ self.closure.fluxes[0][size::size], first[1:] - count, first[1:])
        if self._pinned is not None:
            row = self._pinned * count
            columns = np.arange(max(row - band, 0), min(row + band + 1, banded.shape[1]))
            banded[2 * band + row - columns, columns] = columns == row
        self._lu, self._pivots, _ = lapack.dgbtrf(banded, band, band, overwrite_ab=True)

    def _solved(self, residual: Array) -> Array:
        solved, _ = lapack.dgbtrs(self._lu, self._band, self._band, residual.ravel(), self._pivots)
        return solved.reshape(residual.shape)


def _force_matrices(count: int) -> Array:
    """What a unit force along x, and one along y, does to the moments."""
    matrices, units = np.zeros((2, count, count)), np.eye(MOMENTS + 1, count)
    for k, (component, power) in enumerate(list(_PLACES)[:count]):
        matrices[0, k] = power * units[_PLACES.get((component, power - 1), MOMENTS)]
        others = (units[_PLACES.get((other, power), MOMENTS)] for other in range(4))
        matrices[1, k] = pushed_along_y(component, *others)
    return matrices
