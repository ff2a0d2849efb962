"""Anisotropic scattering on a set of directions, as a sum over harmonics."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import gammaln, lpmv

_NEGLIGIBLE = 10  # times the accuracy of an iteration: a smaller eigenvalue is left out


class Scattering:
    """What scatters into a direction is ρ + Σ eigenvalue · harmonic · ⟨harmonic · f⟩.

    The first harmonics are the components of v, over √κ.

    Attributes:
        forward: the share of the scattering in a peak too narrow for the directions. It counts as
            no scattering at all, and the eigenvalues are those of the rest.
        shapes: the harmonics of the `velocities` (dims, ...), along a last axis.
    """

    def __init__(
        self,
        phase_moments: Callable[[int], np.ndarray],
        velocities: np.ndarray,
        weights: np.ndarray,
        *,
        sphere: bool,
        highest: int,
        accuracy: float = 0.0,
    ) -> None:
        self._sphere, moments = sphere, phase_moments(highest + 3)
        self.forward = float(moments[-2]) if moments[-2:].min() > 0 and moments[1] > 0 else 0.0
        moments = (moments[: highest + 1] - self.forward) / (1 - self.forward)
        felt = np.flatnonzero(np.abs(moments) > _NEGLIGIBLE * accuracy)
        self._highest = max(int(felt[-1]), int(moments[1:].any()))
        shapes, self.degrees = self._harmonics(velocities)
        self.eigenvalues = moments[self.degrees]
        # On any directions, mass stays exactly conserved and the mean cosine exact.
        lowest, axes = self._lowest(velocities), range(velocities.ndim - 1)
        self._overlap = np.tensordot(lowest * weights[:, None], shapes, (axes, axes))
        self._overlap[:, : len(velocities)] = 0
        self.shapes = shapes - lowest @ self._overlap

    def at(self, velocities: np.ndarray) -> np.ndarray:
        """The harmonics (..., harmonics) of any velocities (dims, ...)."""
        return self._harmonics(velocities)[0] - self._lowest(velocities) @ self._overlap

    def _lowest(self, velocities: np.ndarray) -> np.ndarray:
        scale = np.sqrt(3 if self._sphere else 2)
        return np.stack([np.ones_like(velocities[0]), *(scale * velocities)], axis=-1)

    def _harmonics(self, velocities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a mean square of 1, and their degrees. On the sphere only those even in vz count."""
        degrees = np.arange(1, self._highest + 1)
        if len(velocities) == 1:
            values = legvander(velocities[0], self._highest)[..., 1:]
            return values * np.sqrt(2 * degrees + 1), degrees
        pairs = [(n, m) for n in degrees for m in (range(n, -1, -2) if self._sphere else [n])]
        triples = [(n, m, odd) for n, m in pairs for odd in ((0, 1) if m else (0,))]
        n, m, odd = np.array(triples, int).reshape(-1, 3).T
        angle = np.arctan2(velocities[1], velocities[0])[..., None]
        values = np.where(m, np.sqrt(2), 1) * np.cos(m * angle - odd * np.pi / 2)
        if self._sphere:
            height = np.sqrt((1 - (velocities**2).sum(axis=0)).clip(0))[..., None]
            scale = np.sqrt(2 * n + 1) * np.exp((gammaln(n - m + 1) - gammaln(n + m + 1)) / 2)
            values = values * (-1) ** m * scale * lpmv(m, n, height)
        return values, n
