"""The network: decoders of (features, code), and the code of ε (Meta-Auto-Decoder)."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain, TanhLayer
from kinetic.neural.settings import Settings
from kinetic.numerics.scales import Scale

Layers: TypeAlias = dict[str, tuple[Tensor, Tensor]]
"""Weights (tasks, inputs, outputs) and bias (tasks, 1, outputs), by layer name."""

LATENT = "latent"
_ENCODER_WIDTH = 16
KNUDSEN_FEATURES = 3


@dataclass(frozen=True)
class Architecture:
    """What a formulation needs of its network."""

    decoders: dict[str, tuple[int, int]]  # name: (inputs, outputs)
    transition: float  # the ε around which the problem turns from fluid to kinetic
    activation: Literal["tanh", "silu"] = "tanh"
    output_gain: float = 1.0  # scales the last layer's Xavier weights
    small: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # own hidden widths
    parameters: tuple[Scale, ...] = ()  # of a family, which every decoder gets beside the code


class Network:
    """All weights in one flat vector. Each layer is a matrix whose last row is its bias."""

    def __init__(self, architecture: Architecture, settings: Settings, device: str) -> None:
        assert settings.width is not None
        self.architecture, self.settings = architecture, settings
        self.shapes: dict[str, tuple[int, int]] = {}
        code = 1
        if settings.conditioning == "mad":
            code = settings.latent
            self.shapes[LATENT] = (1, code)
            self._add_perceptron("encoder", [KNUDSEN_FEATURES, _ENCODER_WIDTH, code])
        for name, (inputs, outputs) in architecture.decoders.items():
            hidden = architecture.small.get(name, [settings.width] * settings.depth)
            self._add_perceptron(
                name, [inputs + code + len(architecture.parameters), *hidden, outputs]
            )
        self.weights = self._xavier().to(device)
        # The latent code comes first.
        self.trained_size = len(self.weights) if settings.trainable == "all" else code

    def _add_perceptron(self, name: str, widths: list[int]) -> None:
        for index, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
            self.shapes[f"{name}.{index}"] = (inputs + 1, outputs)

    def _xavier(self) -> Tensor:
        generator = torch.Generator().manual_seed(self.settings.seed)
        size = sum(rows * columns for rows, columns in self.shapes.values())
        weights = torch.zeros(size, dtype=torch.float32, device="cpu")
        outputs = [layer_names(self.shapes, name)[-1] for name in self.architecture.decoders]
        for name, matrix in self.matrices(weights).items():
            if name != LATENT:
                gain = self.architecture.output_gain if name in outputs else 1.0
                torch.nn.init.xavier_uniform_(matrix[:-1], gain, generator)
        return weights

    def matrices(self, flat: Tensor) -> dict[str, Tensor]:
        """Views of a vector laid out like the weights, one for each layer."""
        parts = flat.split([rows * columns for rows, columns in self.shapes.values()])
        return {
            name: part.view(shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def layers(self, tasks: int = 1, weights: Tensor | None = None) -> Layers:
        """The weights repeated along a task axis, without a copy.

        One backward pass to these tensors gives the gradient of every task.
        """
        return {
            name: (matrix[:-1].expand(tasks, -1, -1), matrix[-1:].expand(tasks, -1, -1))
            for name, matrix in self.matrices(self.weights if weights is None else weights).items()
        }

    def conditions(self, eps: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
        """What the network is told of ε, and of the parameters in its further channels."""
        eps, *values = eps.split(1, -1)
        shares = zip(self.architecture.parameters, values, strict=True)
        others = [(2 * scale.share(value) - 1).to(dtype) for scale, value in shares]
        if self.settings.conditioning == "input":
            low, high = (math.log(end) for end in self.settings.eps_range)
            return torch.cat([((2 * eps.log() - low - high) / (high - low)).to(dtype), *others], -1)
        # Bounded features that level off toward ε = 0, as the solution does.
        ratio = eps / self.architecture.transition
        own = 2 * torch.cat([ratio / (ratio + scale) for scale in (0.1, 1, 10)], -1).to(dtype) - 1
        return torch.cat([own, *others], -1)

    def bind(self, layers: Layers, eps: Tensor) -> "Decoder":
        """The decoders at the Knudsen numbers `eps`, of shape (tasks, points or 1, 1)."""
        code = self.conditions(eps, next(iter(layers.values()))[1].dtype)
        if LATENT in layers:
            hidden = _affine(layers["encoder.0"], code[..., :KNUDSEN_FEATURES]).tanh()
            encoded = _affine(layers["encoder.1"], hidden) + layers[LATENT][1]
            code = torch.cat([encoded, code[..., KNUDSEN_FEATURES:]], -1)
        return Decoder(layers, code, self.architecture.activation)


def layer_names(all_names: Iterable[str], perceptron: str) -> list[str]:
    return [name for name in all_names if name.rpartition(".")[0] == perceptron]


class Decoder:
    """The network at given Knudsen numbers."""

    def __init__(self, layers: Layers, code: Tensor, activation: str) -> None:
        self.layers, self.code, self.activation = layers, code, activation

    def __call__(self, features: Dual, name: str = "decoder") -> Dual:
        """Rows of `features` may outnumber the points by a whole factor, point by point."""
        code, rows = self.code, features.value.shape[1]
        if code.shape[1] not in (1, rows):
            code = code.repeat_interleave(rows // code.shape[1], 1)
        return self._through(name, Dual.cat([features.to(code.dtype), features.constant(code)]))

    def _through(self, name: str, inputs: Dual) -> Dual:
        *inner, last = (self.layers[layer] for layer in layer_names(self.layers, name))
        if isinstance(inputs, Plain):
            activation = _quick_tanh if self.activation == "tanh" else torch.nn.functional.silu
            hidden = inputs.value
            for layer in inner:
                hidden = activation(_affine(layer, hidden))
            return Plain(_affine(last, hidden))
        stacked = stack(inputs)
        for weights, bias in inner:
            if self.activation == "tanh":
                stacked = TanhLayer.apply(_times(stacked, weights), bias)
            else:
                stacked = stack((unstack(_times(stacked, weights)) + bias).silu())
        return unstack(_times(stacked, last[0])) + last[1]


def _times(stacked: Tensor, weights: Tensor) -> Tensor:
    return torch.bmm(stacked.flatten(1, 2), weights).unflatten(1, stacked.shape[1:3])


def _quick_tanh(z: Tensor) -> Tensor:
    """Through the sigmoid, which is faster on a CPU. It overwrites z."""
    return z.mul_(2).sigmoid_().mul(2).sub_(1)


def _affine(layer: tuple[Tensor, Tensor], inputs: Tensor) -> Tensor:
    weights, bias = layer
    return torch.baddbmm(bias, inputs, weights)


def stack(dual: Dual) -> Tensor:
    """(tasks, the value and each slope, points, channels)."""
    return torch.cat([dual.value[:, None], dual.slope.transpose(0, 1)], 1)


def unstack(stacked: Tensor) -> Dual:
    value, slope = stacked.split([1, stacked.shape[1] - 1], 1)
    return Dual(value.squeeze(1), slope.transpose(0, 1))
