"""The steady state on one level, by Newton's iteration. Where that fails it is led there: through
long steps in time, and from a larger ε."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from kinetic.errors import SolverError
from kinetic.reference.budget import Budget
from kinetic.reference.gas.elements.fields import ElementRun, amplitudes, snapshot
from kinetic.reference.gas.elements.grid import PhaseGrid
from kinetic.reference.gas.elements.planning import ElementPlanner
from kinetic.reference.gas.elements.preconditioner import Closure
from kinetic.reference.gas.elements.stage import Stage
from kinetic.reference.gas.moments import maxwellian_moments

Array = np.ndarray
Guess = Callable[[PhaseGrid], Array]
"""From a grid to the moments at its nodes."""

_TOLERANCE, _TIGHTER = 1e-6, 10  # of the iteration on level 0, and its fall with each level
_LOOSE = 1e-3  # that of a step on the way
_ROUNDS, _PROGRESS = 8, 0.5  # preconditioners in a row, and what each must leave at most
_MOST_STEPS = 80
_LONGER, _SHORTER = 3, 5  # the next step after a success, and after a failure
_SETTLED = 30  # times the slowest time of the gas: from such a step on, Newton's is tried again
_MOST_ADAPTATIONS = 10
_EASIER = 3  # times the ε, for a first guess
_RAREFIED = 0.3  # free paths over the domain, from which on a larger ε is no easier


class Settler:
    """Solves level after level, each from the one before. `mass` is held, if it is given."""

    def __init__(self, planner: ElementPlanner, budget: Budget, mass: float | None) -> None:
        self.planner, self.budget, self.mass = planner, budget, mass
        self._guess: Guess = self._first_guess

    def __call__(self, level: int, cells: int | None) -> ElementRun:
        request, spent = self.planner.request, self.budget.spent
        stage, f = self._reached(level, request.eps, cells)
        values, distribution = snapshot(stage.grid, request, 0.0, f, stage.settled(f))
        flux = stage.grid.moments(f)[:, 1]
        leak = 0.0
        if any(end.closed for end in stage.grid.problem.ends):
            values[1] = 0  # no mass passes
        elif self.mass is not None:
            leak = float(np.ptp(flux) / np.abs(flux).max())
        work = self.budget.spent - spent
        return ElementRun(stage.grid, values[None], distribution[None], work, hidden_error=leak)

    def _reached(self, level: int, eps: float, cells: int | None) -> tuple[Stage, Array]:
        planner = self.planner
        try:
            return self._adapted(level, eps, cells)
        except SolverError:
            dense = planner.data.free_path(eps) < _RAREFIED * planner.length
            if self._guess != self._first_guess or not dense or self.budget.left < 0:
                raise
        stairs = math.log(_RAREFIED * planner.length / planner.data.free_path(eps), _EASIER)
        for power in range(math.ceil(stairs), 0, -1):
            self._adapted(0, eps * _EASIER**power, None)
        return self._adapted(level, eps, cells)

    def _adapted(self, level: int, eps: float, cells: int | None) -> tuple[Stage, Array]:
        """Solve, and again for as long as the solution asks for other cells or velocities."""
        planner, guess = self.planner, self._guess
        for _ in range(_MOST_ADAPTATIONS):
            stage, f = self._settled(level, eps, cells, guess)
            guess, rows = _from_solution(stage.grid, f), stage.grid.fields(f)
            rough = planner.roughness(stage.grid, rows, stage.amplitudes)
            if cells is not None or not planner.adapt(level, stage.grid, rough):
                break
        self._guess = guess
        return stage, f

    def _settled(
        self, level: int, eps: float, cells: int | None, guess: Guess
    ) -> tuple[Stage, Array]:
        planner, data = self.planner, self.planner.data
        crossing = planner.length / data.wave_speed
        slowest = crossing * (
            planner.length / data.free_path(eps) + data.free_path(eps) / planner.length
        )
        step, resumed = math.inf, crossing
        grid, f = self._on_grid(level, eps, cells, guess)
        for _ in range(_MOST_STEPS):
            tolerance = _TOLERANCE / _TIGHTER**level if step == math.inf else _LOOSE
            sizes = amplitudes(grid, grid.fields(f), data.contrast)
            stage = Stage(grid, tolerance, sizes.clip(sizes[0] * np.array([1, 1, 0])), self.mass)
            new = _solved(stage, f, step)
            self.budget.spent += stage.work
            if self.budget.left < 0 and not planner.request.cells:
                raise SolverError("the cap on work was reached before a steady state; try work=10")
            if new is None:
                step = resumed = resumed if step == math.inf else step / _SHORTER
                continue
            f, states = new, grid.fields(new)[1:3]
            if not grid.panels.hold(states, planner.reach(level)):
                grid, f = self._on_grid(level, eps, cells, _from_solution(grid, f))
            elif step == math.inf:
                return stage, f
            resumed = resumed if step == math.inf else _LONGER * step
            step = resumed if step < math.inf and resumed < _SETTLED * slowest else math.inf
        raise SolverError(
            "the iteration found no steady state. There may be none, as when a shock moves for "
            "good or a force keeps heating the gas; give a finite t_final, and watch it in time"
        )

    def _on_grid(
        self, level: int, eps: float, cells: int | None, guess: Guess
    ) -> tuple[PhaseGrid, Array]:
        planner = self.planner
        grid = planner.grid(level, eps, cells)
        m = guess(grid)
        rho, u, T = grid.fields_of(m)[:3]
        if not (rho.min() > 0 and T.min() > 0):
            raise SolverError("the density or the temperature did not stay positive")
        planner.states = np.hstack([*(sent[1:3] for sent in planner.data.sent), [u, T]])
        grid = planner.grid(level, eps, cells)
        f = grid.equilibria(m, grid.gas._replace(nu=0.0, prandtl=1.0))
        Closure(grid, m).add(f, (m - grid.moments(f))[:, : grid.gas.moments])
        return grid, f

    def _first_guess(self, grid: PhaseGrid) -> Array:
        """The initial data. Between walls: their T and uy, and the pressure of a gas at rest."""
        data, x = self.planner.data, grid.x
        state = np.array(grid.problem.initial_state(x))
        if grid.problem.closed:
            walls = [k for k, end in enumerate(grid.problem.ends) if end.emits]
            places, sent = (
                np.take(data.ends, walls),
                np.hstack([data.sent[k][:, :1] for k in walls]),
            )
            T, uy = (np.interp(x, places, values) for values in sent[2:])
            rise = scipy.integrate.cumulative_trapezoid(
                grid.conditions(0.0).forces[0] / T, x, initial=0
            )
            rho = np.exp(rise - rise.max()) / T
            state = np.array([rho * data.mass / (grid.axis.weights @ rho), 0 * x, T, uy])
        return maxwellian_moments(state, grid.gas).T


def _from_solution(old: PhaseGrid, f: Array) -> Guess:
    m = old.moments(f)
    return lambda grid: old.axis.interpolation(grid.x) @ m


def _solved(stage: Stage, start: Array, step: float) -> Array | None:
    """f after one backward Euler step."""
    f = start.copy()
    for _ in range(_ROUNDS):
        stage.prepare(f, step)
        left = stage.iterate(start, f, stage.tolerance)
        if left == 0:
            return f
        if left > _PROGRESS:
            break
    return None
