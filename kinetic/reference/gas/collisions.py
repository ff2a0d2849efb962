"""The BGK and ES-BGK operators: their implicit step, frequency and fluid coefficients."""

import numpy as np

from kinetic.errors import ProblemError
from kinetic.problems import Formula, GasProblem
from kinetic.reference.cuda import shared
from kinetic.reference.gas.kernels.arithmetic import physical
from kinetic.reference.gas.kernels.state import Constants
from kinetic.reference.gas.velocities import representable


@shared
def relaxation(
    state: tuple[float, float, float, float], stiffness: float, run: Constants
) -> tuple[float, float, float]:
    """One implicit collision step, in closed form: the share of f that turns into the Gaussian G,
    the variance of G along v₁, and the sum of its other variances.

    `state` is ρ, u, T and Θ₁₁ before the step, and `stiffness` is τ/ε times its length. A state
    that is not physical has no equilibrium, and is left alone.
    """
    rho, u, T, along = state
    variance = T + run.nu * (along - T) / (1 + (1 - run.nu) * stiffness)
    sound = physical(rho, T, along)
    share, variance = (stiffness / (1 + stiffness), variance) if sound else (0.0, 0.0)
    variance = representable(variance, u, run.lowest, run.spacing)
    return share, variance, run.dims * T - variance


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


def fluid_coefficients(problem: GasProblem) -> tuple[float, float]:
    """The stress along x over u_x, and the heat flux over T_x, in units of −ε p/τ."""
    dims = problem.physics.velocity_dims
    return 2 * (1 - 1 / dims) / (1 - problem.physics.nu), dims / 2 + 1
