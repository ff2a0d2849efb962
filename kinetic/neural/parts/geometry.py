"""Space axes, and what a problem's data say about where and how fast its solution varies."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual, Plain
from kinetic.problems import Formula, jumps

MAX_SITES = 8  # more breaks than this on an axis mean a curved or rough pattern
_MAX_HARMONICS = 8


@dataclass(frozen=True)
class Axis:
    """One space direction."""

    name: str
    low: float
    high: float
    periodic: bool

    @property
    def length(self) -> float:
        return self.high - self.low

    def grid(self, cells: int = 2048) -> np.ndarray:
        return self.at((np.arange(cells) + 0.5) / cells)

    def at(self, share: Any) -> Any:
        return self.low + self.length * share

    def wrap(self, x: Tensor) -> Tensor:
        return self.low + (x - self.low) % self.length

    def fold(self, x: Tensor) -> Tensor:
        """The point whose data hold at x: its periodic image, or the nearest end."""
        return self.wrap(x) if self.periodic else x.clamp(self.low, self.high)

    def offset(self, x: Dual, sites: Tensor) -> Dual:
        """The signed distance from each site. On a ring it is infinite opposite the site, so
        that whatever decays away from a site is exactly periodic."""
        distance = x.chain(x.value - sites, torch.ones_like(sites))
        if not self.periodic:
            return distance
        return (distance * (math.pi / self.length)).tan() * (self.length / math.pi)

    def harmonics(self, wavenumber: float) -> int:
        """How many Fourier features suit data of this wavenumber."""
        return min(round(wavenumber * self.length / (2 * math.pi)) + 1, _MAX_HARMONICS)

    def fourier(self, x: Dual, count: int) -> Dual:
        """Sines and cosines of the first `count` harmonics."""
        orders = torch.arange(1, count + 1, dtype=x.value.dtype, device=x.value.device)
        phase = (x - self.low) * (orders * (2 * math.pi / self.length))
        return Dual.cat([phase.sin(), phase.cos()])

    def centred(self, x: Dual) -> Dual:
        """x mapped to [−1, 1]."""
        return (x - self.at(0.5)) * (2 / self.length)

    def features(self, x: Dual, wavenumber: float) -> Dual:
        """Network inputs that stand for x, and vary about as fast as the data do."""
        if self.periodic:
            return self.fourier(x, self.harmonics(wavenumber))
        return self.centred(x) * max(1.0, 0.5 * wavenumber * self.length / 2)

    def jumps(self, formulas: Sequence[Formula], **others: Any) -> list[float]:
        """Where the formulas jump, the seam of a ring included."""
        found = jumps(formulas, self.name, (self.low, self.high), **others)
        if self.periodic:
            crossed = dict(zip(others, np.meshgrid(*others.values()), strict=True))
            line = self.at(np.linspace(1e-12, 1 - 1e-12, 65)).reshape(-1, *[1] * len(others))
            values = [formula(**{self.name: line}, **crossed) for formula in formulas]
            if any(np.abs(v[0] - v[-1]).max() > 1e-3 * np.abs(v).max() for v in values):
                found.insert(0, self.low)
        return found


def limited_slope(before: Any, centre: Any, after: Any, step: float) -> Any:
    """The gentler one-sided difference, which is blind to jumps."""
    back, forth = centre - before, after - centre
    return (back + (forth - back) * (abs(forth) < abs(back))) / step


def wavenumber(values: np.ndarray, axis: Axis, along: int = 0) -> float:
    """The steepest slope of sampled data over half their range, jumps aside: k for sin(kx)."""
    values = np.moveaxis(values, along, 0)
    slope = limited_slope(values[:-2], values[1:-1], values[2:], axis.length / len(values))
    spread = max(np.ptp(values) / 2, 1e-9 * np.abs(values).max(), 1e-300)
    return float(np.clip(np.abs(slope).max() / spread, 2 / axis.length, 400 / axis.length))


def differentiate(
    function: Callable[..., Tensor], axes: Sequence[Axis], position: Sequence[Dual]
) -> Dual:
    """A function of position, as a Dual."""
    centre = [x.value for x in position]
    result = position[0].constant(function(*centre))
    if isinstance(result, Plain):
        return result
    for index, (axis, x) in enumerate(zip(axes, position, strict=True)):
        step = 1e-7 * axis.length
        pair = axis.fold(torch.stack([x.value - step, x.value + step]))
        before, after = function(*centre[:index], pair, *centre[index + 1 :])
        result.slope = result.slope + x.slope * limited_slope(before, result.value, after, step)
    return result


class Steps:
    """The jumps of a function of x, and the smooth steps that they spread into."""

    def __init__(self, function: Callable[[Tensor], Tensor], axis: Axis, sites: Tensor) -> None:
        self.axis, self.sites = axis, sites
        self._gap = 1e-9 * axis.length
        before, after = (axis.fold(sites[:, None] + side * self._gap) for side in (-1, 1))
        self.sizes = function(after) - function(before)  # (sites, channels)

    def avoid(self, x: Tensor) -> Tensor:
        """x moved off the jumps, where the data's value is a matter of spelling."""
        return x + 2 * self._gap * ((x - self.sites).abs() < self._gap).any(-1, keepdim=True)

    def smoothing(self, stretched: Dual) -> Dual:
        """What turns each jump into a step of width about 1 in the stretched offset."""
        step = (stretched * 2).tanh() - stretched.value.sign()
        return (step * 0.5) @ self.sizes


def pick(choice: Tensor, options: Tensor) -> Tensor:
    """At each point, the channel of `options` that a uniform number selects."""
    count = options.shape[-1]
    index = (choice * count).long().clamp(0, count - 1)
    return options.expand(*choice.shape[:-1], count).gather(-1, index)


def gauss_panels(edges: Tensor, nodes: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """A rule on [0, 1] repeated between consecutive `edges`, which need not be sorted."""
    edges = edges.sort(-1).values[..., None]
    widths = edges.diff(dim=-2)
    return (edges[..., :-1, :] + widths * nodes).flatten(-2), (widths * weights).flatten(-2)


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss–Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def without_moments(moments: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """A basis (modes, nodes), shaped by `envelope`, of the functions whose `moments` vanish."""
    from scipy.linalg import null_space

    null = null_space(moments.T * envelope)
    # The projector, unlike the null space's basis, is the same on every machine.
    return null @ null.T * envelope
