"""The residual at a gas's outflow ends: zero gradient for whatever enters."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.gas.scaled import ScaledGas
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points


@dataclass
class OutflowPoints(Points):
    inward: Tensor  # 0 away from the ends
    particle_weight: Tensor
    wave_weight: Tensor


def outflow(gas: ScaledGas, ends: OutflowPoints, primitives: Dual, slopes: Tensor) -> Tensor:
    """Particles enter a rarefied gas, and waves a fluid. `slopes` are those of h on the nodes, each
    times its speed into the domain."""
    gamma = gas.problem.gamma
    _, u, log_T = primitives.value.detach().split(1, -1)
    d_rho, d_u, d_T = primitives.slope[1].split(1, -1)
    sound = (gamma * log_T.exp()).sqrt()
    squeeze, mach = (d_rho + d_T) / gamma, d_u / sound
    speeds = gas.drift + gas.speed * torch.cat([u - sound, u, u + sound], -1)
    heights = torch.cat([squeeze - mach, squeeze - d_rho, squeeze + mach], -1)
    waves = (ends.inward * speeds).relu() * heights
    return torch.cat([slopes * ends.particle_weight, waves * ends.wave_weight], -1)
