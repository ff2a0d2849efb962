"""A narrow pulse in a plane, whose height falls by decades as it spreads.

Sizes, inputs and points follow it. The numbers here are part of what stored runs predict.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.neural.parts.dual import Dual, Plain
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.transport.survey import TransportSurvey

_NARROW = 0.1  # of the shorter axis: the most that its standard deviation is
_ALONE = 3  # the most by which its height differs from a Gaussian's with its mass and variance
_FAR = 0.15  # of its last height: the size of f far from it
_TAILS = 0.2  # exp(−s²/5), in standard deviations s, lies well above the pulse
_SAMPLED = 0.8  # standard deviations: the scale of the logistic law that places points


class PulseDesign(Schema):
    centre: tuple[float, ...]
    variance: float  # along one axis
    height: float
    rest: float  # the size of f without it


def pulse_design(data: TransportSurvey, start: np.ndarray, rest: float) -> PulseDesign | None:
    """`start` is ρ at t = 0, on the even samples."""
    if len(data.axes) < 2 or data.problem.periodic or data.problem.initial.f.constant is not None:
        return None
    level, grids = float(np.median(start)), np.meshgrid(*data.lines, indexing="ij")
    excess = np.abs(start - level).reshape(grids[0].shape)
    if not excess.any():
        return None
    centre = [np.average(grid, weights=excess) for grid in grids]
    squares = sum((grid - at) ** 2 for grid, at in zip(grids, centre, strict=True))
    variance = float(np.average(squares, weights=excess)) / 2
    mass = excess.mean() * math.prod(axis.length for axis in data.axes)
    alone = 1 / _ALONE < excess.max() * math.tau * variance / mass < _ALONE
    if not alone or variance > (_NARROW * data.length) ** 2:
        return None
    return PulseDesign(
        centre=centre, variance=variance, height=excess.max(), rest=max(rest, abs(level))
    )


class Pulse(NamedTuple):
    design: PulseDesign
    axes: list[Axis]
    sigma: float
    kappa: float
    final: float

    def variance(self, eps: Tensor, t: Dual) -> Dual:
        """In free flight at first, and then by diffusion, until it fills the domain."""
        spread = t * (2 * self.kappa) / (2 * eps**2 / t + self.sigma)
        return spread / (spread / self.axes[0].length ** 2 + 1) + self.design.variance

    def height(self, variance: Dual) -> Dual:
        return self.design.height * self.design.variance / variance

    def last_height(self, eps: Tensor) -> Tensor:
        return self.height(self.variance(eps, Plain(eps * 0 + self.final))).value

    def size_and_inputs(
        self, eps: Tensor, t: Dual, position: list[Dual]
    ) -> tuple[Dual, list[Dual]]:
        variance, first = self.variance(eps, t), self.design.variance
        offsets = Dual.cat([x - at for x, at in zip(position, self.design.centre, strict=True)])
        square = offsets.square().sum()
        bump = (square / variance * _TAILS).decay()
        size = self.height(variance) * bump + (self.last_height(eps) * _FAR + self.design.rest)
        # Particles in free flight make a ring.
        past = ((square + first).sqrt() - t / eps) * (0.5 / math.sqrt(first))
        ring = (
            Dual.cat([past.tanh(), (past.square() * 0.5).decay()])
            * (t * (self.sigma / 2) / eps**2).decay()
        )
        shape = [bump * 2, bump.square().square() * 2, offsets / variance.sqrt() * bump]
        return size, [*shape, ring, (variance / first).log() * 0.5]

    def places(self, eps: Tensor, t: Tensor, unit: list[Tensor]) -> list[Tensor]:
        width = self.variance(eps, Plain(t)).value.sqrt() * _SAMPLED
        found = []
        for axis, at, where in zip(self.axes, self.design.centre, unit, strict=True):
            low, high = (((end - at) / width).sigmoid() for end in (axis.low, axis.high))
            found.append(axis.fold(at + width * torch.lerp(low, high, where).logit()))
        return found
