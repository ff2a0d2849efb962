"""The compiled solve of one implicit stage of the Boltzmann–Poisson system.

The state is one vector: the charge ρ − c, the deviation g in f = ρM + εg, and last the mass that
has entered through the walls. With tau the stage's step and f* its start, the equation is
ε (f − f*)/tau + T f + g = 0. No term grows as ε → 0.
"""

from typing import NamedTuple

import numpy as np

from kinetic.reference.semiconductor.collisions import collision_loss
from kinetic.reference.semiconductor.element import NODES
from kinetic.reference.semiconductor.kernels.arithmetic import invert, kernel
from kinetic.reference.semiconductor.kernels.moments import (
    divergence,
    gauge,
    poisson,
    solve_moments,
)
from kinetic.reference.semiconductor.kernels.state import Space
from kinetic.reference.semiconductor.kernels.streaming import stream, sweep
from kinetic.reference.semiconductor.velocities import VelocityCells

HISTORY = 10  # iterates kept for Anderson acceleration
MOST_ITERATIONS = 40
DIVERGED = 1e6  # an update this many times the size of the fields
_RIDGE = 1e-10  # keeps the overlaps of nearly parallel updates invertible


class Preconditioner(NamedTuple):
    """The factored streaming and moment operators, at a force frozen for one step."""

    tau: float
    force: np.ndarray
    inverses: np.ndarray
    blocks: np.ndarray


@kernel
def split(state: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of a state's charge and deviation."""
    size = cells * NODES
    return state[:size].reshape(cells, NODES), state[size:-1].reshape(cells, NODES, -1)


@kernel
def half_currents(grid: VelocityCells, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts of J/ε that move right and left."""
    rightward, leftward = np.empty(g.shape[:2]), np.empty(g.shape[:2])
    for k in range(len(g)):
        for i in range(NODES):
            right = left = 0.0
            for n in range(len(grid.v)):
                right += max(grid.v[n], 0.0) * grid.weights[n] * g[k, i, n]
                left += min(grid.v[n], 0.0) * grid.weights[n] * g[k, i, n]
            rightward[k, i], leftward[k, i] = right, left
    return rightward, leftward


@kernel
def gauge_state(
    space: Space, grid: VelocityCells, state: np.ndarray, scales: tuple[float, float, float]
) -> np.ndarray:
    """The gauge of a state, or of a change in it."""
    charge, g = split(state, len(space.widths))
    current, leftward = half_currents(grid, g)
    for k in range(len(current)):
        for i in range(NODES):
            current[k, i] += leftward[k, i]
    return gauge(space, charge, current, scales)


@kernel
def solve_stage(
    space: Space,
    grid: VelocityCells,
    preconditioner: Preconditioner,
    start: np.ndarray,
    state: np.ndarray,
    scales: tuple[float, float, float],
    tolerance: float,
    history: np.ndarray,
) -> tuple[bool, int]:
    """Turn the guess `state` into the stage's value; tell if it converged, and the iterations."""
    before = gauge_state(space, grid, state, scales)
    updates = np.empty((HISTORY, len(before)))
    overlaps = np.empty((HISTORY, HISTORY))
    for iteration in range(MOST_ITERATIONS):
        _iterate(space, grid, preconditioner, start, state)
        after = gauge_state(space, grid, state, scales)
        slot, kept = iteration % HISTORY, min(iteration + 1, HISTORY)
        for n in range(len(after)):
            updates[slot, n] = after[n] - before[n]
        for other in range(kept):
            overlap = 0.0
            for n in range(len(after)):
                overlap += updates[slot, n] * updates[other, n]
            overlaps[slot, other] = overlaps[other, slot] = overlap
        if overlaps[slot, slot] <= tolerance**2:
            charge, g = split(state, len(space.widths))
            rightward, leftward = half_currents(grid, g)
            flux = divergence(space, charge, rightward, leftward, space.penalty)[1]
            state[-1] = start[-1] + preconditioner.tau * (flux[0] - flux[-1])
            return True, iteration + 1
        if not overlaps[slot, slot] < DIVERGED**2:
            return False, iteration + 1
        for n in range(len(state)):
            history[slot, n] = state[n]
        _mix(overlaps, kept, slot, history, state)
        before = gauge_state(space, grid, state, scales)
    return False, MOST_ITERATIONS


@kernel
def _mix(
    overlaps: np.ndarray, kept: int, last: int, history: np.ndarray, state: np.ndarray
) -> None:
    """Anderson acceleration: the affine combination of iterates with the shortest update."""
    inverse = np.empty((kept, kept))
    for a in range(kept):
        for b in range(kept):
            inverse[a, b] = overlaps[a, b]
        inverse[a, a] *= 1 + _RIDGE
    invert(inverse)
    shares = np.zeros(kept)
    total = 0.0
    for a in range(kept):
        for b in range(kept):
            shares[a] += inverse[a, b]
        total += shares[a]
    for a in range(kept):
        if a != last:
            share = shares[a] / total
            for n in range(len(state)):
                state[n] += share * (history[a, n] - history[last, n])


@kernel
def _iterate(
    space: Space,
    grid: VelocityCells,
    preconditioner: Preconditioner,
    start: np.ndarray,
    state: np.ndarray,
) -> None:
    """One sweep, then the moment correction, which leaves the mass equation exactly solved."""
    cells, eps, tau = len(space.widths), space.eps, preconditioner.tau
    maxwellian = grid.maxwellian
    charge, g = split(state, cells)
    start_charge, start_g = split(start, cells)

    source = _defect(space, grid, tau, charge, g, start_charge, start_g)
    change = sweep(space, grid, preconditioner.force, preconditioner.inverses, source)
    added = np.empty_like(charge)
    per_eps = 1 / eps
    for k in range(cells):
        for i in range(NODES):
            density = 0.0  # with what round-off has left in g, which nothing else would remove
            for n in range(len(maxwellian)):
                density += grid.weights[n] * (change[k, i, n] + eps * g[k, i, n])
            for n in range(len(maxwellian)):
                g[k, i, n] += per_eps * (change[k, i, n] - density * maxwellian[n])
            charge[k, i] += density
            added[k, i] = density

    # The sweep held the force fixed, so the force of the charge that it added is still owed.
    momentum = poisson(space, added, 0.0)
    for k in range(cells):
        for i in range(NODES):
            momentum[k, i] *= -(space.doping[k, i] + charge[k, i])
    mass = _mass_residual(space, grid, tau, charge, g, start_charge)
    correction = solve_moments(preconditioner.blocks, mass, momentum)
    for k in range(cells):
        for i in range(NODES):
            charge[k, i] += correction[k, i]
            current = correction[k, NODES + i]
            for n in range(len(maxwellian)):
                g[k, i, n] += current * grid.v[n] * maxwellian[n]


@kernel
def _defect(
    space: Space,
    grid: VelocityCells,
    tau: float,
    charge: np.ndarray,
    g: np.ndarray,
    start_charge: np.ndarray,
    start_g: np.ndarray,
) -> np.ndarray:
    """Minus the residual of the stage's equation."""
    eps, maxwellian = space.eps, grid.maxwellian
    f = np.empty_like(g)
    for k in range(len(g)):
        for i in range(NODES):
            excess = (space.doping[k, i] - space.background) + charge[k, i]
            for n in range(len(maxwellian)):
                f[k, i, n] = excess * maxwellian[n] + eps * g[k, i, n]
    defect = stream(space, grid, poisson(space, charge, space.bias), f)
    mass = _mass_residual(space, grid, tau, charge, g, start_charge)
    inertia = eps * eps / tau
    for k in range(len(g)):
        for i in range(NODES):
            density = 0.0
            for n in range(len(maxwellian)):
                defect[k, i, n] += collision_loss(g, k, i, n) + inertia * (
                    g[k, i, n] - start_g[k, i, n]
                )
                density += grid.weights[n] * defect[k, i, n]
            # The density of the residual is taken from the mass equation, which loses no digits.
            # This also puts electrons that leave the velocity range back, as a collision would.
            density -= eps * mass[k, i]
            for n in range(len(maxwellian)):
                defect[k, i, n] = density * maxwellian[n] - defect[k, i, n]
    return defect


@kernel
def _mass_residual(
    space: Space,
    grid: VelocityCells,
    tau: float,
    charge: np.ndarray,
    g: np.ndarray,
    start_charge: np.ndarray,
) -> np.ndarray:
    rightward, leftward = half_currents(grid, g)
    residual = divergence(space, charge, rightward, leftward, space.penalty)[0]
    for k in range(len(charge)):
        for i in range(NODES):
            residual[k, i] += (charge[k, i] - start_charge[k, i]) / tau
    return residual
