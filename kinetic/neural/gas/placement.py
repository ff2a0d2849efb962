"""Where a gas's collocation points go: into the fans, and onto the ends."""

import torch
from torch import Tensor

from kinetic.neural.gas.start import Start
from kinetic.neural.parts.formulation import PAST_THE_END
from kinetic.neural.parts.geometry import pick, with_ends

_EARLIEST = 1e-4  # of t_final: slopes in a fan grow as 1/t
_IN_FANS = 0.8  # the share of the points that go into the fans, where the solution changes
_FARTHEST = 0.9999  # of the Gaussian that they are drawn from
_AT_ENDS = 0.04  # the share that lies on the two ends


def place(start: Start, eps: Tensor, unit: Tensor) -> list[Tensor]:
    """The ends and each fan have a stretch of the second number to themselves, so that a histogram
    in it tells them apart."""
    axis, design, (when, where) = start.axis, start.design, unit.split(1, -1)
    t = start.gas.problem.t_final * (_EARLIEST + when * PAST_THE_END)

    def inside(share: Tensor) -> Tensor:
        if not design.fans:
            return axis.at(share)
        choice, rarefaction = share / _IN_FANS, 1 / (1 + t * design.frequency / eps)
        centred = 2 * (choice * len(design.fans)).frac() - 1
        reach = torch.erfinv(centred * _FARTHEST) * (1 + rarefaction.sqrt())  # wider in free flight
        in_fan = pick(choice, start.sites + t * (start.speeds + reach * start.spreads))
        even = axis.at((share - _IN_FANS) / (1 - _IN_FANS))
        return torch.where(choice < 1, axis.wrap(in_fan), even)

    x = inside(where) if axis.periodic else with_ends(axis, where, _AT_ENDS, inside)
    return [t, start.jumps.avoid(x)]
