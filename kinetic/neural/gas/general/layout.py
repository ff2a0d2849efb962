"""What is known of such a gas without a network: its scales, its waves and layers, and a guess.

The numbers here are part of what stored runs predict.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.neural.parts.devices import beside
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import Axis, Steps, differentiate
from kinetic.neural.parts.motion import Motion
from kinetic.problems import GasProblem

_CHANNEL = 8  # a channel's width squared over this diffusivity is the time in which it settles
_THINNING = 0.12  # times uy²: how much the heat of a driven flow stiffens the gas
_BY_FORCE, _BY_WALLS, _BY_SHEAR = 0.13, 0.05, 0.3  # times uy²: the heat in a channel, and at most
PRESSURE = 0.75  # the power of that heat by which the pressure in a closed channel rises
_FADES_BELOW = 0.2  # the Knudsen number below which a wall's layer is in proportion to it
_MASS_CELLS = 256
_SHOCK = 8  # mean free paths, about the width of a standing one
_LEAST_SLIDE = 1e-6  # of the amplitude, so that a gas that only drifts along y still has a scale


class Scales(NamedTuple):
    """Of one ε."""

    free_time: Tensor
    knudsen: Tensor
    settling: Tensor  # the time in which diffusion or the flow renews the domain
    slide: Tensor  # the amplitude of uy
    driven: Tensor  # the part of it that is due to the force
    heat: Tensor  # by which shear raises T in a steady channel
    amplitude: Tensor  # of the rest


class Layers(NamedTuple):
    """The channels are the ends that send something in."""

    depth: Dual  # in mean free paths
    similarity: Dual  # in widths of the front that diffuses from there
    strength: Dual


class Layout:
    """Attributes:
    open: for each end that sends something in, 1 if it is an inflow and 0 if it is a wall.
    forgets: whether only the mass is left of the initial data, as in a steady channel.
    """

    def __init__(self, problem: GasProblem, design: GeneralDesign, device: str) -> None:
        self.problem, self.design, self.speed = problem, design, design.units.speed
        (self.axis,) = Axis.all_of(problem, problem.periodic)
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        ends = list(zip(problem.ends, (self.axis.low, self.axis.high), (1, -1), strict=False))
        self._emitting, self._closed = (
            tensor([(at, inward) for end, at, inward in ends if chosen(end)]).reshape(-1, 2).T
            for chosen in (lambda end: end.emits, lambda end: end.closed)
        )
        waving = zip(ends, design.abrupt, strict=True)
        waves = [(at, inward, gap) for (end, at, inward), gap in waving if gap or end.emits]
        *self._waving, abrupt = tensor(waves).reshape(-1, 3).T
        self._abrupt = torch.cat([tensor([1] * len(design.sites)), abrupt])
        self.open = tensor([float(not end.closed) for end, *_ in ends if end.emits])
        self.forgets = problem.steady and problem.closed
        self.jumps = Steps(
            self.initial, self.axis, tensor(design.sites), Motion(problem, "x", design.sites)
        )
        self.kinks = Steps(
            torch.zeros_like, self.axis, tensor(design.kinks), Motion(problem, "x", design.kinks)
        )

    def initial(self, x: Tensor) -> Tensor:
        """log ρ, u, log T and uy."""
        rho, u, T, uy = self.problem.initial_state(x)
        scaled = (rho / self.design.units.density).log(), u / self.speed, (T / self.speed**2).log()
        return torch.cat([*scaled, uy / self.speed], -1)

    def mass(self, x: Tensor) -> Tensor:
        """The mean of the initial ρ, which is 1 but in a family."""
        if not any(part.rho.free for part in self.problem.initial.parts.values()):
            return torch.ones_like(x)
        rho = self.problem.initial_state(0 * x + beside(x, self.axis.grid(_MASS_CELLS)))[0]
        return rho.mean(-1, keepdim=True) / self.design.units.density

    def frequency(self, x: Tensor, log_rho: Tensor, log_T: Tensor) -> Tensor:
        rho, T = log_rho.exp() * self.design.units.density, log_T.exp() * self.speed**2
        return self.problem.physics.tau(x=x, rho=rho, T=T)

    def _first_frequency(self, x: Tensor) -> Tensor:
        log_rho, _, log_T, _ = self.initial(x).split(1, -1)
        return self.frequency(x, log_rho, log_T)

    def scales(self, eps: Tensor) -> Scales:
        design, problem, free_time = self.design, self.problem, eps / self.design.frequency
        length = self.axis.length * (1 + sum(end.specular for end in problem.ends) % 2)
        knudsen, crossing = free_time * (self.speed / length), length / self.speed
        through = design.amplitude * (
            not any(end.closed for end in problem.ends) and not problem.periodic
        )
        settling = 1 / (1 / (crossing / (_CHANNEL * knudsen) + crossing) + through / crossing)
        lasting = (
            1 / (1 / settling + 1 / problem.t_final)
            if len(self.open)
            else eps * 0 + problem.t_final
        )
        driven = lasting * (design.pull / self.speed)
        driven = driven * (1 + _THINNING * self.forgets * driven**2) ** (-1 / 3)
        heat = 1 + (_BY_FORCE * driven**2 + _BY_WALLS * design.slide**2) * self.forgets
        slide = driven + design.slide + _LEAST_SLIDE * design.amplitude
        amplitude = ((1 + _BY_SHEAR * slide**2).log() + design.amplitude).clamp(max=1)
        return Scales(free_time, knudsen, settling / heat, slide, driven, heat, amplitude)

    def relaxation(self, eps: Tensor, t: Dual, x: Dual) -> tuple[Dual, Dual]:
        """The collisions so far, and how long the last flights were."""
        if self.forgets or "x" not in self.problem.physics.tau.variables:
            rate = x.constant(self.design.frequency / eps + 0 * x.value)
        else:
            rate = differentiate(self._first_frequency, [x]) / eps
        return t * rate, (t * rate).rise() / rate

    def layers(self, scales: Scales, t: Dual, x: Dual, flight: Dual) -> Layers:
        distance, age = self._from(self._emitting, x), t / (t / scales.settling + 1)
        similarity = distance / ((age * flight).sqrt() * self.speed)
        knudsen = x.constant(scales.knudsen) if self.problem.steady else (flight / age).sqrt()
        faded = knudsen / (knudsen + _FADES_BELOW)
        return Layers(
            distance / (flight * self.speed), similarity, faded * (1 - self.open) + self.open
        )

    def shock_width(self, scales: Scales) -> Tensor:
        return 1 / (1 / (scales.free_time * (_SHOCK * self.speed)) + 2 / self.axis.length)

    def fans(self, scales: Scales, t: Dual, x: Dual) -> Dual:
        """The offsets from the jumps, and in time from the ends, in the widths of their waves."""
        offsets = self.axis.offset(x, self.jumps.sites)
        if self.problem.steady:
            return offsets / self.shock_width(scales)
        return Dual.cat([offsets, self._from(self._waving, x)]) / (t * self.design.signal)

    def bumps(self, fans: Dual) -> Dual:
        """Fast molecules give a standing shock long tails."""
        square = fans.square()
        if self.problem.steady:
            return ((square + 0.25).sqrt() - 0.5 + square * 0.1).decay()
        return (square * (square + 1) * 0.15).decay()

    def strengths(self, t: Dual, flight: Dual) -> Dual:
        """Of the waves in `fans`. Those of a wall that only warms the gas fade with collisions."""
        if self.problem.steady:
            return t.constant(self._abrupt[: len(self.design.sites)])
        return (flight / t).sqrt() * (1 - self._abrupt) + self._abrupt

    @staticmethod
    def _from(ends: Iterable[Tensor], x: Dual) -> Dual:
        """The distance from each of these ends."""
        places, inward = ends
        return x.chain((x.value - places) * inward, inward)

    def free_to_flow(self, t: Dual, x: Dual) -> Dual:
        """The factor that holds u at 0 on a wall, and in a steady state everywhere."""
        if not self._closed.numel() or self.problem.steady:
            return x * 0 + float(not self._closed.numel())
        flown = t * self.speed
        return (self._from(self._closed, x) * (1 / flown + 2 / self.axis.length)).tanh().product()

    def spread_data(self, x: Dual, fans: Dual) -> Dual:
        data, count = differentiate(self.initial, [x]), len(self.design.sites)
        if not count:
            return data
        return data + self.jumps.smoothing(fans.split([count, fans.value.shape[-1] - count])[0])

    def in_a_channel(self, share: Dual, scales: Scales) -> Dual:
        """About the steady state that Navier and Stokes give between walls."""
        design, (left, right) = self.design, self.problem.ends
        walls = [end for end in (left, right) if end.emits]
        T, uy = (
            [walls[end].value(key)(t=0 * share.value) for end in (0, -1)] for key in ("T", "uy")
        )
        across = share if len(walls) == 2 else (share + float(right.emits)) * 0.5
        bulge = across * (1 - across) * 4
        warming = bulge * (
            (2 - bulge) * (_BY_FORCE * scales.driven**2) + _BY_WALLS * design.slide**2
        )
        log_T = ((share * (T[1] - T[0]) + T[0]) / self.speed**2 + warming).log()
        log_p = (share - 0.5) * (
            design.push * self.axis.length / self.speed**2
        ) / scales.heat + scales.heat.log() * PRESSURE
        sliding = (share * (uy[1] - uy[0]) + uy[0]) / self.speed + bulge * (
            scales.driven * design.lean
        )
        return Dual.cat([log_p - log_T, share * 0, log_T, sliding])
