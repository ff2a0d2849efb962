"""The residual at a matt wall: what enters is isotropic, and is its share of what leaves."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.parts.formulation import Points
from kinetic.neural.transport.ansatz import Known, TransportAnsatz
from kinetic.neural.transport.folding import RayAxis

ON_THE_WALL = 1e-12  # of an axis
SHARE = 0.08  # of the points, on the matt walls of an axis

_WEIGHT = 2.0
_LEAVING = 0.25  # about the flux of a unit density through a wall


@dataclass
class WallPoints(Points):
    """Of one axis. Away from its matt walls, `inward` is 0."""

    inward: Tensor
    absorbed: Tensor  # the share of what arrives
    entering: Tensor  # the weights of ⟨|v| f⟩ over the directions that enter
    leaving: Tensor
    flux_weight: Tensor
    shape_weight: Tensor


def matt_ends(axis: RayAxis) -> list[int]:
    return [end for end in (0, 1) if axis.albedos[end] and not axis.mirrors[end]]


def wall_points(ansatz: TransportAnsatz, index: int, x: Tensor, known: Known) -> WallPoints:
    axis, inward, absorbed = ansatz.tracer.axes[index], torch.zeros_like(x), torch.zeros_like(x)
    for end in matt_ends(axis):
        there = (x - axis.at(end)).abs() < 2 * ON_THE_WALL * axis.length
        inward, absorbed = (
            inward + there * (1 - 2 * end),
            absorbed + there * (1 - axis.albedos[end]),
        )
    speeds, weight = inward * ansatz.directions[index] * ansatz.weights, _WEIGHT / SHARE**0.5
    size, current = known.size.value, known.current.value[..., index, None]
    return WallPoints(
        inward=inward,
        absorbed=absorbed,
        entering=speeds.relu(),
        leaving=(-speeds).relu(),
        flux_weight=weight / (absorbed * _LEAVING * size + current),
        shape_weight=speeds.relu().sqrt() * (weight / size),
    )


def residual(wall: WallPoints, f: Tensor, current: Tensor, unseen: Tensor) -> Tensor:
    """`current` is along the axis. Its part `unseen`, a beam for one, is not in f."""
    leaving = (f * wall.leaving).sum(-1, keepdim=True) - wall.inward * unseen
    entering = (f * wall.entering).sum(-1, keepdim=True)
    level = entering / (wall.entering.sum(-1, keepdim=True) + 1 - wall.inward.abs())
    balance = wall.inward * current + wall.absorbed * leaving
    return torch.cat([balance * wall.flux_weight, (f - level) * wall.shape_weight], -1)
