"""A network's fields as arrays, on a grid or at scattered points."""

import contextlib
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch

from kinetic.neural.parts.devices import one_thread
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import Network
from kinetic.results import Fields, Velocities
from kinetic.results.coordinates import inner_side

if TYPE_CHECKING:
    from kinetic.neural.tape.fields import TapedFields

_TAPED_FROM = 500  # points; for fewer, a tape does not repay the moment that it takes to record
_AT_ONCE = 2**17  # points of several members of a family
_CHUNK = 4096  # points evaluated at once
_CHUNK_OF_F = 2**21  # and the most values of f
_OFF_WALL = 1e-9  # of an axis: past what enters in the instant that stands for t = 0

Columns = Mapping[str, np.ndarray]


class Evaluator:
    def __init__(self, formulation: Formulation, network: Network) -> None:
        self._problem, self._formulation = formulation.problem, formulation
        self._network, self._layers = network, network.layers()

    def on_grid(
        self, conditions: Columns, times: np.ndarray, space: Columns, v: Velocities
    ) -> list[Fields]:
        """For each row of `conditions`, which has ε and any parameters."""
        t, *positions = np.meshgrid(times, *space.values(), indexing="ij")
        places = np.reshape(self._inside(t, positions), (-1, t.size))
        members, found = self._conditions(conditions), []
        together = max(_AT_ONCE // t.size, 1) if self._problem.ranges and v is None else 1
        for start in range(0, members.shape[1], together):
            some = members[:, start : start + together]
            rows = np.vstack([some.repeat(t.size, 1), np.tile(places, some.shape[1])])
            fields = self._at_rows(rows, v)
            shaped = (f.reshape(-1, *t.shape, *f.shape[1:]) for f in fields.values())
            found += [dict(zip(fields, one, strict=True)) for one in zip(*shaped, strict=True)]
        return found

    def at_points(self, columns: Columns) -> Fields:
        space = [columns[name] for name in self._problem.domain.axes]
        rows = np.vstack([self._conditions(columns), *self._inside(columns["t"], space)])
        return self._at_rows(rows, None)

    def _conditions(self, columns: Columns) -> np.ndarray:
        """A row for ε, and for each parameter with a range."""
        eps, own = columns["eps"], self._problem.parameters
        values = (columns.get(name, own[name].value) for name in self._problem.ranges)
        return np.vstack(np.broadcast_arrays(eps, *values))

    def _inside(self, t: np.ndarray, positions: list[np.ndarray]) -> list[np.ndarray]:
        """Points on a wall are taken on its inner side."""
        grid = [t]
        for x, (low, high) in zip(positions, self._problem.domain.axes.values(), strict=True):
            gap = _OFF_WALL * (high - low) * (t == 0)
            grid.append(inner_side(x.clip(low + gap, high - gap), (low, high)))
        return grid

    @cached_property
    def tape(self) -> "TapedFields | None":
        formulation = self._formulation
        on_cpu = formulation.device == "cpu"
        if on_cpu and formulation.recordable and formulation.predicts_from_tape:
            from kinetic.neural.tape.fields import TapedFields  # loads numba

            with contextlib.suppress(NotImplementedError, ArithmeticError, ValueError):
                return TapedFields(formulation, self._network)
        return None

    def _at_rows(self, rows: np.ndarray, v: Velocities) -> Fields:
        """The rows are ε, the parameters, t, x and y."""
        if v is None and rows.shape[1] >= _TAPED_FROM and self.tape is not None:
            fields = self.tape(rows)
            if all(np.isfinite(values).all() for values in fields.values()):
                return fields
        with torch.inference_mode(), one_thread():
            return self._by_torch(rows, v)

    def _by_torch(self, rows: np.ndarray, v: Velocities) -> Fields:
        formulation, count, chunks = self._formulation, 1 + len(self._problem.ranges), []
        size = _CHUNK if v is None else min(_CHUNK, _CHUNK_OF_F // len(v) + 1)
        alike = not np.ptp(rows[:count], axis=1).any()
        for table in formulation.tensor(rows.T[None].copy()).split(size, 1):
            eps, *coordinates = table.split([count, *[1] * (len(rows) - count)], -1)
            eps, coordinates = eps[:, :1] if alike else eps, [x.contiguous() for x in coordinates]
            decoder = self._network.bind(self._layers, eps)
            chunks.append(formulation.fields(decoder, eps, coordinates, v))
        fields = {}
        for name in chunks[0]:
            values = torch.cat([chunk[name] for chunk in chunks], 1)[0].double().cpu().numpy()
            fields[name] = values if name == "f" else values.reshape(rows.shape[1])
        return fields
