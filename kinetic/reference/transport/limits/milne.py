"""The half-space problem: what density an inflow leaves behind its kinetic layer."""

import numpy as np

from kinetic.problems import TransportProblem
from kinetic.reference.transport.velocities import QUADRANT, Ordinates

_DIRECTIONS = 40  # in a quadrant, for anisotropic scattering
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


def emergence(problem: TransportProblem, cosines: np.ndarray) -> np.ndarray:
    """The f that leaves a half-space at these cosines, up to a factor. By reciprocity it is also
    what a particle that enters there is worth."""
    dims = 1 if problem.on_sphere else 2
    if problem.physics.isotropic:
        return chandrasekhar_h(dims, cosines)
    edges, counts = np.array([0, QUADRANT[dims]]), np.array([_DIRECTIONS])
    ordinates = Ordinates.on_panels(dims, edges, counts, np.empty(0), sphere=False)
    scattering = ordinates.scattering(problem)
    mu = np.outer(ordinates.signs[:, 0], ordinates.speeds[0]).ravel()
    weights, shapes = np.tile(ordinates.weights, 2**dims), np.vstack(scattering.shapes)

    def scattered(into: np.ndarray) -> np.ndarray:
        return (1 + into * scattering.eigenvalues @ shapes.T) * weights

    rates, modes = np.linalg.eig((np.eye(len(mu)) - scattered(shapes)) / mu[:, None])
    decaying = np.argsort(-rates.real)[: len(mu) // 2 - 1]
    rates, modes, slope = rates[decaying], modes[:, decaying], 1 / (1 - scattering.eigenvalues[0])
    level, *heights = np.linalg.solve(np.c_[np.ones(len(mu)), modes][mu > 0], slope * mu[mu > 0])
    leaving = scattering.at(np.array([-cosines, np.sqrt(1 - cosines**2)][:dims]))
    layer = scattered(leaving) @ modes / (1 + np.outer(cosines, rates)) @ heights
    return (level + slope * cosines + layer).real


def wall_weights(
    problem: TransportProblem, ordinates: Ordinates, axis: int, beam: float = 1.0
) -> tuple[np.ndarray, float]:
    """The share of each entering direction in the limit's wall value, and the value that a unit
    flux gives at the cosine `beam`."""
    cosines = ordinates.speeds[axis]
    *worth, of_beam = emergence(problem, np.r_[cosines, beam])
    weights = ordinates.weights * cosines * worth
    total = weights.sum() * 2 ** (ordinates.dims - 1)
    return weights / total, of_beam / total
