"""What a neural formulation of an equation provides."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.results import Velocities

Residuals: TypeAlias = dict[str, Tensor]
Points: TypeAlias = dict[str, Any]
"""Named tensors and Duals that describe a set of points and do not depend on the network."""

PAST_THE_END = 1.02  # times are drawn this far past t_final, since a fit is worst at its edge


class Formulation(ABC):
    """An ansatz and its weighted residuals, built from a problem's data.

    Tensors have shape (tasks, points, channels). Coordinates are float64, since a layer may be
    1e-8 wide; the network is float32.
    """

    architecture: Architecture
    terms: tuple[str, ...]  # the keys of `residuals`
    cube_dimensions: int  # how many uniform numbers place one collocation point
    paired = False  # whether the i-th points from either end of a batch share their t and ε
    velocities: np.ndarray  # the nodes on which the network gives f
    steps: int  # defaults for the settings of the same names
    width = 40
    batch = 128

    def __init__(self, device: str) -> None:
        self.device = device

    def tensor(self, values: Any, dtype: torch.dtype = torch.float64) -> Tensor:
        return torch.tensor(np.asarray(values), dtype=dtype, device=self.device)

    @abstractmethod
    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        """Collocation points (t, x, …), from uniform points of the unit cube."""

    @abstractmethod
    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        """All that `residuals` needs besides the network. It is done for many steps at once."""

    @abstractmethod
    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        """Each term's residual. Its loss is the mean over points of the sum of squares over
        channels."""

    @abstractmethod
    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        """The output fields at (t, x) or (t, x, y), and "f" at `v`, if that is given."""


def single_precision(points: Points) -> Points:
    return {name: value.to(torch.float32) for name, value in points.items()}
