"""Lengths and angles of the task gradients: all that a Gram-matrix method sees of them."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from kinetic.errors import InputError
from kinetic.mtl._checks import reject_gradients, unconverged
from kinetic.mtl._jit import dot, jit

# Eigenvalues of the cosine matrix below this fraction of the largest are rounding noise.
FLOAT64_RESOLUTION = 1e-12
FLOAT32_RESOLUTION = 1e-6


class Geometry:
    """The non-zero task gradients, as lengths and unit vectors in a basis of their own span.

    A zero gradient has no direction and asks for nothing, so it is left out: the arrays have one
    row for each of the n tasks in `active`.

    Attributes:
        tasks: the number m of all tasks.
        active: (n,) indices of the tasks with a non-zero gradient.
        norms: (n,) lengths of their gradients.
        cosines: (n, n) Gram matrix of their unit gradients.
        resolution: the relative size below which an eigenvalue of `cosines` counts as zero.
    """

    def __init__(
        self,
        gram: np.ndarray,
        resolution: float,
        *,
        scales: np.ndarray | None = None,
        rounding: float = math.inf,
    ) -> None:
        """`gram` is the Gram matrix of the gradients, each divided by its entry of `scales`.

        `rounding` bounds the angle by which rounding has turned the gradients, if that is known.
        """
        squares = gram.diagonal()
        if np.count_nonzero(np.isfinite(gram)) < gram.size:
            broken = ~np.isfinite(squares)
            reject_gradients(np.flatnonzero(broken if broken.any() else ~np.isfinite(gram).all(1)))
        self.tasks = len(gram)
        self.resolution = resolution
        self._rounding = rounding
        self.active = (squares > 0).nonzero()[0]
        if len(self.active) < self.tasks:
            if squares.min() < 0:
                raise InputError("a Gram matrix has no negative diagonal entry. Pass J @ J.T.")
            gram, squares = gram[np.ix_(self.active, self.active)], squares[self.active]
        roots = np.sqrt(squares)
        self.cosines = gram / roots / roots[:, None]
        self.norms = roots if scales is None else roots * scales[self.active]

    @property
    def units(self) -> np.ndarray:
        """(n, rank) unit gradients in an orthonormal basis of their numerical span."""
        return self._basis[0]

    def expand(self, vectors: np.ndarray) -> np.ndarray:
        """The smallest coefficients on the unit gradients that give vectors of that basis."""
        return vectors @ self._basis[1]

    def per_task(self, values: np.ndarray) -> np.ndarray:
        """Spread the last axis from the active tasks to all tasks, with zeros for the others."""
        if len(self.active) == self.tasks:
            return values
        spread = np.zeros((*values.shape[:-1], self.tasks), dtype=values.dtype)
        spread[..., self.active] = values
        return spread

    @cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors, status = lapack.dsyev(self.cosines)
        _check_lapack("dsyev", status)
        return _factor(self.cosines, values, vectors.T, self.resolution, self._rounding)


def _check_lapack(routine: str, status: int) -> None:
    if status:
        raise unconverged(f"LAPACK's {routine} (status {status})")


@jit
def _factor(
    cosines: np.ndarray, values: np.ndarray, vectors: np.ndarray, resolution: float, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """The unit gradients and their pseudo-inverse, from ascending eigenvalues and their rows."""
    count = len(values)
    noise = 0
    while values[noise] < resolution * values[-1]:
        noise += 1
    rank = count - noise
    units, inverse = np.empty((count, rank)), np.empty((rank, count))
    for i in range(count):
        for k in range(rank):
            singular_value = math.sqrt(values[noise + k])
            units[i, k] = vectors[noise + k, i] * singular_value
            inverse[k, i] = vectors[noise + k, i] / singular_value
        size = math.sqrt(dot(units[i], units[i]))
        for k in range(rank):
            units[i, k] /= size
    # Make gradients that are opposite but for rounding exactly so. Otherwise the sign of a
    # rounding error decides whether the remaining tasks may move at all.
    for i in range(count):
        for j in range(count):
            if cosines[i, j] < resolution - 1:
                gap = 0.0
                for k in range(rank):
                    gap = math.hypot(gap, units[i, k] + units[j, k])
                if gap <= rounding:
                    for k in range(rank):
                        units[j, k] = -units[i, k]
    return units, inverse


def length(vector: np.ndarray) -> float:
    """The Euclidean norm, without the overhead of np.linalg.norm on short vectors."""
    return math.sqrt(vector @ vector)


def lengths(rows: np.ndarray) -> np.ndarray:
    """The Euclidean norm of each row."""
    return np.sqrt(np.vecdot(rows, rows))


def normalized(rows: np.ndarray) -> np.ndarray:
    """Scale each row to length 1."""
    return rows / lengths(rows)[:, None]


def equal_angle_vector(
    units: np.ndarray, resolution: float, shares: np.ndarray | float = 1.0
) -> np.ndarray:
    """pinv(units) @ 1: the shortest x with u_i·x = 1 for all i, by least squares if there is none.

    `shares` take the place of the 1. It is zero when the unit vectors cancel, where only rounding
    would give it a direction.
    """
    count, rank = units.shape
    noise = math.sqrt(resolution)
    levels = np.ones(max(count, rank))
    levels[:count] = shares
    # Half the cut-off of Geometry.units, so that no direction kept there is lost here.
    _, solution, *_, status = lapack.dgelss(units, levels, cond=noise / 2)
    _check_lapack("dgelss", status)
    vector = solution[:rank]
    return vector if length(units @ vector) > noise else np.zeros(rank)


def equal_angle_direction(
    units: np.ndarray, resolution: float, shares: np.ndarray | float = 1.0
) -> np.ndarray:
    """`equal_angle_vector` at length 1, or zero."""
    vector = equal_angle_vector(units, resolution, shares)
    return vector / (length(vector) or 1.0)
