"""Adam and SOAP, taken apart so that a multi-task method can work in their metric.

Both divide a momentum by a running root mean square of the gradient. SOAP (Vyas et al.,
arXiv:2409.11321) does so in the eigenbasis of each layer's row and column covariances.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from kinetic.mtl.algorithm1 import root_mean_square

_ROUND_OFF = 1e-6  # of the largest entry of a float32 gradient: what lies below is noise
_LEAST_DIVISOR, _LEAST_TRACE = 1e-20, 1e-30  # against 0/0, and within the range of float32
_SHIFT = 1e-7  # float32's resolution of a covariance of trace 1, so it moves no real eigenvector


def floored(divisor: Tensor) -> Tensor:
    """The floor is relative, so directions of mere round-off stay still at any scale of loss."""
    return divisor.add_(_ROUND_OFF * divisor.max() + _LEAST_DIVISOR)


class Adam:
    """The diagonal preconditioner. `state` holds all that a checkpoint needs."""

    momentum_decay = 0.9  # this and the next are Adam's usual ones
    square_decay = 0.999

    def __init__(self, shapes: Sequence[tuple[int, int]], like: Tensor) -> None:
        self.state = {"square": like.new_zeros(sum(rows * columns for rows, columns in shapes))}

    def rotate(self, vectors: Tensor) -> Tensor:
        """Rows of `vectors` in the preconditioner's basis."""
        return vectors

    def rotate_back(self, vector: Tensor) -> Tensor:
        return vector

    def divisor(self, rotated_gradient: Tensor, step: int) -> Tensor:
        """Take in a step's gradient, and return what its update is divided by."""
        square = self.state["square"]
        return floored(root_mean_square(square, rotated_gradient, self.square_decay, step + 1))

    def adapt(self, gradient: Tensor, step: int) -> None:
        """Update the basis after a step."""


class Soap(Adam):
    """Adam in a slowly turning eigenbasis."""

    refresh_every = 20  # steps that share the cost of a QR; the first ones each get their own

    def __init__(
        self, shapes: Sequence[tuple[int, int]], like: Tensor, decays: Sequence[float]
    ) -> None:
        super().__init__(shapes, like)
        self.momentum_decay, self.square_decay, self.covariance_decay = decays
        self.shapes = list(shapes)
        self.sizes = [rows * columns for rows, columns in shapes]
        for layer, shape in enumerate(shapes):
            for side, size in enumerate(shape):
                self.state[f"covariance.{layer}.{side}"] = like.new_zeros(size, size)
                self.state[f"basis.{layer}.{side}"] = like.new_ones(size).diag()

    def _sides(self, kind: str, layer: int) -> tuple[Tensor, Tensor]:
        return self.state[f"{kind}.{layer}.0"], self.state[f"{kind}.{layer}.1"]

    def _matrices(self, vectors: Tensor) -> list[Tensor]:
        parts = vectors.split(self.sizes, -1)
        return [part.unflatten(-1, shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def rotate(self, vectors: Tensor) -> Tensor:
        parts = []
        for layer, matrix in enumerate(self._matrices(vectors)):
            left, right = self._sides("basis", layer)
            parts.append((left.T @ matrix @ right).flatten(-2))
        return torch.cat(parts, -1)

    def rotate_back(self, vector: Tensor) -> Tensor:
        parts = []
        for layer, matrix in enumerate(self._matrices(vector)):
            left, right = self._sides("basis", layer)
            parts.append((left @ matrix @ right.T).flatten())
        return torch.cat(parts)

    def adapt(self, gradient: Tensor, step: int) -> None:
        self._accumulate(gradient)
        if step < self.refresh_every or step % self.refresh_every == 0:
            self._refresh()

    def _accumulate(self, gradient: Tensor) -> None:
        for layer, matrix in enumerate(self._matrices(gradient)):
            rows, columns = self._sides("covariance", layer)
            rows.addmm_(matrix, matrix.T, beta=self.covariance_decay)
            columns.addmm_(matrix.T, matrix, beta=self.covariance_decay)

    def _refresh(self) -> None:
        """One step of orthogonal iteration. Unlike `eigh`, QR never waits for the host."""
        for layer, square in enumerate(self._matrices(self.state["square"])):
            sides = zip(self._sides("covariance", layer), self._sides("basis", layer), strict=True)
            for side, (covariance, basis) in enumerate(sides):
                image = covariance @ basis / (covariance.trace() + _LEAST_TRACE)
                order = (basis * image).sum(0).argsort(descending=True, stable=True)
                # The shift keeps the basis still where the covariance has no rank.
                basis.copy_(torch.linalg.qr((image + _SHIFT * basis)[:, order]).Q)
                square.copy_(square.index_select(side, order))
