"""Solve on ever finer grids until two agree, or on a fixed grid and a coarser one."""

import math
from itertools import pairwise

import numpy as np

from kinetic.errors import InputError, SolverError
from kinetic.metrics import relative_error
from kinetic.problems import SemiconductorProblem
from kinetic.reference.contract import Request, Solution, check_memory
from kinetic.reference.semiconductor.device import Device
from kinetic.reference.semiconductor.element import NODES
from kinetic.reference.semiconductor.mesh import (
    Spacing,
    position_spacing,
    unresolved_layer,
    velocity_spacing,
)
from kinetic.reference.semiconductor.round_off import faintness, noise, relative_change
from kinetic.reference.semiconductor.run import COLLISIONS, Run, run
from kinetic.reference.semiconductor.systems import Boltzmann, DriftDiffusion, System
from kinetic.reference.semiconductor.velocity import Drive, reach, velocity_grid

WORK_CAP = 2e9  # updates of an unknown, summed over iterations, steps and grids
_RATIO = math.sqrt(2)  # between successive grids, in x, v and t
_COARSEST = 1 / _RATIO
_LEVELS = 11
_STEP_TOLERANCE = 1e-5  # at refinement 1
_TAIL = 1e-6  # the share of the electrons past the velocity range, at refinement 1
_FEWEST_VELOCITIES = 24
_ROUND_OFF = 1e-9
_BYTES_PER_UNKNOWN = 320
_BYTES_PER_CELL = 8000


def solve(problem: SemiconductorProblem, request: Request) -> Solution:
    """The Boltzmann–Poisson solution at one Knudsen number."""
    return Ladder(problem, request, kinetic=True).solve()


def solve_drift_diffusion(problem: SemiconductorProblem, request: Request) -> Solution:
    """The limit ε → 0. The request's ε only turns the limit's J/ε into J."""
    return Ladder(problem, request, kinetic=False).solve()


class Ladder:
    """A sequence of runs, each on a grid shaped by the ones before."""

    def __init__(self, problem: SemiconductorProblem, request: Request, kinetic: bool) -> None:
        self.request = request
        self.kinetic = kinetic
        self.device = device = Device(problem, request)
        self.in_x = position_spacing(device, device.eps if kinetic else 0.0)
        self.runs: list[Run] = []
        self.work = 0
        self.misfit = 0.0  # of the last run's doping
        # Guesses, until a run has measured them.
        voltage = np.maximum([-device.bias, device.bias], 0) + device.built_in
        self.drive = Drive(4 * voltage, voltage)
        self.scales = np.full(2, (1 + abs(device.bias)) * faintness(device))
        self.margin = np.ones(2)  # on each end of the velocity range

    def solve(self) -> Solution:
        estimate = self._refine() if self.request.cells is None else self._fixed(self.request.cells)
        best, device = self.runs[-1], self.device
        v = None if device.v is None else device.speed * device.v
        return Solution(best.fields, estimate, best.resolution, v, self._round_off())

    def _refine(self) -> float:
        failure = None
        for level in range(_LEVELS):
            refinement = _COARSEST * _RATIO**level
            cells = self.in_x.cells(refinement)
            try:
                latest = self._run(refinement, cells, None, None, WORK_CAP - self.work)
            except InputError:  # the memory limit
                if len(self.runs) < 2:
                    raise
                break
            except SolverError as error:  # a grid that is too coarse can break down
                failure = error
                if self.work > WORK_CAP:
                    break
                continue
            if len(self.runs) >= 3 and self._estimate() <= max(self.request.tol, self._round_off()):
                break
            if len(self.runs) >= 2 and self.work + _RATIO**3 * latest.work > WORK_CAP:
                break
        if len(self.runs) < 2:
            raise SolverError(
                f"eps = {self.request.eps:g}: {failure} before two grids were solved; ask for an "
                "earlier time, or give a fixed grid with cells, which has no cap on work"
            )
        return self._estimate()

    def _fixed(self, cells: int) -> float:
        request = self.request
        _at_least("cells", cells, 2 * len(self.in_x.breaks))
        v_cells = None
        if request.velocities is not None:
            _at_least("velocities", request.velocities, _FEWEST_VELOCITIES)
            v_cells = math.ceil(request.velocities / NODES)
        if request.steps is not None:
            _at_least("steps", request.steps, 2)
        refinement = float(np.clip(2 * (1e-4 / request.tol) ** 0.25, 1, 8))
        # Before the coarser solve, so that a refusal comes at once.
        self._check_memory(cells, v_cells or self._in_v(refinement).cells(refinement))
        try:
            for ratio in (_RATIO, 1):
                v_count, steps = (n and int(n / ratio) for n in (v_cells, request.steps))
                self._run(refinement / ratio, int(cells / ratio), v_count, steps, math.inf)
        except SolverError as error:
            raise SolverError(
                f"eps = {request.eps:g}: {error}; give more cells and velocities, or leave the "
                "grid to the solver"
            ) from None
        return self._estimate()

    def _run(
        self, refinement: float, cells: int, v_cells: int | None, steps: int | None, budget: float
    ) -> Run:
        in_v = self._in_v(refinement)
        v_cells = v_cells or in_v.cells(refinement)
        self._check_memory(cells, v_cells)
        edges = self.in_x.edges(cells)
        tolerance = max(_STEP_TOLERANCE / refinement**4, _ROUND_OFF / 100)
        system: System = (
            Boltzmann(self.device, edges, velocity_grid(in_v.edges(v_cells)), tolerance)
            if self.kinetic
            else DriftDiffusion(self.device, edges, tolerance)
        )
        try:
            latest = run(
                self.device,
                system,
                steps=steps,
                scales=self.scales,
                budget=budget,
                distribution=self.request.distribution,
            )
        finally:
            self.work += system.work
        if self.runs:
            # Spill that comes from coarse cells falls with them; spill from a short range stays.
            lasting = np.maximum(self.runs[-1].spill / _RATIO**4, 10 * _TAIL / refinement**4)
            self.margin[latest.spill > lasting] *= 1.25
        self.runs.append(latest)
        self.misfit = self.device.misfit(edges)
        self.drive, self.scales = latest.drive, latest.scales
        if self.request.cells is None:
            self.in_x = self.in_x.adapted(edges, latest.roughness)
        return latest

    def _in_v(self, refinement: float) -> Spacing:
        device = self.device
        speeds = reach(self.drive, device.eps, device.times[-1], _TAIL / refinement**4)
        left, right = self.margin * speeds
        first = device.times[device.times > 0].min(initial=np.inf)
        return velocity_spacing(left, right, device.thin and first < COLLISIONS * device.eps**2)

    def _check_memory(self, cells: int, v_cells: int) -> None:
        unknowns = NODES**2 * v_cells if self.kinetic else 0
        check_memory("cells", cells * (_BYTES_PER_CELL + _BYTES_PER_UNKNOWN * unknowns))

    def _layer_error(self) -> float:
        """What all meshes miss alike in a kinetic layer."""
        if not self.kinetic:
            return 0.0
        device, fields = self.device, self.runs[-1].fields
        missed = unresolved_layer(device, fields["J"] / device.speed)
        return max(map(relative_error, fields["rho"] + missed, fields["rho"]))

    def _estimate(self) -> float:
        """The last change between grids, raised where the changes shrink slowly or by luck."""
        *earlier, change = (self._changes(*pair)[0] for pair in pairwise(self.runs[-3:]))
        if earlier and earlier[0] > 0:
            contraction = min(change / earlier[0], 0.75)
            change = max(change, change * contraction / (1 - contraction), earlier[0] / 16)
        change += self._layer_error()
        return float(max(change + self.runs[-1].spill.sum(), self.misfit, _ROUND_OFF))

    def _round_off(self) -> float:
        """The relative error that finer grids would not lower."""
        return self._changes(*self.runs[-2:])[1]

    def _changes(self, coarse: Run, fine: Run) -> tuple[float, float]:
        """The worst relative change between two runs, and the worst share of round-off."""
        device, tol = self.device, self.request.tol
        pairs = zip(coarse.fields["rho"], fine.fields["rho"], strict=True)
        found = [(relative_error(*pair), 0.0) for pair in pairs]
        units = {"E": device.voltage / device.length, "phi": device.voltage}
        for index, t in enumerate(device.times):
            noises = noise(device, device.eps if self.kinetic else 0.0, t)
            for name, elsewhere, least in zip(units, fine.scales, noises, strict=True):
                before, after = (one.fields[name][index] / units[name] for one in (coarse, fine))
                change, size = np.sqrt(np.mean([(after - before) ** 2, after**2], axis=1))
                found.append(relative_change(device, change, size, elsewhere, least, tol))
        change, round_off = np.max(found, axis=0)
        return float(change), float(round_off)


def _at_least(key: str, value: int, least: int) -> None:
    if value < least:
        raise InputError(f"{key}: {value} is too few for this problem; give at least {least}")
