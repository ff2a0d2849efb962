"""A step's losses and gradients on a CPU, from a tape of the formulation's residuals."""

import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain
from kinetic.neural.parts.formulation import Formulation, Points
from kinetic.neural.parts.network import Network
from kinetic.neural.tape import kernels
from kinetic.neural.tape.graph import Op
from kinetic.neural.tape.network import RecordedNetwork
from kinetic.neural.tape.program import ALIGNMENT, Program
from kinetic.neural.training.objective import Batch, softening
from kinetic.neural.training.processes import Team
from kinetic.neural.training.sampling import Draw

_TILE = 128  # points; with more, a wide network's activations no longer fit a core's cache


@dataclass
class _Given(Points):
    """All that a tape reads."""

    prepared: Points
    conditions: Tensor
    softness: Tensor
    weight: Tensor  # of each point in its stratum's loss


@dataclass
class Tiles(Points):
    rows: Tensor  # (strata, tiles, rows, points): a row for each number of `_Given`


class Replay:
    def __init__(self, formulation: Formulation, network: Network, team: Team) -> None:
        self.formulation, self.network, self.team = formulation, network, team
        settings = network.settings
        self._batch = settings.batch or 0
        # Threads share out groups of tiles. Their number is fixed, so that the sums are too.
        self._groups = 1 + settings.stratum_count % 2
        self._tiles = self._groups * math.ceil(self._batch / (_TILE * self._groups))
        self._points = ALIGNMENT * math.ceil(self._batch / (ALIGNMENT * self._tiles))
        self._example: _Given | None = None
        self._programs: dict[int | None, Program] = {}
        self._local = threading.local()

    def pack(self, draw: Draw) -> Draw:
        """With its points in tiles. The last tile is filled up with points of no weight."""
        weight = draw.importance[..., None] / self._batch
        conditions = self.network.conditions(draw.eps)
        given = _Given(draw.prepared, conditions, draw.softness[..., None], weight)
        self._example = self._example or given[:1]
        columns: list[Tensor] = []
        given.map(lambda value: columns.extend(_columns(value)))
        table = torch.cat([column.expand(*weight.shape[:2], -1) for column in columns], -1).float()
        if spare := self._tiles * self._points - self._batch:
            table = torch.cat([table, table[:, :1].expand(-1, spare, -1)], 1)
            table[:, self._batch :, -1] = 0
        rows = table.unflatten(1, (self._tiles, self._points)).mT.contiguous()
        return replace(draw, prepared=Tiles(rows))

    def run(self, tiles: Tiles, term: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The squared residuals (terms, strata, points), and each stratum's gradient of one term
        or of all."""
        if term not in self._programs:
            self._programs[term] = self._record(term)
        program, weights = self._programs[term], self.network.weights.numpy()
        strata, terms = len(tiles.rows), len(self.formulation.terms)
        rows = tiles.rows.numpy().reshape(strata * self._groups, -1, *tiles.rows.shape[2:])
        squares = np.empty((*rows.shape[:2], terms, self._points), np.float32)
        gradients = np.empty((len(rows), len(weights)), np.float32)

        def replay(mine: slice) -> None:
            memory = self._memory(term, program)
            kernels.replay(program, rows[mine], weights, squares[mine], gradients[mine], *memory)

        size = math.ceil(len(rows) / self.team.threads)
        self.team.map(replay, [slice(start, start + size) for start in range(0, len(rows), size)])
        if self._groups > 1:
            gradients = gradients.reshape(strata, self._groups, -1).sum(1)
        by_term = squares.transpose(2, 0, 1, 3).reshape(terms, strata, -1)
        return by_term[..., : self._batch], gradients

    def _memory(self, term: int | None, program: Program) -> list[np.ndarray]:
        """This thread's own."""
        held = vars(self._local)
        if str(term) not in held:
            held[str(term)] = program.memory(self._points)
        return held[str(term)]

    def _record(self, term: int | None) -> Program:
        assert self._example is not None
        network, row = RecordedNetwork(self.network), itertools.count()
        graph = network.recorder.graph

        def read(column: Tensor) -> Tensor:
            numbers = [graph.add(Op.INPUT, detail=next(row)) for _ in range(column.shape[-1])]
            return network.recorder.tensor([[numbers]])

        def recorded(leaf: Any) -> Any:
            value, *slopes = map(read, _columns(leaf))
            if isinstance(leaf, Plain):
                return Plain(value)
            return Dual(value, torch.stack(slopes)) if slopes else value

        given = self._example.map(recorded)
        with torch.enable_grad():
            residuals = self.formulation.residuals(network.bind(given.conditions), given.prepared)
            squares = [residuals[name].square().sum(-1) for name in self.formulation.terms]
            total = torch.stack(squares).sum(0)
            weight = given.weight[..., 0] * softening(total, given.softness[..., 0])
            loss = weight * (total if term is None else squares[term])
            return network.finish(squares, loss.sum(), np.float32)


def _columns(leaf: Tensor | Dual) -> list[Tensor]:
    return [leaf.value, *leaf.slope] if isinstance(leaf, Dual) else [leaf]


class ReplayedBatch(Batch):
    def __init__(self, replay: Replay, points: Draw, mine: slice) -> None:
        network = replay.network
        super().__init__(replay.formulation, network, replay.team, points, mine)
        self._replay, self._trained = replay, network.trained_size
        self._first_term = None if self.settings.tasks == "strata" else 0
        self._squares, self._first = self._run(self._first_term)
        with np.errstate(all="ignore"):  # `fetch` names what is not finite
            losses = np.vecdot(self._squares, points.importance.numpy()) / self._squares.shape[-1]
        self.extras["loss"] = self._gather(torch.from_numpy(losses.T))

    def _run(self, term: int | None) -> tuple[np.ndarray, Tensor]:
        assert isinstance(self.points.prepared, Tiles)
        squares, gradients = self._replay.run(self.points.prepared, term)
        return squares, torch.from_numpy(gradients[:, : self._trained])

    def squares(self) -> Sequence[Tensor]:
        return torch.from_numpy(self._squares).unbind()

    def pointwise(self) -> Tensor:
        return torch.from_numpy(self._squares).sum(0)

    def _gradients(self, term: int | None) -> Tensor:
        return self._first if term == self._first_term else self._run(term)[1]
