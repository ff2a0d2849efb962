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
from kinetic.neural.parts.geometry import Steps, differentiate
from kinetic.numerics.quadrature import gauss, on_panels

_STEP_SHARPNESS = 2  # tanh(2s) is a step about as wide as a fan
_RAY_GAIN = 2  # over the range of a wave
_CELLS = 1024  # in each of which the data count as linear, for the inputs that hold their integral


class Spreading(NamedTuple):
    """The channels are the jumps."""

    similarity: Dual  # s: the distance from the middle of a fan, over its half width
    smoothing: Dual  # a smooth step through the fan, less the sharp one at the jump
    filling: Dual  # its integral over x


class Start:
    def __init__(self, gas: ScaledGas, design: GasDesign, device: str) -> None:
        self.gas, self.design, self.axis = gas, design, gas.axis
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self.sites, self.speeds, self.spreads = (
            tensor([getattr(fan, key) for fan in design.fans]) for key in ("site", "speed", "spread")
        )
        self.jumps = Steps(self._primitives, self.axis, self.sites)
        self._conserved_jumps = Steps(self.conserved, self.axis, self.sites).sizes
        sites = [fan.site for fan in design.fans]
        self._contents = tensor(np.zeros((len(sites), 3)))
        for span, content in zip(design.spans, design.contents, strict=True):
            if sites:
                self._contents[np.abs(np.subtract(sites, span.site)).argmin()] += tensor(content)
        if design.shocks or design.rays:
            self._tabulate(sites, tensor)

    def _tabulate(self, sites: list[float], tensor: partial[Tensor]) -> None:
        """The data's means between the jumps, and the integral of the rest."""
        axis, nodes = self.axis, gauss(2)[0]
        edges = np.union1d(axis.at(np.linspace(0, 1, _CELLS + 1)), sites)
        x, weights = on_panels(edges, *gauss(2))
        at = torch.from_numpy(axis.skip(x, self.design.spans)[:, None])
        moments = self.gas.maxwellian_moments(*self.gas.initial(at))
        data = torch.cat([self.gas.primitives(at), moments[:, :3], self.gas.flux(moments)], 1)
        piece = np.searchsorted(sites, x) % (len(sites) + (not axis.periodic) or 1)
        members = (np.arange(piece.max() + 1)[:, None] == piece) * weights
        means = (members @ data.numpy() / members.sum(1, keepdims=True))[piece]
        first, second = (data.numpy() - means)[:, 3:6].reshape(-1, 2, 3).transpose(1, 0, 2)
        mean, rise = (first + second) / 2, (second - first) / np.ptp(nodes)
        widths = np.diff(edges)[:, None]
        held = np.cumsum(mean * widths, 0) - mean * widths
        self._edges, self._means = tensor(edges), tensor(means[::2])
        self._held = tensor(np.stack([held - held.mean(0), mean - rise / 2, rise / (2 * widths)]))
        spreads = np.ptp((data.numpy() - means)[:, :3], axis=0), np.ptp(held, axis=0)
        wave, integral = (np.eye(3)[:, s.argmax(), None] * _RAY_GAIN / (s.max() or 1) for s in spreads)
        number, slope = (data.numpy() - means)[::2, :3] @ wave, mean @ integral
        # The slope of the second number is the wavenumber times the first.
        self._wavenumber = float((number * slope).sum() / ((number**2).sum() or 1)) or 1.0
        self._strongest = [tensor(wave), tensor(integral)]
        self._flux_jumps = Steps(lambda x: self._level(x)[..., 6:], axis, self.sites).sizes

    def _primitives(self, x: Tensor) -> Tensor:
        return self.gas.primitives(self.axis.skip(x, self.design.spans))

    def conserved(self, x: Tensor) -> Tensor:
        """U₀, without what the thin spans hold."""
        return self.gas.conserved(self.axis.skip(x, self.design.spans))

    def _cell(self, x: Tensor) -> Tensor:
        cell = torch.searchsorted(self._edges, self.axis.fold(x[..., 0]).contiguous()) - 1
        return cell.clamp(0, len(self._means) - 1)

    def _level(self, x: Tensor) -> Tensor:
        """The means of the primitives, U and F between the jumps around x."""
        return self._means[self._cell(x)]

    def steps(self, t: Dual, x: Dual) -> Spreading | None:
        if not self.design.fans:
            return None
        offset, width = self.axis.offset(x, self.sites), t * self.spreads
        similarity, side = (offset - t * self.speeds) / width, offset.value.sign()
        stretched = similarity * _STEP_SHARPNESS
        # ∫ ½ (1 + tanh) is a softplus, taken on the side where it is small.
        filling = (stretched * (-2 * side)).softplus() * width * (0.5 / _STEP_SHARPNESS)
        return Spreading(similarity, (stretched.tanh() - side) * 0.5, filling)

    def primitives(self, x: Dual, steps: Spreading | None) -> Dual:
        """log ρ, u and log T."""
        data = differentiate(self._primitives, [x]) if self.design.smooth_share else None
        data = data or x.constant(self._primitives(x.value))
        return data if steps is None else data + steps.smoothing @ self.jumps.sizes

    def wave(self, x: Dual) -> Dual:
        """How the primitives vary between the jumps. It fades toward them, to be continuous."""
        x = x.chain(self.axis.fold(x.value), self._inside(x.value))
        wave = differentiate(self._primitives, [x]) - self._level(x.value)[..., :3]
        if self.design.fans:
            near = (self.axis.offset(x, self.sites) * (2 * self.design.wavenumber)).square().decay()
            for part in near.split(1):
                wave *= 1 - part
        return wave

    def _inside(self, x: Tensor) -> Tensor:
        return (((x > self.axis.low) & (x < self.axis.high)) | self.axis.periodic).to(x.dtype)

    def along_rays(self, t: Dual, x: Dual) -> list[Dual]:
        """Inputs: `phases` where each ray left the data."""
        rays = self.design.rays
        return [self.phases((x - t * r.speed - r.start) * r.gain + r.start) for r in rays]

    def phases(self, x: Dual) -> Dual:
        """The data's wave as one number, and its integral, which is a quarter period behind."""
        return Dual.cat([self.wave(x) @ self._strongest[0], self.held(x) @ self._strongest[1]])

    def eigenvectors(self) -> tuple[np.ndarray, np.ndarray]:
        """What each of the rays' `phases` does to the primitives, as a wave of small amplitude, and
        what its integral does to Ψ."""
        gas, primitives, potentials = self.gas, [], []
        for ray in self.design.rays:
            rho, u, T = ray.state
            own = (ray.speed - u) / gas.speed
            change = np.array([1, own, gas.problem.gamma - 1 if own else -1])
            state = torch.tensor([np.log(rho / gas.density), (u - gas.drift) / gas.speed, np.log(T / gas.speed**2)])
            log_rho, w, log_T = Dual(state, torch.tensor(change)[None]).split(1)
            conserved = gas.maxwellian_moments(log_rho.exp(), w, log_T.exp()).slope[0, :3].numpy()
            primitives += [change, change]
            potentials += [conserved / (self._wavenumber * ray.gain) * sign for sign in (1, -1)]
        return np.array(primitives), np.array(potentials)

    def held(self, x: Dual) -> Dual:
        """The integral of how U₀ varies between the jumps."""
        cell = self._cell(x.value)
        within = self.axis.fold(x.value) - self._edges[cell, None]
        start, slope, bend = self._held[:, cell]
        value = start + within * (slope + within * bend)
        return x.chain(value, (slope + 2 * within * bend) * self._inside(x.value))

    def potential(self, t: Dual, x: Dual, steps: Spreading | None) -> Dual:
        """Ψ as it is outside the fans, −tF, and continuous where U₀ jumps or has a sheet."""
        flux = x.constant(self._level(x.value)[..., 6:])
        if steps is None:
            return -t * flux
        flux += steps.smoothing @ self._flux_jumps
        # A fan that moves leaves `filling` with a step at its site.
        moved = steps.smoothing * (t * self.speeds)
        filled = (steps.filling + moved) @ self._conserved_jumps
        return filled + steps.smoothing @ self._contents - t * flux
