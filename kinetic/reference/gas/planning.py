"""The velocity grid, time step and reconstruction of each kinetic run, chosen from the data."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kinetic.errors import InputError
from kinetic.problems import GasProblem
from kinetic.reference.contract import Request, check_memory
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.integrator import HISTORY, Layer, total_steps
from kinetic.reference.gas.kernels.arithmetic import LIMITED, LINEAR, POSITIVE
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.moments import Molecules
from kinetic.reference.gas.velocities import VelocityNodes

COURANT = 0.27  # for the fastest velocity node; the linear scheme is stable up to 0.31
WAVE_COURANT = 0.18  # for the fastest sound wave, which limited fronts must follow
_FOR_F = 3  # times as many velocities to interpolate f as to integrate it; 2 is the bare least
_FOR_FORCES = 7  # more nodes at each end: the stencil in v, and the faces that it leaves closed
_LIMITER_COST = 1.4  # of an update, beside the linear scheme
_FORMULA_COST = 8000  # updates that take as long as one evaluation of τ
_OUTPUT_COST = 10  # steps that take as long as one output
_FELT = 50  # times the accuracy: a smaller swing at an end does not lower the order
_REACH_SQUARED = 22  # thermal speeds² beyond those of the accuracy, for the tail's higher moments
_FLIGHTS = 4  # collision times, after which free flight leaves no ripple in v
_ROUGH = 1.8  # times the wave number that a smooth solution fills on a mesh
_DAMPED = 30  # collisions in a cell's width that take 1 off the speed that bounds the step
_CELLS_A_STEP, _ENOUGH_STEPS = 8, 200  # steps grow with the mesh, so that comparisons see them
_LEAST_STABLE = 0.9  # of the steps; the Courant numbers leave this margin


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
        return self.wall_swing > _FELT * accuracy * self.wave_speed


class Level(NamedTuple):
    """What a run is planned from."""

    cells: int
    envelope: Envelope | None  # of the run before
    accuracy: float  # that every choice but the mesh has to meet, beside ρ, √T and T
    final: bool = False  # the fixed grid that was asked for
    disturbed: tuple[float, float] = (-math.inf, math.inf)  # the mesh need not cover more


@dataclass(frozen=True)
class GasPlan:
    """One run of the kinetic scheme."""

    problem: GasProblem
    request: Request
    data: InitialData
    mesh: Mesh
    velocities: VelocityNodes
    reach: float  # thermal speeds on each side of u that the velocities should cover
    layer: Layer
    steps: int
    scheme: int
    keeps_distribution: bool = False

    @property
    def components(self) -> int:
        return Molecules.of(self.problem).components

    @property
    def unknowns(self) -> int:
        return self.components * self.velocities.count * self.mesh.cells

    @property
    def work(self) -> float:
        times = self.request.times
        steps = total_steps(self.steps, times[-1], self.layer) + _OUTPUT_COST * len(times)
        updates = self.unknowns * (1 if self.scheme == LINEAR else _LIMITER_COST)
        return steps * (updates + _FORMULA_COST * bool(self.problem.physics.tau.variables - {"x"}))

    @property
    def memory(self) -> float:
        """Bytes: the history and its copies at the start and at an output, and the steps."""
        return 8.0 * ((HISTORY + 4) * self.unknowns + 50 * self.steps)

    @property
    def resolution(self) -> dict[str, int]:
        return {
            "cells": self.data.cells_across(self.mesh),
            "velocities": self.velocities.count,
            "steps": self.steps,
        }


class GasPlanner:
    """Plans the runs of one request."""

    def __init__(
        self, problem: GasProblem, request: Request, data: InitialData | None = None
    ) -> None:
        self.problem, self.request = problem, request
        self.data = data or InitialData(problem, request.times[-1])
        self._u, self._T = self.data.streams[1:3]
        self._rarest = float(self.data.tau.min())
        self._reflects = any(end.closed for end in problem.ends)

    def plans(self, level: Level) -> list[GasPlan]:
        """The schemes worth trying on this level, most accurate first."""
        mesh = self.data.mesh(level.cells).cropped(*level.disturbed)
        # A Gaussian's tail past `reach`, and its spectrum past `reach`/√T, are then negligible.
        reach = math.sqrt(_REACH_SQUARED - 2 * math.log(level.accuracy))
        envelope = self._envelope(level.envelope, reach)
        velocities = self._velocities(level, mesh, envelope, reach)
        # Where the mesh resolves the mean free path there are no fronts for a limiter to hold.
        free_path = self.request.eps * envelope.wave_speed / envelope.rarest
        strong = len(self.problem.initial.parts) > 1 or "x" in self.problem.physics.tau.variables
        layer = Layer(
            *self.request.eps / np.array([self._rarest, self.data.tau.max()][: 1 + strong])
        )
        common = (self.problem, self.request, self.data, mesh, velocities, reach, layer)
        plans = [
            GasPlan(*common, self._steps(level, mesh, velocities, scheme), scheme)
            for scheme in range(LINEAR if free_path > 2 * mesh.spacing else LIMITED, POSITIVE + 1)
        ]
        if self.request.cells:
            check_memory("cells", plans[0].memory)
        return plans

    def distribution_plans(self, level: Level) -> list[GasPlan]:
        """The level's plans, on velocities between which f can be interpolated."""
        plans = self.plans(level._replace(final=False))
        own = plans[0].velocities
        velocities = VelocityNodes(own.lowest, own.spacing / _FOR_F, _FOR_F * (own.count - 1) + 1)
        plans = [replace(plan, velocities=velocities, keeps_distribution=True) for plan in plans]
        check_memory("cells", plans[0].memory)
        return plans

    def _expected_range(self, reach: float) -> tuple[float, float]:
        """The velocities needed if compression and the collision of streams heat the gas."""
        gain, spread = self.data.pushes[0], np.ptp(self.data.streams[1::2], axis=1)
        if self.problem.closed and self._reflects:
            gain = min(gain, math.sqrt(2 * gain * np.ptp(self.data.ends) / self.request.times[-1]))
        tail = reach * math.sqrt(2 * self._T.max() + spread @ spread / 4) + gain
        return self._u.min() - tail, self._u.max() + tail

    def _envelope(self, seen: Envelope | None, reach: float) -> Envelope:
        """What the run before saw, widened to hold the initial data."""
        if seen is None:
            seen = Envelope(0, *self._expected_range(reach), self._T.min() / 2, self._rarest)
        tail = reach * np.sqrt(self._T)
        return Envelope(
            max(seen.wave_speed, self.data.wave_speed),
            min(seen.slowest, (self._u - tail).min()),
            max(seen.fastest, (self._u + tail).max()),
            min(seen.coldest, self._T.min()),
            min(seen.rarest, self._rarest),
            seen.wall_swing,
        )

    def _velocities(
        self, level: Level, mesh: Mesh, envelope: Envelope, reach: float
    ) -> VelocityNodes:
        request, low, high = self.request, envelope.slowest, envelope.fastest
        if self._reflects:
            low, high = min(low, -high), max(high, -low)
        if level.final and request.velocities:
            count = request.velocities + request.velocities % 2 * self._reflects
            return VelocityNodes.dividing(low, high, count)
        # The trapezoidal rule is exact up to the frequency 2π/spacing in v. A Maxwellian needs
        # `thermal`; free flight for a time t turns a wave number k in x into k·t more.
        thermal = reach / math.sqrt(envelope.coldest)
        flight = min(request.times[-1], _FLIGHTS * request.eps / envelope.rarest)
        streaming = flight * (1.0 if self.data.smooth_on(mesh) else _ROUGH) / mesh.spacing
        # Near vacuum the gas is arbitrarily cold, so the count may only grow with the mesh.
        most = max(96, level.cells / 2) if self.data.discontinuous else 8 * level.cells
        per_node = 2 * math.pi / (high - low)
        frequency = min(thermal, most * per_node) + min(streaming, 16 * level.cells * per_node)
        felt = self.data.emits or envelope.reaches_wall(level.accuracy)
        if felt and flight * envelope.wave_speed > mesh.spacing:
            frequency += level.cells / 4 * per_node  # f has a kink at v = 0 there
        if request.velocities:
            frequency = min(frequency, max(1.5 * request.velocities, 32) * per_node)
        spacing = 2 * math.pi / frequency
        if self.data.strongest_push:
            low, high = low - _FOR_FORCES * spacing, high + _FOR_FORCES * spacing
        if self._reflects:
            half = math.ceil(high / spacing)
            return VelocityNodes.dividing(-half * spacing, half * spacing, 2 * max(half, 2))
        # A stream colder than the spacing is exact only on a node.
        through = self._u[self._T.argmin()] if self._T.min() < spacing**2 / 2 else spacing / 2
        return VelocityNodes.covering(low, high, spacing, through)

    def _steps(self, level: Level, mesh: Mesh, velocities: VelocityNodes, scheme: int) -> int:
        request, speed = self.request, velocities.top_speed
        rate = speed / COURANT
        if level.envelope is not None and scheme != POSITIVE:
            # Collisions damp the fast tails, until only the sound waves bound the step.
            envelope = level.envelope
            damping = mesh.spacing * min(envelope.rarest, self._rarest) / (_DAMPED * request.eps)
            waves = max(envelope.wave_speed, self.data.wave_speed)
            rate = max((speed - damping) / COURANT, min(waves / WAVE_COURANT, rate))
        rate += self.data.strongest_push / velocities.spacing * mesh.spacing / COURANT
        fewest = math.ceil(rate * request.times[-1] / mesh.spacing)
        if scheme == POSITIVE:  # the last resort takes the steps it needs
            return max(
                chosen_steps(level._replace(final=False), request, fewest), request.steps or 0
            )
        return chosen_steps(level, request, fewest)


def chosen_steps(level: Level, request: Request, fewest: int) -> int:
    """The steps that were asked for, if they are stable; else enough to shrink with the mesh."""
    if not (level.final and request.steps):
        return max(fewest, min(level.cells // _CELLS_A_STEP, _ENOUGH_STEPS))
    if request.steps < _LEAST_STABLE * fewest:
        raise InputError(
            f"steps: {request.steps} would be unstable on {level.cells} cells at eps = "
            f"{request.eps:g}; give at least {fewest}, or leave the choice to the solver"
        )
    return request.steps
