"""A gas problem's scales, its velocity grid, and the particles that have not yet collided."""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.geometry import (
    Axis,
    gauss,
    gauss_panels,
    limited_slope,
    wavenumber,
)
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.problems import GasProblem

_MAX_NODES = 96
_MAX_PANELS = 64


class GasData:
    """Densities are in units of `density`, and a velocity v is `drift` + `speed` · w."""

    def __init__(self, problem: GasProblem, device: str) -> None:
        self.problem, self.dims = problem, problem.physics.velocity_dims
        self.axis = Axis("x", *problem.domain.x, problem.periodic)
        formulas = problem.initial.rho, problem.initial.u, problem.initial.T
        rho, u, T = (formula(x=self.axis.grid()) for formula in formulas)
        self.density, self.speed = float(rho.mean()), math.sqrt(T.mean())
        self.drift = float(u.max() + u.min()) / 2
        self.frequency = float(problem.physics.tau(rho=rho, T=T).mean())
        self.signal_speed = float(np.abs(u).max() + math.sqrt(problem.gamma * T.max()))
        self.jumps = self.axis.jumps(formulas)

        primitives = np.column_stack([np.log(rho), u / self.speed, np.log(T)])
        primitives -= primitives.mean(0)
        self.amplitude = float(np.clip(np.ptp(primitives), 1e-3, 1))
        self.wavenumber = wavenumber(primitives, self.axis)
        self.steepening = problem.t_final * self._steepening_rate(rho, u, T)

        # Pressure differences drive flows, and meeting streams turn into heat.
        contrast = min(float(np.ptp(np.log(rho * T))), 5.0)
        hot = T.max() * math.exp(0.1 * contrast) + np.ptp(u) ** 2 / (2 * self.dims + 2)
        reach = np.ptp(u) / 2 + 5.0 * math.sqrt(hot)
        count = min(2 * math.ceil(reach / (0.7 * math.sqrt(T.min()))), _MAX_NODES)
        self.nodes = np.linspace(-reach, reach, count) / self.speed
        spacing = 2 * reach / (count - 1) / math.sqrt(T.min())
        check_velocity_spacing(spacing, "the initial T or u varies so widely")
        self.hot = hot / self.speed**2

        # Free streaming turns variation in x into variation in v, which the panels resolve.
        reach = np.ptp(u) / 2 + 5.5 * math.sqrt(T.max())
        width = min(2 * math.sqrt(T.min()), 2.5 / (self.wavenumber * problem.t_final))
        edges = np.linspace(-reach, reach, min(math.ceil(2 * reach / width), _MAX_PANELS) + 1)
        self._edges = torch.tensor(edges / self.speed, dtype=torch.float32, device=device)
        self._rule = [torch.tensor(a, dtype=torch.float32, device=device) for a in gauss(5)]
        laps = (-1, 0, 1) if problem.periodic else (0,)
        images = [site + lap * self.axis.length for site in self.jumps for lap in laps]
        self._images = torch.tensor(images, dtype=torch.float64, device=device)

    def _steepening_rate(self, rho: np.ndarray, u: np.ndarray, T: np.ndarray) -> float:
        """One over the time in which sound waves from smooth data break."""
        gamma, step = self.problem.gamma, self.axis.length / len(rho)
        shear, push = (limited_slope(q[:-2], q[1:-1], q[2:], step) for q in (u, np.log(rho * T)))
        return float((gamma + 1) / 4 * np.max(np.sqrt(T[1:-1] / gamma) * np.abs(push) - shear))

    def initial(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The scaled ρ, u and T at t = 0."""
        data = self.problem.initial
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

    def maxwellian_moments(self, rho: Tensor, u: Tensor, T: Tensor) -> Tensor:
        """The channels ⟨1⟩, ⟨w⟩, ⟨|w|²⟩, ⟨w²⟩ and ⟨w|w|²⟩: three conserved, then two fluxes."""
        momentum, pressure = rho * u, rho * T
        stress = momentum * u + pressure
        energy = stress + (self.dims - 1) * pressure
        return torch.cat([rho, momentum, energy, stress, u * (energy + 2 * pressure)], -1)

    def macroscopic(self, moments: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The scaled ρ, u, T and Θ₁₁ from the five moments."""
        rho, specific = moments[..., :1], moments[..., 1:4] / moments[..., :1]
        u, energy, stress = specific.split(1, -1)
        return rho, u, ((energy - u * u) / self.dims).clamp(min=1e-6), stress - u * u

    def gaussian(self, T: Tensor, longitudinal: Tensor) -> tuple[Tensor, Tensor]:
        """The temperatures of the equilibrium G along x and across it."""
        if not (nu := self.problem.physics.nu):
            return T, T
        along = torch.lerp(T, longitudinal, nu).clamp(0.01 * T, 0.99 * self.dims * T)
        return along, (self.dims * T - along) / (self.dims - 1)

    def report(self, moments: Tensor, eps: Tensor) -> dict[str, Tensor]:
        """The output fields, in the problem's units, from the five moments."""
        rho, u, T, longitudinal = self.macroscopic(moments)
        convected = rho * u * (u * u + self.dims * T + 2 * longitudinal)
        skew = self.dims / (self.dims - 1) if self.dims > 1 else 0
        return {
            "rho": rho * self.density,
            "u": self.drift + self.speed * u,
            "T": T * self.speed**2,
            "heat_flux": (moments[..., 4:] - convected) * (self.density * self.speed**3 / 2) / eps,
            "anisotropy": (longitudinal / T - 1).abs() * math.sqrt(skew),
        }

    def streamed(self, t: Tensor, x: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """The collisionless distribution at velocities w, and its transverse temperature."""
        origin = x.to(w.dtype) - (self.drift + self.speed * w) * t.to(w.dtype)
        rho, u, T = self.initial(self.axis.fold(origin))
        return maxwellian(rho, u, T, w), T

    def streamed_moments(self, t: Tensor, x: Tensor, share: Tensor) -> Tensor:
        """The five moments of `streamed`. Points where its `share` of f is 0 may be left out."""
        if x.device.type != "cpu" or share.all():  # on a GPU, selecting would make the host wait
            return self._integrate(t, x)
        moments = x.new_zeros(*x.shape[:-1], 5, dtype=torch.float32)
        needed = share[..., 0] > 0
        if needed.any():
            moments[needed] = self._integrate(t[needed], x[needed])
        return moments

    def _integrate(self, t: Tensor, x: Tensor) -> Tensor:
        """Panels end where the streamed distribution jumps in w."""
        edges = self._edges
        if self.jumps:
            fronts = (((x - self._images) / t - self.drift) / self.speed).float()
            fronts = fronts.clamp(edges[0], edges[-1])
            edges = torch.cat([edges.expand(*x.shape[:-1], -1), fronts], -1)
        w, weights = gauss_panels(edges, *self._rule)
        f, T = self.streamed(t, x, w)
        mass = f * weights
        momentum = mass * w
        stress = momentum * w
        energy = stress if self.dims == 1 else torch.addcmul(stress, mass, T, value=self.dims - 1)
        parts = mass, momentum, energy, stress, energy * w
        return torch.cat([part.sum(-1, keepdim=True) for part in parts], -1)


def halves(f: Tensor, transverse: Tensor, dims: int) -> Tensor:
    """f, followed in 2 and 3 velocity dimensions by its energy in one transverse direction."""
    return f if dims == 1 else torch.cat([f, f * transverse], -1)


def moment_matrix(w: np.ndarray, dims: int) -> np.ndarray:
    """What takes `halves` on the uniform grid w to the five moments."""
    moments = np.column_stack([w**0, w, w**2, w**2, w**3])
    if dims > 1:
        moments = np.vstack([moments, (dims - 1) * np.column_stack([0 * w, 0 * w, w**0, 0 * w, w])])
    return moments * (w[1] - w[0])


def maxwellian(rho: Tensor, u: Tensor, T: Tensor, w: Tensor) -> Tensor:
    """The Gaussian in one velocity component. Its far tail is cut short of denormal numbers."""
    exponent = ((w - u).square() * (-0.5 / T)).clamp(min=-30)
    return exponent.exp() * (rho * (2 * math.pi * T).rsqrt())
