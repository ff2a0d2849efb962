"""The first molecules from an end that does not match the gas beside it.

Until they collide, f jumps at the speed that just gets from the end to a point. No network holds
such a jump on every node, so it is added as it is. Its moments are those of the whole line of
velocities, which are smooth.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import erfc
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.neural.gas.general.velocities import Nodes
from kinetic.neural.parts.dual import Dual, attenuation
from kinetic.problems import GasProblem

_MATCHED = 1e-9  # a smaller jump in f is none


class _Stream(NamedTuple):
    """A Maxwellian in the design's units. That of the gas which is replaced has a negative ρ."""

    rho: float
    u: float
    T: float
    slip: float


class Launched:
    """From the lower end (0) or the upper one (1)."""

    def __init__(self, problem: GasProblem, design: GeneralDesign, nodes: Nodes, side: int) -> None:
        end, self._at, self._inward = problem.ends[side], problem.domain.x[side], 1 - 2 * side
        density, self._speed = design.units.density, design.units.speed
        x = np.array(self._at + self._inward * 1e-9 * np.ptp(problem.domain.x))
        rho, _, T, uy = problem.initial_state(x)
        self._frequency = float(problem.physics.tau(x=x, rho=rho, T=T))

        def scaled(state: tuple[np.ndarray, ...]) -> _Stream:
            values = np.subtract(state, [0, 0, 0, uy]) / [
                density,
                self._speed,
                self._speed**2,
                self._speed,
            ]
            return _Stream(*values.tolist())

        gas = [scaled(part.at(x)) for part in problem.initial.parts.values()]
        sent = scaled(tuple(end.value(key)(t=0.0) for key in ("rho", "u", "T", "uy")))
        if end.closed:
            sent = sent._replace(rho=sum(map(self._arriving, gas)) * math.sqrt(math.tau / sent.T))
        share = float(end.value("accommodation")(t=0.0))
        self._streams = [sent._replace(rho=share * sent.rho)]
        self._streams += [one._replace(rho=-one.rho) for one in gas]
        self._streams += [
            one._replace(rho=(1 - share) * one.rho, u=-one.u) for one in gas if share < 1
        ]

        like, self._tests = nodes.speeds.new_zeros(1, dtype=torch.float64), []
        self._jump, self._speeds = like, like.new_tensor(np.tile(nodes.w, nodes.count))
        for one in self._streams:
            means = torch.cat(nodes.means(like + one.T, like + one.slip)) * one.rho
            self._jump = (
                self._jump + (means[:, None] * nodes.gaussian(like + one.u, like + one.T)).ravel()
            )
            powers = torch.tensordot(means, like.new_tensor(nodes.polynomials), 1)
            self._tests.append(
                powers * like.new_tensor(self._inward ** np.arange(len(powers)))[:, None]
            )
        self.matters = bool(self._jump.abs().max() > _MATCHED)

    def _arriving(self, gas: _Stream) -> float:
        """Its flux of mass into the end."""
        toward = -self._inward * gas.u / math.sqrt(2 * gas.T)
        thermal = math.exp(-(toward**2)) + math.sqrt(math.pi) * toward * erfc(-toward)
        return gas.rho * math.sqrt(gas.T / math.tau) * thermal

    def at(self, eps: Tensor, t: Dual, x: Dual) -> tuple[Dual, Dual]:
        """On the nodes, where the jump itself has no slope, and its moments as in `Nodes.tests`."""
        left = (t * (self._frequency / eps)).decay()
        slowest = (x - self._at) / (t * (self._inward * self._speed))
        moments = [
            _beyond(slowest, self._inward * s.u, s.T) @ tests
            for s, tests in zip(self._streams, self._tests, strict=True)
        ]
        return left * (self._jump * (self._inward * self._speeds > slowest.value)), left * sum(
            moments[1:], moments[0]
        )


def _beyond(slowest: Dual, u: float, T: float) -> Dual:
    """The moments of order 0 to 3 of a unit Gaussian over the speeds above these."""
    w = slowest.value.clamp(max=1e3)
    height = attenuation((w - u) ** 2 / (2 * T)) / math.sqrt(math.tau * T)
    found = [torch.erfc((w - u) / math.sqrt(2 * T)) / 2]
    for order in range(1, 4):
        lower = (order - 1) * found[-2] if order > 1 else 0.0
        found.append(u * found[-1] + T * (lower + w ** (order - 1) * height))
    return slowest.chain(
        torch.cat(found, -1), -height * torch.cat([w**order for order in range(4)], -1)
    )
