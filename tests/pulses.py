"""Narrow pulses of unit area, as formulas and as integrals that know where the pulse is."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

NODES, WEIGHTS = roots_legendre(12)
# The formula and the function of s = (variable - centre)/width, and the range of s that matters.
SHAPES = {
    "box": ("where(abs({s}) < 0.5, 1, 0)", np.ones_like, 0.5),
    "hat": ("maximum(0, 2 - 4*abs({s}))", lambda s: 2 - 4 * np.abs(s), 0.5),
    "gauss": ("exp(-pi*{s}^2)", lambda s: np.exp(-np.pi * s**2), 3.5),
    "sech": ("sech(2*{s})^2", lambda s: np.cosh(2 * s) ** -2.0, 8.0),
}


def draw(kind, seed):
    """A case of one kind, with random numbers of its own."""
    return kind(np.random.default_rng([zlib.crc32(kind.__name__.encode()), seed]))


@dataclass(frozen=True)
class Pulse:
    shape: str
    centre: float
    width: float

    @classmethod
    def random(cls, rng, low, high, extent=None):
        """Centred between `low` and `high`, and from 1e-5 to 3e-3 of `extent` wide."""
        width = (extent or high - low) * max(10 ** rng.uniform(-5.5, -2.5), 1e-5)
        return cls(str(rng.choice(list(SHAPES))), rng.uniform(low, high), width)

    def formula(self, variable):
        scaled = f"(({variable} - {self.centre!r})/{self.width!r})"
        return f"({SHAPES[self.shape][0].format(s=scaled)}/{self.width!r})"

    def __call__(self, at):
        _, function, reach = SHAPES[self.shape]
        s = (at - self.centre) / self.width
        return function(s.clip(-reach, reach)) * (np.abs(s) < reach) / self.width

    def integral(self, function=np.ones_like, low=-np.inf, high=np.inf):
        """Of the pulse times `function`, which gets a last axis of nodes, between the limits."""
        reach = SHAPES[self.shape][2] * self.width
        edges = self.centre + np.linspace(-reach, reach, 17)
        edges = edges.clip(np.asarray(low)[..., None], np.asarray(high)[..., None])
        halves = np.diff(edges)[..., None] / 2
        nodes = (edges[..., :-1, None] + halves * (NODES + 1)).reshape(*edges.shape[:-1], -1)
        weights = (halves * WEIGHTS).reshape(nodes.shape)
        return (weights * self(nodes) * function(nodes)).sum(axis=-1)
