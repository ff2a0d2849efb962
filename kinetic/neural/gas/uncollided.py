"""The particles of a gas that have not yet collided, in closed form."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.neural.gas.scaled import MOMENTS, ScaledGas, maxwellian
from kinetic.neural.parts.geometry import Span
from kinetic.numerics.quadrature import gauss, on_panels


class FlightRule(Schema):
    """The quadrature in v of the particles that have not collided. Speeds are from the drift."""

    panels: int  # even ones, out to ±reach
    reach: float
    outer_panels: int  # widening ones on either side, for the fast particles of thin spans
    outer_reach: float
    order: int  # Gauss points in each
    cuts: tuple[float, ...]  # panels also end at the particles that started from these x,
    laps: int  # on a ring up to this many laps away
    double: bool  # whether the cuts are too close for float32


class UncollidedGas:
    """f_free(t, x, v) = f₀(x − vt, v), and its moments."""

    def __init__(self, gas: ScaledGas, rule: FlightRule, device: str) -> None:
        self.gas, self._dtype = gas, torch.float64 if rule.double else torch.float32
        even = np.linspace(-rule.reach, rule.reach, rule.panels + 1)
        outer = np.geomspace(rule.reach, rule.outer_reach, rule.outer_panels + 1)[1:]
        edges = np.r_[-outer[::-1], even, outer] / gas.speed
        self._edges, self._nodes, self._weights = (
            torch.tensor(array, dtype=self._dtype, device=device)
            for array in (edges, *gauss(rule.order))
        )
        laps = gas.axis.length * np.arange(-rule.laps, rule.laps + 1)
        self._cuts = torch.tensor(np.add.outer(rule.cuts, laps).ravel(), device=device)

    def distribution(
        self, t: Tensor, x: Tensor, w: Tensor, without: Sequence[Span] = ()
    ) -> tuple[Tensor, Tensor]:
        """f_free at velocities w, and its transverse temperature, `without` some spans of f₀."""
        gas = self.gas
        origin = gas.axis.fold(x.to(w.dtype) - (gas.drift + gas.speed * w) * t.to(w.dtype))
        rho, u, T = gas.initial(gas.axis.skip(origin, without))
        return maxwellian(rho, u, T, w), T

    def moments(self, t: Tensor, x: Tensor, share: Tensor | None) -> Tensor:
        """The five moments of f_free. Points where its `share` of f is 0 may be left out."""
        # On a GPU, selecting would make the host wait, and a tape has no values to select by.
        if x.device.type != "cpu" or type(share) is not Tensor or share.all():
            return self._integrate(t, x)
        moments = x.new_zeros(*x.shape[:-1], MOMENTS, dtype=self._dtype)
        needed = share[..., 0] > 0
        if needed.any():
            moments[needed] = self._integrate(t[needed], x[needed])
        return moments

    def _panel_edges(self, t: Tensor, x: Tensor) -> Tensor:
        """The fixed ones, and the velocities that lead back to the cuts of the data."""
        if not len(self._cuts):
            return self._edges
        fronts = (((x - self._cuts) / t - self.gas.drift) / self.gas.speed).to(self._dtype)
        fronts = fronts.clamp(self._edges[0], self._edges[-1])
        return torch.cat([self._edges.expand(*x.shape[:-1], -1), fronts], -1).sort(-1).values

    def _integrate(self, t: Tensor, x: Tensor) -> Tensor:
        w, weights = on_panels(self._panel_edges(t, x), self._nodes, self._weights)
        f, T = self.distribution(t, x, w)
        mass, across = f * weights, self.gas.dims - 1
        momentum = mass * w
        stress = momentum * w
        energy = torch.addcmul(stress, mass, T, value=across) if across else stress
        parts = mass, momentum, energy, stress, energy * w
        return torch.cat([part.sum(-1, keepdim=True) for part in parts], -1)
