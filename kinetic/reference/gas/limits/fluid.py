"""The fluid limits: Euler, and Navier–Stokes–Fourier with the Chapman–Enskog coefficients

    viscosity  μ = ε p / ((1 − ν) τ),      conductivity  κ = γ/(γ − 1) · μ / Pr.

On an even mesh they share the kinetic solver's time steps and refinement. Shear, forces, walls and
inflow go to the moving mesh.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kinetic.errors import InputError
from kinetic.problems import GasProblem
from kinetic.reference.contract import Request, Solution, check_memory
from kinetic.reference.gas.boundaries import convected_nodes
from kinetic.reference.gas.collisions import FluidCoefficients, collision_frequency
from kinetic.reference.gas.data import InitialData, wave_speed
from kinetic.reference.gas.fields import Profiles
from kinetic.reference.gas.fronts import refinement as by_fronts
from kinetic.reference.gas.integrator import (
    GAMMA,
    HISTORY,
    KEEP,
    PREDICT,
    TARGET,
    schedule,
    total_steps,
)
from kinetic.reference.gas.kernels.arithmetic import LIMITED, POSITIVE
from kinetic.reference.gas.limits.convection import euler_fluxes
from kinetic.reference.gas.limits.diffusion import Diffusion
from kinetic.reference.gas.limits.riemann import exact_riemann
from kinetic.reference.gas.limits.steady import steady_fluid
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.planning import WAVE_COURANT, Envelope, Level, chosen_steps
from kinetic.reference.gas.refinement import refine
from kinetic.reference.gas.solver import drive, outcome, solution
from kinetic.reference.gas.stepping import GasRun
from kinetic.results.coordinates import inner_side

_EULER_COST, _VISCOUS_COST = 45, 130  # kinetic cell-velocity updates that take as long as a cell
_CELLS_A_CALL = 200  # cells that take as long as the interpreter does in a step
_BYTES_A_CELL, _BYTES_A_STEP = 1000, 400


def solve_euler(problem: GasProblem, request: Request) -> Solution:
    """The primary fields at ε = 0. Two uniform states between outflow ends are solved exactly."""
    planner = _FluidPlanner(problem, replace(request, eps=0.0))
    data = planner.data
    if planner.even and len(data.jumps) == 1 and not problem.periodic and request.cells is None:
        states = data(np.array(data.ends)).T
        if (data.samples.T[:, None] == states).all(axis=2).any(axis=1).all():
            x = request.x - data.jumps[0]
            exact = [
                exact_riemann(states[0], states[1], problem.gamma, x, t) if t else data(request.x)
                for t in request.times
            ]
            return Solution(dict(zip(problem.primary_fields, np.stack(exact, 1), strict=True)), 0.0)
    result = _solve(planner)
    return replace(result, fields={name: result.fields[name] for name in problem.primary_fields})


def solve_navier_stokes(problem: GasProblem, request: Request) -> Solution:
    """The kinetic solver's fields, to first order in ε."""
    return _solve(_FluidPlanner(problem, request))


def _solve(planner: "_FluidPlanner") -> Solution:
    data, request, parts = planner.data, planner.request, []
    if planner.problem.steady:
        parts.append(steady_fluid(data, request))
    elif request.times[-1] > 0 and planner.even:
        parts.append(outcome(drive(refine(planner), _execute), request))
    elif request.times[-1] > 0:
        parts.append(by_fronts.converge(data, request, kinetic=False))
    return solution(data, request, parts)


@dataclass(frozen=True)
class _FluidPlan:
    planner: "_FluidPlanner"
    mesh: Mesh
    steps: int
    scheme: int

    @property
    def work(self) -> float:
        updates = _VISCOUS_COST if self.planner.request.eps else _EULER_COST
        return updates * (self.mesh.cells + _CELLS_A_CALL) * total_steps(self.steps)

    @property
    def resolution(self) -> dict[str, int]:
        return {"cells": self.planner.data.cells_across(self.mesh), "steps": self.steps}


class _FluidPlanner:
    def __init__(self, problem: GasProblem, request: Request) -> None:
        if request.distribution:
            raise InputError("distribution, v: a fluid limit has no f; ask the kinetic solver")
        self.problem, self.request = problem, request
        self.data = InitialData(problem, request.times[-1])
        bounded = any(end.kind != "outflow" for end in problem.ends)
        self.even = not (problem.steady or problem.sheared or self.data.forced or bounded)

    def plans(self, level: Level) -> list[_FluidPlan]:
        mesh = self.data.mesh(level.cells).cropped(*level.disturbed)
        seen = level.envelope.wave_speed if level.envelope else 2 * self.data.wave_speed
        distance = max(seen, self.data.wave_speed) * self.request.times[-1] / mesh.spacing
        steps = chosen_steps(level, self.request, math.ceil(distance / WAVE_COURANT))
        if self.request.cells:
            check_memory("cells", _BYTES_A_CELL * level.cells + _BYTES_A_STEP * steps)
        # The last resort is for waves much faster than any seen so far.
        attempts = ((steps, LIMITED), (steps, POSITIVE), (4 * steps, POSITIVE))
        return [_FluidPlan(self, mesh, *attempt) for attempt in attempts]


class _Fluid:
    """The terms of the equations on one mesh. States are (ρ ρu E, node)."""

    def __init__(self, plan: _FluidPlan) -> None:
        self.problem, self.eps = plan.planner.problem, plan.planner.request.eps
        self.freedom, self.spacing = self.problem.freedom, plan.mesh.spacing
        self._x = inner_side(plan.mesh.nodes, self.problem.domain.x)
        self._padded = convected_nodes(plan.mesh)
        self._diffusion = Diffusion(plan.mesh, monotone=plan.scheme == POSITIVE)
        self._viscosity, _, self._conductivity = FluidCoefficients.of(self.problem)

    def conserved(self, primitive: np.ndarray) -> np.ndarray:
        rho, u, T, *_ = primitive
        return np.array([rho, rho * u, rho * (u * u + self.freedom * T) / 2])

    def primitive(self, state: np.ndarray) -> np.ndarray:
        u = state[1] / state[0]
        return np.array([state[0], u, (2 * state[2] / state[0] - u * u) / self.freedom])

    def convection(self, state: np.ndarray) -> np.ndarray:
        faces = euler_fluxes(state.take(self._padded, axis=1), self.problem.gamma)
        return (faces[:, :-1] - faces[:, 1:]) / self.spacing

    def log_mobility(self, primitive: np.ndarray) -> np.ndarray:
        """log(p/τ): as a logarithm it can be extrapolated and interpolated, and stay positive."""
        rho, _, T = primitive
        return np.log(rho * T / collision_frequency(self.problem.physics.tau, self._x, rho, T))

    def diffused(self, state: np.ndarray, log_mobility: np.ndarray, duration: float) -> np.ndarray:
        """An implicit step of viscosity and then heat conduction."""
        grid, (rho, u, _) = self._diffusion, self.primitive(state)
        mobility = duration * self.eps * np.exp(grid.at_faces(log_mobility))
        energy = state[2]
        if self._viscosity:
            u = grid.solve(rho, self._viscosity * mobility, u)
            stress = self._viscosity * mobility * grid.gradient(u)
            energy = energy + grid.divergence(stress * grid.at_faces(u))
        T = self.primitive(np.array([rho, rho * u, energy]))[2]
        T = grid.solve(rho * self.freedom / 2, self._conductivity * mobility, T)
        return self.conserved(np.array([rho, u, T]))

    def fields(self, primitive: np.ndarray) -> np.ndarray:
        """The rows of `Profiles.values`."""
        (rho, u, T), grid = primitive, self._diffusion
        mobility = np.exp(self.log_mobility(primitive)) if self.eps else 0
        heat_flux = -self._conductivity * mobility * grid.at_nodes(grid.gradient(T))
        stress = -self.eps * self._viscosity * mobility * grid.at_nodes(grid.gradient(u))
        return np.array([rho, u, T, heat_flux, stress / (rho * T)])


@np.errstate(all="ignore")  # a breakdown is reported through the run
def _execute(plan: _FluidPlan) -> GasRun:
    fluid, times = _Fluid(plan), plan.planner.request.times
    table = schedule(times[times > 0], plan.steps, plan.scheme == POSITIVE).table
    states, rates = np.zeros((2, HISTORY, 3 * plan.mesh.cells))
    mobilities = np.zeros((HISTORY, plan.mesh.cells))
    fields, speeds = [], [0.0]

    def accept(state: np.ndarray, slot: int) -> bool:
        primitive = fluid.primitive(state)
        if not primitive[0:3:2].min() > 0:
            return False
        speeds.append(wave_speed(primitive, fluid.problem.gamma))
        if slot == HISTORY:
            fields.append(fluid.fields(primitive))
        else:
            states[slot], rates[slot] = state.ravel(), fluid.convection(state).ravel()
            if fluid.eps:
                mobilities[slot] = fluid.log_mobility(primitive)
        return True

    accept(plan.planner.data.project(plan.mesh, fluid.conserved), 0)
    for done, step in enumerate(table):
        keep, predict = step[KEEP : KEEP + HISTORY], step[PREDICT : PREDICT + HISTORY]
        state = (keep @ states + step[GAMMA] * (predict @ rates)).reshape(3, -1)
        if fluid.eps:
            state = fluid.diffused(state, predict @ mobilities, step[GAMMA])
        if not accept(state, int(step[TARGET])):
            return GasRun(None, Envelope(max(speeds)), plan.work * done / len(table))
    return GasRun(Profiles(plan.mesh, np.array(fields)), Envelope(max(speeds)), plan.work)


LIMITS = {"euler": solve_euler, "navier-stokes": solve_navier_stokes}
