"""The steady state on one grid: the implicit stage of an infinite step, from the last grid's."""

import numpy as np

from kinetic.errors import SolverError
from kinetic.reference.budget import Budget
from kinetic.reference.semiconductor.data import FOREVER, DeviceData
from kinetic.reference.semiconductor.element import NODES, nodes, polynomial
from kinetic.reference.semiconductor.planning import SemiconductorPlan
from kinetic.reference.semiconductor.stage import Boltzmann, System
from kinetic.reference.semiconductor.stepping import SemiconductorRun, Watcher

_LOOSE = 1e-3  # the tolerance of a step on the way
_FIRST, _LONG = 1e-3, 1e3  # times the time of a crossing: the first such step, and one that is ∞
_LONGER, _SHORTER = 8, 4  # the next step after a success, and after a failure
_MOST_STEPS = 150


class Settler:
    """Keeps the last grid's solution as the next one's first guess."""

    def __init__(self) -> None:
        self._last: tuple[System, np.ndarray] | None = None

    def __call__(
        self, device: DeviceData, system: System, plan: SemiconductorPlan, budget: Budget | None
    ) -> SemiconductorRun:
        """Where Newton's iteration fails, growing steps of backward Euler lead up to it."""
        state = np.zeros(system.size) if self._last is None else _carried(*self._last, system)
        watcher, eps = Watcher(device, system, plan), system.space.eps
        step = resumed = _FIRST * (1 + eps)
        step = step if self._last is None else FOREVER
        for _ in range(_MOST_STEPS):
            watcher.rescale(state)
            system.prepare(state, step)
            new = state.copy()
            if not system.solve_stage(
                state, new, system.tolerance if step == FOREVER else _LOOSE, 0
            ):
                step = resumed = min(step, _SHORTER * resumed) / _SHORTER
            elif step == FOREVER:
                flux = system.outflow(new)[1]  # the balance of mass is that of a unit of time
                new[-1] = np.vdot(system.quadrature, system.charge(new)) + flux[0] - flux[-1]
                self._last = system, new
                watcher.see(device.times[-1], new)
                return watcher.run(steps=0)
            else:
                state, resumed = new, step
                step = _LONGER * step if step < _LONG * (1 + eps) ** 2 else FOREVER
            if budget and not budget.affords(system.work):
                raise SolverError("the cap on work was reached")
        raise SolverError("the iteration found no steady state")


def _carried(old: System, state: np.ndarray, new: System) -> np.ndarray:
    x = nodes(new.edges)
    parts = [polynomial(old.edges, old.charge(state))(x)]
    if isinstance(old, Boltzmann) and isinstance(new, Boltzmann):
        g, edges, v = polynomial(old.edges, old.deviation(state))(x), old.grid.edges, new.grid.v
        in_v = polynomial(edges, g.reshape(x.size, -1, NODES).transpose(1, 2, 0))
        parts.append(in_v(v).T * ((edges[0] < v) & (v < edges[-1])))
    return np.concatenate([*map(np.ravel, parts), [0.0]])
