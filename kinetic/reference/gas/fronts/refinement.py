"""Runs on ever finer moving meshes, and how far the fluid equations are from the kinetic one."""

import math
from collections.abc import Callable

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.norms import rms
from kinetic.reference.budget import Budget, Shortfall
from kinetic.reference.contract import Request, check_memory
from kinetic.reference.gas.data import InitialData, field_scales
from kinetic.reference.gas.estimate import credited, spread_out
from kinetic.reference.gas.fields import Outcome
from kinetic.reference.gas.fronts.stepping import FrontRun, FrontStepper

WORK_CAP = 7e7  # cell updates, at tol = 1e-4, for a mild front that does not cross the domain
_MOST_FOR_STRENGTH, _MOST_FOR_TIME = 7, 10  # times the cap, by the pressure ratio and by the time
_SHARP = 3  # times tol: with less in l1, a strong front gets no more work than a mild one
_FIRST_CELLS = 64
_RATIO, _LEAST_RATIO = 2.0, 1.4
_LAST_RATIO = 2.8  # up to this, one more mesh of a strong shock takes all the work that is left
_GROWTH = 1.8  # the power of the ratio by which the work grows
_SHOCK = 8  # mean free paths over which the kinetic structure of a front differs
_UNSURE = 0.3  # the share of the bend over those paths that is taken as error
_REFLECTED = 0.02  # of a change at a subsonic open end
_LAYERED = 0.1  # of the mismatch of a subsonic inflow, which a kinetic layer settles
_NOISE = 1e-11  # of the thermal speed: a smaller u is none
_BYTES_A_CELL = 4000


def converge(data: InitialData, request: Request, kinetic: bool, share: float = 1.0) -> Outcome:
    """With `kinetic`, the estimate also holds the distance to the kinetic equation."""
    pressure = data.streams[0] * data.streams[2]
    decades = math.log10(
        (pressure + data.streams[0] * np.var(data.streams[1])).max() / pressure[pressure > 0].min()
    )
    crossings = data.wave_speed * request.times[-1] / np.ptp(data.ends)
    strength = np.clip(decades**2 / 2, 1, _MOST_FOR_STRENGTH)
    budget = Budget(share * strength * np.clip(crossings, 1, _MOST_FOR_TIME) * WORK_CAP, request)
    check_memory("cells", _BYTES_A_CELL * (request.cells or 0))
    ladder = (
        [max(round(request.cells / _RATIO), 4), request.cells]
        if request.cells
        else [_FIRST_CELLS, round(_RATIO * _FIRST_CELLS)]
    )
    runs = [_run(data, request, cells, budget) for cells in ladder]
    cells = ladder[-1]
    while True:
        values, of_mesh, of_model = _errors(data, request, runs, kinetic)
        (meshed, in_l1), (modelled, _) = (relative(part, values) for part in (of_mesh, of_model))
        cap = budget.cap / (strength if in_l1 < _SHARP * request.tol else 1)
        ratio = (max(cap - budget.spent, 0) / runs[-1].work) ** (1 / _GROWTH)
        if ratio > _LAST_RATIO or strength == 1:
            ratio = min(ratio, _RATIO)
        if (
            request.cells
            or meshed <= max(request.tol - modelled, modelled / 2)
            or ratio < _LEAST_RATIO
        ):
            break
        cells = round(ratio * cells)
        runs = [runs[-1], _run(data, request, cells, budget)]
    shortfall = budget.exhausted if meshed > modelled else Shortfall.FRONTS
    resolution = {"cells": len(runs[-1].snapshots[-1].edges) - 1, "steps": runs[-1].steps}
    resolution |= {"velocities": 0} if kinetic else {}
    whole = np.array([one.at(request.x) for one in runs[-1].snapshots])
    return Outcome(whole, *relative(of_mesh + of_model, values), resolution, shortfall)


def _run(data: InitialData, request: Request, cells: int, budget: Budget) -> FrontRun:
    try:
        run = FrontStepper(data, request, cells).run(math.inf if request.cells else 20 * budget.cap)
    except SolverError as error:
        raise SolverError(
            f"eps = {request.eps:g}: {error}; ask for an earlier time, or give work=10"
        ) from None
    budget.spent += run.work
    return run


def _errors(
    data: InitialData, request: Request, runs: list[FrontRun], kinetic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The primary fields and their errors from the mesh and the model: (time, field, point)."""
    coarse, fine = runs
    count, x, found = len(data.samples), request.x, []
    for before, after in zip(coarse.snapshots, fine.snapshots, strict=True):
        # In the middle of a smeared front all meshes give one value. A cell away they do not.
        changes = (
            after.at(x + shift) - before.at(x + shift) for shift in (-fine.finest, 0, fine.finest)
        )
        of_mesh = (
            np.max(np.abs(list(changes)), axis=0)[:count] / (coarse.finest / fine.finest - 1) ** 0.5
        )
        values = after.at(x)[:count]
        of_model = kinetic_error(data, x, after.at, after.free_path)
        found.append((values, of_mesh, of_model * kinetic))
    values, of_mesh, of_model = map(np.array, zip(*found, strict=True))
    return values, of_mesh, of_model


def kinetic_error(
    data: InitialData, x: np.ndarray, fields: Callable[[np.ndarray], np.ndarray], free_path: float
) -> np.ndarray:
    """What the fluid equations may miss of the primary `fields` at `x`: a shift by a free path, the
    inside of a front, and the kinetic layer at an open end."""
    count = len(data.samples)
    here, *moved = (
        fields(x + paths * free_path)[:count] for paths in (0, -0.5, 0.5, -_SHOCK, _SHOCK)
    )
    error = np.abs(moved[1] - moved[0]) + _UNSURE * np.abs(moved[2] + moved[3] - 2 * here)
    for side, end in enumerate(data.problem.ends):
        state = fields(np.array(data.ends))[:count, side]
        gap = np.abs(state - data.sent[side][: len(state), -1]) / field_scales(state)
        if not end.closed and state[1] ** 2 < data.problem.gamma * state[2]:
            share = (
                _LAYERED * gap.max() ** 2 + _REFLECTED * gap.max()
                if end.emits
                else _REFLECTED * gap[1]
            )
            error += share * field_scales(state)[:, None]
    return error


def relative(errors: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """In l2 and in l1, for the worst field and time."""
    sizes = credited(rms(values, axis=-1))
    sizes[:, 1::2] = np.where(
        sizes[:, 1::2] > _NOISE * np.sqrt(sizes[:, 2:3]), sizes[:, 1::2], np.inf
    )
    in_l2 = rms(errors, axis=-1) / sizes
    return float(in_l2.max()), float((in_l2 * spread_out(errors, values)).max())
