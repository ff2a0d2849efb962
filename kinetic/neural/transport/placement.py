"""Where transport's collocation points go: into the initial layer, the fronts and their layers."""

import torch
from torch import Tensor

from kinetic.neural.parts.devices import beside
from kinetic.neural.parts.dual import Plain
from kinetic.neural.parts.formulation import PAST_THE_END
from kinetic.neural.parts.geometry import pick
from kinetic.neural.transport.ansatz import TransportAnsatz
from kinetic.neural.transport.folding import RayAxis
from kinetic.neural.transport.fronts import Sites
from kinetic.neural.transport.walls import ON_THE_WALL, SHARE, matt_ends

_LAYER_DEPTH = 14  # mean free paths or times, out to which a kinetic layer is sampled
_FRONT_WIDTHS = 3  # and a front
_IN_INITIAL_LAYER, _AT_SITES = 0.04, 0.6  # shares of the points
_IN_A_PULSE, _INTERLEAVED = 0.7, 25  # and their share in each of so many runs of that number
_TOWARD_START, _TOWARD_WALL = 1.5, 2.5  # powers that crowd a uniform number toward 0
_EARLIEST = 1e-4  # of a collision time
_AT_WALLS = 0.3  # of the points at sites, at the least
_OFF_WALL = 1e-6  # of a mean free path


def place(ansatz: TransportAnsatz, eps: Tensor, unit: Tensor) -> list[Tensor]:
    """From uniform numbers: one for t, one for each axis, and one that picks the initial layer."""
    when, *space, early = unit.split(1, -1)
    final, collision_time = PAST_THE_END * ansatz.final, eps**2 / ansatz.design.sigma
    t = final * when ** (_TOWARD_START if any(sites.count for sites in ansatz.sites) else 1)
    layer = (_LAYER_DEPTH * when**2 * collision_time).minimum(t)
    t = torch.where(early < _IN_INITIAL_LAYER, layer, t)
    t = t.clamp(min=_EARLIEST * collision_time.clamp(max=final))
    age = ansatz.clock(eps, Plain(ansatz.when(t))).age.value
    along = zip(ansatz.sites, ansatz.tracer.axes, space, strict=True)
    position = [_with_walls(sites, axis, eps, age, where) for sites, axis, where in along]
    if ansatz.pulse:
        both = zip(ansatz.pulse.places(eps, t, space), position, strict=True)
        position = [
            torch.where(early.mul(_INTERLEAVED).frac() < _IN_A_PULSE, *pair) for pair in both
        ]
    return [t, *position]


def _with_walls(sites: Sites, axis: RayAxis, eps: Tensor, age: Tensor, where: Tensor) -> Tensor:
    if not (ends := matt_ends(axis)):
        return _along(sites, eps, age, where)
    places = beside(eps, [axis.at(abs(end - ON_THE_WALL)) for end in ends])
    inside = _along(sites, eps, age, ((where - SHARE) / (1 - SHARE)).relu())
    return torch.where(where < SHARE, pick(where / SHARE, places), inside)


def _along(sites: Sites, eps: Tensor, age: Tensor, where: Tensor) -> Tensor:
    """Each site has a stretch of `where` to itself, so that a histogram in it tells them apart."""
    axis = sites.axis
    if not sites.count:
        return axis.at(where)
    choice, options = where / _AT_SITES, 2 * sites.count
    if sites.count > sites.walls > 0:
        even = sites.walls / sites.count
        share = max(even, _AT_WALLS)
        beyond = even + (choice - share) * ((1 - even) / (1 - share))
        choice = torch.where(choice < share, choice * (even / share), beyond)
    near = pick(choice, _near_sites(sites, eps, age, (choice * options).frac()))
    if not axis.periodic:  # back from a wall as from a mirror
        near = axis.high - ((near - axis.low) % (2 * axis.length) - axis.length).abs()
    near = sites.materials.released(axis.fold(near))[0]
    return torch.where(choice < 1, near, axis.at((where - _AT_SITES) / (1 - _AT_SITES)))


def _near_sites(sites: Sites, eps: Tensor, age: Tensor, share: Tensor) -> Tensor:
    """As channels, a place in each front and in each kinetic layer."""
    axis, walls, medium = sites.axis, sites.walls, sites.medium
    spread = 2 * share - 1
    width, free_path = (
        torch.where(spread < 0, *sides) for sides in (sites.widths(eps, age), sites.free_paths(eps))
    )
    width = width.clamp(max=axis.length / _FRONT_WIDTHS)
    thin = (_LAYER_DEPTH * free_path).minimum(width)
    in_fronts, in_layers = (
        (sites.places + reach * spread * spread.abs())[..., walls:]
        for reach in (_FRONT_WIDTHS * width, thin)
    )
    if not walls:
        return torch.cat([in_fronts, in_layers], -1)
    depth = _LAYER_DEPTH * share**_TOWARD_WALL + _OFF_WALL
    ends = medium.place_at(torch.cat([eps * depth, medium.whole[1] - eps * depth], -1))
    inward = beside(eps, [1, -1])
    optical = (ends - sites.places[..., :2]).abs()
    in_layer = 1 / (1 / optical + 1 / (depth * width[..., :2]))
    in_front = _FRONT_WIDTHS * width[..., :2] * share**2 + _OFF_WALL * in_layer
    at_walls = [sites.places[..., :2] + inward * distance for distance in (in_layer, in_front)]
    return torch.cat([*at_walls, in_fronts, in_layers], -1)
