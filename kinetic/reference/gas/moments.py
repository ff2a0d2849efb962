"""The reduced distributions, their moments, and the fields that those give.

f is held by its integrals over everything but v₁, against 1, e, v₂, v₂² and v₂e. Here e is |v⊥|²,
in which internal degrees of freedom count as more components. The reduction is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from kinetic.problems import GasProblem
from kinetic.reference.cuda import shared

COMPONENTS = 5
ALONG_Y, ALONG_Y_SQUARED, CARRIED = 2, 3, 4  # the components after 1 and e
# The moments that the collisions need: the component of each, and its power of v₁.
COMPONENT = (0, 0, 0, 0, 1, 1, 2, 2, 2, 3, 4)
POWER = (0, 1, 2, 3, 0, 1, 0, 1, 2, 0, 0)
MOMENTS = len(POWER)


class Molecules(NamedTuple):
    """The numbers that define a gas's collisions."""

    components: int  # the leading ones that this problem needs
    freedom: float
    nu: float
    prandtl: float  # Shakhov's; 1 in the other models

    @classmethod
    def of(cls, problem: GasProblem) -> "Molecules":
        prandtl = problem.prandtl if problem.model == "shakhov" else 1.0
        components = 4 + (prandtl != 1) if problem.sheared else 1 + (problem.freedom > 1)
        return cls(components, float(problem.freedom), float(problem.physics.nu), float(prandtl))

    @property
    def moments(self) -> int:
        return sum(component < self.components for component in COMPONENT)


@shared
def central(m: Any, freedom: float) -> tuple[Any, ...]:
    """From the MOMENTS: u, T, uy; Θ₁₁, Θ₂₂, Θ₁₂; and the heat fluxes along x and y."""
    volume = 1 / m[0]
    u, uy = m[1] * volume, m[6] * volume
    along, across, shear = m[2] * volume - u * u, m[9] * volume - uy * uy, m[7] * volume - u * uy
    T = (along + m[4] * volume - uy * uy) / freedom
    heat = m[3] - 3 * u * m[2] + 2 * u * u * m[1] + m[5] - u * m[4] - 2 * uy * m[0] * shear
    heat_y = m[8] - 2 * u * m[7] + u * u * m[6] + m[10] - uy * (m[4] + m[0] * (along + 2 * across))
    return u, T, uy, along, across, shear, heat / 2, heat_y / 2


@shared
def transverse_mean(component: int, T: Any, uy: Any, freedom: float) -> Any:
    """A component of a Maxwellian, over the first one."""
    if component == 0:
        return 1.0 + 0.0 * T
    if component == ALONG_Y:
        return uy + 0.0 * T
    if component == CARRIED:
        return uy * ((freedom + 1) * T + uy * uy)
    return (freedom - 1 if component == 1 else 1.0) * T + uy * uy


@shared
def pushed_along_y(component: int, first: Any, second: Any, along_y: Any, squared: Any) -> Any:
    """The rate at which a unit force along y changes a component, from the first four."""
    if component == ALONG_Y:
        return first
    return second + 2 * squared if component == CARRIED else 2 * along_y * (component > 0)


def moments_of(f: np.ndarray, v: np.ndarray, weights: Any) -> np.ndarray:
    """(MOMENTS, node), from f as (component, velocity, node)."""
    each = np.zeros((COMPONENTS, max(POWER) + 1, f.shape[-1]))
    each[: len(f)] = (weights * v ** np.arange(max(POWER) + 1)[:, None]) @ f
    return each[COMPONENT, POWER]


def maxwellian_moments(state: np.ndarray, gas: Molecules) -> np.ndarray:
    """(MOMENTS, point), from (ρ u T uy, point)."""
    rho, u, T, uy = state
    powers = 1.0, u, u * u + T, u * (u * u + 3 * T)
    means = [
        transverse_mean(k, T, uy, gas.freedom) * (k < gas.components) for k in range(COMPONENTS)
    ]
    return np.array([rho * means[k] * powers[p] for k, p in zip(COMPONENT, POWER, strict=True)])


def field_rows(m: np.ndarray, gas: Molecules) -> np.ndarray:
    """ρ, u, T, the heat flux and (Θ₁₁ − T)/T. A sheared gas has uy after T, and at the end
    (Θ₂₂ − T)/T and the shear stress."""
    u, T, uy, along, across, shear, heat, _ = central(m, gas.freedom)
    if gas.components <= ALONG_Y:
        return np.array([m[0], u, T, heat, along / T - 1])
    return np.array([m[0], u, T, uy, heat, along / T - 1, across / T - 1, m[0] * shear])


def primary_count(rows: int) -> int:
    """How many of so many `field_rows` are primary. The heat flux comes next."""
    return 3 if rows == row_count(False) else 4


def row_count(sheared: bool) -> int:
    return 8 if sheared else 5


def named_fields(values: np.ndarray, problem: GasProblem) -> dict[str, np.ndarray]:
    """The result's fields, from `field_rows` as (time, row, point)."""
    dims, others = problem.physics.velocity_dims, problem.freedom - 1
    if problem.sheared:
        rho, u, T, uy, heat_flux, along, across, stress = values.swapaxes(0, 1)
    else:
        rho, u, T, heat_flux, along = values.swapaxes(0, 1)
        uy, stress, across = 0 * u, 0 * u, -along / (others or 1)
    third = -(along + across) / (others - 1) if dims == 3 else 0  # like each internal one
    square = along**2 * (others > 0) + across**2 * (dims > 1) + third**2
    anisotropy = np.sqrt(square + 2 * (stress / (rho * T)) ** 2)
    fields = {"rho": rho, "u": u, "T": T, "heat_flux": heat_flux, "anisotropy": anisotropy}
    return fields | ({"uy": uy, "shear_stress": stress} if dims > 1 else {})
