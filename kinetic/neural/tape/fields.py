"""A formulation's output fields from a tape, in float64 but for the network."""

import numpy as np
import torch

from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import Network
from kinetic.neural.tape import kernels
from kinetic.neural.tape.graph import Op
from kinetic.neural.tape.network import RecordedNetwork
from kinetic.results import Fields

_TILE = 128  # points; their registers then fit a core's cache


class TapedFields:
    """Making one raises `NotImplementedError` where a formula has a function that tapes lack."""

    def __init__(self, formulation: Formulation, network: Network) -> None:
        recorded = RecordedNetwork(network)
        recorder, rows = recorded.recorder, range(2 + len(formulation.problem.domain.axes))
        numbers = (recorder.graph.add(Op.INPUT, detail=row) for row in rows)
        eps, *coordinates = (recorder.tensor([[[n]]], torch.float64) for n in numbers)
        with torch.no_grad():
            decoder = recorded.bind(network.conditions(eps))
            fields = formulation.fields(decoder, eps, coordinates, None)
        self._program = recorded.finish(list(fields.values()), None, np.float64)
        self._names, self._weights = list(fields), network.weights.numpy()

    def __call__(self, eps: float, grid: list[np.ndarray]) -> Fields:
        """At the points whose t, x and y are in `grid`."""
        count, program = grid[0].size, self._program
        tiles = np.empty((1, -(-count // _TILE), 1 + len(grid), _TILE))
        tiles[0, :, 0] = eps
        for row, values in enumerate(grid, 1):
            tiles[0, :, row] = np.resize(values, (tiles.shape[1], _TILE))
        results = np.empty((*tiles.shape[:2], len(self._names), _TILE))
        unused = np.empty((1, 0), np.float32)
        kernels.replay(program, tiles, self._weights, results, unused, *program.memory(_TILE))
        found = results[0].transpose(1, 0, 2).reshape(len(self._names), -1)[:, :count]
        return dict(zip(self._names, found.reshape(-1, *grid[0].shape), strict=True))
