"""The network on a tape, where a whole perceptron is one operation, forward and backward."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain
from kinetic.neural.parts.network import (
    KNUDSEN_FEATURES,
    LATENT,
    Decoder,
    Network,
    layer_names,
    stack,
    unstack,
)
from kinetic.neural.tape.graph import Op
from kinetic.neural.tape.program import Perceptron, Program, assemble
from kinetic.neural.tape.recording import Recorder


class RecordedNetwork(Decoder):
    def __init__(self, network: Network) -> None:
        self.recorder, self._shapes = Recorder(), network.shapes
        sizes = (rows * columns for rows, columns in network.shapes.values())
        self._starts = dict(
            zip(network.shapes, itertools.accumulate(sizes, initial=0), strict=False)
        )
        self._calls: list[Perceptron] = []
        self._weights = torch.zeros((), requires_grad=True)  # leads autograd through every call

    def bind(self, conditions: Tensor) -> Decoder:
        """As `Network.bind`, given the `conditions` of ε."""
        self.code = conditions
        if LATENT in self._shapes:
            places = range(self._starts[LATENT], self._starts[LATENT] + self._shapes[LATENT][1])
            latent = _Weights.apply(self._weights, self.recorder, places)
            own, others = conditions.tensor_split([KNUDSEN_FEATURES], -1)
            self.code = self._through("encoder", Plain(own)).value + latent
            self.code = torch.cat([self.code, others], -1) if others.shape[-1] else self.code
        return self

    def finish(self, results: Sequence[Tensor], loss: Tensor | None, dtype: type) -> Program:
        """The program that gives `results`, of one number each, and the gradient of any loss."""
        for row, result in enumerate(results):
            self.recorder.graph.apply(Op.OUTPUT, list(self.recorder.numbers(result).flat), row)
        if loss is not None:
            loss.backward()
        return assemble(self.recorder.graph, self.recorder.tables, self._calls, dtype)

    def _through(self, name: str, inputs: Dual) -> Dual:
        stacked = inputs.value[:, None] if isinstance(inputs, Plain) else stack(inputs)
        layers = tuple(
            (self._starts[layer], self._shapes[layer][0] - 1, self._shapes[layer][1])
            for layer in layer_names(self._shapes, name)
        )
        self._calls.append(Perceptron(layers, stacked.shape[1]))
        call = self.recorder, len(self._calls) - 1, layers[-1][2]
        outputs = _Perceptron.apply(self._weights, stacked, *call)
        return Plain(outputs[:, 0]) if isinstance(inputs, Plain) else unstack(outputs)


class _Weights(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, _: Tensor, recorder: Recorder, places: range) -> Tensor:
        context.given = recorder, places
        return recorder.tensor([[[recorder.graph.add(Op.WEIGHT, detail=at) for at in places]]])

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, ...]:
        recorder, places = context.given
        for place, number in zip(places, recorder.numbers(gradient).flat, strict=True):
            recorder.graph.apply(Op.ACCUMULATE, [number], place)
        return None, None, None


class _Perceptron(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, _: Tensor, stacked: Tensor, recorder: Recorder, call: int, outputs: int
    ) -> Tensor:
        context.given = recorder, call, stacked.shape[-1]
        return _block(Op.FORWARD, stacked, recorder, call, outputs)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, _block(Op.BACKWARD, gradient, *context.given), None, None, None


def _block(op: Op, stacked: Tensor, recorder: Recorder, call: int, channels: int) -> Tensor:
    operands = list(recorder.numbers(stacked).flat)
    results = recorder.graph.block(op, operands, call, stacked.shape[1] * channels)
    return recorder.tensor(np.array(results).reshape(1, -1, 1, channels))
