"""A semiconductor problem's scales and velocity grid."""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import Axis, without_moments
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.problems import SemiconductorProblem
from kinetic.results import Velocities

_MAX_NODES = 64


class Device:
    """ρ, E and φ are in units of `density`, `field` and `potential`, and v is `speed` · w."""

    def __init__(
        self, problem: SemiconductorProblem, device: str, nodes: int | None = None
    ) -> None:
        self.physics = physics = problem.physics
        self.axis = Axis("x", *problem.domain.x, periodic=False)
        self.profile = physics.doping(x=self.axis.grid())
        self.density, self.speed = float(self.profile.max()), math.sqrt(physics.temperature)
        self.relaxation_time = physics.beta / self.density
        self.debye_length = min(self.speed * math.sqrt(self.relaxation_time), self.axis.length / 4)
        # The built-in voltage is bounded by the charge that there is to separate.
        built_in = min(
            physics.temperature * min(np.ptp(np.log(self.profile)), 3.0),
            np.ptp(self.profile) * self.axis.length**2 / (8 * physics.beta),
        )
        self.potential = float(abs(physics.bias) + built_in) or physics.temperature
        self.field = float(
            max(self.potential / self.axis.length, built_in / (6 * self.debye_length))
        )

        # Electrons gain at most the bias in energy, and at most what the field gives in the time.
        gain = min(2 * abs(physics.bias), 8 * self.field**2 * problem.t_final) / physics.temperature
        ends = np.sqrt(22 + np.array([physics.bias < 0, physics.bias > 0]) * 1.5 * gain)
        self.spacing = float(ends.sum() / nodes if nodes else max(0.5, ends.sum() / _MAX_NODES))
        if not nodes:
            check_velocity_spacing(self.spacing, "the bias is so large")
        below, above = np.ceil(ends / self.spacing)
        w = (np.arange(-below, above) + 0.5) * self.spacing
        self.velocities = self.speed * w

        maxwellian = np.exp(-(w**2) / 2) / (np.exp(-(w**2) / 2).sum() * self.spacing)
        envelope = np.exp(-3 * (w / np.where(w > 0, w[-1], w[0])) ** 2)
        # Sixth-order differences, which keep the low moments of ∂f/∂w exact.
        stencil = {1: 45, 2: -9, 3: 1}
        shifts = [c * (np.eye(len(w), k=-k) - np.eye(len(w), k=k)) for k, c in stencil.items()]
        derivative = np.sum(shifts, 0) / (60 * self.spacing)
        derivative -= np.diag(derivative.sum(1))  # no mass leaves through the ends
        massless = without_moments(np.ones((len(w), 1)), envelope)
        (
            self.nodes,
            self.maxwellian,
            self.envelope,
            self.massless,
            self.current,
            self._derivative,
        ) = (
            torch.tensor(array, dtype=torch.float32, device=device)
            for array in (w, maxwellian, envelope, massless, w[:, None] * self.spacing, derivative)
        )

    def doping(self, x: Tensor) -> Tensor:
        return self.physics.doping(x=x) / self.density

    def linear_potential(self, centred: Dual) -> Dual:
        """The straight line between the contacts' potentials."""
        return (centred + 1) * (0.5 * self.physics.bias / self.potential)

    def velocity_slope(self, rho: Tensor, g: Tensor) -> Tensor:
        """∂f/∂w for f = ρM + g."""
        return g @ self._derivative - rho * (self.nodes * self.maxwellian)

    def poisson(self, charge: Tensor, field: Dual, potential: Dual) -> Tensor:
        """The residuals of βE_x + ρ − c = 0 and φ_x + E = 0."""
        gauss = field.slope[1] * (self.field * self.relaxation_time) + charge
        gradient = potential.slope[1] * (self.potential / self.field) + field.value
        return torch.cat([gauss, gradient * 0.2], -1)

    def report(
        self, eps: Tensor, rho: Tensor, field: Tensor, potential: Tensor, g: Tensor, v: Velocities
    ) -> dict[str, Tensor]:
        """The output fields in the problem's units, for f = ρM + g."""
        current = g @ self.current.to(g.dtype) * (self.density * self.speed)
        fields = {
            "rho": rho * self.density,
            "E": field * self.field,
            "phi": potential * self.potential,
            "J": current,
            "J_over_eps": current / eps,
        }
        if isinstance(v, np.ndarray):
            mass = np.exp(-((self.velocities / self.speed) ** 2) / 2).sum() * self.spacing
            f = rho * rho.new_tensor(np.exp(-((v / self.speed) ** 2) / 2) / mass)
            f = f + applied(g, between_even_nodes(self.velocities, v))
            fields["f"] = f * (self.density / self.speed)
        return fields
