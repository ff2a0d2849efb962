"""The residuals at the ends: what enters, against what a wall, a mirror or an inflow sends."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.gas.general.ansatz import GeneralAnsatz
from kinetic.neural.gas.general.velocities import Nodes
from kinetic.neural.parts.formulation import Points

ON_AN_END = 1e-12  # of the domain


@dataclass
class EndPoints(Points):
    """Away from the ends, `inward` and the four shares are 0."""

    inward: Tensor
    sent: Tensor  # ρ, u, T and uy, in the design's units
    poured: Tensor  # 1 at an inflow
    matt: Tensor  # the shares that a wall sends back diffusely,
    specular: Tensor  # and as a mirror
    open: Tensor  # 1 at zero gradient


def end_points(ansatz: GeneralAnsatz, t: Tensor, x: Tensor) -> EndPoints:
    axis, density, speed = ansatz.axis, ansatz.design.units.density, ansatz.speed
    left, right = ((x - at).abs() < 2 * ON_AN_END * axis.length for at in (axis.low, axis.high))
    t, found = t.clamp(max=1e30), []
    for end in ansatz.problem.ends:
        units = {"rho": density, "u": speed, "T": speed**2, "uy": speed, "accommodation": 1.0}
        *sent, share = (end.value(key)(t=t) / unit for key, unit in units.items())
        matt, one = share * (end.emits and end.closed), 1 + 0 * t
        kinds = (
            one * (end.kind == "inflow"),
            matt,
            (1 - matt) * end.closed,
            one * (end.kind == "outflow"),
        )
        found.append(torch.cat([*sent, *kinds], -1))
    given, shares = torch.where(left, found[0], found[1]).split(4, -1)
    return EndPoints(
        left.to(x.dtype) - right.to(x.dtype), given, *(shares * (left | right)).split(1, -1)
    )


def entering(
    nodes: Nodes, ends: EndPoints, f: list[Tensor], uy: Tensor, unit: Tensor
) -> list[Tensor]:
    """By component, f less what it should be. It has a meaning at the velocities that enter."""
    rho, u, T, slide = ends.sent.split(1, -1)
    sent = nodes.gaussian(u / unit, T / unit**2)
    speeds = ends.inward * nodes.speeds * nodes.weights
    arriving = (f[0] * (-speeds).relu()).sum(-1, keepdim=True)
    height = ends.poured * rho + ends.matt * arriving / (
        (sent * speeds.relu()).sum(-1, keepdim=True) + 1e-6 * (1 - ends.matt.sign())
    )
    means = nodes.means(T / unit**2, (slide - uy) / unit)
    return [
        part * (1 - ends.open) - ends.specular * (part @ nodes.opposite) - sent * (height * mean)
        for part, mean in zip(f, means, strict=True)
    ]
