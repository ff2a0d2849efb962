"""Transport sweeps: all work on arrays over directions, on the CPU or on a GPU.

Fields over the nodes alone come from the host and go back to it. Arrays over directions stay on
the device, as (cells of all quadrants, nodes or modes of a cell, directions).
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from kinetic.reference.transport.boundaries import Faces, Reflector, Ring
from kinetic.reference.transport.kernels.state import Backend, Sweep, SweepCells
from kinetic.reference.transport.mesh import Grid
from kinetic.reference.transport.velocities import Ordinates


class Swept(NamedTuple):
    """The result of a sweep. Half ranges are in the order +x, −x, +y, −y."""

    mean: np.ndarray  # ⟨g⟩ at the nodes
    currents: np.ndarray  # (half ranges, nodes): ⟨|v| g⟩ over each
    modal: Any  # g in the eigenbasis, if it was kept
    work: float


class Sweeper:
    """Inverts shift + removal + v·∇/ε for every direction."""

    def __init__(
        self,
        grid: Grid,
        ordinates: Ordinates,
        eps: float,
        removal: np.ndarray,
        backend: Backend,
        mirrors: Sequence[Reflector] = (),
    ) -> None:
        self.grid, self.ordinates, self.backend = grid, ordinates, backend
        self._eps, self._removal, self._mirrors = eps, removal, mirrors
        self.xp = xp = backend.xp
        self.dims = dims = len(grid.axes)
        self.basis = grid.axes[0].element.modes
        backward = ordinates.signs < 0
        self.quadrants, self.directions = len(backward), len(ordinates.nodes)
        self.nodes = np.concatenate([grid.cell_nodes(flags) for flags in backward])
        by_quadrant = self.nodes.reshape(self.quadrants, -1)
        self.places = np.argsort(by_quadrant) + grid.size * np.arange(self.quadrants)[:, None]
        self.half_ranges = 2 * np.arange(dims) + backward  # (quadrants, dims)
        to_nodes = reduce(np.kron, [self.basis.to_nodes] * dims)
        from_nodes = reduce(np.kron, [self.basis.from_nodes] * dims)
        self.to_nodes, self.from_nodes = xp.asarray(to_nodes), xp.asarray(from_nodes)

        # Where each source comes from, and each moment goes, among the fields over the nodes.
        rows = np.column_stack([np.zeros(self.quadrants, int), 1 + self.half_ranges]).T
        gather = rows[..., None] * grid.size + by_quadrant
        self.gather = xp.asarray(gather.reshape(dims + 1, *self.nodes.shape))
        self.scatter = xp.asarray(self.places)
        sums = np.arange(2 * dims + 1)[:, None] == rows.ravel()
        self.sums = xp.asarray(sums.astype(complex))

        speeds = np.zeros((2, self.directions))
        speeds[:dims] = ordinates.speeds
        self.weights = xp.asarray(np.vstack([ordinates.weights, speeds * ordinates.weights]))
        crossing = np.zeros((len(self.nodes), 2))
        corner = np.unravel_index(self.nodes[:, 0], grid.shape)
        for index, axis in enumerate(grid.axes):
            crossing[:, index] = 1 / (eps * axis.widths[corner[index] // axis.element.size])
        rates, exits = np.zeros((2, 2, len(self.basis.rates)), complex)
        rates[:dims], exits[:dims] = self.basis.rates, self.basis.to_nodes[-1]

        in_cells = removal[self.nodes]
        self.middle = (in_cells.max(axis=1) + in_cells.min(axis=1)) / 2
        self.unevenness = in_cells.max(axis=1) - self.middle
        self.leakage = 0.8 * (crossing[:, :, None] * speeds).max(axis=1).min(axis=1)
        rest = (self.middle[:, None] - in_cells)[: len(in_cells) if self.unevenness.any() else 0]
        coupling = (from_nodes * rest[:, None]) @ to_nodes
        coupling = np.block([[coupling.real, -coupling.imag], [coupling.imag, coupling.real]])
        self.cells = SweepCells(
            *map(xp.asarray, (speeds, crossing, rates, exits, self.middle, coupling))
        )

        counts = [(axis.cells, axis.element.size) for axis in grid.axes] + [(1, 1)] * (2 - dims)
        self.face_shapes = [(self.quadrants, n, 2, m, self.directions) for n, m in counts[::-1]]
        self.nothing = xp.zeros((0, 2, len(to_nodes), self.directions))
        self._looped = sorted({side.axis for side in mirrors} or range(dims))
        opposite = len(mirrors) > len(self._looped)
        self.ring = Ring(xp, opposite) if grid.axes[0].periodic or opposite else None

    def on(self, ordinates: Ordinates) -> "Sweeper":
        """The same for other directions."""
        return Sweeper(self.grid, ordinates, self._eps, self._removal, self.backend, self._mirrors)

    def sweep(
        self,
        shift: complex,
        fields: np.ndarray,
        accuracy: float,
        previous: Any = None,
        inflow: list[np.ndarray] | None = None,
        keep: bool = False,
    ) -> Swept:
        """Solve with the source fields[0] + Σ |v| fields[1 + half range] + shift · previous.

        `inflow` holds for each axis what enters, as (quadrants, wall nodes, directions).
        """
        xp = self.xp
        sources = xp.zeros((3, *self.nodes.shape), complex)
        sources[: self.dims + 1] = xp.asarray(fields).take(self.gather) @ self.from_nodes.T
        corrections = self._corrections(shift, accuracy)
        faces = [xp.zeros(shape) for shape in self.face_shapes]
        for axis, values in enumerate(inflow or []):
            faces[axis] = xp.asarray(self._on_faces(axis, values))
        previous = self.nothing if previous is None else previous
        sweep = Sweep(sources, previous, xp.asarray(corrections), *faces)

        given = [face.copy() for face in faces] if self._mirrors else []
        laps = 0
        moments: Any = None
        modal: Any = None

        def lap(empty: bool = False) -> None:
            nonlocal laps, moments, modal
            data = sweep._replace(sources=0 * sources, previous=self.nothing) if empty else sweep
            moments, modal = self.backend.sweep(self.cells, data, shift, self.weights, keep)
            laps += 1
            if self._mirrors:
                self._reflect(faces, [0 * face for face in given] if empty else given)

        if self.ring is None:
            for _ in range(1 + len(self._mirrors)):
                lap()
        else:
            looped = [faces[axis] for axis in self._looped]
            self.ring.close(shift, looped, lap, partial(lap, empty=True), accuracy)

        at_nodes = (moments[: self.dims + 1] @ self.to_nodes.T).reshape(self.dims + 1, -1)
        mirrored_back = at_nodes.take(self.scatter, axis=1).reshape(-1, self.grid.size)
        totals = self.backend.to_host(self.sums @ mirrored_back)
        modes = self.nodes.shape[1]
        updates = laps * self.directions * modes * (1 + modes / 12 * corrections).sum()
        return Swept(totals[0], totals[1:], modal, float(updates))

    def to_modal(self, g: Any) -> Any:
        """Real nodal values to the eigenbasis."""
        both = self.xp.concatenate([self.from_nodes.real, self.from_nodes.imag])
        return (both @ g).reshape(len(g), 2, -1, self.directions)

    def to_nodal(self, modal: Any, weight: complex) -> Any:
        """The real part of `weight` times the nodal values."""
        scaled = complex(weight) * self.to_nodes
        both = self.xp.concatenate([scaled.real, -scaled.imag], axis=1)
        return both @ modal.reshape(len(modal), -1, self.directions)

    def from_grid(self, values: np.ndarray) -> Any:
        """(quadrants, nodes, directions) in the layout of the sweeps."""
        own = zip(values, np.split(self.nodes, self.quadrants), strict=True)
        return self.xp.asarray(np.concatenate([quadrant[nodes] for quadrant, nodes in own]))

    def contract(self, g: Any, weights: np.ndarray) -> np.ndarray:
        """Nodal g summed against weights (directions, ...): (quadrants, nodes, ...)."""
        sums = g.reshape(-1, self.directions) @ self.xp.asarray(weights)
        return self.backend.to_host(sums)[self.places]

    def weighed(self, modal: Any, weights: np.ndarray) -> np.ndarray:
        """Modal g against weights (quadrants, directions, k): complex (quadrants, nodes, k)."""
        count = weights.shape[-1]
        sums = modal.reshape(self.quadrants, -1, self.directions) @ self.xp.asarray(weights)
        sums = sums.reshape(len(modal), 2, -1, count)
        nodal = self.to_nodes @ (sums[:, 0] + 1j * sums[:, 1])
        return self.backend.to_host(nodal).reshape(-1, count)[self.places]

    def spread(self, values: np.ndarray, shapes: np.ndarray) -> Any:
        """Complex (nodes, k) times shapes (quadrants, directions, k), in the eigenbasis."""
        parts = self._split(self.xp.asarray(values[self.nodes]))
        modal = parts.reshape(self.quadrants, -1, shapes.shape[-1]) @ self.xp.asarray(
            shapes.swapaxes(1, 2)
        )
        return modal.reshape(len(self.nodes), 2, -1, self.directions)

    def complex_to_modal(self, values: np.ndarray) -> Any:
        """From (quadrants, nodes, directions)."""
        return self._split(self.from_grid(values))

    def _split(self, nodal: Any) -> Any:
        modal = (self.from_nodes @ nodal)[:, None]
        return self.xp.concatenate([modal.real, modal.imag], axis=1)

    def _reflect(self, faces: Faces, given: Faces) -> None:
        """Turn what has left into what enters next."""
        left = [face.copy() for face in faces]
        for face, values in zip(faces, given, strict=True):
            face[:] = values
        for side in self._mirrors:
            for quadrant in np.flatnonzero(side.entered(self.ordinates)).tolist():
                faces[side.axis][quadrant] = left[side.axis][
                    quadrant ^ 2 ** (self.dims - 1 - side.axis)
                ]

    def _corrections(self, shift: complex, accuracy: float) -> np.ndarray:
        """How many terms each cell's series needs, from a bound on its ratio."""
        ratio = self.unevenness / np.maximum(self.middle + shift.real, self.leakage)
        terms = np.log(min(accuracy, 0.1)) / np.log(np.clip(ratio, 1e-300, 0.9))
        return terms.astype(np.int64)

    def _on_faces(self, axis: int, values: np.ndarray) -> np.ndarray:
        """Entering values, (quadrants, wall nodes, directions), in the layout of the faces."""
        if self.dims == 2:
            mirrored = self.ordinates.signs[:, 1 - axis, None, None] < 0
            values = np.where(mirrored, values[:, ::-1], values)
        quadrants, cells, _, modes, _ = self.face_shapes[axis]
        values = values.reshape(quadrants, cells, modes, -1)
        if self.dims == 2:
            values = self.basis.from_nodes @ values
        return np.ascontiguousarray(np.stack([values.real, values.imag], axis=2))
