"""A semiconductor in the units of its design, on its velocity nodes."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import Axis, without_moments
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.semiconductor.design import DeviceDesign
from kinetic.problems import SemiconductorProblem
from kinetic.problems.parameters import varied
from kinetic.results import Velocities

_TAPER = 3  # the network's part of f falls to e^−3 of its size at the last node on either side
_STENCIL, _STENCIL_SCALE = (45, -9, 1), 60  # sixth order keeps the low moments of ∂f/∂w exact
_GRADIENT_WEIGHT = 0.2  # φ_x + E against Gauss's law: φ only follows E, and should not pull at it


class ScaledDevice:
    """ρ, E and φ are in units of `density`, `field` and `potential`, and v is `speed` · w."""

    def __init__(self, problem: SemiconductorProblem, design: DeviceDesign, device: str) -> None:
        self.physics, units = problem.physics, design.units
        (self.axis,) = Axis.all_of(problem, periodic=False)
        self.density, self.potential, self.field = units.density, units.potential, units.field
        self.debye_length, self.spacing = units.debye_length, design.spacing

        self._w = w = design.nodes()
        self.velocities = self.speed * w
        self._mass = np.exp(-(w**2) / 2).sum() * self.spacing
        envelope = np.exp(-_TAPER * (w / np.where(w > 0, w[-1], w[0])) ** 2)

        def single(array: np.ndarray) -> Tensor:
            return torch.tensor(array, dtype=torch.float32, device=device)

        self.nodes, self.envelope = single(w), single(envelope)
        self.maxwellian = single(self._maxwellian(w))
        self.massless = single(without_moments(np.ones((len(w), 1)), envelope))
        self.current = single(w[:, None] * self.spacing)
        self._derivative = single(_differences(len(w), self.spacing))

    @property
    def speed(self) -> Any:
        temperature = varied(self.physics.temperature)
        return temperature.sqrt() if isinstance(temperature, Tensor) else math.sqrt(temperature)

    @property
    def relaxation_time(self) -> Any:
        return varied(self.physics.beta) / self.density

    def _maxwellian(self, w: np.ndarray) -> np.ndarray:
        """With unit mass on the nodes."""
        return np.exp(-(w**2) / 2) / self._mass

    def doping(self, x: Tensor) -> Tensor:
        return self.physics.doping(x=x) / self.density

    def linear_potential(self, centred: Dual) -> Dual:
        """The straight line between the contacts' potentials."""
        return (centred + 1) * (0.5 * varied(self.physics.bias) / self.potential)

    def velocity_slope(self, rho: Tensor, g: Tensor) -> Tensor:
        """∂f/∂w for f = ρM + g."""
        return g @ self._derivative - rho * (self.nodes * self.maxwellian)

    def poisson(self, charge: Tensor, field: Dual, potential: Dual) -> Tensor:
        """The residuals of βE_x + ρ − c = 0 and φ_x + E = 0."""
        gauss = field.slope[1] * (self.field * self.relaxation_time) + charge
        gradient = potential.slope[1] * (self.potential / self.field) + field.value
        return torch.cat([gauss, gradient * _GRADIENT_WEIGHT], -1)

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
            # f is asked of one member of a family at a time.
            speed = float(torch.as_tensor(self.speed, dtype=torch.float64).ravel()[0])
            f = rho * rho.new_tensor(self._maxwellian(v / speed))
            f = f + applied(g, between_even_nodes(speed * self._w, v))
            fields["f"] = f * (self.density / speed)
        return fields


def _differences(count: int, spacing: float) -> np.ndarray:
    """What takes a row of values on even nodes to its slopes. No mass leaves through the ends."""
    shifts = [c * (np.eye(count, k=-k) - np.eye(count, k=k)) for k, c in enumerate(_STENCIL, 1)]
    derivative = np.sum(shifts, 0) / (_STENCIL_SCALE * spacing)
    return derivative - np.diag(derivative.sum(1))
