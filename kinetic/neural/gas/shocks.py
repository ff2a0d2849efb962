"""Conservation where there are shocks.

It enters in weak form, as Ψ_x = U − U₀ and Ψ_t = −F, which stays bounded inside a shock. F has the
extra pressure ρ ℓ² min(u_x, 0)² of von Neumann and Richtmyer. That gives a shock a width that can
be fitted, and leaves contacts and rarefactions alone. The length ℓ shrinks during training. The
pointwise balance, which keeps those sharp, counts only where the gas is not squeezed.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.gas.ansatz import GasAnsatz, GasScaffold
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points

# Each pair is at the start of training, and once the easing is over.
_SHOCK_LENGTH = 0.05, 0.007  # ℓ over the fan
_LEAST_RELAXATION = 1e-3, 1e-5  # λ/t; a contact's width goes as its root
_POINTWISE_AT_FIRST = 0.2, 1  # its weight, which would hold a front back from its place

_WEAK, _WEAK_FADE = 2, 30  # the weak form's weight halves at λ/t = 0.18
# What is left of it among the waves behind a shock. At full weight, its small errors all over them
# outweigh the jump conditions that make them, and the best fit has a third of their height.
_IN_A_WAKE = 0.15
_POINTWISE = 0.5  # of its weight is left to the pointwise balance in a fluid
_WIDE_FRONTS = 10  # it has all of it where λ is over a tenth of t, also in a shock
_SQUEEZE = 0.1  # −t u_x at which it has half its weight: low enough to spare a shock's two feet
_CORE = 20  # times that for the entropy, which only the core of a shock changes


@dataclass
class ShockPoints(Points):
    conserved: Tensor  # U₀
    weak_weight: Tensor
    pointwise_weight: Tensor
    viscosity: Tensor  # ℓ², for u in the design's units
    squeeze: Tensor  # 1 over the −u_x at which a shock begins


def _eased(pair: tuple[float, float], ease: float) -> float:
    return pair[0] ** ease * pair[1] ** (1 - ease)


def floored(relaxation: Tensor, t: Tensor, ease: float) -> Tensor:
    return relaxation.hypot(_eased(_LEAST_RELAXATION, ease) * t)


def prepare(
    ansatz: GasAnsatz, t: Tensor, x: Tensor, rarefaction: Tensor, known: GasScaffold, ease: float
) -> ShockPoints:
    """`rarefaction` is λ/t."""
    flown, speed, wide = t * ansatz.design.spread, ansatz.gas.speed, _WIDE_FRONTS * rarefaction
    length = _eased(_SHOCK_LENGTH, ease) * flown / (1 + flown / ansatz.axis.length)
    wake = 0 if known.swept is None else known.swept.wake * (1 - wide).relu()
    return ShockPoints(
        conserved=ansatz.start.conserved(x),
        weak_weight=_WEAK * (1 - wake * (1 - _IN_A_WAKE)) / (1 + _WEAK_FADE * rarefaction**2),
        pointwise_weight=(_POINTWISE + wide).clamp(max=1) * _eased(_POINTWISE_AT_FIRST, ease),
        viscosity=length**2 * speed * (1 - known.uncollided),
        squeeze=t * speed / (_SQUEEZE + wide),
    )


def pointwise_balance(dims: float, points: ShockPoints, balance: Tensor, u_x: Tensor) -> Tensor:
    """`balance` is in local units. The entropy's is added: without it, the gentle squeezing in a
    sound wave would hide the decay of a wave that flows with the gas."""
    steepness = ((-u_x.detach()).relu() * points.squeeze) ** 2
    mass, _, heating = balance.split(1, -1)
    entropy = (heating * (dims / 2) ** 0.5 - mass) / (1 + steepness / _CORE**2)
    return torch.cat([balance / (1 + steepness), entropy], -1) * points.pointwise_weight


def weak_balance(
    ansatz: GasAnsatz, points: ShockPoints, potential: Dual, moments: Tensor, u_x: Tensor
) -> Tensor:
    """The residuals of Ψ_t, in the frame of the gas's drift, and of Ψ_x."""
    gas, design, (rate, gradient) = ansatz.gas, ansatz.design, potential.slope
    mass, momentum = moments[..., :2].split(1, -1)
    pressure = torch.cat([0 * mass, mass, 2 * momentum], -1) * (
        points.viscosity * (-u_x).relu() ** 2
    )
    mismatch = gradient - moments[..., :3] + points.conserved
    imbalance = rate + gas.flux(moments) + pressure + mismatch * gas.drift
    units = ansatz.per_moment / design.amplitude
    return (
        torch.cat([imbalance * (units / design.spread), mismatch * units], -1) * points.weak_weight
    )
