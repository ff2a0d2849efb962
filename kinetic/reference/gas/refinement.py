"""Refinement to a tolerance, for the kinetic equation and its fluid limits alike.

`refine` is a generator: it yields the plan of each run and is sent the outcome. So the CPU can
answer one plan at a time, and the GPU the plans of all Knudsen numbers at once.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple, Protocol

import numpy as np

from kinetic.errors import InputError, SolverError
from kinetic.numerics.quadrature import Rule, nearest_shares
from kinetic.reference.budget import Budget, Shortfall, blame
from kinetic.reference.contract import Request
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.estimate import Estimate, estimate
from kinetic.reference.gas.fields import Profiles
from kinetic.reference.gas.mesh import FEWEST_CELLS
from kinetic.reference.gas.planning import Level
from kinetic.reference.gas.stepping import GasRun
from kinetic.results.coordinates import inner_side

WORK_CAP = 4e8  # cell-velocity updates, at tol = 1e-4 and for less than one crossing of the domain
_CAP_POWER = 1 / 3  # of the tolerance; work grows as cells² and more, and the order is 4 to 7
_MOST_FOR_TOL, _MOST_FOR_TIME, _MOST_FOR_BOTH = 20, 10, 40  # times the cap, to keep it to minutes
_FOR_GENERAL = 3  # times the cap; shear, forces and walls take more unknowns and the whole domain
_HOPELESS = 50  # times the cap: a first mesh that costs more is refused
_FIRST_CELLS = 24
_RATIO = 1.5
_SMALLEST_RATIO, _LARGEST_RATIO = 1.3, 2.0
_STRONG_FLOW = 0.1  # u/√T from which on an accuracy relative to the thermal speed is enough
_BEST_ACCURACY = 1e-16
_TIGHTENING = 1.3  # of the accuracy from level to level, so that comparisons see its effect too
_AHEAD = 10  # the other errors are kept this far below that of the mesh
_OVERSHOOT = 0.2  # of the ratio of meshes: the last may be this much finer than seems needed


class Planner(Protocol):
    data: InitialData
    request: Request

    def plans(self, level: Level) -> list[Any]:
        """Plans to try in turn until one stays positive. Each has `work` and `resolution`."""


class Refined(NamedTuple):
    level: Level
    plan: Any
    run: GasRun
    error: float
    l1_error: float
    shortfall: Shortfall  # what to blame if the error is above the tolerance


def _budget(request: Request, crossings: float, share: float) -> Budget:
    """The cell-velocity updates that one solve may spend."""
    longer = min(max(crossings, 1), _MOST_FOR_TIME)
    most = min(_MOST_FOR_TOL, _MOST_FOR_BOTH / longer)
    return Budget(share * longer * WORK_CAP, request, _CAP_POWER, most)


def refine(planner: Planner, share: float = 1.0) -> Generator[Any, GasRun, Refined]:
    """Solve on finer and finer meshes until the tolerance, the fixed grid or `share` of the cap."""
    request, data = planner.request, planner.data
    crossings = data.wave_speed * request.times[-1] / np.ptp(data.ends)
    budget = _budget(request, crossings, share * (1 if data.plain else _FOR_GENERAL))
    fixed = _fixed_ladder(request.cells) if request.cells else []
    accuracy = max(request.tol * data.contrast, _BEST_ACCURACY)
    level = Level(fixed[0] if fixed else data.aligned(_FIRST_CELLS), None, accuracy)
    if fixed:
        planner.plans(Level(fixed[-1], None, accuracy))  # refuses a grid that cannot fit
    elif planner.plans(level)[0].work > _HOPELESS * WORK_CAP * request.work:
        raise InputError(
            f"times: waves cross the domain {crossings:.3g} times by t = "
            f"{request.times[-1]:g}, which is past the cap on work; ask for an earlier time, or "
            "fix the grid with `cells`"
        )
    history: list[Profiles] = []
    found, missed, in_l1 = Estimate(math.inf, 1), 0.0, math.inf
    while True:
        plan, run, spent = yield from first_positive(planner.plans(level))
        assert run.profiles is not None
        budget.spent += spent
        history = [*history[-2:], run.profiles]
        if len(history) == 3:
            found = estimate(history, request.x, _trusted_order(planner, level, run), plan.steps)
        # A faint or decayed wave has to be resolved to a share of its own size.
        size = min(data.contrast, found.speed / _STRONG_FLOW)
        accuracy = min(accuracy / _TIGHTENING, size * min(request.tol, found.error / _AHEAD))
        accuracy = max(accuracy, _BEST_ACCURACY)
        following = Level(level.cells, run.envelope, accuracy)
        if not fixed:
            seen = run.profiles.mesh.nodes, run.profiles.primary
            following = following._replace(disturbed=data.disturbed(*seen, accuracy))
        if len(history) == 3:
            missed = max(data.misfit(run.profiles.mesh), _missed(data, plan))
            hidden = max(missed, _hidden_error(planner, run, found))
            in_l1 = max(found.error * found.l1_share, hidden)
            if hidden > found.error:
                found = found._replace(error=hidden, order=1)
        if fixed:
            cells = next((count for count in fixed if count > level.cells), 0)
        elif len(history) < 3:
            cells = data.aligned(round(_RATIO * level.cells))
        elif found.error > max(request.tol, found.round_off):
            cells = _next_cells(planner, following, found, budget, spent / plan.work, plan.scheme)
        else:
            cells = 0
        if not cells:
            error = max(found.error, found.round_off)
            shortfall = blame(budget.exhausted, error, missed, found.round_off)
            return Refined(level, plan, run, error, max(in_l1, found.round_off), shortfall)
        level = following._replace(cells=cells, final=cells == request.cells)


def first_positive(plans: list[Any]) -> Generator[Any, GasRun, tuple[Any, GasRun, float]]:
    """The first plan that stays positive, its run, and the work of all attempts."""
    spent = 0.0
    for plan in plans:
        run = yield plan
        spent += run.work
        if run.profiles is not None:
            return plan, run, spent
    raise SolverError(
        f"density or temperature did not stay positive on the grid {plans[-1].resolution}; give "
        "a finer fixed grid, or initial data with a smaller contrast"
    )


def _missed(data: InitialData, plan: Any) -> float:
    """What the nodes and the steps miss of the data other than the initial ones."""
    mesh, end = plan.mesh, data.times[-1]
    x = inner_side(data.mesh(data.cells_across(mesh)).nodes, data.ends)
    t = np.linspace(0, end, plan.steps + 1)
    in_x = Rule(x, np.ptp(data.ends) * nearest_shares(x, *data.ends))
    return data.missed({"x": in_x, "t": Rule(t, end * nearest_shares(t / (end or 1), 0, 1))})


def _hidden_error(planner: Planner, run: GasRun, found: Estimate) -> float:
    """The errors at the ends and of a blurred pulse, which differences between meshes hide."""
    assert run.profiles is not None
    request, data, mesh = planner.request, planner.data, run.profiles.mesh
    time = request.times[request.times > 0][0]
    spread = math.sqrt(data.coldest * time * min(time, request.eps / data.mean_tau))
    understated = min(found.error * data.understatement(mesh, spread), 1.0)
    return max(run.hidden_error, understated)


def _trusted_order(planner: Planner, level: Level, run: GasRun) -> float:
    """The highest order to extrapolate with: on coarse meshes a fast error can hide a slow one."""
    request, data = planner.request, planner.data
    if level.final and (request.velocities or request.steps):
        return 1.5  # the coarser runs did not share them
    if data.emits:
        return 1
    if data.blur.needed(_LARGEST_RATIO * np.ptp(data.ends) / level.cells):
        return 2
    return 4 if data.smooth and not run.envelope.reaches_wall(level.accuracy) else 2


def _fixed_ladder(cells: int) -> list[int]:
    """`cells`, after two coarser meshes for the estimate and a small one for the envelope."""
    ladder = [2 * round(cells / ratio / 2) for ratio in (_RATIO**2, _RATIO)] + [cells]
    if cells < 2 * FEWEST_CELLS:
        raise InputError(f"cells: {cells} are too few for a gas; give at least {2 * FEWEST_CELLS}")
    return [_FIRST_CELLS] * (ladder[0] > 2 * _FIRST_CELLS) + ladder


def _next_cells(
    planner: Planner, level: Level, found: Estimate, budget: Budget, waste: float, scheme: int
) -> int:
    """The mesh that should meet the tolerance or is on the way to it; 0 if none is affordable."""

    def work(ratio: float) -> float:
        plans = planner.plans(level._replace(cells=round(ratio * level.cells)))
        return waste * next(plan for plan in plans if plan.scheme >= scheme).work

    wanted = (2 * found.error / planner.request.tol) ** (1 / found.order)
    ratio = min(max(wanted, _SMALLEST_RATIO), _LARGEST_RATIO)
    if not budget.affords(work(ratio) + work(ratio * _SMALLEST_RATIO)):
        # This run is the last, so it may take all that is left.
        ratios = np.linspace(_LARGEST_RATIO * _SMALLEST_RATIO, _SMALLEST_RATIO, 27)
        useful = ratios[ratios <= wanted + _OVERSHOOT * (wanted + 1)]
        ratio = next((r for r in useful if budget.affords(work(r))), 0)
    return planner.data.aligned(round(ratio * level.cells)) if ratio else 0
