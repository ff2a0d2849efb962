"""The residual at a matt wall: what enters is isotropic, and is its share of what leaves."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.parts.formulation import Points
from kinetic.neural.transport.ansatz import Collided, Known, TransportAnsatz, Uncollided
from kinetic.neural.transport.folding import RayAxis
from kinetic.problems.parameters import varied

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
    free: Tensor  # f_free
    unseen: Tensor  # the inward current that is not in it, such as a beam's
    missed: Tensor  # what the directions miss of the current of 1 − b
    flux_weight: Tensor
    shape_weight: Tensor


def matt_ends(axis: RayAxis) -> list[int]:
    return [end for end in (0, 1) if axis.albedos[end] and not axis.mirrors[end]]


def wall_points(
    ansatz: TransportAnsatz, index: int, x: Tensor, known: Known, free: Uncollided
) -> WallPoints:
    axis, inward, absorbed = ansatz.tracer.axes[index], torch.zeros_like(x), torch.zeros_like(x)
    for end in matt_ends(axis):
        there = (x - axis.at(end)).abs() < 2 * ON_THE_WALL * axis.length
        inward, absorbed = (
            inward + there * (1 - 2 * end),
            absorbed + there.to(x.dtype) * (1 - varied(axis.albedos[end])),
        )
    speeds, weight = inward * ansatz.directions[index] * ansatz.weights, _WEIGHT / SHARE**0.5
    size, current = known.size.value, known.current.value[..., index, None]
    return WallPoints(
        inward=inward,
        absorbed=absorbed,
        entering=speeds.relu(),
        leaving=(-speeds).relu(),
        free=free.f,
        unseen=inward * free.currents[index] - (free.f * speeds).sum(-1, keepdim=True),
        missed=inward * free.missed_currents[index],
        flux_weight=weight / (absorbed * _LEAVING * size + current),
        shape_weight=speeds.relu().sqrt() * (weight / size),
    )


def residual(wall: WallPoints, state: Collided, index: int, remainder: Tensor) -> Tensor:
    """The net current has an output of its own, since at a white wall it is ε times the rest."""

    def flux(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum(-1, keepdim=True)

    mean = state.mean.value
    h, unseen = mean + state.deviation.value, wall.unseen - mean * wall.missed
    traced = wall.free - remainder * h
    f, current = h + traced, wall.inward * state.currents.value[..., index, None] + unseen
    balance = current + flux(traced, wall.entering - wall.leaving)
    balance = balance + wall.absorbed * (flux(f, wall.leaving) - unseen)
    level = flux(f, wall.entering) / (wall.entering.sum(-1, keepdim=True) + 1 - wall.inward.abs())
    return torch.cat([balance * wall.flux_weight, (f - level) * wall.shape_weight], -1)
