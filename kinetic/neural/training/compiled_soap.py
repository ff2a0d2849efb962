"""SOAP on a CPU, with all layers' small matrix products in one compiled call."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kinetic._support.compiling import cached_kernel
from kinetic.neural.training.preconditioners import Soap


class CompiledSoap(Soap):
    def __init__(
        self, shapes: Sequence[tuple[int, int]], like: Tensor, decays: Sequence[float]
    ) -> None:
        super().__init__(shapes, like, decays)
        self._shapes = np.array(shapes)
        self._covariances, self._bases = (self._joined(kind) for kind in ("covariance", "basis"))

    def _joined(self, kind: str) -> np.ndarray:
        """Let the matrices of one kind be views of a single vector."""
        names = [name for name in self.state if name.startswith(kind)]
        whole = torch.cat([self.state[name].flatten() for name in names])
        parts = whole.split([self.state[name].numel() for name in names])
        for name, part in zip(names, parts, strict=True):
            self.state[name] = part.view_as(self.state[name])
        return whole.numpy()

    def rotate(self, vectors: Tensor) -> Tensor:
        return torch.from_numpy(_turn(vectors.numpy(), self._shapes, self._bases, False))

    def rotate_back(self, vector: Tensor) -> Tensor:
        return torch.from_numpy(_turn(vector.numpy()[None], self._shapes, self._bases, True)[0])

    def _accumulate(self, gradient: Tensor) -> None:
        decay = np.float32(self.covariance_decay)
        _accumulate(gradient.numpy(), self._shapes, self._covariances, decay)


@cached_kernel()
def _turn(vectors: np.ndarray, shapes: np.ndarray, bases: np.ndarray, back: bool) -> np.ndarray:
    turned, start, place = np.empty_like(vectors), 0, 0
    for rows, columns in shapes:
        middle, end = place + rows**2, place + rows**2 + columns**2
        left = bases[place:middle].reshape(rows, rows)
        right = bases[middle:end].reshape(columns, columns)
        left, right = (left, right.T.copy()) if back else (left.T.copy(), right)
        half = np.empty((rows, columns), np.float32)
        for index in range(len(vectors)):
            np.dot(left, vectors[index, start : start + half.size].reshape(half.shape), half)
            np.dot(half, right, turned[index, start : start + half.size].reshape(half.shape))
        start, place = start + half.size, end
    return turned


@cached_kernel()
def _accumulate(
    gradient: np.ndarray, shapes: np.ndarray, covariances: np.ndarray, decay: np.float32
) -> None:
    start = place = 0
    for rows, columns in shapes:
        matrix = gradient[start : start + rows * columns].reshape(rows, columns)
        transposed = matrix.T.copy()
        for product in (np.dot(matrix, transposed).ravel(), np.dot(transposed, matrix).ravel()):
            covariance = covariances[place:]
            for i in range(len(product)):
                covariance[i] = decay * covariance[i] + product[i]
            place += len(product)
        start += matrix.size
