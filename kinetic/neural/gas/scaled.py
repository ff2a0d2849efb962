"""A gas in the units of its design: the initial data, the moments and the equilibrium."""

import math
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import Axis
from kinetic.problems import GasProblem

Field = TypeVar("Field", Tensor, Dual)

MOMENTS = 5  # ⟨1⟩, ⟨w⟩, ⟨|w|²⟩, ⟨w²⟩ and ⟨w|w|²⟩: three conserved, then two fluxes
_COLDEST = 1e-6  # an untrained network's moments may give no positive T
_SHARES = 0.01, 0.99  # keep ES-BGK's Gaussian positive definite, along x and across it
# A Gaussian's tail is cut short of denormal numbers, which are very slow.
_LEAST_EXPONENT = {torch.float32: -30, torch.float64: -60}


class GasUnits(Schema):
    """Densities are in units of `density`, and a velocity v is `drift` + `speed` · w."""

    density: float
    speed: float
    drift: float


class ScaledGas:
    """Its arguments and results are in `GasUnits`, unless they say otherwise. `dims` counts the
    internal degrees of freedom too."""

    def __init__(self, problem: GasProblem, units: GasUnits) -> None:
        self.problem, self.dims = problem, problem.freedom
        (self.axis,) = Axis.all_of(problem, problem.periodic)
        self.density, self.speed, self.drift = units.density, units.speed, units.drift

    def collision_frequency(self, rho: Tensor, T: Tensor, x: Tensor | None = None) -> Tensor:
        place = {} if x is None else {"x": x}
        return self.problem.physics.tau(rho=rho * self.density, T=T * self.speed**2, **place)

    def initial(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The scaled ρ, u and T at t = 0."""
        (data,) = self.problem.initial.parts.values()
        return (
            data.rho(x=x) / self.density,
            (data.u(x=x) - self.drift) / self.speed,
            data.T(x=x) / self.speed**2,
        )

    def primitives(self, x: Tensor) -> Tensor:
        """log ρ, u and log T at t = 0, as channels."""
        rho, u, T = self.initial(x)
        return torch.cat([rho.log(), u, T.log()], -1)

    def conserved(self, x: Tensor) -> Tensor:
        """Mass, momentum and twice the energy at t = 0, as channels."""
        return self.maxwellian_moments(*self.initial(x))[..., :3]

    def maxwellian_moments(self, rho: Field, u: Field, T: Field) -> Field:
        """The five moments, as channels."""
        momentum, pressure = rho * u, rho * T
        stress = momentum * u + pressure
        energy = stress + (self.dims - 1) * pressure
        parts = [rho, momentum, energy, stress, u * (energy + 2 * pressure)]
        return Dual.cat(parts) if isinstance(rho, Dual) else torch.cat(parts, -1)

    def flux(self, moments: Tensor) -> Tensor:
        """Of the three conserved moments, from all five."""
        carried = torch.cat([moments[..., 1:2], moments[..., 3:]], -1)
        return self.drift * moments[..., :3] + self.speed * carried

    def macroscopic(self, moments: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The scaled ρ, u, T and Θ₁₁ from the five moments."""
        rho, specific = moments[..., :1], moments[..., 1:4] / moments[..., :1]
        u, energy, stress = specific.split(1, -1)
        return rho, u, ((energy - u * u) / self.dims).clamp(min=_COLDEST), stress - u * u

    def gaussian(self, T: Tensor, longitudinal: Tensor) -> tuple[Tensor, Tensor]:
        """The temperatures of the equilibrium G along x and across it."""
        if not (nu := self.problem.physics.nu):
            return T, T
        along = torch.lerp(T, longitudinal, nu).clamp(_SHARES[0] * T, _SHARES[1] * self.dims * T)
        return along, (self.dims * T - along) / (self.dims - 1)

    def heat_flux(self, moments: Tensor) -> Tensor:
        """Twice it."""
        rho, u, T, longitudinal = self.macroscopic(moments)
        return moments[..., 4:] - rho * u * (u * u + self.dims * T + 2 * longitudinal)

    def skewness(self, moments: Tensor, w: Tensor) -> Tensor:
        """Shakhov's G over the Maxwellian, as `halves`."""
        rho, u, T, _ = self.macroscopic(moments)
        scale = (1 - self.problem.prandtl) / (2 * self.dims + 4) / (rho * T * T)
        odd, square = (w - u) * (self.heat_flux(moments) * scale), (w - u).square() / T
        return 1 + torch.cat([odd * (square - 3), odd * (square - 1)][: 1 + (self.dims > 1)], -1)

    def report(self, moments: Tensor, eps: Tensor) -> dict[str, Tensor]:
        """The output fields, in the problem's units, from the five moments."""
        rho, u, T, longitudinal = self.macroscopic(moments)
        others = self.problem.physics.velocity_dims - 1
        skew = 1 + others / (self.dims - 1) ** 2 if self.dims > 1 else 0
        fields = {
            "rho": rho * self.density,
            "u": self.drift + self.speed * u,
            "T": T * self.speed**2,
            "heat_flux": self.heat_flux(moments) * (self.density * self.speed**3 / 2) / eps,
            "anisotropy": (longitudinal / T - 1).abs() * math.sqrt(skew),
        }
        return fields | ({"uy": 0 * rho, "shear_stress": 0 * rho} if others else {})


def halves(f: Tensor, transverse: Tensor, dims: float) -> Tensor:
    """f, followed in 2 and 3 velocity dimensions by its energy in one transverse direction."""
    return f if dims == 1 else torch.cat([f, f * transverse], -1)


def moment_matrix(w: np.ndarray, dims: float) -> np.ndarray:
    """What takes `halves` on the uniform grid w to the five moments."""
    moments = np.column_stack([w**0, w, w**2, w**2, w**3])
    if dims > 1:
        moments = np.vstack([moments, (dims - 1) * np.column_stack([0 * w, 0 * w, w**0, 0 * w, w])])
    return moments * (w[1] - w[0])


def maxwellian(rho: Tensor, u: Tensor, T: Tensor, w: Tensor) -> Tensor:
    """The Gaussian in one velocity component."""
    exponent = (w - u).square() * (-0.5 / T)
    exponent = exponent.clamp(min=_LEAST_EXPONENT[exponent.dtype])
    return exponent.exp() * (rho * (2 * math.pi * T).rsqrt())
