"""The velocity grid: its range from the forces, and the discrete Maxwellian."""

from typing import NamedTuple

import numpy as np

from kinetic.numerics.quadrature import gauss_panels
from kinetic.reference.semiconductor.element import NODES

HALF_FLUX = float(1 / np.sqrt(2 * np.pi))  # ∫ v M dv over v > 0


class VelocityCells(NamedTuple):
    """Cells in v, with an edge at 0."""

    edges: np.ndarray
    v: np.ndarray
    weights: np.ndarray
    maxwellian: np.ndarray
    negative: int  # the number of cells with v < 0


class Drive(NamedTuple):
    """What speeds electrons up; each array holds the leftward value, then the rightward one."""

    force: np.ndarray
    voltage: np.ndarray  # the largest rise of φ along the way


def maxwellian(v: np.ndarray) -> np.ndarray:
    """M at unit temperature."""
    return HALF_FLUX * np.exp(-(v**2) / 2)


def reach(drive: Drive, eps: float, duration: float, tail: float) -> np.ndarray:
    """The speeds, leftward and rightward, that about a share `tail` of the electrons exceed."""
    decades = -np.log(tail)
    thermal = np.sqrt(2 * decades)
    by_energy = np.sqrt(thermal**2 + 2 * drive.voltage)
    by_time = thermal + drive.force * duration / eps
    by_collisions = np.hypot(thermal, decades * eps * drive.force)  # free flights are exponential
    return np.minimum(by_energy, np.minimum(by_time, by_collisions))


def velocity_grid(edges: np.ndarray) -> VelocityCells:
    """Nodes, weights and the Maxwellian on cells with these edges."""
    negative = int(np.sum(edges < 0))
    v, weights = gauss_panels(edges, NODES)
    equilibrium = maxwellian(v)
    # Exact half-range moments give the right wall fluxes and diffusivity on any grid.
    for half in (slice(negative * NODES), slice(negative * NODES, None)):
        powers = np.abs(v[half]) ** np.arange(3)[:, None]
        gram = (powers * weights[half] * equilibrium[half]) @ powers.T
        equilibrium[half] *= np.linalg.lstsq(gram, [0.5, HALF_FLUX, 0.5])[0] @ powers
    return VelocityCells(edges, v, weights, equilibrium, negative)
