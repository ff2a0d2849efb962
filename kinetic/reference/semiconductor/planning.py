"""The grid of each run: a guess at first, then shaped by the runs before."""

import math
from typing import NamedTuple

import numpy as np

from kinetic.reference.contract import check_memory
from kinetic.reference.semiconductor.collisions import COLLISIONS
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import NODES
from kinetic.reference.semiconductor.mesh import CellWidths
from kinetic.reference.semiconductor.round_off import faintness
from kinetic.reference.semiconductor.spacing import position_spacing, velocity_spacing
from kinetic.reference.semiconductor.velocities import Drive, reach

RATIO = math.sqrt(2)  # between successive grids, in x, v and t
_STEP_TOLERANCE = 1e-5  # at refinement 1
_TAIL = 1e-6  # the share of the electrons past the velocity range, at refinement 1
LEAST_ERROR = 1e-9  # that is vouched for; the steps are held to a hundredth of it
_ORDER = 4  # of the elements and of the steps
_FIRST_FORCE = 4  # times the voltage over the length: it drops over part of the device
_LASTING, _WIDER = 10, 1.25  # a spill this many times the tail widens the range by this factor
_BYTES_PER_UNKNOWN = 320
_BYTES_PER_CELL = 8000


class SemiconductorPlan(NamedTuple):
    """The grid of one run."""

    refinement: float
    edges: np.ndarray
    velocity_edges: np.ndarray
    steps: int | None  # equal ones; None adapts them
    tolerance: float  # of one time step
    scales: np.ndarray  # the least sizes of E and φ that errors count against


class Measurements(NamedTuple):
    """What a run teaches about the next grid."""

    roughness: np.ndarray  # of each cell
    drive: Drive
    spill: np.ndarray  # the share of the electrons that would lie past each end of the v range
    scales: np.ndarray  # the least sizes of E and φ over the output times


class SemiconductorPlanner:
    """Plans the runs of one request, and learns from each."""

    def __init__(self, device: DeviceData, kinetic: bool) -> None:
        self.device, self.kinetic = device, kinetic
        self.in_x = position_spacing(device, device.eps if kinetic else 0.0)
        # Guesses, until a run has measured them.
        voltage = np.maximum([-device.bias, device.bias], 0) + device.built_in
        self._drive = Drive(_FIRST_FORCE * voltage, voltage)
        self._scales = np.full(2, (1 + abs(device.bias)) * faintness(device))
        self._spill = np.full(2, np.inf)
        self._margin = np.ones(2)  # on each end of the velocity range

    def __call__(
        self,
        refinement: float,
        cells: int | None = None,
        v_cells: int | None = None,
        steps: int | None = None,
    ) -> SemiconductorPlan:
        """The counts that are not given follow from the refinement."""
        cells = cells or self.in_x.cells(refinement)
        self.check_memory(refinement, cells, v_cells)
        in_v = self._in_v(refinement)
        velocity_edges = in_v.edges(v_cells or in_v.cells(refinement))
        tolerance = max(_STEP_TOLERANCE / refinement**_ORDER, LEAST_ERROR / 100)
        edges = self.in_x.edges(cells)
        return SemiconductorPlan(refinement, edges, velocity_edges, steps, tolerance, self._scales)

    def check_memory(self, refinement: float, cells: int, v_cells: int | None) -> None:
        """Refuse a grid that is past the memory limit."""
        v_cells = v_cells or self._in_v(refinement).cells(refinement)
        unknowns = NODES**2 * v_cells if self.kinetic else 0
        check_memory("cells", cells * (_BYTES_PER_CELL + _BYTES_PER_UNKNOWN * unknowns))

    def learn(self, plan: SemiconductorPlan, seen: Measurements, adapt: bool) -> None:
        """Size the next velocity range by a run, and with `adapt` shape the next mesh too."""
        # Spill that comes from coarse cells falls with them; spill from a short range stays.
        least = _LASTING * _TAIL / plan.refinement**_ORDER
        self._margin[seen.spill > np.maximum(self._spill / RATIO**_ORDER, least)] *= _WIDER
        self._drive, self._scales, self._spill = seen.drive, seen.scales, seen.spill
        if adapt:
            self.in_x = self.in_x.adapted(plan.edges, seen.roughness)

    def _in_v(self, refinement: float) -> CellWidths:
        device = self.device
        speeds = reach(self._drive, device.eps, device.times[-1], _TAIL / refinement**_ORDER)
        left, right = self._margin * speeds
        first = device.times[device.times > 0].min(initial=np.inf)
        return velocity_spacing(left, right, device.thin and first < COLLISIONS * device.eps**2)
