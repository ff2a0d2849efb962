"""The arrays that the kernels work on: their layout, their start, and what is read from them."""

from typing import Any, NamedTuple

import numpy as np

from kinetic.errors import ProblemError
from kinetic.problems import Formula
from kinetic.reference.gas import arithmetic
from kinetic.reference.gas.planning import Plan

# Rows of the array of values by cell. From EXTREMES on they are running maxima over time, of
# `arithmetic.extremes` and of −τ.
RHO, U, TEMPERATURE, ALONG, TAU, EXTREMES = range(6)
CELL_ROWS = EXTREMES + 5


class Constants(NamedTuple):
    """The numbers that a kernel needs from a plan."""

    cells: int
    velocities: int
    dims: int
    scheme: int
    periodic: int
    dx: float
    lowest: float
    spacing: float
    eps: float
    nu: float
    reach: float


def constants(plan: Plan) -> Constants:
    physics, velocities = plan.problem.physics, plan.velocities
    whole = (plan.mesh.cells, velocities.count, physics.velocity_dims, plan.scheme)
    real = (plan.mesh.spacing, velocities.lowest, velocities.spacing, plan.request.eps, physics.nu)
    return Constants._make(
        [*map(int, whole), int(plan.mesh.periodic), *map(float, real), plan.reach]
    )


def initial_cells(plan: Plan) -> np.ndarray:
    """(CELL_ROWS, cell), before the first step."""
    cells = np.ones((CELL_ROWS, plan.mesh.cells))
    cells[TAU] = plan.problem.physics.tau.constant or 1
    cells[EXTREMES:] = -np.inf
    return cells


def collision_frequency(
    tau: Formula, rho: np.ndarray, T: np.ndarray, checked: slice = slice(None)
) -> np.ndarray:
    """τ, which has to be positive in the `checked` cells wherever the state is physical."""
    values = tau(rho=rho, T=T)
    if not (values.min() > 0 and values.max() < np.inf):
        sound = np.isfinite(rho) & np.isfinite(T) & (np.minimum(rho, T) > 0)
        bad = sound & ~(np.isfinite(values) & (values > 0))
        for i in np.arange(len(bad))[checked][bad[checked]]:
            raise ProblemError(
                f"physics.tau: {tau.text!r} is {values[i]:.6g} at rho = {rho[i]:.6g}, "
                f"T = {T[i]:.6g}, which the solver reaches; make it positive there too"
            )
    return values


def diagnose(plan: Plan, gamma: float, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The fields of `Profiles` from f before and after a step's collisions."""
    velocities, physics, eps = plan.velocities, plan.problem.physics, plan.request.eps
    centre = velocities.nodes.mean()
    powers = velocities.spacing * (velocities.nodes - centre) ** np.arange(4)[:, None]

    def moments(f: np.ndarray) -> tuple[Any, ...]:
        g = powers @ f[: velocities.count]
        h = powers @ f[velocities.count :] if plan.components == 2 else np.zeros_like(g)
        u, T, along = arithmetic.primitives(g[0], g[1], g[2], h[0], physics.velocity_dims)
        heat = (g[3] - 3 * u * g[2] + 2 * u * u * g[1] + h[1] - u * h[0]) / 2
        return g[0], u + centre, T, heat, along / T - 1

    rho, u, T, heat, excess = moments(after)
    # At small ε the heat flux is below the error of the quadrature. What the collisions took
    # away is not, and is γτ/ε times it.
    exposure = gamma * physics.tau(rho=rho, T=T)
    heat_flux = np.where(exposure > eps, (moments(before)[3] - heat) / exposure, heat / eps)
    return np.stack([rho, u, T, heat_flux, excess])
