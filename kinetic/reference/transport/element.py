"""Collocation on [0, 1]: the Lobatto element in space and the Radau IIA step in time.

Both have an upwind derivative matrix, and both are used in its eigenbasis, where a cell or a step
falls apart into scalar equations.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi, roots_legendre


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def lagrange(nodes: np.ndarray, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The Lagrange polynomials of `nodes`, or their derivatives: (points, nodes)."""
    series = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legval(2 * points - 1, legendre.legder(series, derivative, scl=2)).T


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
        self.nodes = (np.r_[-1, roots_jacobi(size - 2, 1, 1)[0], 1] + 1) / 2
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


class Radau:
    """The four-stage Radau IIA method: order 7, L-stable, and two complex solves a step.

    For u' + Au = b, stage k solves (s + A) U_k = s u + Σ_i mixing[k, i] b(t + nodes[i] Δt) with
    s = shifts[k] / Δt, and the new value is Re Σ_k weights[k] U_k.
    """

    def __init__(self) -> None:
        self.nodes = (np.r_[roots_jacobi(3, 1, 0)[0], 1] + 1) / 2
        inverse = lagrange(np.r_[0, self.nodes], self.nodes, derivative=1)[:, 1:]
        shifts, vectors = np.linalg.eig(inverse)
        vectors = vectors * np.linalg.solve(vectors, np.ones(4))
        upper = shifts.imag > 0  # the other two stages are their conjugates
        self.shifts = shifts[upper]
        self.mixing = np.linalg.inv(vectors)[upper]
        self.weights = 2 * vectors[-1, upper]
        self.weights /= self.weights.sum().real  # a steady state stays put to the last digit

    def times(self, start: float, step: float) -> np.ndarray:
        """The stage times. The last stops just short, where data that jump next still hold."""
        return np.minimum(start + step * self.nodes, (start + step) * (1 - 1e-12))


RADAU = Radau()
