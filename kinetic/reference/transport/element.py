"""The Lobatto element on [0, 1].

It is used in the eigenbasis of its upwind derivative, where a cell falls apart into scalar
equations.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from kinetic.numerics.quadrature import gauss, lagrange, lobatto


@dataclass(frozen=True)
class Modes:
    """The eigenbasis of an upwind derivative, scaled so that what enters feeds each mode alike."""

    rates: np.ndarray
    to_nodes: np.ndarray
    from_nodes: np.ndarray

    @classmethod
    def of(cls, upwind: np.ndarray) -> "Modes":
        rates, vectors = np.linalg.eig(upwind.astype(complex))
        vectors = vectors * np.linalg.solve(vectors, upwind.sum(axis=1))
        return cls(rates, vectors, np.linalg.inv(vectors))


class Element:
    """Polynomials held by their values at `size` Lobatto nodes."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.nodes = lobatto(size).nodes
        self.samples, sample_weights = gauss(2 * size)
        basis = lagrange(self.nodes, self.samples)
        tested = basis.T * sample_weights
        self.weights = tested.sum(axis=1)
        self.projection = np.linalg.solve(tested @ basis, tested)  # L2, from samples to nodes
        self.derivative = lagrange(self.nodes, self.nodes, derivative=1)
        self.upwind = self.derivative.copy()
        self.upwind[0, 0] += 1 / self.weights[0]
        self.modes = Modes.of(self.upwind)


@cache
def element(size: int) -> Element:
    return Element(size)
