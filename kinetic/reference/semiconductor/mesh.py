"""Meshes in x and in v, shaped by the problem's data and, in x, adapted to earlier solves."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from kinetic.problems.features import THIN
from kinetic.reference.semiconductor.device import Device

_WIDEST = 0.15
_NARROWEST = 1e-7
_GRADING = 1.0  # the most that the width changes over a unit of distance
_DOPING_ROUGHNESS = 0.03  # a cell's cubic Legendre coefficient over its doping, at refinement 1
LOW_DENSITY = 0.1  # below this share of the typical density, errors count as absolute
_THINNEST_KINETIC_LAYER = 2e-4
_NEGLIGIBLE_FREE_PATH = 1e-6
_LAYER_HEIGHT = 0.44  # in Kramers' problem, ρ leaves its straight line by this times J at the wall
_LAYER_DEPTH = 15  # mean free paths
_DOPING_SAMPLES, _SAMPLES_A_PIECE = 8192, 32
_FINEST_EVEN = (
    1e-3  # cells, for features too many for knots; `Device.misfit` tells if they are lost
)
_SLOW, _SLOW_AT_A_SHEET = 0.6, 0.1
_CELLS_PER_E_FOLD = 2.6  # of |v| + _SLOW


@dataclass(frozen=True)
class Spacing:
    """The cell width wanted at each of the positions `x`, at refinement 1."""

    x: np.ndarray
    width: np.ndarray
    breaks: np.ndarray  # edges of every mesh, its two ends among them
    # Of thin features. Cells as fine as those would show each discrete velocity's copy of them.
    borders: tuple[float, ...] = ()

    def adapted(self, edges: np.ndarray, roughness: np.ndarray) -> "Spacing":
        """Narrower where a solve on `edges` was rough; never wider, so that meshes only improve.

        Roughness goes as the cube of a cell's width, and 1 is right at refinement 1.
        """
        x = np.union1d(self.x, edges)
        width = np.interp(x, self.x, self.width)
        wanted = np.diff(edges) / np.cbrt(np.maximum(roughness, 1e-30))
        cell = np.searchsorted(edges[1:-1], x)
        # At a front that no mesh resolves, `wanted` has no lower bound.
        width = np.clip(wanted[cell], width / 2, width)
        return replace(self, x=x, width=_graded(x, width, self.borders))

    def cells(self, refinement: float) -> int:
        """How many cells a refinement takes."""
        return int(np.ceil(refinement * self._shares().sum()))

    def edges(self, cells: int) -> np.ndarray:
        """A mesh of that many cells, with widths in proportion to the wanted ones."""
        shares = self._shares()
        counts = np.ones(len(shares), dtype=int)
        for _ in range(cells - len(shares)):
            counts[np.argmax(shares / counts)] += 1
        index = self._index()
        pieces = [
            np.r_[start, np.interp(np.linspace(*ends, count + 1)[1:-1], index, self.x)]
            for start, ends, count in zip(
                self.breaks, pairwise(self._index_at_breaks()), counts, strict=False
            )
        ]
        return np.append(np.concatenate(pieces), self.breaks[-1])

    def _index(self) -> np.ndarray:
        return cumulative_trapezoid(1 / self.width, self.x, initial=0)

    def _index_at_breaks(self) -> np.ndarray:
        return np.interp(self.breaks, self.x, self._index())

    def _shares(self) -> np.ndarray:
        """Cells between successive breaks. The least is such that every piece gets refined."""
        return np.maximum(np.diff(self._index_at_breaks()), 1.5)


def position_spacing(device: Device, eps: float) -> Spacing:
    """Edges at the doping's features, and cells graded toward those and toward the walls."""
    samples, widths = _doping_widths(device)
    layers = np.r_[0, device.layers, 1]
    breaks = np.r_[0, device.breaks, 1]
    offsets = np.geomspace(_NARROWEST, 10 / _DOPING_SAMPLES, 40)
    near_layers = (layers[:, None] + np.r_[-offsets, offsets]).ravel().clip(0, 1)
    x = np.unique(np.r_[(samples[1:] + samples[:-1]) / 2, breaks, near_layers])
    beside = x + np.array([[-_NARROWEST], [_NARROWEST]]) / 2
    width = widths[np.searchsorted(samples[1:-1], beside)].max(axis=0)
    lengths = np.diff(device.cuts)
    thin = (lengths < THIN)[np.searchsorted(device.cuts[1:-1], beside)].all(axis=0)
    at_layer = np.isin(x, layers)
    width[at_layer] = np.minimum(width[at_layer], _layer_width(device, eps))
    borders = (x[1:] + x[:-1])[np.diff(thin)] / 2
    return Spacing(x, _graded(x, width, borders), breaks, tuple(borders))


def velocity_spacing(left: float, right: float, ballistic_sheet: bool = False) -> Spacing:
    """Cells on [−left, right], with an edge at 0, where the inflow makes f jump.

    They are finest at the slow electrons, which shape the layers at walls and potential barriers.
    Electrons in free flight from a thin sheet need velocities closer than the mesh tells apart.
    """
    slow = _SLOW_AT_A_SHEET if ballistic_sheet else _SLOW
    speed = np.geomspace(slow, slow + max(left, right), 200) - slow
    v = np.r_[-speed[:0:-1], speed]
    return Spacing(v, (slow + np.abs(v)) / _CELLS_PER_E_FOLD, np.array([-left, 0, right]))


def _doping_widths(device: Device) -> tuple[np.ndarray, np.ndarray]:
    """Edges of short stretches, and the width that resolves the doping on each."""
    lengths = np.diff(device.cuts)
    counts = np.ceil(_DOPING_SAMPLES * lengths).clip(_SAMPLES_A_PIECE).astype(int)
    steps = np.repeat(lengths / counts, counts)
    doping = device.doping(np.cumsum(steps) - steps / 2)
    pieces = np.split(doping, np.cumsum(counts)[:-1])
    third = np.concatenate([np.pad(np.abs(np.diff(c, 3)), (1, 2), "edge") for c in pieces])
    size = doping + LOW_DENSITY * np.sqrt(steps @ doping**2)
    # Over a width h the cubic Legendre coefficient is h³ c''' / 120.
    widths = steps * np.cbrt(120 * _DOPING_ROUGHNESS * size / np.maximum(third, 1e-30))
    return np.r_[0, np.cumsum(steps)], widths.clip(max=np.clip(device.loose, _FINEST_EVEN, _WIDEST))


def _layer_width(device: Device, eps: float) -> float:
    """The thinnest of the Debye, drift, diffusion, Knudsen and free-flight layers."""
    first = device.times[device.times > 0].min(initial=np.inf)
    width = min(np.sqrt(device.beta), 4 / (1 + abs(device.bias)), np.sqrt(first))
    if eps > _NEGLIGIBLE_FREE_PATH:
        thinnest = _NARROWEST if _layer_share(device).any() else _THINNEST_KINETIC_LAYER
        width = min(width, max(0.2 * min(width, eps, first / eps), thinnest))
    return float(width)


def unresolved_layer(device: Device, current: np.ndarray) -> np.ndarray:
    """The error in ρ at the requested points that lie in a kinetic layer too thin for any mesh.

    `current` is J over the thermal speed there.
    """
    return _LAYER_HEIGHT * current * _layer_share(device) * (device.eps <= _NEGLIGIBLE_FREE_PATH)


def _layer_share(device: Device) -> np.ndarray:
    """How much of the nearest kinetic layer is left at each requested point."""
    depth = np.abs(device.x[:, None] - np.r_[0, device.jumps, 1]).min(axis=1) / device.eps
    return np.exp(-depth / 2) * (depth < _LAYER_DEPTH)


def _graded(x: np.ndarray, width: np.ndarray, borders: Any) -> np.ndarray:
    """Widths that change slowly, but for the `borders`."""
    at = np.searchsorted(x, borders)
    return np.concatenate(list(map(_slowly, np.split(x, at), np.split(width, at))))


def _slowly(x: np.ndarray, width: np.ndarray) -> np.ndarray:
    rise = _GRADING * x
    from_left = np.minimum.accumulate(width - rise) + rise
    from_right = np.minimum.accumulate((width + rise)[::-1])[::-1] - rise
    return np.maximum(np.minimum(from_left, from_right), _NARROWEST)
