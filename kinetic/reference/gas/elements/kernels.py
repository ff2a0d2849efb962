"""The compiled loops. f is (node, component, velocity), and inner loops run over the velocities."""

import math

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH
from kinetic.reference.gas.collisions import TERMS, conform, continuous_moments, equilibrium
from kinetic.reference.gas.moments import COMPONENT, COMPONENTS, MOMENTS, POWER, Molecules
from kinetic.reference.gas.velocities import decay

_kernel = cached_kernel(fastmath=FAST_MATH | {"reassoc"}, error_model="numpy")
_LEAST_VARIANCE = 1e-300


@_kernel
def equilibria(m: np.ndarray, gas: Molecules, v: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """G for the moments (node, MOMENTS). Its sums over the nodes are exactly its integrals."""
    result = np.empty((len(m), gas.components, len(v)))
    shape, gaussian = np.empty(COMPONENTS * TERMS), np.empty(len(v))
    for i in range(len(m)):
        variance, u = equilibrium(m[i], 0.0, _LEAST_VARIANCE, gas, shape), m[i, 1] / m[i, 0]
        height, rate = 1 / math.sqrt(2 * math.pi * variance), 0.5 / variance
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0
        for j in range(len(v)):
            c = v[j] - u
            gaussian[j] = height * decay(rate * c * c)
            even, square = weights[j] * gaussian[j], c * c
            s0, s1 = s0 + even, s1 + even * c
            s2, s3 = s2 + even * square, s3 + even * square * c
            even *= square * square
            s4, s5, s6 = s4 + even, s5 + even * c, s6 + even * square
        rho = (
            m[i, 0]
            if conform(shape, gas.components, variance, (s0, s1, s2, s3, s4, s5, s6))
            else np.nan
        )
        for k in range(gas.components):
            p0, p1, p2, p3 = (
                shape[k * TERMS],
                shape[k * TERMS + 1],
                shape[k * TERMS + 2],
                shape[k * TERMS + 3],
            )
            for j in range(len(v)):
                c = v[j] - u
                result[i, k, j] = rho * gaussian[j] * (p0 + c * (p1 + c * (p2 + c * p3)))
    return result


@_kernel
def moment_gaps(m: np.ndarray, gas: Molecules) -> np.ndarray:
    """The moments of G − f, from those of f."""
    result, shape = np.empty_like(m), np.empty(COMPONENTS * TERMS)
    for i in range(len(m)):
        variance, u = equilibrium(m[i], 0.0, _LEAST_VARIANCE, gas, shape), m[i, 1] / m[i, 0]
        for k in range(MOMENTS):
            t0, t1, t2, t3 = continuous_moments(shape, COMPONENT[k], variance)
            raw = (
                t0,
                t1 + u * t0,
                t2 + u * (2 * t1 + u * t0),
                t3 + u * (3 * t2 + u * (3 * t1 + u * t0)),
            )
            result[i, k] = m[i, 0] * raw[POWER[k]] - m[i, k]
    return result


@_kernel
def add_cubics(f: np.ndarray, gaussians: np.ndarray, z: np.ndarray, cubics: np.ndarray) -> None:
    """Add cubics in z (node, component, TERMS) times Gaussians (node, velocity) to f."""
    for i in range(f.shape[0]):
        for k in range(f.shape[1]):
            p0, p1, p2, p3 = cubics[i, k, 0], cubics[i, k, 1], cubics[i, k, 2], cubics[i, k, 3]
            for j in range(f.shape[2]):
                c = z[i, j]
                f[i, k, j] += gaussians[i, j] * (p0 + c * (p1 + c * (p2 + c * p3)))


@_kernel
def stream(
    f: np.ndarray, entering: np.ndarray, kept: np.ndarray, rates: np.ndarray, upwind: np.ndarray
) -> np.ndarray:
    """−v f_x, with the values `entering` (end, component, velocity).

    `rates` is |v| over each cell's width, for v > 0. `kept` is 0 at an end of zero gradient.
    """
    size, (cells, half) = len(upwind), rates.shape
    result, lift = np.zeros_like(f), upwind[0].sum()
    for end in range(2):
        part, step = slice(half * (1 - end), half * (2 - end)), 1 - 2 * end
        for cell in range(cells):
            first = cell * size + end * (size - 1)
            outermost, rate = cell == end * (cells - 1), rates[cell, ::step].copy()
            for k in range(f.shape[1]):
                before = entering[end, k, part] if outermost else f[first - step, k, part]
                base = f[first, k, part]  # differences first, since a cell may be very thin
                for a in range(size):
                    out = result[first + step * a, k, part]
                    scale = kept[end] if outermost and a == 0 else 1.0
                    for b in range(1, size):
                        weight, values = scale * upwind[a, b], f[first + step * b, k, part]
                        for j in range(half):
                            out[j] -= weight * rate[j] * (values[j] - base[j])
                    if a == 0:
                        for j in range(half):
                            out[j] += scale * lift * rate[j] * (before[j] - base[j])
    return result


@_kernel
def sweep(
    r: np.ndarray,
    inflow: float,
    loss: np.ndarray,
    kept: np.ndarray,
    rates: np.ndarray,
    upwind: np.ndarray,
) -> None:
    """Overwrite r with the f of (loss + v ∂ₓ) f = r, that has this value where it enters."""
    size, (cells, half) = len(upwind), rates.shape
    lu, lift, before = np.empty((size, size, half)), upwind[0].sum(), np.empty(half)
    for end in range(2):
        part, step = slice(half * (1 - end), half * (2 - end)), 1 - 2 * end
        for turn in range(cells):
            cell = cells - 1 - turn if end else turn
            first, rate = cell * size + end * (size - 1), rates[cell, ::step].copy()
            scale = 1.0 if turn else kept[end]
            for a in range(size):
                for b in range(size):
                    weight, own = (
                        upwind[a, b] * (1.0 if a else scale),
                        (a == b) * loss[first + step * a],
                    )
                    for j in range(half):
                        lu[a, b, j] = own + weight * rate[j]
            _factor(lu)
            for k in range(r.shape[1]):
                for j in range(half):
                    before[j] = r[first - step, k, part.start + j] if turn else inflow
                    r[first, k, part.start + j] += scale * lift * rate[j] * before[j]
                for a in range(size):
                    out = r[first + step * a, k, part]
                    for b in range(a):
                        values = r[first + step * b, k, part]
                        for j in range(half):
                            out[j] -= lu[a, b, j] * values[j]
                for a in range(size - 1, -1, -1):
                    out = r[first + step * a, k, part]
                    for b in range(a + 1, size):
                        values = r[first + step * b, k, part]
                        for j in range(half):
                            out[j] -= lu[a, b, j] * values[j]
                    for j in range(half):
                        out[j] *= lu[a, a, j]


@_kernel
def _factor(lu: np.ndarray) -> None:
    """LU in place, with the diagonal inverted. The symmetric part is positive, so no pivots."""
    size, _, count = lu.shape
    for a in range(size):
        for j in range(count):
            lu[a, a, j] = 1 / lu[a, a, j]
        for b in range(a + 1, size):
            for j in range(count):
                lu[b, a, j] *= lu[a, a, j]
            for c in range(a + 1, size):
                for j in range(count):
                    lu[b, c, j] -= lu[b, a, j] * lu[a, c, j]
