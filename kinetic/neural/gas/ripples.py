"""The smooth variation of a gas's data, carried along the rays of its design.

It gives inputs that travel with the waves. Where a fan sweeps over it, it also gives the waves that
the fan's fronts leave behind: each is the data's wave along a ray, times an eigenvector of the
Euler equations, and starts at the height that linear theory gives. The network corrects its
height and phase.

The numbers here are part of what stored runs predict.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.start import Spreading, Start
from kinetic.neural.gas.waves import Ray
from kinetic.neural.parts.devices import beside
from kinetic.neural.parts.dual import Dual, attenuation
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import differentiate
from kinetic.numerics.quadrature import gauss

_FADE = 2  # times the wavenumber: the rate at which a wave fades toward a jump
_EDGE, _EDGE_IN_FLIGHT = 0.05, 8  # the width in s² of a fan's edge, and what λ/t adds to it
_DAMPING = 0.25  # times k² λ T t: about how far viscosity has damped a wave of the mean age
_NEAR = 1.5  # radians of the data's wave
_LINEAR = 0.4  # in log ρ: linear theory holds no farther, and a first guess stays below it
_HEIGHT = 0.5  # of the range of the data's wave, for an output of 1


@dataclass
class Swept(Points):
    """All vanish outside the fans."""

    wave: Dual  # of the data's primitives, which the fronts wipe out
    held: Dual  # and its part of −Ψ
    refracted: Dual  # the phases of each ray
    heights: Dual  # of those, at first
    wake: Tensor  # 1 there, but for the stretch behind each outermost front


class Ripples:
    def __init__(self, start: Start, device: str) -> None:
        self.start, self.axis, self.design = start, start.axis, start.design
        design, levels = start.design, start.levels
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        first, second = levels.ripple[..., 3:6].transpose(1, 0, 2)
        mean, rise = (first + second) / 2, (second - first) / np.ptp(gauss(2)[0])
        widths = np.diff(levels.edges)[:, None]
        held = np.cumsum(mean * widths, 0) - mean * widths
        self._held = tensor(np.stack([held - held.mean(0), mean - rise / 2, rise / (2 * widths)]))

        wave = levels.ripple[:, 0, :3]
        self._strongest = [tensor(_strongest(values)) for values in (wave, held)]
        number, slope = wave @ _strongest(wave), mean @ _strongest(held)
        # The slope of the second phase is this wavenumber times the first.
        wavenumber = float((number * slope).sum() / ((number**2).sum() or 1)) or 1.0
        primitives, conserved = zip(*map(self._eigenvector, design.rays), strict=True)
        integrals = [c / (wavenumber * r.gain) for c, r in zip(conserved, design.rays, strict=True)]
        self._primitives = tensor(np.repeat(primitives, 2, 0))
        self._potentials = tensor(np.repeat(integrals, 2, 0))
        self._integrate = tensor(np.kron(np.eye(len(design.rays)), [[0, -1], [1, 0]]))
        self.outputs = 2 + 2 * len(design.rays) if design.fans else 0
        in_step = (wave * number).sum(0) / ((number**2).sum() or 1) * [1, start.gas.speed, 1]
        self._unit = design.smooth_share * design.amplitude * _HEIGHT
        linear = np.array([in_step @ ray.response for ray in design.rays])
        in_step = in_step / max(np.abs(linear).max() / _LINEAR, 1)
        self._heights = [float(in_step @ ray.response) / (self._unit or 1) for ray in design.rays]
        # How far each front is displaced, for each unit of the second phase of what it runs into.
        wavering = {(r.start, r.front): in_step @ r.wavering for r in design.rays if r.front}
        self._shocks = [f for f in design.fronts if (f.start, f.speed) in wavering]
        self._displacement = tensor(np.zeros((2 * len(self._shocks), len(design.fronts))))
        for index, front in enumerate(self._shocks):
            height = wavering[front.start, front.speed] / (wavenumber * front.speed)
            self._displacement[2 * index + 1, design.fronts.index(front)] = height

    def _eigenvector(self, ray: Ray) -> tuple[np.ndarray, np.ndarray]:
        """The change of the primitives and of U, for a unit change of log ρ."""
        gas, (rho, u, T) = self.start.gas, ray.state
        own = (ray.speed - u) / gas.speed
        change = np.array([1, own, gas.problem.gamma - 1 if own else -1])
        state = math.log(rho / gas.density), (u - gas.drift) / gas.speed, math.log(T / gas.speed**2)
        log_rho, w, log_T = Dual(torch.tensor(state).double(), torch.tensor(change)[None]).split(1)
        return change, gas.maxwellian_moments(log_rho.exp(), w, log_T.exp()).slope[0, :3].numpy()

    def _inside(self, x: Tensor) -> Tensor:
        """The slope of `Axis.fold`."""
        return (((x > self.axis.low) & (x < self.axis.high)) | self.axis.periodic).to(x.dtype)

    def _wave(self, x: Dual) -> Dual:
        """How the primitives vary between the jumps. It fades toward them, to be continuous."""
        x, start = x.chain(self.axis.fold(x.value), self._inside(x.value)), self.start
        wave = differentiate(start.data, [x]) - start.levels.primitives(x.value)
        if self.design.fans:
            near = self.axis.offset(x, start.sites) * (_FADE * self.design.wavenumber)
            wave *= (1 - near.square().decay()).product()
        return wave

    def held(self, x: Dual) -> Dual:
        """The integral of how U₀ varies between the jumps."""
        cell, within = self.start.levels.locate(x.value)
        first, slope, bend = self._held[:, cell]
        value = first + within * (slope + within * bend)
        return x.chain(value, (slope + 2 * within * bend) * self._inside(x.value))

    def _phases(self, x: Dual) -> Dual:
        """The wave as one number, and its integral, which is a quarter period behind."""
        return Dual.cat([self._wave(x) @ self._strongest[0], self.held(x) @ self._strongest[1]])

    def along_rays(self, t: Dual, x: Dual) -> Dual:
        origins = ((x - t * r.speed - r.start) * r.gain + r.start for r in self.design.rays)
        return Dual.cat([self._phases(origin) for origin in origins])

    def at_fronts(self, t: Dual) -> tuple[Dual, Dual] | None:
        """What the outermost fronts are running into, and how far that has displaced each front."""
        if not self._shocks:
            return None
        felt = Dual.cat([self._phases(t * front.speed + front.start) for front in self._shocks])
        age = (t * (self.design.wavenumber * self.design.spread)).tanh()  # none at the start
        return felt, (felt @ self._displacement) * age

    def swept(
        self, t: Dual, x: Dual, steps: Spreading, rarefaction: Dual, growth: Dual, phases: Dual
    ) -> Swept:
        edge = (steps.similarity.square() - 1) / (rarefaction * _EDGE_IN_FLIGHT + _EDGE)
        inside = (1 - (edge.tanh() * 0.5 + 0.5).product()) * (1 - rarefaction)
        heights = []
        for ray, height in zip(self.design.rays, self._heights, strict=True):
            _, flow, T = ray.state
            wavenumber = self.design.wavenumber * abs(ray.gain)
            beyond = self.axis.offset(x - t * flow, beside(x.value, [ray.start]))
            on_its_side = (beyond * (ray.side * wavenumber)).tanh() * 0.5 + 0.5
            damping = rarefaction * t.square() * (wavenumber**2 * T * _DAMPING) + 1
            heights += [on_its_side * height / damping, t * 0]
        wake = inside.value
        for front in self._shocks:
            away = self.axis.offset(x - t * front.speed, beside(x.value, [front.start])).value
            wake = wake * (1 - attenuation((away * self.design.wavenumber / _NEAR) ** 2))
        wave, held = self._wave(x) * inside, self.held(x) * inside * growth
        return Swept(wave, held, phases * inside * self._unit, Dual.cat(heights), wake)

    def changes(self, swept: Swept, outputs: Dual) -> tuple[Dual, Dual]:
        """What the network's `outputs` add to the primitives and to Ψ."""
        kept, still_held, heights = outputs.split([1, 1, self.outputs - 2])
        dtype, heights = outputs.value.dtype, heights + swept.heights
        waves = (swept.refracted * heights) @ self._primitives.to(dtype)
        integrals = (swept.refracted @ self._integrate.to(dtype)) * heights
        carried = integrals @ self._potentials.to(dtype)
        return swept.wave * (kept - 1) + waves, swept.held * (still_held - 1) + carried


def _strongest(values: np.ndarray) -> np.ndarray:
    """The column that picks the channel with the widest range, and scales that to 2."""
    ranges = np.ptp(values, axis=0)
    return np.eye(len(ranges))[:, ranges.argmax(), None] * 2 / (ranges.max() or 1)
