"""Refinement to a tolerance, for the kinetic equation and its fluid limits alike.

`refine` is a generator: it yields the plan of each run and is sent the outcome. So the CPU can
answer one plan at a time, and the GPU the plans of all Knudsen numbers at once.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from kinetic.errors import InputError, SolverError
from kinetic.reference.contract import Request, Solution
from kinetic.reference.gas.estimate import Estimate, Profiles, estimate
from kinetic.reference.gas.initial import InitialData
from kinetic.reference.gas.mesh import FEWEST_CELLS
from kinetic.results.coordinates import inner_side

WORK_CAP = 4e8  # cell-velocity updates, at tol = 1e-4 and for less than one crossing of the domain
_FIRST_CELLS = 24
_RATIO = 1.5
_SMALLEST_RATIO, _LARGEST_RATIO = 1.3, 2.0
_STRONG_FLOW = 0.1  # u/√T from which on an accuracy relative to the thermal speed is enough
_BEST_ACCURACY = 1e-16

Result = TypeVar("Result")


class Envelope(NamedTuple):
    """The extremes of a run over space and time. They size the next one."""

    wave_speed: float  # |u| + speed of sound; all that a fluid needs
    slowest: float = 0.0  # velocities that the equilibria reach
    fastest: float = 0.0
    coldest: float = 0.0  # variance along v₁
    rarest: float = 0.0  # the least τ
    wall_swing: float = 0.0  # the change at the outflow ends, as a speed

    def reaches_wall(self, accuracy: float) -> bool:
        """Whether the outflow ends, which are of second order in x and v, matter."""
        return self.wall_swing > 50 * accuracy * self.wave_speed


@dataclass(frozen=True)
class Run:
    """What a plan gave. `profiles` is None if density or temperature did not stay positive."""

    profiles: Profiles | None
    envelope: Envelope
    work: float
    hidden_error: float = 0.0  # relative; a part that does not show between meshes
    distribution: np.ndarray | None = None  # (time, point, velocity)


class Level(NamedTuple):
    """What a run is planned from."""

    cells: int
    envelope: Envelope | None  # of the run before
    accuracy: float  # that every choice but the mesh has to meet, beside ρ, √T and T
    final: bool = False  # the fixed grid that was asked for
    disturbed: tuple[float, float] = (-math.inf, math.inf)  # the mesh need not cover more


class Planner(Protocol):
    data: InitialData
    request: Request

    def plans(self, level: Level) -> list[Any]:
        """Plans to try in turn until one stays positive. Each has `work` and `resolution`."""


class Refined(NamedTuple):
    level: Level
    plan: Any
    run: Run
    error: float
    round_off: float


def work_cap(tol: float, crossings: float) -> float:
    """The cell-velocity updates that one solve may spend."""
    tighter = min(max(1e-4 / tol, 1) ** (1 / 3), 20)
    return WORK_CAP * min(tighter * min(max(crossings, 1), 10), 40)


def refine(planner: Planner, share: float = 1.0) -> Generator[Any, Run, Refined]:
    """Solve on finer and finer meshes until the tolerance, the fixed grid or `share` of the cap."""
    request, data = planner.request, planner.data
    crossings = data.wave_speed * request.times[-1] / np.ptp(data.ends)
    budget = share * work_cap(request.tol, crossings)
    fixed = _fixed_ladder(request.cells) if request.cells else []
    accuracy = max(request.tol * data.contrast, _BEST_ACCURACY)
    level = Level(fixed[0] if fixed else data.aligned(_FIRST_CELLS), None, accuracy)
    if fixed:
        planner.plans(Level(fixed[-1], None, accuracy))  # refuses a grid that cannot fit
    elif planner.plans(level)[0].work > 50 * WORK_CAP:
        raise InputError(
            f"times: waves cross the domain {crossings:.3g} times by t = "
            f"{request.times[-1]:g}, which is past the cap on work; ask for an earlier time, or "
            "fix the grid with `cells`"
        )
    history: list[Profiles] = []
    found = Estimate(math.inf, 1)
    while True:
        plan, run, spent = yield from first_positive(planner.plans(level))
        assert run.profiles is not None
        budget -= spent
        history = [*history[-2:], run.profiles]
        if len(history) == 3:
            found = estimate(history, request.x, _trusted_order(planner, level, run), plan.steps)
        # A faint or decayed wave has to be resolved to a share of its own size.
        size = min(data.contrast, found.speed / _STRONG_FLOW)
        accuracy = min(accuracy / 1.3, size * min(request.tol, found.error / 10))
        accuracy = max(accuracy, _BEST_ACCURACY)
        following = Level(level.cells, run.envelope, accuracy)
        if not fixed:
            seen = run.profiles.mesh.nodes, run.profiles.values[:, :3]
            following = following._replace(disturbed=data.disturbed(*seen, accuracy))
        if len(history) == 3:
            hidden = _hidden_error(planner, run, found)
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
            return Refined(level, plan, run, max(found.error, found.round_off), found.round_off)
        level = following._replace(cells=cells, final=cells == request.cells)


def first_positive(plans: list[Any]) -> Generator[Any, Run, tuple[Any, Run, float]]:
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


def drive(solver: Generator[Any, Run, Result], execute: Callable[[Any], Run]) -> Result:
    """Answer each plan of `solver` with `execute`, and return what it returns."""
    try:
        plan = next(solver)
        while True:
            plan = solver.send(execute(plan))
    except StopIteration as stop:
        return stop.value


def solution(planner: Planner, dims: int, refined: Refined | None) -> Solution:
    """The fields at the requested points. `refined` is None when only t = 0 is wanted."""
    request = planner.request
    values = np.zeros((len(request.times), 5, len(request.x)))
    values[request.times == 0, :3] = planner.data(inner_side(request.x, planner.data.ends))
    if refined is None:
        return Solution(named_fields(values, dims), 0.0)
    assert refined.run.profiles is not None
    values[request.times > 0] = refined.run.profiles.at(request.x, 5)
    fields, resolution = named_fields(values, dims), refined.plan.resolution
    return Solution(fields, refined.error, resolution, round_off=refined.round_off)


def named_fields(values: np.ndarray, dims: int) -> dict[str, np.ndarray]:
    """The result's fields from an array laid out like `Profiles.values`."""
    rho, u, T, heat_flux, excess = values.swapaxes(0, 1)
    anisotropy = np.abs(excess) * (math.sqrt(dims / (dims - 1)) if dims > 1 else 0)
    return {"rho": rho, "u": u, "T": T, "heat_flux": heat_flux, "anisotropy": anisotropy}


def _hidden_error(planner: Planner, run: Run, found: Estimate) -> float:
    """The largest of the errors that the differences between meshes do not show."""
    assert run.profiles is not None
    request, data, mesh = planner.request, planner.data, run.profiles.mesh
    time = request.times[request.times > 0][0]
    spread = math.sqrt(data.coldest * time * min(time, request.eps / data.mean_tau))
    understated = min(found.error * data.understatement(mesh, spread), 1.0)
    return max(run.hidden_error, data.misfit(mesh), understated)


def _trusted_order(planner: Planner, level: Level, run: Run) -> float:
    """The highest order to extrapolate with: on coarse meshes a fast error can hide a slow one."""
    request, data = planner.request, planner.data
    if level.final and (request.velocities or request.steps):
        return 1.5  # the coarser runs did not share them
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
    planner: Planner, level: Level, found: Estimate, budget: float, waste: float, scheme: int
) -> int:
    """The mesh that should meet the tolerance or is on the way to it; 0 if none is affordable."""

    def work(ratio: float) -> float:
        plans = planner.plans(level._replace(cells=round(ratio * level.cells)))
        return waste * next(plan for plan in plans if plan.scheme >= scheme).work

    wanted = (2 * found.error / planner.request.tol) ** (1 / found.order)
    ratio = min(max(wanted, _SMALLEST_RATIO), _LARGEST_RATIO)
    if work(ratio) + work(ratio * _SMALLEST_RATIO) > budget:
        # This run is the last, so it may take all that is left.
        ratios = np.linspace(_LARGEST_RATIO * _SMALLEST_RATIO, _SMALLEST_RATIO, 27)
        ratio = next((r for r in ratios if r <= 1.2 * wanted + 0.2 and work(r) <= budget), 0)
    return planner.data.aligned(round(ratio * level.cells)) if ratio else 0
