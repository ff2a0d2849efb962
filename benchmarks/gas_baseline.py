"""The scheme that the field commonly uses for BGK, as a yardstick: vectorised NumPy, MUSCL with
the minmod limiter, first-order IMEX steps, 60 velocities. For periodic problems with d = 1."""

import numpy as np
from scipy.interpolate import CubicSpline

from kinetic.problems import GasProblem

VELOCITIES = 60
TOP_SPEED = 8.0
COURANT = 0.2  # the error in time dominates: larger steps need more cells, and longer in all


def solve_muscl(problem: GasProblem, eps: float, cells: int, x: np.ndarray) -> np.ndarray:
    """ρ, u and T at the points `x` and the final time."""
    centres = problem.domain.centres(cells)["x"]
    dx, dv = centres[1] - centres[0], 2 * TOP_SPEED / VELOCITIES
    v = -TOP_SPEED + dv * (np.arange(VELOCITIES) + 0.5)
    weights = dv * v[:, None] ** np.arange(3)
    steps = int(np.ceil(problem.t_final * TOP_SPEED / (COURANT * dx)))
    dt = problem.t_final / steps

    def maxwellian(state: np.ndarray) -> np.ndarray:
        rho, u, T = state[:, :, None]
        return rho / np.sqrt(2 * np.pi * T) * np.exp(-((v - u) ** 2) / (2 * T))

    def moments(f: np.ndarray) -> np.ndarray:
        rho, momentum, second = (f @ weights).T
        return np.array([rho, momentum / rho, second / rho - (momentum / rho) ** 2])

    initial = problem.initial
    f = maxwellian(
        np.array([formula(x=centres) for formula in (initial.rho, initial.u, initial.T)])
    )
    for _ in range(steps):
        ahead = np.roll(f, -1, axis=0) - f
        behind = np.roll(ahead, 1, axis=0)
        slope = np.maximum(0, np.minimum(ahead, behind)) + np.minimum(0, np.maximum(ahead, behind))
        flux = v * np.where(v > 0, f + slope / 2, np.roll(f - slope / 2, -1, axis=0))
        f = f - dt / dx * (flux - np.roll(flux, 1, axis=0))
        f = (eps * f + dt * maxwellian(moments(f))) / (eps + dt)
    ring = np.append(centres, centres[-1] + dx)
    return CubicSpline(ring, moments(f)[:, np.r_[:cells, 0]], axis=1, bc_type="periodic")(x)
