"""The error of the finest of several runs, from their differences."""

from itertools import pairwise

import numpy as np

from kinetic.numerics.norms import relative_distance, rms
from kinetic.reference.semiconductor.boundaries import unresolved_layer
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.planning import LEAST_ERROR
from kinetic.reference.semiconductor.round_off import ATTAINABLE, NOISE, noise
from kinetic.reference.semiconductor.stepping import SemiconductorRun

_DISTINCT = 30  # times the noise: a field above this is not zero
_UNSETTLED = 4  # times its change between grids: a smaller field may be the mesh's error alone
_SLOWEST, _FASTEST = 0.75, 16  # the ratios of successive changes that are believed: 3/4 to 1/16


def estimate(
    device: DeviceData, runs: list[SemiconductorRun], kinetic: bool, tol: float
) -> tuple[float, float]:
    """The relative error of the last run, and the part that finer grids would not lower.

    It is the last change between grids, raised where the changes shrink slowly or by luck.
    """
    best, eps = runs[-1], device.eps if kinetic else 0.0
    found = [_changes(device, eps, tol, *pair) for pair in pairwise(runs[-3:])]
    (before, _), (change, round_off) = found[0], found[-1]
    if len(found) > 1 and before > 0:
        contraction = min(change / before, _SLOWEST)
        change = max(change, change * contraction / (1 - contraction), before / _FASTEST)
    if kinetic:  # what all meshes miss alike in a kinetic layer
        rho, missed = best.fields["rho"], unresolved_layer(device, best.fields["J"] / device.speed)
        change += max(map(relative_distance, rho + missed, rho))
    return float(max(change + best.seen.spill.sum(), best.misfit, LEAST_ERROR)), round_off


def _changes(
    device: DeviceData, eps: float, tol: float, coarse: SemiconductorRun, fine: SemiconductorRun
) -> tuple[float, float]:
    """The worst relative change between two runs, and the worst share of round-off."""
    pairs = zip(coarse.fields["rho"], fine.fields["rho"], strict=True)
    found = [(relative_distance(*pair), 0.0) for pair in pairs]
    units = {"E": device.voltage / device.length, "phi": device.voltage}
    for index, t in enumerate(device.times):
        for name, elsewhere, least in zip(
            units, fine.seen.scales, noise(device, eps, t), strict=True
        ):
            before, after = (one.fields[name][index] / units[name] for one in (coarse, fine))
            change, size = rms(after - before), rms(after)
            found.append(_relative_change(device, change, size, elsewhere, least, tol))
    change, round_off = np.max(found, axis=0)
    return float(change), float(round_off)


def _relative_change(
    device: DeviceData, change: float, size: float, elsewhere: float, least: float, tol: float
) -> tuple[float, float]:
    """A field's change between grids as a relative error, and the most of it that is round-off.

    `size` is the field's at the requested points, `elsewhere` that over the whole device, and
    `least` its noise. A field that is zero, as at a point of symmetry, has no error of its own.
    """
    if size <= _DISTINCT * least:
        return 0.0, 0.0
    if size <= min(_UNSETTLED * change, tol * elsewhere):
        return change / elsewhere, 0.0
    # One that vanishes everywhere with the mesh is set against that of the doping's variation.
    possible = least / NOISE * min(device.built_in, 1)
    if size <= min(change, tol * possible):
        return change / possible, 0.0
    return max(change, least) / size, ATTAINABLE * least / size
