"""The course of a run on an even mesh, for any engine: its start, its checks and its outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kinetic.reference.gas.boundaries import mirrored, reflection_error, wall_swing
from kinetic.reference.gas.collisions import collision_frequency
from kinetic.reference.gas.fields import Profiles, diagnose, without_ripple
from kinetic.reference.gas.integrator import (
    END_VALUES,
    ENDS,
    GAMMA,
    TIME,
    WATCHED,
    Schedule,
    schedule,
)
from kinetic.reference.gas.kernels import cpu
from kinetic.reference.gas.kernels.arithmetic import LINEAR, MIRROR, POSITIVE
from kinetic.reference.gas.kernels.state import (
    CELL_ROWS,
    EXTREMES,
    FORCE_X,
    FORCE_Y,
    TAU,
    constants,
)
from kinetic.reference.gas.moments import transverse_mean
from kinetic.reference.gas.planning import Envelope, GasPlan
from kinetic.results.coordinates import inner_side

_RINGING = 250  # steps, in which molecules of thermal speed cross some cells
_FIRST_CHECK = 5  # positivity is checked after 2⁵ steps, and then at every doubling


@dataclass(frozen=True)
class GasRun:
    """What a plan gave. `profiles` is None if density or temperature did not stay positive."""

    profiles: Profiles | None
    envelope: Envelope
    work: float
    hidden_error: float = 0.0  # relative; a part that does not show between meshes
    distribution: np.ndarray | None = None  # (time, point, velocity)


class Engine(Protocol):
    """Holds the state of each plan of a batch, and takes their steps together."""

    def advance(self, first: int, last: int) -> None:
        """Whole steps, up to but not including `last`."""

    def transport(self, step: int) -> None:
        """The first half of a step."""

    def relax(self, step: int) -> None:
        """The second half."""

    def output(self, member: int) -> np.ndarray:
        """A copy of what the last side step wrote: (component · velocity, cell)."""

    def cells(self, member: int) -> np.ndarray:
        """The values by cell, laid out as in `state`."""


def plan_schedule(plan: GasPlan) -> Schedule:
    times = plan.request.times
    # Unlimited, a jump rings until its molecules have spread over some cells. That passes, and
    # leaves a far better solution than a limiter would.
    ringing = min(_RINGING, plan.steps) if plan.scheme == LINEAR and plan.data.discontinuous else 0
    steps = schedule(times[times > 0], plan.steps, plan.scheme == POSITIVE, plan.layer, ringing)
    values = (end.value(key) for end in plan.problem.ends for key in END_VALUES)
    for column, formula in enumerate(values, ENDS):
        steps.table[:, column] = formula(t=steps.table[:, TIME])
    return steps


def initial_distribution(plan: GasPlan) -> np.ndarray:
    """(component · velocity, cell)."""
    run = constants(plan)

    def maxwellians(states: np.ndarray) -> np.ndarray:
        rho, u, T, uy = states
        first = cpu.gaussians(rho, u, T, run)
        return np.vstack(
            [first * transverse_mean(k, T, uy, run.freedom) for k in range(run.components)]
        )

    f = plan.data.project(plan.mesh, maxwellians)
    opposite = mirrored(np.arange(len(f)), run)
    for node in (node for node, kind in ((0, run.left), (-1, run.right)) if kind == MIRROR):
        f[:, node] = (f[:, node] + f[opposite, node]) / 2
    return f


class Coefficients:
    """τ and the forces at some nodes. They are evaluated outside the kernels."""

    def __init__(self, plan: GasPlan, index: np.ndarray | slice = slice(None)) -> None:
        self._problem, run, nodes = plan.problem, constants(plan), plan.mesh.nodes
        self._x = inner_side(nodes, plan.data.ends)[index]
        self._pushes = np.ones((2, len(nodes)))  # on a mirror, a force meets its own image
        self._pushes[0, [0, -1]] = run.left != MIRROR, run.right != MIRROR
        self._pushes = self._pushes[:, index]
        self.follow_state = bool(plan.problem.physics.tau.variables - {"x"})
        self.follow_time = any("t" in force.variables for force in plan.problem.forces)

    def initial_cells(self) -> np.ndarray:
        """(CELL_ROWS, cell), before the first step."""
        cells = np.zeros((CELL_ROWS, len(self._x)))
        cells[TAU] = 1 if self.follow_state else self._problem.physics.tau(x=self._x)
        cells[FORCE_X : FORCE_Y + 1], cells[EXTREMES:] = self.forces(0.0), -np.inf
        return cells

    def forces(self, time: float) -> np.ndarray:
        return self._pushes * [force(x=self._x, t=time) for force in self._problem.forces]

    def tau(self, rho: np.ndarray, T: np.ndarray, checked: slice = slice(None)) -> np.ndarray:
        return collision_frequency(self._problem.physics.tau, self._x, rho, T, checked)


def run_batch(
    engine: Engine, plans: Sequence[GasPlan], schedules: Sequence[Schedule]
) -> list[GasRun]:
    """Run a batch to its end. A member that loses positivity is given up soon after."""
    records = [_Record(*pair) for pair in zip(plans, schedules, strict=True)]
    done = 0
    for step in sorted(set().union(*(record.stops for record in records))):
        due = {k: record for k, record in enumerate(records) if step in record.stops}
        if not due:
            continue
        engine.advance(done, step)
        engine.transport(step)
        before = {k: engine.output(k) for k, record in due.items() if step in record.outputs}
        engine.relax(step)
        done = step + 1
        for k, record in due.items():
            if record.inspect(step, engine.cells(k)) and k in before:
                record.write(step, before[k], engine.output(k))
    return [record.run() for record in records]


class _Record:
    """What is kept of one member of a batch."""

    def __init__(self, plan: GasPlan, steps: Schedule) -> None:
        self.plan, self.table = plan, steps.table
        self.outputs = set(steps.outputs.tolist())
        watched = np.flatnonzero(steps.table[:, WATCHED]).tolist()
        checks = {
            watched[(1 << power) - 1] for power in range(_FIRST_CHECK, len(watched).bit_length())
        }
        self.stops = self.outputs | checks
        self.fields: list[np.ndarray] = []
        self.distributions: list[np.ndarray] = []

    def inspect(self, step: int, cells: np.ndarray) -> bool:
        """Note the extremes so far, and say whether the run is still sound."""
        slowest, fastest, coldest, wave_speed, rarest = cells[EXTREMES:].max(axis=1).tolist()
        self.envelope = Envelope(
            wave_speed, -slowest, fastest, -coldest, -rarest, wall_swing(self.plan, cells)
        )
        self.progress = (step + 1) / len(self.table)
        if not (self.envelope.coldest > 0 and np.isfinite(cells).all()):
            self.stops = set()
        return bool(self.stops)

    def write(self, step: int, before: np.ndarray, after: np.ndarray) -> None:
        plan = self.plan
        fields = diagnose(plan, self.table[step, GAMMA], before, after)
        if plan.scheme == LINEAR and not plan.data.smooth_on(plan.mesh):
            time = plan.request.times[plan.request.times > 0][len(self.fields)]
            fields = without_ripple(plan, time, fields)
        self.fields.append(fields)
        if plan.keeps_distribution:
            along = after[: plan.velocities.count]
            self.distributions.append(plan.mesh.sample(along, plan.request.x).T)

    def run(self) -> GasRun:
        plan, work = self.plan, self.progress * self.plan.work
        if not self.stops:
            return GasRun(None, self.envelope, work)
        profiles = Profiles(plan.mesh, np.array(self.fields))
        hidden = reflection_error(plan, self.envelope, profiles)
        distribution = np.array(self.distributions) if self.distributions else None
        return GasRun(profiles, self.envelope, work, hidden, distribution)
