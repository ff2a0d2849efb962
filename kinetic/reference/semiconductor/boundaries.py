"""Ohmic contacts, which send in a Maxwellian at the density of the doping, and their layers."""

import numpy as np

from kinetic.reference.cuda import shared
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import LEFT, RIGHT
from kinetic.reference.semiconductor.kernels.state import Space
from kinetic.reference.semiconductor.velocities import VelocityCells, maxwellian

NEGLIGIBLE_FREE_PATH = 1e-6
_LAYER_HEIGHT = 0.44  # in Kramers' problem, ρ leaves its straight line by this times J at the wall
_LAYER_DEPTH = 15  # mean free paths


def contact_densities(device: DeviceData) -> tuple[float, float]:
    """The densities of the inflow at the two walls."""
    left, right = device.doping(np.array([0.0, 1.0]))
    return float(left), float(right)


@shared
def outer_density(space: Space, wall: int) -> float:
    """ρ just outside wall 0 or 1, as the equation of mass and the limit see it."""
    return space.contacts[wall]


@shared
def entering(space: Space, wall: int, equilibrium: float) -> float:
    """f less the background, just outside a wall, at a velocity where M is `equilibrium`."""
    return (outer_density(space, wall) - space.background) * equilibrium


def wall_density(
    space: Space, grid: VelocityCells, rho: np.ndarray, g: np.ndarray, wall: int
) -> float:
    """What the contact sends in and what leaves: far closer than the element's own value."""
    side, leaves = (LEFT, RIGHT)[wall], (grid.v > 0) == wall
    inner, deviation = side @ rho[-wall], side @ g[-wall]
    return (outer_density(space, wall) + inner) / 2 + space.eps * (
        deviation * grid.weights
    ) @ leaves


def impose_inflow(
    contacts: tuple[float, float], x: np.ndarray, v: np.ndarray, f: np.ndarray
) -> None:
    """Put what enters into f (x, v). The elements meet the inflow only weakly."""
    for wall, enters in enumerate((v > 0, v < 0)):
        f[np.ix_(x == wall, enters)] = contacts[wall] * maxwellian(v[enters])


def unresolved_layer(device: DeviceData, current: np.ndarray) -> np.ndarray:
    """The error in ρ at the requested points that lie in a kinetic layer too thin for any mesh.

    `current` is J over the thermal speed there.
    """
    return _LAYER_HEIGHT * current * layer_share(device) * (device.eps <= NEGLIGIBLE_FREE_PATH)


def layer_share(device: DeviceData) -> np.ndarray:
    """How much of the nearest kinetic layer is left at each requested point."""
    depth = np.abs(device.x[:, None] - np.r_[0, device.jumps, 1]).min(axis=1) / device.eps
    return np.exp(-depth / 2) * (depth < _LAYER_DEPTH)
