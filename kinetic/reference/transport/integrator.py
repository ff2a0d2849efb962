"""The time step: Radau IIA in its eigenbasis, where the stages do not depend on each other."""

from typing import NamedTuple

import numpy as np

from kinetic.numerics.quadrature import lagrange, radau


class Radau:
    """The four-stage Radau IIA method: order 7, L-stable, and two complex solves a step.

    For u' + Au = b, stage k solves (s + A) U_k = s u + Σ_i mixing[k, i] b(t + nodes[i] Δt) with
    s = shifts[k] / Δt, and the new value is Re Σ_k weights[k] U_k.
    """

    def __init__(self) -> None:
        self.nodes = radau(4).nodes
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


class EqualSteps(NamedTuple):
    """A run of equal time steps."""

    starts: np.ndarray
    step: float
    is_output: bool
