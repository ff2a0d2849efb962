"""What round-off leaves of a small E or φ. Pairs of values are for these two, in scaled units."""

import numpy as np

from kinetic.reference.semiconductor.data import DeviceData

NOISE = 1e-15  # in ρ, beside the peak doping; devices at rest show up to this much
ATTAINABLE = 10  # times the noise: the least error that a time step can be held to
_STRONG = 0.1  # thermal voltages, from which on a device is not close to rest


def faintness(device: DeviceData) -> float:
    """How far the doping and the bias take the device from rest, up to 1."""
    return float(np.clip((device.built_in + abs(device.bias)) / _STRONG, NOISE, 1))


def noise(device: DeviceData, eps: float, t: float) -> np.ndarray:
    """The field of the noise in ρ. It grows as electrons move, until they have screened it."""
    screening = min(np.sqrt(device.beta), 1)
    moved = min(t / eps if eps else np.inf, np.sqrt(t), screening)
    return NOISE * moved / device.beta * np.array([1, screening])


def least_scales(device: DeviceData, eps: float, tolerance: float) -> np.ndarray:
    """The least sizes that a step's `tolerance` can be relative to.

    Near rest the iterations could do better, but the steps would follow the doping's round-off.
    """
    first = device.times[device.times > 0].min(initial=np.inf)
    return noise(device, eps, first) * max(ATTAINABLE * faintness(device), 1) / tolerance
