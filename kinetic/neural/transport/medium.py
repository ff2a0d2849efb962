"""Distances along an axis, as the particles see them through the materials on the way."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.transport.design import AxisDesign
from kinetic.numerics.quadrature import gauss
from kinetic.problems import TransportProblem

_CELLS = 256  # even ones, in each of which the cross sections count as linear
_ACROSS = 64  # lines, over which they are averaged in a plane


class Distances(NamedTuple):
    """Integrals over x. Each is continuous, and has a kink at an interface."""

    plain: Dual  # of 1
    optical: Dual  # of σ_s, which stands for σ_s (1 − g) throughout
    diffusive: Dual  # of √σ_s
    screened: Dual  # of √(σ_s σ_a): in diffusion lengths
    absorbed: Dual  # of σ_a


class Medium:
    def __init__(
        self, problem: TransportProblem, index: int, design: AxisDesign, device: str
    ) -> None:
        axes = Axis.all_of(problem, problem.periodic)
        self.axis = axis = axes.pop(index)
        edges = np.union1d(axis.at(np.linspace(0, 1, _CELLS + 1)), design.cuts)
        nodes, widths = gauss(2)[0], np.diff(edges)
        at = {axis.name: (edges[:-1] + nodes[:, None] * widths)[..., None]}
        at |= {other.name: other.grid(_ACROSS) for other in axes}
        scattering, absorption = problem.physics.sigma_s(**at), problem.physics.sigma_a(**at)
        scattering, absorption = scattering * (1 - problem.physics.mean_cosine), absorption.clip(0)
        screening = (scattering * absorption) ** 0.5
        densities = np.ones_like(scattering), scattering, scattering**0.5, screening, absorption
        first, second = np.stack(densities, -1).mean(-2)
        mean, widths = (first + second) / 2, widths[:, None]
        rise = ((second - first) / np.ptp(nodes)).clip(-2 * mean, 2 * mean)
        totals = np.cumsum(np.vstack([0 * mean[:1], mean * widths]), 0)

        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self._edges, self._totals = tensor(edges), tensor(totals)
        self._start, self._bend = tensor(mean - rise / 2), tensor(rise / (2 * widths))
        self._optical = self._totals[:, 1].contiguous()
        self.whole = self._totals[-1]
        self._at_sites = self._integrals(tensor(design.sites)[:, None])[0].T.contiguous()

    def _integrals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """From the lower end, as channels, and their slopes."""
        cell = torch.searchsorted(self._edges, x[..., 0].contiguous()) - 1
        cell = cell.clamp(0, len(self._start) - 1)
        within = x - self._edges[cell, None]
        bent = self._bend[cell] * within
        mean = self._start[cell] + bent
        return torch.addcmul(self._totals[cell], mean, within), mean + bent

    def from_sites(self, x: Dual, moved: Tensor | None = None) -> Distances:
        """Signed, with a channel for each site: where the design has it, or `moved`."""
        at_sites = (
            self._at_sites if moved is None else self._integrals(moved[..., None])[0].unbind(-1)
        )
        here = x.chain(*self._integrals(self.axis.fold(x.value))).split(1)
        return Distances(*(part - sites for part, sites in zip(here, at_sites, strict=True)))

    def place_at(self, optical: Tensor) -> Tensor:
        """Where this optical distance from the lower end is reached."""
        cell = torch.searchsorted(self._optical, optical.contiguous()) - 1
        cell = cell.clamp(0, len(self._start) - 1)
        low, high = self._optical[cell], self._optical[cell + 1]
        share = ((optical - low) / (high - low)).nan_to_num(0).clamp(0, 1)
        return torch.lerp(self._edges[cell], self._edges[cell + 1], share)
