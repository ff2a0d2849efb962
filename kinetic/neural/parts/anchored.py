"""A formulation with one more term: the misfit to known values of the primary fields.

Some points of each batch move to where values are known, so the term needs no pass through the
network of its own.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from kinetic.neural.parts.formulation import Formulation, Points, Residuals
from kinetic.neural.parts.network import Decoder
from kinetic.results import Velocities


@dataclass
class Anchors(Points):
    """All the points of a batch, after the move."""

    eps: Tensor
    coordinates: list[Tensor]
    values: Tensor  # a channel for each primary field
    weights: Tensor  # 0 where none is known


@dataclass
class _AnchoredPoints(Points):
    own: Points
    anchors: list[Anchors]  # of each term; all have the places of the last


class Anchored(Formulation):
    term: ClassVar[str]

    def __init__(self, plain: Formulation) -> None:
        super().__init__(plain.problem, plain.design, plain.device)
        self.adopt(plain)
        self.terms = *plain.terms, self.term
        self._layers: list[Anchored] = (
            [*plain._layers, self] if isinstance(plain, Anchored) else [self]
        )
        self.plain: Formulation = plain.plain if isinstance(plain, Anchored) else plain

    @abstractmethod
    def anchors(self, eps: Tensor, coordinates: list[Tensor], unit: Tensor) -> Anchors:
        """It moves only its own share of the batch."""

    def collocate(self, eps: Tensor, unit: Tensor, ease: float) -> tuple[Tensor, Points]:
        found, where = [], (eps, self.place(eps, unit))
        for layer in self._layers:
            found.append(layer.anchors(*where, unit))
            where = found[-1].eps, found[-1].coordinates
        return where[0], _AnchoredPoints(self.plain.prepare_eased(*where, ease), found)

    def residuals(self, decoder: Decoder, points: _AnchoredPoints) -> Residuals:
        last = points.anchors[-1]
        found, fields = self.plain.residuals_and_fields(
            decoder, points.own, last.eps, last.coordinates
        )
        guess = torch.cat([fields[name].float() for name in self.problem.primary_fields], -1)
        terms = zip(self._layers, points.anchors, strict=True)
        return found | {layer.term: (guess - one.values) * one.weights for layer, one in terms}

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        return self.plain.place(eps, unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Any:
        return self.plain.prepare(eps, coordinates)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.plain.fields(decoder, eps, coordinates, v)
