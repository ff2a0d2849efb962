"""Carry plans through their steps on an engine, and collect the output times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from kinetic.reference.gas import cpu_kernels, state
from kinetic.reference.gas.arithmetic import LINEAR, POSITIVE
from kinetic.reference.gas.blurring import sharpened
from kinetic.reference.gas.estimate import Profiles
from kinetic.reference.gas.planning import Plan
from kinetic.reference.gas.refinement import Envelope, Run
from kinetic.reference.gas.stepping import GAMMA, WATCHED, Schedule, schedule
from kinetic.reference.gas.walls import reflection_error, wall_swing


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


def plan_schedule(plan: Plan) -> Schedule:
    times = plan.request.times
    # Unlimited, a jump rings until its molecules have spread over some cells. That passes, and
    # leaves a far better solution than a limiter would.
    ringing = min(250, plan.steps) if plan.scheme == LINEAR and plan.data.discontinuous else 0
    return schedule(
        times[times > 0], plan.steps, plan.scheme == POSITIVE, plan.relaxation_time, ringing
    )


def initial_distribution(plan: Plan) -> np.ndarray:
    """(component · velocity, cell)."""

    def maxwellians(states: np.ndarray) -> np.ndarray:
        f = np.zeros((plan.components * plan.velocities.count, states.shape[1]))
        cpu_kernels.maxwellians(f, states, state.constants(plan))
        return f

    return plan.data.project(plan.mesh, maxwellians)


def march(engine: Engine, plans: Sequence[Plan], schedules: Sequence[Schedule]) -> list[Run]:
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


def _without_ripple(plan: Plan, time: float, fields: np.ndarray) -> np.ndarray:
    """Filter out the ripple that the slowest molecules leave where a jump or kink was.

    The scheme damps it in proportion to the distance flown, which for them is next to nothing.
    The filter damps as the scheme does for molecules at three times the thermal speed.
    """
    flight = min(
        time, plan.request.eps / plan.problem.physics.tau(rho=fields[0], T=fields[2]).max()
    )
    passes = round(3 * flight * np.sqrt(fields[2].min()) / plan.mesh.spacing)
    if plan.data.blur.needed(plan.mesh.spacing):
        clean = sharpened(plan.mesh, fields, plan.problem.physics.velocity_dims, passes)
        if clean[0:3:2].min() > 0:
            return clean
    fields[0:3:2] = np.log(fields[0:3:2])
    fields = plan.mesh.filtered(fields, passes)
    fields[0:3:2] = np.exp(fields[0:3:2])
    return fields


class _Record:
    """What is kept of one member of a batch."""

    def __init__(self, plan: Plan, steps: Schedule) -> None:
        self.plan, self.table = plan, steps.table
        self.outputs = set(steps.outputs.tolist())
        watched = np.flatnonzero(steps.table[:, WATCHED]).tolist()
        checks = {watched[(1 << power) - 1] for power in range(5, len(watched).bit_length())}
        self.stops = self.outputs | checks
        self.fields: list[np.ndarray] = []
        self.distributions: list[np.ndarray] = []

    def inspect(self, step: int, cells: np.ndarray) -> bool:
        """Note the extremes so far, and say whether the run is still sound."""
        slowest, fastest, coldest, wave_speed, rarest = cells[state.EXTREMES :].max(axis=1).tolist()
        self.envelope = Envelope(
            wave_speed, -slowest, fastest, -coldest, -rarest, wall_swing(self.plan, cells)
        )
        self.progress = (step + 1) / len(self.table)
        if not (self.envelope.coldest > 0 and np.isfinite(cells).all()):
            self.stops = set()
        return bool(self.stops)

    def write(self, step: int, before: np.ndarray, after: np.ndarray) -> None:
        plan = self.plan
        fields = state.diagnose(plan, self.table[step, GAMMA], before, after)
        if plan.scheme == LINEAR and not plan.data.smooth_on(plan.mesh):
            time = plan.request.times[plan.request.times > 0][len(self.fields)]
            fields = _without_ripple(plan, time, fields)
        self.fields.append(fields)
        if plan.keeps_distribution:
            along = after[: plan.velocities.count]
            self.distributions.append(plan.mesh.sample(along, plan.request.x).T)

    def run(self) -> Run:
        profiles = Profiles(self.plan.mesh, np.array(self.fields)) if self.stops else None
        distribution = np.array(self.distributions) if self.distributions else None
        run = Run(
            profiles, self.envelope, self.progress * self.plan.work, distribution=distribution
        )
        return replace(run, hidden_error=reflection_error(self.plan, run))
