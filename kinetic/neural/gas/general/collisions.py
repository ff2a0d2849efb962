"""G less the Maxwellian on the nodes. It is of the deviation's size, and no digits cancel in it."""

from typing import NamedTuple

import torch
from torch import Tensor

from kinetic.neural.gas.general.velocities import Nodes
from kinetic.problems import GasProblem
from kinetic.problems.parameters import varied

_WIDENING = -0.7, 1.5  # the range of ES-BGK's relative change of the variance


class Local(NamedTuple):
    """The gas at some points, in the units of the nodes."""

    rho: Tensor
    u: Tensor
    T: Tensor
    gaussian: Tensor  # of unit mass
    deviation: tuple[Tensor, ...]
    stress: Tensor
    heat_flux: Tensor
    shear: Tensor


def beyond_maxwellian(problem: GasProblem, nodes: Nodes, gas: Local) -> list[Tensor] | None:
    """By component. None for BGK."""
    if problem.physics.nu:
        factors = _ellipsoidal(varied(problem.physics.nu), nodes, gas)
    elif problem.model == "shakhov":
        factors = _shakhov(problem, nodes, gas)
    else:
        return None
    return [gas.gaussian * factor for factor in factors[: nodes.count]]


def _ellipsoidal(nu: Tensor | float, nodes: Nodes, gas: Local) -> list[Tensor]:
    c, T = nodes.speeds - gas.u, gas.T
    wider = (nu * gas.stress / (gas.rho * T)).clamp(*_WIDENING)
    half = wider / (2 + wider)
    half_log = half * (1 + half**2 * (1 / 3 + half**2 * (1 / 5 + half**2 / 7)))  # of 1 + wider
    change = torch.expm1(c * c * (0.5 * wider / (T * (1 + wider))) - half_log)
    variance = T * (1 + wider)
    tilt = nu * gas.shear / (gas.rho * variance)
    tilted = tilt**2 * (c * c - variance)
    factors = [change, change * (nodes.transverse * T) + (1 + change) * (tilted - wider * T)]
    if nodes.count > 2:
        across = nu * (gas.deviation[3] @ nodes.weights[:, None]) / gas.rho
        factors += [(1 + change) * tilt * c, change * T + (1 + change) * (across + tilted)]
    return [gas.rho * factor for factor in factors]


def _shakhov(problem: GasProblem, nodes: Nodes, gas: Local) -> list[Tensor]:
    c, T = nodes.speeds - gas.u, gas.T
    z, scale = c * c / T, (1 - varied(problem.prandtl)) / ((nodes.transverse + 3) * T * T)
    along = scale * gas.heat_flux * c
    factors = [along * (z - 3), along * (z - 1) * (nodes.transverse * T)]
    if nodes.count > 2:
        across = (
            scale * ((c * c * gas.deviation[2] + gas.deviation[4]) @ nodes.weights[:, None]) / 2
        )
        factors += [
            across * T * (z - 1),
            along * T * (z - 1),
            across * ((nodes.transverse + 2) * T * T) * (z + 1),
        ]
    return factors
