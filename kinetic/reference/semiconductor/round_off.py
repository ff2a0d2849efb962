"""What round-off leaves of a small E or φ. Pairs of values are for these two, in scaled units."""

import numpy as np

from kinetic.reference.semiconductor.device import Device

_NOISE = 1e-15  # in ρ, beside the peak doping; devices at rest show up to this much
_ATTAINABLE = 10  # times the noise: the least error that a time step can be held to
_DISTINCT = 30  # times the noise: a field above this is not zero
_STRONG = 0.1  # thermal voltages, from which on a device is not close to rest
_UNSETTLED = 4  # times its change between grids: a smaller field may be the mesh's error alone


def faintness(device: Device) -> float:
    """How far the doping and the bias take the device from rest, up to 1."""
    return float(np.clip((device.built_in + abs(device.bias)) / _STRONG, _NOISE, 1))


def noise(device: Device, eps: float, t: float) -> np.ndarray:
    """The field of the noise in ρ. It grows as electrons move, until they have screened it."""
    screening = min(np.sqrt(device.beta), 1)
    moved = min(t / eps if eps else np.inf, np.sqrt(t), screening)
    return _NOISE * moved / device.beta * np.array([1, screening])


def least_scales(device: Device, eps: float, tolerance: float) -> np.ndarray:
    """The least sizes that a step's `tolerance` can be relative to.

    Near rest the iterations could do better, but the steps would follow the doping's round-off.
    """
    first = device.times[device.times > 0].min(initial=np.inf)
    return noise(device, eps, first) * max(_ATTAINABLE * faintness(device), 1) / tolerance


def relative_change(
    device: Device, change: float, size: float, elsewhere: float, least: float, tol: float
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
    possible = least / _NOISE * min(device.built_in, 1)
    if size <= min(change, tol * possible):
        return change / possible, 0.0
    return max(change, least) / size, _ATTAINABLE * least / size
