"""Where cells go in x and in v, from the problem's data and its layers."""

import numpy as np

from kinetic.numerics.grading import graded
from kinetic.numerics.norms import weighted_rms
from kinetic.problems.features import THIN
from kinetic.reference.semiconductor.boundaries import NEGLIGIBLE_FREE_PATH, layer_share
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.mesh import NARROWEST, CellWidths

_WIDEST = 0.15  # of the device, so that the first grid has several cells
_DOPING_ROUGHNESS = 0.03  # a cell's cubic Legendre coefficient over its doping, at refinement 1
LOW_DENSITY = 0.1  # below this share of the typical density, errors count as absolute
_THINNEST_KINETIC_LAYER = 2e-4  # a thinner one changes only the points inside it
_OF_A_KINETIC_LAYER = 0.2  # its first cell, for the slow electrons
_DRIFT_LENGTHS = 4  # that one cell holds of the layer which the bias presses against a contact
_DOPING_SAMPLES, _SAMPLES_A_PIECE = 8192, 32
_FINEST_EVEN = 1e-3  # cells, for features too many for knots; the misfit tells if they are lost
_SLOW, _SLOW_AT_A_SHEET = 0.6, 0.1  # thermal speeds, below which the cells in v are even
_CELLS_PER_E_FOLD = 2.6  # of |v| + _SLOW


def position_spacing(device: DeviceData, eps: float) -> CellWidths:
    """Edges at the doping's features, and cells graded toward those and toward the walls."""
    samples, widths = _doping_widths(device)
    layers = np.r_[0, device.layers, 1]
    breaks = np.r_[0, device.breaks, 1]
    offsets = np.geomspace(NARROWEST, 10 / _DOPING_SAMPLES, 40)
    near_layers = (layers[:, None] + np.r_[-offsets, offsets]).ravel().clip(0, 1)
    x = np.unique(np.r_[(samples[1:] + samples[:-1]) / 2, breaks, near_layers])
    beside = x + np.array([[-NARROWEST], [NARROWEST]]) / 2
    width = widths[np.searchsorted(samples[1:-1], beside)].max(axis=0)
    lengths = np.diff(device.cuts)
    thin = (lengths < THIN)[np.searchsorted(device.cuts[1:-1], beside)].all(axis=0)
    at_layer = np.isin(x, layers)
    width[at_layer] = np.minimum(width[at_layer], _layer_width(device, eps))
    borders = (x[1:] + x[:-1])[np.diff(thin)] / 2
    return CellWidths(x, graded(x, width, borders).clip(NARROWEST), breaks, tuple(borders))


def velocity_spacing(left: float, right: float, ballistic_sheet: bool = False) -> CellWidths:
    """Cells on [−left, right], with an edge at 0, where the inflow makes f jump.

    They are finest at the slow electrons, which shape the layers at walls and potential barriers.
    Electrons in free flight from a thin sheet need velocities closer than the mesh tells apart.
    """
    slow = _SLOW_AT_A_SHEET if ballistic_sheet else _SLOW
    speed = np.geomspace(slow, slow + max(left, right), 200) - slow
    v = np.r_[-speed[:0:-1], speed]
    return CellWidths(v, (slow + np.abs(v)) / _CELLS_PER_E_FOLD, np.array([-left, 0, right]))


def _doping_widths(device: DeviceData) -> tuple[np.ndarray, np.ndarray]:
    """Edges of short stretches, and the width that resolves the doping on each."""
    lengths = np.diff(device.cuts)
    counts = np.ceil(_DOPING_SAMPLES * lengths).clip(_SAMPLES_A_PIECE).astype(int)
    steps = np.repeat(lengths / counts, counts)
    doping = device.doping(np.cumsum(steps) - steps / 2)
    pieces = np.split(doping, np.cumsum(counts)[:-1])
    third = np.concatenate([np.pad(np.abs(np.diff(c, 3)), (1, 2), "edge") for c in pieces])
    size = doping + LOW_DENSITY * weighted_rms(doping, steps)
    # Over a width h the cubic Legendre coefficient is h³ c''' / 120.
    widths = steps * np.cbrt(120 * _DOPING_ROUGHNESS * size / np.maximum(third, 1e-30))
    return np.r_[0, np.cumsum(steps)], widths.clip(max=np.clip(device.loose, _FINEST_EVEN, _WIDEST))


def _layer_width(device: DeviceData, eps: float) -> float:
    """The thinnest of the Debye, drift, diffusion, Knudsen and free-flight layers."""
    first = device.times[device.times > 0].min(initial=np.inf)
    width = min(np.sqrt(device.beta), _DRIFT_LENGTHS / (1 + abs(device.bias)), np.sqrt(first))
    if eps > NEGLIGIBLE_FREE_PATH:
        thinnest = NARROWEST if layer_share(device).any() else _THINNEST_KINETIC_LAYER
        width = min(width, max(_OF_A_KINETIC_LAYER * min(width, eps, first / eps), thinnest))
    return float(width)
