"""Space axes, and a problem's data as functions of position with their slopes and jumps."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain
from kinetic.neural.parts.motion import Motion
from kinetic.problems import Problem
from kinetic.problems.names import BINDING

BESIDE = 1e-9  # of an axis: this far from a jump, the data have the value of that side
_OFF_THE_END = 1e-6  # of an axis
STEP_SHARPNESS = 2  # tanh(2s) is a step about 1 wide
_FORWARD_MODE = threading.RLock()  # torch keeps its level in a global


class Span(NamedTuple):
    """A stretch in which a datum changes too quickly for collocation points to see. A network
    sees a jump at its `site` instead."""

    low: float
    site: float
    high: float


@dataclass(frozen=True)
class Axis:
    """One space direction."""

    name: str
    low: float
    high: float
    periodic: bool

    @classmethod
    def all_of(cls, problem: Problem, periodic: bool) -> list["Axis"]:
        return [cls(name, *ends, periodic) for name, ends in problem.domain.axes.items()]

    @property
    def length(self) -> float:
        return self.high - self.low

    def grid(self, cells: int = 2048) -> np.ndarray:
        return self.at((np.arange(cells) + 0.5) / cells)

    def at(self, share: Any) -> Any:
        return self.low + self.length * share

    def wrap(self, x: Any) -> Any:
        return self.low + (x - self.low) % self.length

    def fold(self, x: Any) -> Any:
        """The point whose data hold at x: its periodic image, or the nearest end."""
        return self.wrap(x) if self.periodic else x.clip(self.low, self.high)

    def images(self, places: Sequence[float]) -> list[float]:
        """On a ring, each place with its copies one lap to either side."""
        laps = (-1, 0, 1) if self.periodic else (0,)
        return [place + lap * self.length for place in places for lap in laps]

    def skip(self, x: Any, spans: Iterable[Span]) -> Any:
        """x, or where it lies in a span, the point just outside that on its side of the site."""
        gap = BESIDE * self.length
        for low, site, high in spans:
            before = (low - gap < x) & (x <= site) & (site > self.low)
            after = (low - gap < x) & (x < high + gap) & ~before
            x = x + (low - gap - x) * before + (high + gap - x) * after
        return x

    def offset(self, x: Dual, sites: Tensor) -> Dual:
        """The signed distance from each site. On a ring it is infinite opposite the site, so
        that whatever decays away from a site is exactly periodic."""
        distance = x.chain(x.value - sites, torch.ones_like(sites))
        if not self.periodic:
            return distance
        return (distance * (math.pi / self.length)).tan() * (self.length / math.pi)

    def fourier(self, x: Dual, count: int) -> Dual:
        """Sines and cosines of the first `count` harmonics."""
        orders = torch.arange(1, count + 1, dtype=x.value.dtype, device=x.value.device)
        phase = (x - self.low) * (orders * (2 * math.pi / self.length))
        return Dual.cat([phase.sin(), phase.cos()])

    def centred(self, x: Dual) -> Dual:
        """x mapped to [−1, 1]."""
        return (x - self.at(0.5)) * (2 / self.length)

    def features(self, x: Dual, wavenumber: float, harmonics: int) -> Dual:
        """Network inputs that stand for x: harmonics on a ring, and else x itself, at half the
        rate at which the data vary."""
        if self.periodic:
            return self.fourier(x, harmonics)
        return self.centred(x) * max(1.0, 0.5 * wavenumber * self.length / 2)


def differentiate(function: Callable[..., Tensor], position: Sequence[Dual]) -> Dual:
    """A function of position, as a Dual. Where it has no slope, as at a cusp, that is 0."""
    centre = tuple(x.value.contiguous() for x in position)
    if isinstance(position[0], Plain):
        return position[0].constant(function(*centre))
    with _FORWARD_MODE:
        _load_forward_mode()
    slope: Any = 0
    for moved, x in enumerate(position):
        unit = tuple(torch.full_like(c, float(index == moved)) for index, c in enumerate(centre))
        with _FORWARD_MODE:
            value, rate = torch.func.jvp(function, centre, unit)[:2]
        slope = slope + x.slope * rate.nan_to_num(0, 0, 0)
    return Dual(value, slope)


@cache
def _load_forward_mode() -> None:
    """On first use torch warns of its own internals, which is nothing that a user could mend."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
        torch.func.jvp(torch.neg, (torch.zeros(1),), (torch.ones(1),))


class Steps:
    """The jumps of a function of x, and the smooth steps that they spread into. In a family,
    `motion` has the same sites, and their places and sizes are those of each point."""

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        axis: Axis,
        sites: Tensor,
        motion: Motion | None = None,
    ) -> None:
        self.axis, self._sites, self._function, self._motion = axis, sites, function, motion
        self._gap = BESIDE * axis.length
        self.sizes = self._across(sites[:, None])  # (sites, channels)

    def _across(self, x: Tensor) -> Tensor:
        before, after = (self.axis.fold(x + side * self._gap) for side in (-1, 1))
        return self._function(after) - self._function(before)

    def _moved(self) -> list[Tensor]:
        bound = BINDING.get().tensors
        return self._motion.at(bound) if self._motion and bound else []

    @property
    def sites(self) -> Tensor:
        return torch.cat(moved, -1) if (moved := self._moved()) else self._sites

    def avoid(self, x: Tensor) -> Tensor:
        """x moved off the jumps, where the data's value is a matter of spelling."""
        return x + 2 * self._gap * ((x - self.sites).abs() < self._gap).any(-1, keepdim=True)

    def weighed(self, by_site: Dual) -> Dual:
        """The sum of its channels, each times the size of that jump."""
        if not (moved := self._moved()):
            return by_site @ self.sizes
        parts = [part * self._across(x) for part, x in zip(by_site.split(1), moved, strict=True)]
        return sum(parts[1:], parts[0])

    def smoothing(self, stretched: Dual) -> Dual:
        """What turns each jump into a step of width about 1 in the stretched offset."""
        step = (stretched * STEP_SHARPNESS).tanh() - stretched.value.sign()
        return self.weighed(step * 0.5)


def pick(choice: Tensor, options: Tensor) -> Tensor:
    """At each point, the channel of `options` that a uniform number selects."""
    count = options.shape[-1]
    index = (choice * count).long().clamp(0, count - 1)
    return options.expand(*choice.shape[:-1], count).gather(-1, index)


def with_ends(
    axis: Axis, where: Tensor, share: float, inside: Callable[[Tensor], Tensor]
) -> Tensor:
    """Places from uniform numbers, with a `share` of them just off the two ends."""
    rest = (where - share / 2) / (1 - share)
    ends = axis.at(rest.clamp(_OFF_THE_END, 1 - _OFF_THE_END))
    return torch.where((rest > 0) & (rest < 1), inside(rest.clamp(0, 1)), ends)


def inward(axis: Axis, x: Tensor) -> Tensor:
    """The direction into the domain at the places that `with_ends` put on an end, and else 0."""
    centred = (x - axis.at(0.5)) / axis.length
    return -centred.sign() * (centred.abs() > 0.5 - 2 * _OFF_THE_END)


def without_moments(moments: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """A basis (modes, nodes), shaped by `envelope`, of the functions whose `moments` vanish."""
    from scipy.linalg import null_space

    null = null_space(moments.T * envelope)
    # The projector, unlike the null space's basis, is the same on every machine.
    return null @ null.T * envelope
