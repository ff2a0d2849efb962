"""What a new design notes of a problem's materials: enclosed voids, and how well they conduct."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.transport.folding import albedos_along
from kinetic.neural.transport.survey import MEDIA, VOID, TransportSurvey

_MIXING = 3e-3  # σ_s ℓ² over t_final, below which diffusion levels a stretch ℓ before points look
_EARLY = 0.25  # of t_final: the time τ for which currents are sized
_LEAST_RESISTANCE = 1e-9  # between two walls with nothing that scatters


class Cavity(Schema):
    """A void between two scatterers in a slab. In a fluid, what it holds is mixed at once."""

    low: float
    high: float  # beyond the end of a ring, if it lies across the seam
    density: float  # the mean ρ at t = 0


def cavities(data: TransportSurvey, sites: Sequence[float], start: np.ndarray) -> list[Cavity]:
    """`start` is ρ at t = 0, on the even samples."""
    (axis,), (line,), scattering = data.axes, data.lines, data.sampled(MEDIA[0]).ravel()
    ends = sorted(sites) + [min(sites, default=0) + axis.length] * axis.periodic

    def mean(values: np.ndarray, low: float, high: float) -> float:
        within = (line - low) % axis.length < high - low
        return float(values[within].mean()) if within.any() else 0.0

    voids: list[list[float]] = []
    for low, high in pairwise(ends):
        if mean(scattering, low, high) * (high - low) ** 2 < _MIXING * data.final:
            joins = voids and voids[-1][1] == low
            voids.append([voids.pop()[0] if joins else low, high])
    if axis.periodic and len(voids) > 1 and [voids[0][0], voids[-1][1]] == [ends[0], ends[-1]]:
        voids[-1][1] = voids.pop(0)[1] + axis.length
    return [
        Cavity(low=low, high=high, density=mean(start.ravel(), low, high))
        for low, high in voids
        if (high - low < axis.length if axis.periodic else axis.low < low and high < axis.high)
        and mean(scattering, low, high) < VOID * scattering.mean()
    ]


def conductance(data: TransportSurvey, index: int, places: list[float]) -> list[float]:
    """The medium as a ladder of resistances 3σ_s dx and leaks (σ_a + 1/τ) dx, grounded at the
    walls that let particles out."""
    axis, line = data.axes[index], data.lines[index]
    scattering, absorption = (
        np.moveaxis(data.sampled(key), index, 0).reshape(len(line), -1).mean(1) for key in MEDIA
    )
    step, rate = axis.length / len(line), 1 / (_EARLY * data.final)
    cells = np.column_stack([3 * scattering, absorption.clip(0) + rate]) * step

    closed = [albedo == 1 for albedo in albedos_along(data.problem, axis.name)]

    def resistance(ladder: np.ndarray, end: int) -> np.ndarray:
        """Looking back from each edge. On a ring the first lap only settles it."""
        found = [1 / (rate * axis.length) if axis.periodic else closed[end] / _LEAST_RESISTANCE]
        for across, leak in ladder.tolist() * (1 + axis.periodic):
            found.append((found[-1] + across) / (1 + leak * (found[-1] + across)))
        return np.array(found[-len(ladder) - 1 :])

    both = resistance(cells, 0) + resistance(cells[::-1], 1)[::-1] + _LEAST_RESISTANCE
    return np.interp(places, axis.at(np.linspace(0, 1, len(both))), 1 / both).tolist()
