"""Weights that turn each residual of transport into the relative error that it would cause in ρ.

They are local: an error lasts until it is absorbed, spreads, or gets out through the material that
lies before a wall.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from kinetic.neural.parts.dual import attenuation
from kinetic.neural.transport.ansatz import Clock, TransportAnsatz, crossing_time
from kinetic.neural.transport.fronts import Fronts
from kinetic.neural.transport.survey import VOID

# How fast an error is forgotten.
_INITIAL_LAYER_DECAY = 0.5  # a collision
_ESCAPE_TIME = 3  # collision times, times (1 + depth)², to diffuse out of a wall's layer
_ESCAPE_DEPTH = 6  # mean free paths, past which that is no faster than the front's own rate
_VOID_LENGTH = 0.3  # of the domain, over which an error in a void's gradient adds up
_ARRIVING = 0.3  # a collision, for each uncollided particle: they make a layer wherever they arrive
_LAYER_EXTENT = 3  # mean free paths, that a point at an interface stands for
# An enclosed void starts with a transient of a few crossings. The ansatz holds the
# start without it, so it counts less while it takes under this share of t_final.
_CROSSINGS, _BRIEF = 3, 0.03


class Conditions(NamedTuple):
    """At some points."""

    eps: Tensor
    t: Tensor
    scattering: Tensor  # σ_s (1 − g)/ε²
    absorption: Tensor
    remainder: Tensor  # 1 − b
    size: Tensor  # of f


def residual_weights(
    ansatz: TransportAnsatz, at: Conditions, clock: Clock, fronts: dict[int, Fronts]
) -> tuple[Tensor, Tensor]:
    """Of the macro residual and the micro one."""
    eps, t, scattering = at.eps, at.t, at.scattering
    rate = _forgetting(ansatz, eps, t, scattering, clock, fronts) + at.absorption.relu()
    share = _extent(ansatz, eps, t, scattering / rate, fronts) / at.size
    arriving = scattering * (at.remainder @ ansatz.weights[:, None]) * _ARRIVING
    memory = 1 / rate.maximum(arriving)
    streaming = 1 / (eps * ansatz.length * _VOID_LENGTH)
    stiffness = (scattering + 1 / memory) / memory + streaming**2
    return memory * share, stiffness.rsqrt() * share


def _forgetting(
    ansatz: TransportAnsatz,
    eps: Tensor,
    t: Tensor,
    scattering: Tensor,
    clock: Clock,
    fronts: dict[int, Fronts],
) -> Tensor:
    """The rate at which an error made at each point spreads or leaves."""
    length, age = ansatz.length, clock.age.value
    initial_layer = attenuation(clock.collisions.value * _INITIAL_LAYER_DECAY)
    rate = 1 / (clock.scale + t).clamp(max=ansatz.final)
    rate = rate + initial_layer / (t + 1 / clock.collision_rate)
    # A front that spans a void does not thin out an error by spreading.
    crossed = age / (age + crossing_time(eps, length / 4, 0))
    in_void = (scattering < VOID * clock.collision_rate) * crossed
    age = age * (ansatz.final / age) ** (in_void / 2)
    for index, front in fronts.items():
        rate = rate + 1 / (age * (1 + front.similarity.value.square().amin(-1, keepdim=True)))
        if not ansatz.problem.periodic:
            depth, optical = front.depth.value[..., :2], front.optical[..., :2]
            in_layer = attenuation(depth / _ESCAPE_DEPTH) / (_ESCAPE_TIME * (1 + depth) ** 2)
            albedos = ansatz.sites[index].albedos
            held_back = (optical + eps * albedos / (1 - albedos + 1e-30)) / length
            escape = scattering * in_layer * (albedos == 0) + 1 / crossing_time(
                eps, length, held_back
            )
            rate = rate + escape.amax(-1, keepdim=True)
    return rate


def _extent(
    ansatz: TransportAnsatz, eps: Tensor, t: Tensor, collisions: Tensor, fronts: dict[int, Fronts]
) -> Tensor:
    """How much of the solution a point stands for: less in the layer at an interface, whose
    points lie much closer, and in a brief start. `collisions` are those within the memory."""
    crowding = torch.zeros_like(collisions)
    for index, front in fronts.items():
        if (sites := ansatz.sites[index]).has_inner:
            depth = front.depth.value.where(sites.inner > 0, torch.inf).amin(-1, keepdim=True)
            crowding = crowding.maximum(attenuation(depth / _ESCAPE_DEPTH) / (1 + depth))
    extent = 1 / (1 + crowding * collisions.sqrt() / _LAYER_EXTENT)
    if ansatz.problem.steady or (
        ansatz.problem.initial.f.constant is None and not ansatz.design.cavities
    ):
        return extent
    start = _CROSSINGS * eps * ansatz.length
    return extent * t / (t + start / (1 + (start / (_BRIEF * ansatz.problem.t_final)) ** 2))
