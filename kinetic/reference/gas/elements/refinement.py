"""Solve on ever finer levels until two agree, or on a fixed grid and a coarser one."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinetic.errors import InputError, SolverError
from kinetic.numerics.norms import rms
from kinetic.reference.budget import Budget, Shortfall, blame
from kinetic.reference.contract import Request
from kinetic.reference.gas.data import field_scales
from kinetic.reference.gas.elements.fields import ElementRun
from kinetic.reference.gas.elements.planning import FIXED_LEVEL
from kinetic.reference.gas.estimate import credited, spread_out
from kinetic.reference.gas.fields import Outcome
from kinetic.reference.gas.moments import primary_count

WORK_CAP = 4e8  # updates of an unknown, summed over iterations, steps and levels, at tol = 1e-4
STEADY_CAP = 1e8
_FOR_FLUXES = 0.1  # of the cap, within which a steady state is refined for its fluxes too
_LEVELS = 10
_NEXT_LEVEL = 2.5  # times the work
_COARSER = 1.5  # times fewer cells, for the estimate of a fixed grid
_SLOWEST, _FASTEST = 0.75, 30  # the ratios of successive changes that are believed: 3/4 to 1/30
_LEAST_ERROR = 1e-10  # that is vouched for
_NOISE = 1e-12  # in a speed, beside the thermal one
_DECAYED = 1e-3  # of the contrast of the data: a speed is not resolved against less

Run = Callable[[int, int | None], ElementRun]
"""From a level, and perhaps a number of cells."""


class _Change(NamedTuple):
    l2: float  # of the primary fields
    l1: float
    fluxes: float  # of the heat flux and the shear stress


def converge(run: Run, request: Request, budget: Budget, contrast: float) -> Outcome:
    """The finest run and its estimated error: below the tolerance, unless a cap came first."""
    stop = Shortfall.FLOOR
    if request.cells:
        coarser = run(FIXED_LEVEL - 1, round(request.cells / _COARSER))
        runs = [coarser, run(FIXED_LEVEL, request.cells)]
    else:
        runs, stop = _refined(run, request, budget, contrast)
    best, found = runs[-1], _estimate(runs, contrast)
    grid, error = best.grid, max(found.l2, best.hidden_error, _LEAST_ERROR)
    resolution = {"cells": grid.axis.cells, "velocities": grid.shape[-1], "steps": best.steps}
    in_l1 = max(found.l1, best.hidden_error, _LEAST_ERROR)
    shortfall = blame(stop, error, 0.0)
    return Outcome(best.values, error, in_l1, resolution, shortfall, best.distribution)


def _refined(
    run: Run, request: Request, budget: Budget, contrast: float
) -> tuple[list[ElementRun], Shortfall]:
    runs: list[ElementRun] = []
    stop, failures = Shortfall.FLOOR, []
    for level in range(_LEVELS):
        try:
            runs = [*runs[-2:], run(level, None)]
        except InputError:  # the memory limit
            if len(runs) < 2:
                raise
            return runs, Shortfall.MEMORY
        except SolverError as failure:  # a level that is too coarse can break down
            failures.append(failure)
            stop = budget.exhausted if budget.left < 0 else stop
            if budget.left < 0 or len(failures) > 1:
                break
            continue
        if len(runs) > 1:
            found = _estimate(runs, contrast)
            # A steady state is cheap, and its fluxes are what is asked for.
            cheap = runs[-1].grid.problem.steady and budget.spent < _FOR_FLUXES * budget.cap
            error = max(found.l2, found.fluxes * cheap)
            if error <= max(request.tol, _LEAST_ERROR):
                break
            if not budget.affords(_NEXT_LEVEL * runs[-1].work):
                return runs, budget.exhausted
    if len(runs) < 2:
        raise SolverError(f"eps = {request.eps:g}: {failures[-1]}")
    return runs, stop


def _estimate(runs: list[ElementRun], contrast: float) -> _Change:
    """The last change between levels, raised where the changes shrink slowly or by luck."""
    changes = np.array([_change(*pair, contrast) for pair in pairwise(runs)])
    before, last = changes[0], changes[-1]
    if len(changes) > 1:
        contraction = np.minimum(last / np.maximum(before, 1e-300), _SLOWEST)
        last = np.maximum(last * np.maximum(contraction / (1 - contraction), 1), before / _FASTEST)
    return _Change(*last.tolist())


def _change(coarse: ElementRun, fine: ElementRun, contrast: float) -> _Change:
    count, gaps = primary_count(fine.values.shape[1]), fine.values - coarse.values
    sizes, changes = rms(fine.values, axis=-1), rms(gaps, axis=-1)
    thermal = field_scales(sizes[:, :count].T)[1, :, None]
    primary = credited(sizes[:, :count])
    primary[:, 1::2] = np.maximum(primary[:, 1::2], thermal * max(_DECAYED * contrast, _NOISE))
    errors = changes[:, :count] / primary
    in_l1 = errors * spread_out(gaps[:, :count], fine.values[:, :count])
    # Fluxes count against each other too, as speeds over the pressure.
    rows = [count, -1][: count - 2]
    units = (
        sizes[:, :1] * thermal ** np.array([3, 2][: count - 2]) / [fine.grid.eps, 1][: count - 2]
    )
    grid = fine.grid
    paths = np.ptp(grid.axis.edges) * grid.frequency(*sizes[0, 0:3:2, None]).mean() / thermal[0, 0]
    least = _DECAYED * max((sizes[:, rows] / units).max(), contrast / max(paths, 1))
    fluxes = changes[:, rows] / np.maximum(sizes[:, rows], least * units)
    return _Change(errors.max(), in_l1.max(), fluxes.max())
