"""A formulation's output fields from a tape, in float64 but for the network."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from kinetic._support.processors import cores
from kinetic.neural.parts.devices import one_blas_thread
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import Network
from kinetic.neural.tape import kernels
from kinetic.neural.tape.graph import Op
from kinetic.neural.tape.network import RecordedNetwork
from kinetic.results import Fields

_TILE = 128  # points; their registers then fit a core's cache
_TILES_A_THREAD = 64  # fewer do not repay starting one


class TapedFields:
    """Making one raises `NotImplementedError` where a formula has a function that tapes lack."""

    def __init__(self, formulation: Formulation, network: Network) -> None:
        recorded = RecordedNetwork(network)
        problem, recorder = formulation.problem, recorded.recorder
        count, rows = 1 + len(problem.ranges), 2 + len(problem.ranges) + len(problem.domain.axes)
        numbers = [recorder.graph.add(Op.INPUT, detail=row) for row in range(rows)]
        columns = [numbers[:count], *([number] for number in numbers[count:])]
        eps, *coordinates = (recorder.tensor([[column]], torch.float64) for column in columns)
        with torch.no_grad():
            decoder = recorded.bind(network.conditions(eps))
            fields = formulation.fields(decoder, eps, coordinates, None)
        self._program = recorded.finish(list(fields.values()), None, np.float64)
        self._names, self._weights = list(fields), network.weights.numpy()

    def __call__(self, rows: np.ndarray) -> Fields:
        """At the points whose ε, parameters, t, x and y are these rows."""
        count, program = rows.shape[1], self._program
        padded = np.pad(rows, [(0, 0), (0, -count % _TILE)], mode="edge")
        tiles = np.ascontiguousarray(padded.reshape(len(rows), -1, _TILE).swapaxes(0, 1))
        results = np.empty((len(tiles), len(self._names), _TILE))

        def replay(mine: slice) -> None:
            memory, unused = program.memory(_TILE), np.empty((1, 0), np.float32)
            kernels.replay(
                program, tiles[None, mine], self._weights, results[None, mine], unused, *memory
            )

        threads = int(
            np.clip(len(tiles) // _TILES_A_THREAD, 1, min(torch.get_num_threads(), cores()))
        )
        if threads == 1:
            replay(slice(None))
        else:
            size = -(-len(tiles) // threads)
            with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
                list(pool.map(replay, (slice(k, k + size) for k in range(0, len(tiles), size))))
        found = results.swapaxes(0, 1).reshape(len(self._names), -1)[:, :count]
        return dict(zip(self._names, found, strict=True))
