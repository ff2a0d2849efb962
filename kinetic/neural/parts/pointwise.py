"""What the pointwise formulations share: inputs, and a network pass for every velocity node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NoReturn

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import InputError
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Design, Formulation, Points
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.problems import Problem

_FOURIER_FEATURES = 8  # on a ring, as in the paper


def refuse_pointwise(what: str) -> NoReturn:
    raise InputError(
        f"formulation: the paper's own formulations have no steady state, and no {what}; "
        'use the preset "default" or "quick"'
    )


class PointwiseDesign(Design):
    """A `plain` PINN has only the residual of the kinetic equation besides its initial and
    boundary losses."""

    plain: bool
    fourier_features: int = _FOURIER_FEATURES
    quadrature: int  # velocity nodes. They are inputs, so fine-tuning may change their number.


@dataclass
class Collocation(Points):
    coordinates: Tensor  # ε, t, x, … as channels


class Pointwise(Formulation):
    """The decoder "kinetic" sees (t, x, v), and "macro" sees (t, x)."""

    width = 64

    def __init__(
        self, problem: Problem, design: PointwiseDesign, axes: Sequence[Axis], device: str
    ) -> None:
        super().__init__(problem, design, device)
        self.axes, self.t_final, self.plain = axes, problem.t_final, design.plain
        self.cube_dimensions = 1 + len(axes)

    def lay_out(
        self, velocity_inputs: Tensor, kinetic: int, macro: int, activation: Literal["tanh", "silu"]
    ) -> None:
        """Set the architecture from the (nodes, components) inputs and the numbers of outputs."""
        self._velocity_inputs = velocity_inputs
        inputs = 1 + sum(2 * self.design.fourier_features if a.periodic else 1 for a in self.axes)
        decoders = {"kinetic": (inputs + velocity_inputs.shape[1], kinetic)}
        if macro:
            decoders["macro"] = (inputs, macro)
        self.architecture = Architecture(decoders, self.t_final, activation)

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        when, *where = unit.split(1, -1)
        return [
            when * self.t_final,
            *(axis.at(u) for axis, u in zip(self.axes, where, strict=True)),
        ]

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Collocation:
        return Collocation(torch.cat([eps, *coordinates], -1).float())

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Residuals are rates. The plain one is multiplied by up to ε², which hides as much."""
        lasting = self.t_final / np.minimum(eps, 1) ** (2 * self.plain)
        return super().relative_error(residual * np.maximum(lasting, 1), eps, size)

    def unpack(self, points: Collocation) -> tuple[Tensor, list[Dual], list[Dual]]:
        """ε, the coordinates with their slopes, and the same places at t = 0."""
        eps, t, *position = points.coordinates.split(1, -1)
        start = Dual.coordinates([torch.zeros_like(t), *position], differentiate=False)
        return eps, Dual.coordinates([t, *position]), start

    def on_walls(self, coordinates: list[Dual], index: int) -> tuple[list[Dual], Tensor]:
        """The points moved to the nearer wall of an axis, and the inward normal there."""
        axis, values = self.axes[index], [coordinate.value for coordinate in coordinates]
        inward = 1 - 2 * (values[1 + index] > axis.at(0.5)).to(values[0].dtype)
        values[1 + index] = axis.at((1 - inward) / 2)
        return Dual.coordinates(values, differentiate=False), inward

    def _features(self, coordinates: list[Dual]) -> Dual:
        t, *position = coordinates
        space = [
            axis.fourier(x, self.design.fourier_features) if axis.periodic else axis.centred(x)
            for axis, x in zip(self.axes, position, strict=True)
        ]
        return Dual.cat([t / self.t_final, *space])

    def macro(self, decoder: Decoder, coordinates: list[Dual]) -> list[Dual]:
        return decoder(self._features(coordinates), "macro").split(1)

    def kinetic(self, decoder: Decoder, coordinates: list[Dual]) -> list[Dual]:
        """Each output of the kinetic network, with the velocity nodes as its channels."""
        features, nodes = self._features(coordinates), len(self._velocity_inputs)
        rows = Dual(
            *(part.repeat_interleave(nodes, -2) for part in (features.value, features.slope))
        )
        velocity = rows.constant(self._velocity_inputs.repeat(features.value.shape[1], 1))
        return [
            Dual(*(part[..., 0].unflatten(-1, (-1, nodes)) for part in (out.value, out.slope)))
            for out in decoder(Dual.cat([rows, velocity]), "kinetic").split(1)
        ]

    @staticmethod
    def plain_coordinates(coordinates: list[Tensor]) -> list[Dual]:
        return Dual.coordinates([c.float() for c in coordinates], differentiate=False)
