"""The half-space problem: what density an inflow leaves behind its kinetic layer."""

import numpy as np

from kinetic.reference.transport.velocities import Ordinates

_STEP = 0.2  # in ln k; the integrand is analytic in a strip, so this reaches round-off


def chandrasekhar_h(dims: int, cosines: np.ndarray) -> np.ndarray:
    """H(μ) for isotropic scattering without loss, on the sphere (slab) or the circle (2D).

    ln H(μ) = −(μ/π) ∫₀^∞ ln T(k) / (1 + μ²k²) dk, with T(k) = 1 − ⟨1/(1 + k²v²)⟩.
    """
    k = np.exp(np.arange(-40, 40, _STEP))
    if dims == 1:
        series = k**2 * (1 / 3 - k**2 * (1 / 5 - k**2 * (1 / 7 - k**2 / 9)))
        dispersion = np.where(k < 0.02, series, 1 - np.arctan(k) / k)
    else:
        dispersion = -np.expm1(-np.log1p(k**2) / 2)
    scaled = np.multiply.outer(cosines, k)
    return np.exp(-_STEP / np.pi * (scaled / (1 + scaled**2)) @ np.log(dispersion))


def wall_weights(ordinates: Ordinates, axis: int) -> np.ndarray:
    """The share of each entering direction in the limit's wall value, proportional to μ H(μ)."""
    cosines = ordinates.speeds[axis]
    weights = ordinates.weights * cosines * chandrasekhar_h(ordinates.dims, cosines)
    return weights / (weights.sum() * 2 ** (ordinates.dims - 1))
