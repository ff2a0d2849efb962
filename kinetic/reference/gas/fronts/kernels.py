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


@_kernel
def primitives(
    edges: np.ndarray, held: np.ndarray, ends: Ends, gamma: float, w: np.ndarray
) -> None:
    """Fill w with ρ, u, p, uy and the width, and with a ghost cell on each side."""
    n = len(edges) - 1
    for i in range(n):
        width, light = edges[i + 1] - edges[i], 1 / held[0, i]
        u, uy = held[1, i] * light, held[3, i] * light
        heat = greater(held[2, i] - (u * held[1, i] + uy * held[3, i]) / 2, _COLDEST * held[2, i])
        w[0, i + 1], w[1, i + 1], w[2, i + 1] = held[0, i] / width, u, (gamma - 1) * heat / width
        w[3, i + 1], w[4, i + 1] = uy, width
    for side, kind in enumerate((ends.left, ends.right)):
        ghost, inner = (n + 1, n) if side else (0, 1)
        for k in range(5):
            w[k, ghost] = w[k, n + 1 - inner if kind == RING else inner]
            if kind == INFLOW and k < 4:
                w[k, ghost] = ends.states[side, k]
        if kind != RING and kind != INFLOW and kind != OUTFLOW:  # noqa: PLR1714
            w[1, ghost] *= -1


@_kernel
def half_rises(w: np.ndarray, n: int, fields: int, rise: np.ndarray) -> None:
    """The limited change of each field from a cell's middle to its right edge."""
    for k in range(fields):
        for i in range(1, n + 1):
            behind, ahead = w[k, i] - w[k, i - 1], w[k, i + 1] - w[k, i]
            share = w[4, i] / (w[4, i - 1] + 2 * w[4, i] + w[4, i + 1])
            rise[k, i] = _limited(behind / 2, ahead / 2, share * (behind + ahead))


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
def advance(
    edges: np.ndarray, held: np.ndarray, ends: Ends, gamma: float, duration: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The Euler equations over this time. It gives the edges, what they hold, and the cells updated."""
    size, work = len(edges) + 1, 0.0
    w, rise, low, high = (
        np.empty((5, size)),
        np.zeros((3, size)),
        np.empty((3, size)),
        np.empty((3, size)),
    )
    speed, pressure, rate = np.empty(size), np.empty(size), np.empty(size)
    while duration > 0:
        n = len(edges) - 1
        primitives(edges, held, ends, gamma, w)
        half_rises(w, n, 3, rise)
        for i in range(1, n + 1):
            squeeze = greater(w[1, i - 1] - w[1, i], 0.0) + greater(w[1, i] - w[1, i + 1], 0.0)
            highest = greater(w[2, i], greater(w[2, i - 1], w[2, i + 1]))
            rate[i] = (math.sqrt(gamma * highest / w[0, i]) + (gamma + 1) / 2 * squeeze) / w[4, i]
        for side, kind in enumerate((ends.left, ends.right)):
            if kind == INFLOW or kind == OUTFLOW:  # noqa: PLR1714
                rate[n if side else 1] += abs(w[1, n if side else 1]) / w[4, n if side else 1]
        fastest = rate[1 : n + 1].max()
        if not fastest < np.inf or not w[4, 1 : n + 1].min() > 0:
            return edges, held, np.nan
        dt = duration / math.ceil(duration * fastest / _COURANT)
        duration, work = duration - dt if dt < duration else 0.0, work + n
        for i in range(1, n + 1):
            step = dt / w[4, i]
            shrink = greater(1 - step * rise[1, i], 0.5)
            rho, u = w[0, i] * shrink, w[1, i] - step * rise[2, i] / w[0, i]
            p = w[2, i] * greater(1 - gamma * step * rise[1, i], 0.5)
            low[0, i], high[0, i] = rho - shrink * rise[0, i], rho + shrink * rise[0, i]
            low[1, i], high[1, i] = u - rise[1, i], u + rise[1, i]
            low[2, i], high[2, i] = (
                greater(p - rise[2, i], 0.1 * w[2, i]),
                greater(p + rise[2, i], 0.1 * w[2, i]),
            )
        for k in range(3):
            flip = -1 if k == 1 else 1
            high[k, 0] = high[k, n] if ends.left == RING else flip * low[k, 1]
            low[k, n + 1] = low[k, 1] if ends.left == RING else flip * high[k, n]
        for i in range(n + 1):
            a, b = _impedances(
                high[0, i],
                high[1, i],
                high[2, i],
                low[0, i + 1],
                low[1, i + 1],
                low[2, i + 1],
                gamma,
            )
            speed[i], pressure[i] = _contact(
                a, high[1, i], high[2, i], b, low[1, i + 1], low[2, i + 1]
            )
        for side, kind in enumerate((ends.left, ends.right)):
            if kind == INFLOW or kind == OUTFLOW:  # noqa: PLR1714
                face, ghost = (n, n + 1) if side else (0, 0)
                speed[face] = pressure[face] = 0
                flux = _flux_through(
                    w[:, face + 1 - side].copy(), w[:, ghost].copy(), 1 - 2 * side, gamma
                )
                for k in range(4):
                    held[k, face - side] += dt * flux[k]
        for i in range(n):
            held[1, i] += dt * (pressure[i] - pressure[i + 1])
            held[2, i] += dt * (pressure[i] * speed[i] - pressure[i + 1] * speed[i + 1])
        for i in range(n + 1):
            edges[i] += dt * speed[i]
        # A cell that is flowing out joins the next one.
        if (
            ends.left in (INFLOW, OUTFLOW)
            and n > 3
            and 3 * (edges[1] - edges[0]) < edges[2] - edges[0]
        ):
            held[:, 1] += held[:, 0]
            edges[1] = edges[0]
            edges, held, n = edges[1:].copy(), held[:, 1:].copy(), n - 1
        if (
            ends.right in (INFLOW, OUTFLOW)
            and n > 3
            and 3 * (edges[n] - edges[n - 1]) < edges[n] - edges[n - 2]
        ):
            held[:, n - 2] += held[:, n - 1]
            edges[n - 1] = edges[n]
            edges, held = edges[:n].copy(), held[:, : n - 1].copy()
    return edges, held, work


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
    half_rises(w, n, 4, rise)
    wanted = _wanted_widths(w, jumps, ends.left == RING, finest, widest, step, reach)
    pieces = np.ceil(w[4, 1:-1] / (_SPLIT * wanted)).astype(np.int64)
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
