"""Where such a gas's collocation points go: onto the ends, and into layers, fronts and fans."""

import torch
from torch import Tensor

from kinetic.neural.gas.general.boundaries import ON_AN_END
from kinetic.neural.gas.general.layout import Layout
from kinetic.neural.parts.dual import Plain
from kinetic.neural.parts.formulation import PAST_THE_END
from kinetic.neural.parts.geometry import pick

AT_ENDS, _NEAR_SITES, _IN_INITIAL_LAYER = 0.08, 0.4, 0.05  # shares of the points
_LAYER_DEPTH, _FRONT_WIDTHS = 12, 3  # mean free paths or times, and widths, that are sampled
_FAN_WIDTHS, _SHOCK_WIDTHS = 1.5, 6  # and around a jump, in time and in a steady state
_TOWARD_WALL, _TOWARD_START = 3, 1.4  # powers that crowd a uniform number toward 0
_EARLIEST = 1e-5  # of t_final


def place(layout: Layout, eps: Tensor, unit: Tensor) -> list[Tensor]:
    (when, where, early), axis = unit.split(1, -1), layout.axis
    t = layout.problem.horizon * (_EARLIEST + PAST_THE_END * when**_TOWARD_START)
    scales = layout.scales(eps)
    if len(layout.problem.initial.parts) > 1:
        t = torch.where(
            early < _IN_INITIAL_LAYER,
            t.minimum(_LAYER_DEPTH * scales.free_time * when + 1e-3 * t),
            t,
        )
    ends = 0 if axis.periodic else AT_ENDS
    rest = ((where - ends / 2) / (1 - ends)).clamp(0, 1)
    x = axis.at(rest)
    if len(layout.design.sites) or any(end.emits for end in layout.problem.ends):
        choice = rest / _NEAR_SITES
        near = pick(choice, _near_sites(layout, eps, t + 1e30 * layout.problem.steady, early))
        x = torch.where(
            choice < 1, axis.fold(near), axis.at((rest - _NEAR_SITES) / (1 - _NEAR_SITES))
        )
    x = torch.where(where < ends / 2, axis.low, torch.where(where > 1 - ends / 2, axis.high, x))
    return [t, layout.jumps.avoid(x).clamp(axis.at(ON_AN_END), axis.at(1 - ON_AN_END))]


def _near_sites(layout: Layout, eps: Tensor, t: Tensor, share: Tensor) -> Tensor:
    """As channels, a place in each layer, front and fan."""
    axis, scales = layout.axis, layout.scales(eps)
    flight, found = 1 / (1 / t + 1 / scales.free_time), []
    reaches = [_LAYER_DEPTH * flight * share**_TOWARD_WALL]
    reaches += [_FRONT_WIDTHS * (t * flight).sqrt() * share**2] * (not layout.problem.steady)
    for end, at, inward in zip(layout.problem.ends, (axis.low, axis.high), (1, -1), strict=False):
        deepest = axis.length * share**2
        found += [
            at + inward * (reach * layout.speed).minimum(deepest) for reach in reaches
        ] * end.emits
    if len(layout.design.sites):
        probe = Plain(layout.jumps.sites[..., :1] + 1e-3 * axis.length + 0 * t)
        width = 1e-3 * axis.length / layout.fans(scales, Plain(t), probe).value[..., :1]
        spread = 2 * share - 1
        spread = (
            _SHOCK_WIDTHS * spread * spread.abs() if layout.problem.steady else _FAN_WIDTHS * spread
        )
        found.append(layout.jumps.sites + spread * width.clamp(max=axis.length / 3))
    return torch.cat(found, -1)
