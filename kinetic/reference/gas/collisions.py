"""The collision operators: their equilibrium, implicit step, frequency and fluid coefficients."""

from typing import Any, NamedTuple

import numpy as np

from kinetic.errors import ProblemError
from kinetic.problems import Formula, GasProblem
from kinetic.reference.cuda import shared
from kinetic.reference.gas.kernels.arithmetic import greater, physical
from kinetic.reference.gas.kernels.state import Constants
from kinetic.reference.gas.moments import ALONG_Y, ALONG_Y_SQUARED, CARRIED, Molecules, central
from kinetic.reference.gas.velocities import representable

TERMS = 4  # of a cubic
_HELD = 0.2  # of the true norm of the third Hermite polynomial, which the nodes must see


@shared
def relaxation(
    state: tuple[float, float, float, float], stiffness: float, run: Constants
) -> tuple[float, float, float]:
    """One implicit step of BGK or ES-BGK without shear: the share of f that turns into the
    Gaussian G, the variance of G along v₁, and the sum of its other variances.

    `state` is ρ, u, T and Θ₁₁ before the step, and `stiffness` is τ/ε times its length. A state
    that is not physical has no equilibrium, and is left alone.
    """
    rho, u, T, along = state
    variance = T + run.nu * (along - T) / (1 + (1 - run.nu) * stiffness)
    sound = physical(rho, T, along)
    share, variance = (stiffness / (1 + stiffness), variance) if sound else (0.0, 0.0)
    variance = representable(variance, u, run.lowest, run.spacing)
    return share, variance, run.freedom * T - variance


@shared
def equilibrium(m: Any, stiffness: float, least: float, gas: Molecules, shape: Any) -> float:
    """G after an implicit step of this stiffness, or with 0 the G of the moments `m` themselves.

    Each component of G is ρ times a cubic in v₁ − u times a Gaussian. This writes the cubics'
    coefficients into `shape`, and returns the variance, which is at least `least`.
    """
    _, T, uy, along, across, shear, heat, heat_y = central(m, gas.freedom)
    nu = gas.nu / (1 + (1 - gas.nu) * stiffness)
    variance = greater(T + nu * (along - T), least)
    tilt = nu * shear / variance  # of the mean of v₂ against v₁
    skew = (1 - gas.prandtl) / ((1 + gas.prandtl * stiffness) * (gas.freedom + 2) * m[0] * T * T)
    a, b = skew * heat, skew * heat_y if gas.components > CARRIED else 0.0
    others, kept = gas.freedom - 1, tilt * tilt * variance
    # The integrals against 1, c₂, c₂², |c⊥|² and c₂|c⊥|², with c⊥ the peculiar part of v⊥.
    ones = 1.0, -3 * a, 0.0, a / T
    firsts = -b * T, tilt, b, 0.0
    seconds = T + nu * (across - T) - kept, -a * T, tilt * tilt, a
    energies = gas.freedom * T - variance - kept, -others * a * T, tilt * tilt, others * a
    thirds = (others + 2) * b * T * T, 0.0, (others + 2) * b * T, 0.0
    for k in range(TERMS):
        mean = uy * ones[k] + firsts[k]
        shift = uy * (mean + firsts[k])
        shape[k], shape[TERMS + k] = ones[k], energies[k] + shift
        shape[ALONG_Y * TERMS + k], shape[ALONG_Y_SQUARED * TERMS + k] = mean, seconds[k] + shift
        shape[CARRIED * TERMS + k] = thirds[k] + uy * (
            energies[k] + 2 * seconds[k] + shift + uy * firsts[k]
        )
    return variance


@shared
def continuous_moments(shape: Any, component: int, variance: float) -> tuple[float, ...]:
    """The integrals of one component of G/ρ against the powers 0 to 3 of v₁ − u."""
    p0, p1, p2, p3 = (
        shape[component * TERMS],
        shape[component * TERMS + 1],
        shape[component * TERMS + 2],
        shape[component * TERMS + 3],
    )
    s = variance
    return p0 + s * p2, s * (p1 + 3 * s * p3), s * (p0 + 3 * s * p2), 3 * s * s * (p1 + 5 * s * p3)


@shared
def conform(shape: Any, components: int, variance: float, mu: Any) -> bool:
    """Change the cubics, so that sums over the velocity nodes give those integrals exactly.

    `mu` has the sums of the Gaussian against the powers 0 to 6. If they show that the nodes do not
    hold it, nothing is changed and the result is False.
    """
    a1, a2, a3 = mu[1] / mu[0], mu[2] / mu[0], mu[3] / mu[0]  # Hankel's matrix, as L D Lᵀ
    d1 = mu[2] - a1 * mu[1]
    b2, b3 = (mu[3] - a2 * mu[1]) / d1, (mu[4] - a3 * mu[1]) / d1
    d2 = mu[4] - a2 * mu[2] - b2 * b2 * d1
    c3 = (mu[5] - a3 * mu[2] - b3 * b2 * d1) / d2
    d3 = mu[6] - a3 * mu[3] - b3 * b3 * d1 - c3 * c3 * d2
    if not (d1 > 0 and d2 > 0 and d3 > _HELD * 6 * variance**3):
        return False
    for component in range(components):
        t0, t1, t2, t3 = continuous_moments(shape, component, variance)
        t1 -= a1 * t0
        t2 -= a2 * t0 + b2 * t1
        p3 = (t3 - a3 * t0 - b3 * t1 - c3 * t2) / d3
        p2 = t2 / d2 - c3 * p3
        p1 = t1 / d1 - b2 * p2 - b3 * p3
        first = component * TERMS
        shape[first] = t0 / mu[0] - a1 * p1 - a2 * p2 - a3 * p3
        shape[first + 1], shape[first + 2], shape[first + 3] = p1, p2, p3
    return True


@shared
def cubic(shape: Any, component: int, c: float) -> float:
    first = component * TERMS
    return shape[first] + c * (shape[first + 1] + c * (shape[first + 2] + c * shape[first + 3]))


def collision_frequency(
    tau: Formula, x: np.ndarray, rho: np.ndarray, T: np.ndarray, checked: slice = slice(None)
) -> np.ndarray:
    """τ, which has to be positive in the `checked` cells wherever the state is physical."""
    values = tau(x=x, rho=rho, T=T)
    if not (values.min() > 0 and values.max() < np.inf):
        sound = np.isfinite(rho) & np.isfinite(T) & (np.minimum(rho, T) > 0)
        bad = sound & ~(np.isfinite(values) & (values > 0))
        for i in np.arange(len(bad))[checked][bad[checked]]:
            place = f"x = {x[i]:.6g}, " * ("x" in tau.variables)
            raise ProblemError(
                f"physics.tau: {tau.text!r} is {values[i]:.6g} at {place}rho = {rho[i]:.6g}, "
                f"T = {T[i]:.6g}, which the solver reaches; make it positive there too"
            )
    return values


class FluidCoefficients(NamedTuple):
    """Chapman and Enskog's, in units of ε p/τ."""

    along: float  # the stress along x over −u_x
    across: float  # the shear stress over −uy_x
    conductivity: float

    @classmethod
    def of(cls, problem: GasProblem) -> "FluidCoefficients":
        viscosity, freedom = 1 / (1 - problem.physics.nu), problem.freedom
        conductivity = (freedom / 2 + 1) * viscosity / problem.prandtl
        return cls(2 * (1 - 1 / freedom) * viscosity, viscosity, conductivity)
