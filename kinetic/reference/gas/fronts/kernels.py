"""The compiled loops: MUSCL–Hancock steps with Bouchut's Riemann solver, and the change of mesh.

`edges` move with the gas, so a contact stays sharp. `held` is (mass, momentum, energy, momentum
along y; cell). An open end stays where it is, and gas passes it.
"""

import math
from typing import NamedTuple

import numpy as np

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH, shared
from kinetic.reference.gas.kernels.arithmetic import INFLOW, OUTFLOW, greater, lesser

_kernel = cached_kernel(fastmath=FAST_MATH | {"reassoc"}, error_model="numpy")
RING = -1  # beside the kinds of end
_COURANT = 0.7
_MOST_STEPS = 1e7  # between two meshes; more means that a cell has collapsed
_CONDUCTION = 1.0  # inside a shock, in units of its jump in u times a cell
_LEAST_KEPT = 0.1  # of a cell's pressure, on its edges
_COLDEST = 1e-12  # the least internal energy, over the total
_STEEPEST = 1.6  # times a one-sided slope; 2 leaves noise behind a strong shock
_SPLIT, _MERGED = 1.4, 1.1  # times the wanted width
_CRUSHED = 1 / 12  # of the finest width: a thinner cell is merged even at a front
_WIDENING = 0.15  # of the wanted width with the distance, beyond the reach of a front


class Ends(NamedTuple):
    left: int
    right: int
    states: np.ndarray  # (end, ρ u p uy) of what an inflow sends


@shared
def _limited(behind: float, ahead: float, centred: float) -> float:
    low, high = _STEEPEST * lesser(behind, ahead), _STEEPEST * greater(behind, ahead)
    return greater(0.0, lesser(low, centred)) + lesser(0.0, greater(high, centred))


@shared
def _impedances(
    rho_a: float, u_a: float, p_a: float, rho_b: float, u_b: float, p_b: float, gamma: float
) -> tuple[float, float]:
    """Mass speeds of the two waves that are no less than those of the shocks."""
    a, b = math.sqrt(gamma * p_a * rho_a), math.sqrt(gamma * p_b * rho_b)
    closing = (gamma + 1) / 2 * (u_a - u_b)
    first = a + rho_a * greater(closing + (gamma + 1) / 2 * greater(p_b - p_a, 0.0) / b, 0.0)
    second = b + rho_b * greater(closing + (gamma + 1) / 2 * greater(p_a - p_b, 0.0) / a, 0.0)
    return first, second


@shared
def _contact(
    a: float, u_a: float, p_a: float, b: float, u_b: float, p_b: float
) -> tuple[float, float]:
    """The velocity and the pressure between waves of the impedances a and b."""
    share = 1 / (a + b)
    pressure = (b * p_a + a * p_b + a * b * (u_a - u_b)) * share
    return (a * u_a + b * u_b + p_a - p_b) * share, greater(pressure, 0.0)


@shared
def _is_open(kind: int) -> bool:
    return kind in (INFLOW, OUTFLOW)


@_kernel
def primitives(
    edges: np.ndarray, held: np.ndarray, ends: Ends, gamma: float, w: np.ndarray
) -> None:
    """Fill w with ρ, u, p, uy and the width, and with a ghost cell on each side."""
    n = len(edges) - 1
    rho, u, p, uy, widths = w[0, 1:], w[1, 1:], w[2, 1:], w[3, 1:], w[4, 1:]
    for i in range(n):
        widths[i] = edges[i + 1] - edges[i]
        rho[i] = held[0, i] / widths[i]
    for i in range(n):
        light = 1 / held[0, i]
        u[i], uy[i] = held[1, i] * light, held[3, i] * light
    for i in range(n):
        heat = held[2, i] - (u[i] * held[1, i] + uy[i] * held[3, i]) / 2
        p[i] = (gamma - 1) * greater(heat, _COLDEST * held[2, i]) / widths[i]
    for side, kind in enumerate((ends.left, ends.right)):
        ghost, inner = (n + 1, n) if side else (0, 1)
        for k in range(5):
            w[k, ghost] = w[k, n + 1 - inner if kind == RING else inner]
            if kind == INFLOW and k < 4:
                w[k, ghost] = ends.states[side, k]
        if kind != RING and not _is_open(kind):
            w[1, ghost] *= -1


@_kernel
def half_rises(w: np.ndarray, n: int, rise: np.ndarray) -> None:
    """The limited change of the first fields from a cell's middle to its right edge."""
    widths, share = w[4], np.empty(n)
    for i in range(n):
        share[i] = widths[i + 1] / (widths[i] + 2 * widths[i + 1] + widths[i + 2])
    for k in range(len(rise)):
        q, out = w[k], rise[k, 1:]
        for i in range(n):
            behind, ahead = q[i + 1] - q[i], q[i + 2] - q[i + 1]
            out[i] = _limited(behind / 2, ahead / 2, share[i] * (behind + ahead))


@_kernel
def _flux_through(inside: np.ndarray, outside: np.ndarray, sign: int, gamma: float) -> np.ndarray:
    """Into the domain at a fixed end, whose inward normal is `sign`."""
    a, b = _impedances(
        outside[0], sign * outside[1], outside[2], inside[0], sign * inside[1], inside[2], gamma
    )
    speed, pressure = _contact(a, sign * outside[1], outside[2], b, sign * inside[1], inside[2])
    side, wave = (outside, -a) if speed > 0 else (inside, b)
    rho, u, p, uy = side[0], sign * side[1], side[2], side[3]
    energy = p / ((gamma - 1) * rho) + (u * u + uy * uy) / 2
    if (u + wave / rho) * wave > 0:  # the end lies between that wave and the contact
        energy += (pressure * speed - p * u) / wave
        rho, u, p = 1 / (1 / rho - (speed - u) / wave), speed, pressure
    return np.array([rho * u, sign * (rho * u * u + p), (rho * energy + p) * u, rho * u * uy])


@_kernel
def _fastest_rate(w: np.ndarray, n: int, ends: Ends, gamma: float) -> float:
    """At which a wave crosses a cell. It is infinite if the mesh has broken down."""
    rho, u, p, widths, rate = w[0], w[1], w[2], w[4], np.empty(n)
    for i in range(n):
        squeeze = greater(u[i] - u[i + 1], 0.0) + greater(u[i + 1] - u[i + 2], 0.0)
        highest = greater(p[i + 1], greater(p[i], p[i + 2]))
        speed = math.sqrt(gamma * highest / rho[i + 1]) + (gamma + 1) / 2 * squeeze
        rate[i] = speed / widths[i + 1]
    rate[0] += _is_open(ends.left) * abs(u[1]) / widths[1]
    rate[-1] += _is_open(ends.right) * abs(u[n]) / widths[n]
    fastest, total = 0.0, 0.0
    for i in range(n):
        fastest, total = greater(fastest, rate[i]), total + rate[i]
    return fastest if total > 0 else np.inf


@_kernel
def _on_edges(
    w: np.ndarray, n: int, ring: bool, gamma: float, dt: float, rise: np.ndarray, sides: np.ndarray
) -> None:
    """Fill `sides` (below and above an edge, ρ u p, edge) with the values half a step ahead."""
    half_rises(w, n, rise)
    below, above = sides[0], sides[1]
    for i in range(n):
        shrink = greater(1 - dt / w[4, i + 1] * rise[1, i + 1], 0.5)
        below[0, i + 1] = shrink * (w[0, i + 1] + rise[0, i + 1])
        above[0, i] = shrink * (w[0, i + 1] - rise[0, i + 1])
    for i in range(n):
        u = w[1, i + 1] - dt * rise[2, i + 1] / (w[0, i + 1] * w[4, i + 1])
        below[1, i + 1], above[1, i] = u + rise[1, i + 1], u - rise[1, i + 1]
    for i in range(n):
        p = w[2, i + 1] * (1 - gamma * dt / w[4, i + 1] * rise[1, i + 1])
        below[2, i + 1] = greater(p + rise[2, i + 1], _LEAST_KEPT * w[2, i + 1])
        above[2, i] = greater(p - rise[2, i + 1], _LEAST_KEPT * w[2, i + 1])
    for k in range(3):
        flip = -1 if k == 1 else 1
        below[k, 0] = below[k, n] if ring else flip * above[k, 0]
        above[k, n] = above[k, 0] if ring else flip * below[k, n]


@_kernel
def _fluxes(sides: np.ndarray, n: int, gamma: float, out: np.ndarray) -> None:
    """Fill `out` with each edge's speed, its pressure and the energy that passes it.

    Heat is conducted inside a shock alone. Without that, uneven cells leave an uneven entropy.
    """
    rho_a, u_a, p_a, rho_b, u_b, p_b = (
        sides[0, 0],
        sides[0, 1],
        sides[0, 2],
        sides[1, 0],
        sides[1, 1],
        sides[1, 2],
    )
    speed, pressure, power = out[0], out[1], out[2]
    for i in range(n + 1):
        a, b = _impedances(rho_a[i], u_a[i], p_a[i], rho_b[i], u_b[i], p_b[i], gamma)
        speed[i], pressure[i] = _contact(a, u_a[i], p_a[i], b, u_b[i], p_b[i])
    for i in range(n + 1):
        gap = (p_a[i] * rho_b[i] - p_b[i] * rho_a[i]) / ((gamma - 1) * (rho_a[i] + rho_b[i]))
        power[i] = pressure[i] * speed[i] + _CONDUCTION * greater(u_a[i] - u_b[i], 0.0) * gap


@_kernel
def advance(
    edges: np.ndarray, held: np.ndarray, ends: Ends, gamma: float, duration: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The Euler equations over this time. It gives the edges, what they hold, and the work."""
    size, work = len(edges) + 1, 0.0
    w, rise, sides = np.empty((5, size)), np.zeros((3, size)), np.empty((2, 3, size))
    fluxes = np.empty((3, size))
    while duration > 0:
        n = len(edges) - 1
        primitives(edges, held, ends, gamma, w)
        steps = duration * _fastest_rate(w, n, ends, gamma) / _COURANT
        if not steps < _MOST_STEPS:
            return edges, held, np.nan
        dt = duration / math.ceil(steps)
        duration, work = duration - dt if dt < duration else 0.0, work + n
        _on_edges(w, n, ends.left == RING, gamma, dt, rise, sides)
        _fluxes(sides, n, gamma, fluxes)
        for side, kind in enumerate((ends.left, ends.right)):
            if _is_open(kind):
                inside, outside = w[:, n if side else 1].copy(), w[:, side * (n + 1)].copy()
                flux = _flux_through(inside, outside, 1 - 2 * side, gamma)
                for k in range(4):
                    held[k, side * (n - 1)] += dt * flux[k]
                fluxes[:, side * n] = 0
        _move(edges, held, fluxes, dt)
        if _is_open(ends.left) and n > 3 and 3 * (edges[1] - edges[0]) < edges[2] - edges[0]:
            edges, held = _joined(edges, held, 1)
        if _is_open(ends.right) and n > 4 and 3 * (edges[-1] - edges[-2]) < edges[-1] - edges[-3]:
            edges, held = _joined(edges, held, len(edges) - 2)
    return edges, held, work


@_kernel
def _move(edges: np.ndarray, held: np.ndarray, fluxes: np.ndarray, dt: float) -> None:
    for k in range(1, 3):
        for i in range(held.shape[1]):
            held[k, i] += dt * (fluxes[k, i] - fluxes[k, i + 1])
    for i in range(len(edges)):
        edges[i] += dt * fluxes[0, i]


@_kernel
def _joined(edges: np.ndarray, held: np.ndarray, gone: int) -> tuple[np.ndarray, np.ndarray]:
    """Without one edge, as when a cell has nearly flowed out."""
    fewer, new = np.empty(len(edges) - 1), np.zeros((4, len(edges) - 2))
    for i in range(len(fewer)):
        fewer[i] = edges[i + (i >= gone)]
    for k in range(4):
        for i in range(held.shape[1]):
            new[k, i - (i >= gone)] += held[k, i]
    return fewer, new


@_kernel
def _wanted_widths(
    w: np.ndarray,
    jumps: np.ndarray,
    ring: bool,
    finest: float,
    widest: float,
    step: float,
    reach: float,
) -> np.ndarray:
    """So that a cell holds a `step` of the `jumps` at the edges, as far as a front can `reach`."""
    n = len(jumps) - 1
    own = np.empty(n)
    for i in range(n):
        behind, ahead = (
            jumps[i] / (w[4, i] + w[4, i + 1]),
            jumps[i + 1] / (w[4, i + 1] + w[4, i + 2]),
        )
        own[i] = greater(finest, step / greater(2 * greater(behind, ahead), step / widest))
    wanted = own.copy()
    for sign in (1, -1):
        least, gone = widest, 0.0
        for turn in range(2 * n if ring else n):
            i = turn % n if sign > 0 else n - 1 - turn % n
            carried = least + _WIDENING * greater(gone - reach, 0.0)
            if own[i] <= carried:
                least, gone = own[i], 0.0
            else:
                wanted[i], gone = lesser(wanted[i], carried), gone + w[4, i + 1]
    return wanted


@_kernel
def remeshed(
    edges: np.ndarray,
    held: np.ndarray,
    ends: Ends,
    gamma: float,
    jumps: np.ndarray,
    finest: float,
    widest: float,
    step: float,
    reach: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Split the cells that are too wide, and merge pairs that are too thin and alike."""
    n = len(edges) - 1
    w, rise = np.empty((5, n + 2)), np.zeros((4, n + 2))
    primitives(edges, held, ends, gamma, w)
    half_rises(w, n, rise)
    wanted = _wanted_widths(w, jumps, ends.left == RING, finest, widest, step, reach)
    pieces = np.ones(n, np.int64)
    for i in range(n):  # by halves, so that a shock runs into equal cells and leaves no noise
        while w[4, i + 1] > _SPLIT * wanted[i] * pieces[i]:
            pieces[i] *= 2
    new_edges, new = np.empty(pieces.sum() + 1), np.empty((4, pieces.sum()))
    new_edges[0], count, i = edges[0], 0, 0
    while i < n:
        width, parts = w[4, i + 1], pieces[i]
        crushed = width < _CRUSHED * finest
        if crushed and count and (i == n - 1 or jumps[i] < jumps[i + 1]):
            new[:, count - 1] += held[:, i]
        elif i < n - 1 and (
            crushed
            or (
                jumps[i + 1] < step
                and width + w[4, i + 2] < _MERGED * lesser(wanted[i], wanted[i + 1])
            )
        ):
            for k in range(4):
                new[k, count] = held[k, i] + held[k, i + 1]
            count, i = count + 1, i + 1
        elif parts == 1:
            for k in range(4):
                new[k, count] = held[k, i]
            count += 1
        else:
            _split(w[:, i + 1], rise[:, i + 1], held[:, i], gamma, new[:, count : count + parts])
            for j in range(1, parts):
                new_edges[count + j] = edges[i] + width * j / parts
            count += parts
        i += 1
        new_edges[count] = edges[i]
    return new_edges[: count + 1].copy(), new[:, :count].copy()


@_kernel
def _split(
    w: np.ndarray, rise: np.ndarray, held: np.ndarray, gamma: float, out: np.ndarray
) -> None:
    """Equal parts of a cell, by its slopes. They add up to what it held."""
    parts = out.shape[1]
    for j in range(parts):
        z, width = (2 * j + 1) / parts - 1, w[4] / parts
        mass, u, uy = width * (w[0] + z * rise[0]), w[1] + z * rise[1], w[3] + z * rise[3]
        out[0, j], out[1, j], out[3, j] = mass, mass * u, mass * uy
        out[2, j] = width * (w[2] + z * rise[2]) / (gamma - 1)
    heat = held[2]
    for k in (1, 3):
        lacking = (held[k] - out[k].sum()) / held[0]
        for j in range(parts):
            out[k, j] += lacking * out[0, j]
            heat -= out[k, j] ** 2 / (2 * out[0, j])
    share = heat / out[2].sum()
    for j in range(parts):
        out[2, j] = share * out[2, j] + (out[1, j] ** 2 + out[3, j] ** 2) / (2 * out[0, j])
        if not share > 0.5:  # in a very cold gas, the slope of u would take all the heat
            for k in range(4):
                out[k, j] = held[k] / parts
