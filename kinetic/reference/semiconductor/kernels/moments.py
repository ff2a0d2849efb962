"""Compiled kernels for the equations of mass, momentum and Poisson.

Arrays have shape (cells, NODES). `charge` is ρ − c, `force` is −E, and a current is J/ε.
"""

import numpy as np

from kinetic.reference.semiconductor.boundaries import outer_density
from kinetic.reference.semiconductor.collisions import FREQUENCY
from kinetic.reference.semiconductor.element import (
    INTEGRAL,
    LEFT,
    LIFT_LEFT,
    LIFT_RIGHT,
    NODES,
    RIGHT,
    VOLUME,
    WEIGHTS,
)
from kinetic.reference.semiconductor.kernels.arithmetic import invert, kernel, trace
from kinetic.reference.semiconductor.kernels.state import Space
from kinetic.reference.semiconductor.velocities import HALF_FLUX

# A cell's unknowns in the moment system: δρ and δj at the nodes, then these two.
_FORCE = 2 * NODES  # δF at the left edge
_POTENTIAL = _FORCE + 1  # δφ at the right edge
_BLOCK = _POTENTIAL + 1


@kernel
def poisson(space: Space, charge: np.ndarray, bias: float) -> np.ndarray:
    """The force φ_x, from β φ_xx = charge integrated exactly."""
    force = np.empty_like(charge)
    at_edge = rise = 0.0
    for k, width in enumerate(space.widths):
        for i in range(NODES):
            force[k, i] = at_edge
            for m in range(NODES):
                force[k, i] += width / space.beta * INTEGRAL[i, m] * charge[k, m]
        rise += width * trace(WEIGHTS, force, k)
        at_edge += width / space.beta * trace(WEIGHTS, charge, k)
    for k in range(len(force)):
        for i in range(NODES):
            force[k, i] += bias - rise
    return force


@kernel
def divergence(
    space: Space, charge: np.ndarray, rightward: np.ndarray, leftward: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """The upwind derivative of a current given in its two halves, and its value at the edges."""
    cells = len(charge)
    flux = np.empty(cells + 1)
    for k in range(cells + 1):
        before, after = outer_density(space, 0), outer_density(space, 1)
        carried = charge_jump = 0.0
        if k > 0:
            before = trace(RIGHT, space.doping, k - 1)
            charge_jump += trace(RIGHT, charge, k - 1)
            carried += trace(RIGHT, rightward, k - 1)
        if k < cells:
            after = trace(LEFT, space.doping, k)
            charge_jump -= trace(LEFT, charge, k)
            carried += trace(LEFT, leftward, k)
        flux[k] = carried + penalty * ((before - after) + charge_jump)
    result = np.empty_like(charge)
    for k in range(cells):
        for i in range(NODES):
            total = LIFT_RIGHT[i] * flux[k + 1] - LIFT_LEFT[i] * flux[k]
            for m in range(NODES):
                total += VOLUME[i, m] * (rightward[k, m] + leftward[k, m])
            result[k, i] = total / space.widths[k]
    return result, flux


@kernel
def factor_moments(space: Space, charge: np.ndarray, force: np.ndarray, tau: float) -> np.ndarray:
    """Block LU of an implicit step of length tau, projected on δf = (δρ + ε v δj) M.

    The result has shape (cells, 3, block, block): a cell's coupling to its left neighbour, its
    inverted pivot, and that inverse times its coupling to the right.
    """
    cells = len(charge)
    blocks = np.zeros((cells, 3, _BLOCK, _BLOCK))
    coupling = np.empty((_BLOCK, _BLOCK))
    for k in range(cells):
        _assemble(space, charge, force, tau, k, blocks[k])
        if k > 0:
            _add_product(-1.0, blocks[k, 0], blocks[k - 1, 2], blocks[k, 1])
        invert(blocks[k, 1])
        for row in range(_BLOCK):
            for column in range(_BLOCK):
                coupling[row, column] = blocks[k, 2, row, column]
                blocks[k, 2, row, column] = 0.0
        _add_product(1.0, blocks[k, 1], coupling, blocks[k, 2])
    return blocks


@kernel
def solve_moments(blocks: np.ndarray, mass: np.ndarray, momentum: np.ndarray) -> np.ndarray:
    """δρ and δj, side by side in each cell's row, that cancel the two residuals."""
    cells = len(blocks)
    change = np.zeros((cells, _BLOCK))
    source = np.empty(_BLOCK)
    for k in range(cells):
        for i in range(NODES):
            source[i] = -mass[k, i]
            source[NODES + i] = -momentum[k, i]
        source[_FORCE] = source[_POTENTIAL] = 0.0
        if k > 0:
            for row in range(_BLOCK):
                for column in range(_BLOCK):
                    source[row] -= blocks[k, 0, row, column] * change[k - 1, column]
        for row in range(_BLOCK):
            for column in range(_BLOCK):
                change[k, row] += blocks[k, 1, row, column] * source[column]
    for k in range(cells - 2, -1, -1):
        for row in range(_BLOCK):
            for column in range(_BLOCK):
                change[k, row] -= blocks[k, 2, row, column] * change[k + 1, column]
    return change


@kernel
def gauge(
    space: Space, charge: np.ndarray, current: np.ndarray, scales: tuple[float, float, float]
) -> np.ndarray:
    """A vector, linear in a change of state, whose length is that change relative to `scales`.

    It holds ρ, J, E and φ. The scales are those of ρ (and so of J), E and φ.
    """
    force = poisson(space, charge, 0.0)
    result = np.empty((len(charge), NODES, 4))
    potential = 0.0
    for k, width in enumerate(space.widths):
        potential += width * trace(WEIGHTS, force, k)
        for i in range(NODES):
            weight = np.sqrt(width * WEIGHTS[i])
            result[k, i, 0] = weight * charge[k, i] / scales[0]
            result[k, i, 1] = weight * space.eps * current[k, i] / scales[0]
            result[k, i, 2] = weight * force[k, i] / scales[1]
            result[k, i, 3] = weight * potential / scales[2]
    return result.ravel()


@kernel
def _assemble(
    space: Space, charge: np.ndarray, force: np.ndarray, tau: float, k: int, rows: np.ndarray
) -> None:
    width, eps = space.widths[k], space.eps
    friction = FREQUENCY + eps * eps / tau
    viscosity = 2 * HALF_FLUX * eps
    for side in range(3):
        cell = k + side - 1
        if cell < 0 or cell == len(charge):
            continue
        for m in range(NODES):
            # The field heats the electrons. Without that pressure, a drift faster than the
            # thermal speed would make this system unstable.
            pressure = 1 + 2 * (eps * force[cell, m] / friction) ** 2
            for i in range(NODES):
                if side == 0:
                    jump = -LIFT_LEFT[i] * RIGHT[m]
                    central = jump / 2
                elif side == 2:
                    jump = -LIFT_RIGHT[i] * LEFT[m]
                    central = -jump / 2
                else:
                    jump = LIFT_RIGHT[i] * RIGHT[m] + LIFT_LEFT[i] * LEFT[m]
                    central = VOLUME[i, m] + (LIFT_RIGHT[i] * RIGHT[m] - LIFT_LEFT[i] * LEFT[m]) / 2
                rows[side, i, m] = space.penalty * jump / width
                rows[side, i, NODES + m] = central / width
                rows[side, NODES + i, m] = pressure * central / width
                rows[side, NODES + i, NODES + m] = viscosity * jump / width
    own = rows[1]
    for i in range(NODES):
        rho = max(space.doping[k, i] + charge[k, i], 0.0)
        own[i, i] += 1 / tau
        own[NODES + i, NODES + i] += friction
        own[NODES + i, i] -= force[k, i]
        own[NODES + i, _FORCE] = -rho
        for m in range(NODES):
            own[NODES + i, m] -= rho * width / space.beta * INTEGRAL[i, m]
            own[_POTENTIAL, m] -= width * width / space.beta * WEIGHTS[i] * INTEGRAL[i, m]
    own[_POTENTIAL, _POTENTIAL] = 1.0
    own[_POTENTIAL, _FORCE] = -width
    rows[0, _POTENTIAL, _POTENTIAL] = -1.0
    if k == len(charge) - 1:
        own[_FORCE, _POTENTIAL] = 1.0  # the bias is fixed
    else:
        own[_FORCE, _FORCE] = 1.0
        rows[2, _FORCE, _FORCE] = -1.0
        for m in range(NODES):
            own[_FORCE, m] = width / space.beta * WEIGHTS[m]


@kernel
def _add_product(sign: float, left: np.ndarray, right: np.ndarray, total: np.ndarray) -> None:
    for row in range(_BLOCK):
        for inner in range(_BLOCK):
            for column in range(_BLOCK):
                total[row, column] += sign * left[row, inner] * right[inner, column]
