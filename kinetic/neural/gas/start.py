"""The first guess of a gas's solution: its initial data, with each jump spread over its fan.

The numbers here are part of what stored runs predict.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.design import GasDesign
from kinetic.neural.gas.scaled import ScaledGas
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import STEP_SHARPNESS, Steps, differentiate
from kinetic.numerics.quadrature import gauss, on_panels

_CELLS = 1024  # even ones, in which the data are sampled for their means


class Spreading(NamedTuple):
    """The channels are the jumps."""

    similarity: Dual  # s: the distance from the middle of a fan, over its half width
    smoothing: Dual  # a smooth step through the fan, less the sharp one at the jump
    filling: Dual  # its integral over x, which vanishes far from the fan


class Levels:
    """The means between the jumps of the data's primitives, U and F, which are nine channels.

    Attributes:
        edges: of cells, with one at each jump.
        ripple: the data less those means, at the two Gauss nodes of each cell.
    """

    def __init__(self, gas: ScaledGas, design: GasDesign, device: str) -> None:
        self.axis, sites = gas.axis, [fan.site for fan in design.fans]
        self.edges = np.union1d(gas.axis.at(np.linspace(0, 1, _CELLS + 1)), sites)
        x, weights = on_panels(self.edges, *gauss(2))
        at = torch.from_numpy(gas.axis.skip(x, design.spans)[:, None])
        moments = gas.maxwellian_moments(*gas.initial(at))
        data = torch.cat([gas.primitives(at), moments[:, :3], gas.flux(moments)], 1).numpy()
        piece = np.searchsorted(sites, x) % (len(sites) + (not gas.axis.periodic) or 1)
        sums = np.stack([np.bincount(piece, weights * channel)[piece] for channel in data.T], 1)
        means = sums / np.bincount(piece, weights)[piece, None]
        self.ripple = (data - means).reshape(-1, 2, data.shape[1])
        self._edges, self._means = (
            torch.tensor(a, device=device) for a in (self.edges, means[::2])
        )

    def locate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The cell, and the distance into it."""
        x = self.axis.fold(x)
        cell = torch.searchsorted(self._edges, x[..., 0].contiguous()) - 1
        cell = cell.clamp(0, len(self._means) - 1)
        return cell, x - self._edges[cell, None]

    def primitives(self, x: Tensor) -> Tensor:
        return self._means[self.locate(x)[0], :3]

    def flux(self, x: Tensor) -> Tensor:
        return self._means[self.locate(x)[0], 6:]


class Start:
    def __init__(self, gas: ScaledGas, design: GasDesign, device: str) -> None:
        self.gas, self.design, self.axis = gas, design, gas.axis
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        fans = np.reshape([(fan.site, fan.speed, fan.spread) for fan in design.fans], (-1, 3))
        self.sites, self.speeds, self.spreads = map(tensor, fans.T.copy())
        self.levels = Levels(gas, design, device)
        self.jumps = Steps(self.data, self.axis, self.sites)
        self._conserved_jumps = Steps(self.conserved, self.axis, self.sites).sizes
        self._flux_jumps = Steps(self.levels.flux, self.axis, self.sites).sizes
        contents = np.zeros((len(fans), 3))
        for span, content in zip(design.spans, design.contents, strict=True):
            contents[fans[:, 0] == span.site] += content
        self._contents = tensor(contents)

    def data(self, x: Tensor) -> Tensor:
        """log ρ, u and log T at t = 0, without what the thin spans hold."""
        return self.gas.primitives(self.axis.skip(x, self.design.spans))

    def conserved(self, x: Tensor) -> Tensor:
        """U₀, likewise."""
        return self.gas.conserved(self.axis.skip(x, self.design.spans))

    def steps(self, t: Dual, x: Dual) -> Spreading | None:
        if not self.design.fans:
            return None
        offset, width, moved = self.axis.offset(x, self.sites), t * self.spreads, t * self.speeds
        similarity, side = (offset - moved) / width, offset.value.sign()
        stretched = similarity * STEP_SHARPNESS
        smoothing = (stretched.tanh() - side) * 0.5
        # ∫ ½ (1 + tanh) is a softplus, taken on the side where it is small.
        filling = (stretched * (-2 * side)).softplus() * width * (0.5 / STEP_SHARPNESS)
        return Spreading(similarity, smoothing, filling + smoothing * moved)

    def primitives(self, x: Dual, steps: Spreading | None) -> Dual:
        """log ρ, u and log T."""
        varies = self.design.smooth_share
        data = differentiate(self.data, [x]) if varies else x.constant(self.data(x.value))
        return data if steps is None else data + steps.smoothing @ self.jumps.sizes

    def potential(self, t: Dual, x: Dual, steps: Spreading | None) -> Dual:
        """Ψ as it is outside the fans, −tF, and with U continuous where U₀ jumps or has a sheet."""
        flux = x.constant(self.levels.flux(x.value))
        if steps is None:
            return -t * flux
        flux += steps.smoothing @ self._flux_jumps
        return steps.filling @ self._conserved_jumps + steps.smoothing @ self._contents - t * flux
