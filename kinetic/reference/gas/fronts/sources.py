"""Viscosity, heat conduction and forces on the moving mesh, with slip at the walls."""

import math

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.problems import GasProblem
from kinetic.reference.gas.collisions import FluidCoefficients
from kinetic.reference.gas.limits.slip import slip_lengths

_IMPLICIT = 1 - math.sqrt(0.5)  # of a step, in each stage of an L-stable method of second order


class Diffusion:
    def __init__(self, problem: GasProblem, eps: float) -> None:
        self.problem, self.eps, self.coefficients = problem, eps, FluidCoefficients.of(problem)
        self._ends, self._sheared = problem.ends, problem.sheared

    def __call__(
        self, held: np.ndarray, widths: np.ndarray, tau: np.ndarray, time: float, duration: float
    ) -> None:
        """Advance `held` in place. The walls have the values of `time`."""
        mass, half_freedom = held[0], self.problem.freedom / 2
        u, uy, T = specific(held, self.problem.freedom)
        resistance = widths**2 * tau / (2 * self.eps * mass * T * duration)  # of half a cell
        inner = 1 / (resistance[1:] + resistance[:-1])
        seam = 1 / (resistance[0] + resistance[-1]) if self.problem.periodic else 0.0
        conductance, outside = np.tile(np.r_[seam, inner, seam], (3, 1)), np.zeros((3, 2))
        for side, end in enumerate(self._ends):
            slips = np.array([0 if end.closed else np.inf, np.inf, np.inf])
            if end.emits:
                outside[:, side] = [end.value(key)(t=time) for key in ("u", "uy", "T")]
                share = float(end.value("accommodation")(t=time))
                slips[1:] = slip_lengths(self.problem, share, T[-side], self.eps / tau[-side])
                slips[0] = 0
            conductance[:, -side] = 1 / (resistance[-side] * (1 + 2 * slips / widths[-side]))
        conductance *= np.array(self.coefficients)[:, None]
        for row, values, k in ((1, u, 0), (3, uy, 1))[: 1 + self._sheared]:
            flux, speed = _fluxes(mass, conductance[k], values, outside[k], self.problem.periodic)
            held[row] -= np.diff(flux)
            held[2] -= np.diff(flux * speed)
        T = specific(held, self.problem.freedom)[2]
        flux, _ = _fluxes(half_freedom * mass, conductance[2], T, outside[2], self.problem.periodic)
        held[2] -= np.diff(flux)


def specific(held: np.ndarray, freedom: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u, uy and T."""
    u, energy, uy = held[1:] / held[0]
    return u, uy, np.maximum(2 * energy - u * u - uy * uy, 1e-12 * energy) / freedom


def accelerate(held: np.ndarray, gains: np.ndarray) -> None:
    """Add the speeds (along x and y, cell), and their work."""
    held[2] += (gains * (held[1::2] + gains * held[0] / 2)).sum(axis=0)
    held[1::2] += gains * held[0]


@cached_kernel(error_model="numpy")
def _fluxes(
    capacity: np.ndarray,
    conductance: np.ndarray,
    start: np.ndarray,
    outside: np.ndarray,
    ring: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """What passes each edge in an implicit step, and the value there half way through it."""
    share = _IMPLICIT * conductance
    first = _stage(capacity, share, start, outside, ring)
    second = _stage(
        capacity, share, start + (1 / _IMPLICIT - 1) * (first[1:-1] - start), outside, ring
    )
    mean = (1 - _IMPLICIT) * first + _IMPLICIT * second
    at_edges = (mean[1:] + mean[:-1]) / 2
    if not ring:
        at_edges[0], at_edges[-1] = outside[0], outside[1]
    return conductance * (mean[:-1] - mean[1:]), at_edges


@cached_kernel(error_model="numpy")
def _stage(
    capacity: np.ndarray,
    conductance: np.ndarray,
    start: np.ndarray,
    outside: np.ndarray,
    ring: bool,
) -> np.ndarray:
    """A backward Euler step, with the values beyond both ends."""
    n = len(start)
    solved, ratio = np.zeros((n + 2, 3)), np.zeros(n + 2)  # for the data, and a 1 beyond each end
    solved[0, 1] = solved[n + 1, 2] = 1
    for i in range(n):
        scale = 1 / (capacity[i] + conductance[i] * (1 - ratio[i]) + conductance[i + 1])
        ratio[i + 1] = scale * conductance[i + 1]
        solved[i + 1, 0] = scale * (capacity[i] * start[i] + conductance[i] * solved[i, 0])
        solved[i + 1, 1] = scale * (conductance[i] * solved[i, 1] + 1e-200)  # no subnormals
    for i in range(n, 0, -1):
        for k in range(3):
            solved[i, k] += ratio[i] * solved[i + 1, k] + 1e-200
    left, right = outside[0], outside[1]
    if ring:
        a, b = solved[1], solved[n]
        determinant = (1 - b[1]) * (1 - a[2]) - b[2] * a[1]
        left = (b[0] * (1 - a[2]) + b[2] * a[0]) / determinant
        right = (a[0] * (1 - b[1]) + a[1] * b[0]) / determinant
    return solved[:, 0] + left * solved[:, 1] + right * solved[:, 2]
