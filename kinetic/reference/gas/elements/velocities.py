"""Gauss panels in v₁. They are symmetric, with an edge at 0, where f jumps at a wall."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from kinetic.numerics.quadrature import gauss, gauss_panels, lagrange

_WIDTH = 1.6  # thermal speeds, of a panel in the bulk of a Maxwellian
_BULK, _WIDENING = 2.0, 0.3  # thermal speeds, and how fast panels widen beyond them
_TOWARD_ZERO = 5  # the ratio of neighbouring panels; slow molecules shape the layer at a wall
_CLASSES = 10  # of alike Maxwellians, in an e-fold of their speed
_ROOM = 1.25  # times the thermal speed, for the gas to heat up before it needs new panels
_SLACK = 1.15  # and the same for it to cool down


class Panels:
    """Attributes:
    v, weights: the nodes, increasing, and their weights.
    """

    def __init__(self, half: np.ndarray, order: int) -> None:
        self.edges, self.order = np.r_[-half[:0:-1], half], order
        self.v, self.weights = gauss_panels(self.edges, order)

    @classmethod
    def holding(
        cls, states: np.ndarray, reach: float, slowest: float, order: int, finer: float
    ) -> "Panels":
        """For the Maxwellians (u T, point), out to `reach` thermal speeds, and down to `slowest`.

        Free flight needs panels that are several times `finer` than the Maxwellians do.
        """
        speed, thermal = np.abs(states[0]), np.sqrt(states[1])
        top = (speed + _ROOM * reach * thermal).max()
        classes = np.round(_CLASSES * np.log([thermal, speed + thermal]))
        kept = np.unique(classes, axis=1, return_index=True)[1]
        speed, thermal = speed[kept], thermal[kept]

        def width(v: float) -> float:
            beyond = np.maximum(np.abs(v - speed) - _BULK * thermal, 0)
            return float((_WIDTH * thermal / finer + _WIDENING * beyond).min())

        ratio = _TOWARD_ZERO ** (1 / math.sqrt(finer))
        first = min(width(0) / 2 * math.sqrt(finer), width(0))
        count = max(math.ceil(math.log(first / slowest, ratio)), 0)
        half = [0.0, *(first * ratio ** np.arange(-count, 1.0))]
        while half[-1] < top:
            half.append(half[-1] + min(width(half[-1]), width(half[-1] + width(half[-1]) / 2)))
        return cls(np.array(half), order)

    def hold(self, states: np.ndarray, reach: float) -> bool:
        """Whether they still suit these Maxwellians."""
        speed, thermal = np.abs(states[0]), np.sqrt(states[1])
        if (speed + reach * thermal).max() > self.edges[-1]:
            return False
        widths = np.diff(self.edges)[np.searchsorted(self.edges[1:-1], speed)]
        return bool((widths < _SLACK * _ROOM * _WIDTH * thermal).all())

    @cached_property
    def slopes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The upwind derivatives along a positive and a negative force. Nothing passes the ends."""
        nodes, weights = gauss(self.order)
        left, right = lagrange(nodes, np.array([0.0, 1.0]))
        count = len(self.edges) - 1
        weak = sparse.kron(sparse.eye_array(count), -lagrange(nodes, nodes, 1).T * weights)
        weak += sparse.kron(
            sparse.diags_array(1.0 * (np.arange(count) < count - 1)), np.outer(right, right)
        )
        weak -= sparse.kron(sparse.eye_array(count, k=-1), np.outer(left, right))
        rising = (sparse.diags_array(1 / self.weights) @ weak).tocsr()
        return rising, rising[::-1, ::-1]

    def interpolation(self, wanted: np.ndarray) -> np.ndarray:
        """(nodes, wanted). It gives 0 past the ends."""
        panel = np.searchsorted(self.edges[1:-1], wanted, "right")
        local = (wanted - self.edges[panel]) / np.diff(self.edges)[panel]
        matrix = np.zeros((len(wanted), len(self.edges) - 1, self.order))
        values = lagrange(gauss(self.order).nodes, local.clip(0, 1))
        matrix[np.arange(len(wanted)), panel] = values * (np.abs(wanted) <= self.edges[-1])[:, None]
        return matrix.reshape(len(wanted), -1).T
