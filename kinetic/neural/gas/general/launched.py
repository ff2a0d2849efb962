"""The first molecules from an end that does not match the gas beside it.

Until they collide, f jumps at the speed that just gets from the end to a point. No network holds
such a jump on every node, so it is added as it is. Its moments are those of the whole line of
velocities, which are smooth.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.neural.gas.general.velocities import Nodes
from kinetic.neural.parts.dual import Dual, attenuation
from kinetic.neural.parts.geometry import BESIDE
from kinetic.problems import GasProblem

_MATCHED = 1e-9  # a smaller jump in f is none


class _Stream(NamedTuple):
    """A Maxwellian in the design's units. That of the gas which is replaced has a negative ρ."""

    rho: Tensor
    u: Tensor
    T: Tensor
    slip: Tensor


class Launched:
    """From the lower end (0) or the upper one (1)."""

    def __init__(self, problem: GasProblem, design: GeneralDesign, nodes: Nodes, side: int) -> None:
        self._problem, self._units, self._nodes = problem, design.units, nodes
        self._end, self._at, self._inward = problem.ends[side], problem.domain.x[side], 1 - 2 * side
        zero = nodes.speeds.new_zeros(1, dtype=torch.float64)
        self._speeds = zero.new_tensor(np.tile(nodes.w, nodes.count))
        self._tests = zero.new_tensor(nodes.polynomials * self._inward ** np.arange(4)[:, None])
        self.matters = bool(self._jump(self._streams(zero)[0]).abs().max() > _MATCHED)

    def _streams(self, zero: Tensor) -> tuple[list[_Stream], Tensor]:
        """And the collision frequency beside the end."""
        problem, end, speed = self._problem, self._end, self._units.speed
        x = zero + (self._at + self._inward * BESIDE * float(np.ptp(problem.domain.x)))
        rho, _, T, slide = problem.initial_state(x)

        def scaled(rho: Tensor, u: Tensor, T: Tensor, uy: Tensor) -> _Stream:
            return _Stream(rho / self._units.density, u / speed, T / speed**2, (uy - slide) / speed)

        gas = [scaled(*part.at(x)) for part in problem.initial.parts.values()]
        sent = scaled(*(end.value(key)(t=zero) for key in ("rho", "u", "T", "uy")))
        if end.closed:
            sent = sent._replace(rho=sum(map(self._arriving, gas)) * (math.tau / sent.T).sqrt())
        share = end.value("accommodation")(t=zero)
        streams = [
            sent._replace(rho=share * sent.rho),
            *(one._replace(rho=-one.rho) for one in gas),
        ]
        if end.value("accommodation").constant != 1:
            streams += [one._replace(rho=(1 - share) * one.rho, u=-one.u) for one in gas]
        return streams, problem.physics.tau(x=x, rho=rho, T=T)

    def _arriving(self, gas: _Stream) -> Tensor:
        """Its flux of mass into the end."""
        toward = -self._inward * gas.u / (2 * gas.T).sqrt()
        thermal = (-(toward**2)).exp() + math.sqrt(math.pi) * toward * torch.erfc(-toward)
        return gas.rho * (gas.T / math.tau).sqrt() * thermal

    def _jump(self, streams: list[_Stream]) -> Tensor:
        nodes = self._nodes
        parts = [
            torch.cat(
                [
                    nodes.gaussian(one.u, one.T) * (one.rho * mean)
                    for mean in nodes.means(one.T, one.slip)
                ],
                -1,
            )
            for one in streams
        ]
        return sum(parts[1:], parts[0])

    def at(self, eps: Tensor, t: Dual, x: Dual) -> tuple[Dual, Dual]:
        """On the nodes, where the jump itself has no slope, and its moments as in `Nodes.tests`."""
        streams, frequency = self._streams(0 * eps)
        left, moments = (t * (frequency / eps)).decay(), []
        slowest = (x - self._at) / (t * (self._inward * self._units.speed))
        for one in streams:
            beyond = _beyond(slowest, self._inward * one.u, one.T)
            components = zip(self._nodes.means(one.T, one.slip), self._tests, strict=True)
            moments += [(beyond @ tests) * (one.rho * mean) for mean, tests in components]
        reached = self._inward * self._speeds > slowest.value
        return left * (self._jump(streams) * reached), left * sum(moments[1:], moments[0])


def _beyond(slowest: Dual, u: Tensor, T: Tensor) -> Dual:
    """The moments of order 0 to 3 of a unit Gaussian over the speeds above these."""
    w = slowest.value.clamp(max=1e3)
    height = attenuation((w - u) ** 2 / (2 * T)) / (math.tau * T).sqrt()
    found = [torch.erfc((w - u) / (2 * T).sqrt()) / 2]
    for order in range(1, 4):
        lower = (order - 1) * found[-2] if order > 1 else 0.0
        found.append(u * found[-1] + T * (lower + w ** (order - 1) * height))
    return slowest.chain(
        torch.cat(found, -1), -height * torch.cat([w**order for order in range(4)], -1)
    )
