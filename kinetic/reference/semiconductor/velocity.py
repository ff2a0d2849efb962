"""The velocity grid: its range from the forces, its cells, and the discrete Maxwellian."""

from typing import NamedTuple

import numpy as np

from kinetic.reference.semiconductor.element import NODES, WEIGHTS, nodes

HALF_FLUX = float(1 / np.sqrt(2 * np.pi))  # ∫ v M dv over v > 0
_SLOW = 1.0  # cells widen in proportion to |v| + _SLOW
_CELLS_PER_E_FOLD = 2.5
FEWEST_CELLS = 4


class Velocities(NamedTuple):
    """Cells in v with an edge at 0, where the inflow makes f jump."""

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


def velocity_cells(speeds: np.ndarray, refinement: float) -> int:
    """How many cells a refinement takes to cover that range."""
    e_folds = np.log1p(speeds / _SLOW).sum()
    return max(int(np.ceil(refinement * _CELLS_PER_E_FOLD * e_folds)), FEWEST_CELLS)


def velocity_grid(speeds: np.ndarray, cells: int) -> Velocities:
    """A grid on [−speeds[0], speeds[1]], finest at the slow electrons that shape the layers."""
    e_folds = np.log1p(speeds / _SLOW)
    negative = int(np.clip(round(cells * e_folds[0] / e_folds.sum()), 2, cells - 2))
    left = np.expm1(np.linspace(e_folds[0], 0, negative + 1))
    right = np.expm1(np.linspace(0, e_folds[1], cells - negative + 1))
    edges = _SLOW * np.r_[-left[:-1], right]
    v = nodes(edges).ravel()
    weights = np.outer(np.diff(edges), WEIGHTS).ravel()
    equilibrium = maxwellian(v)
    # Exact half-range moments give the limit its exact coefficients on any grid.
    for half in (slice(negative * NODES), slice(negative * NODES, None)):
        powers = np.abs(v[half]) ** np.arange(3)[:, None]
        gram = (powers * weights[half] * equilibrium[half]) @ powers.T
        equilibrium[half] *= np.linalg.solve(gram, [0.5, HALF_FLUX, 0.5]) @ powers
    return Velocities(edges, v, weights, equilibrium, negative)
