"""The mean of a cross section along a ray in a slab, where it depends on parameters.

With its moving interfaces held still, the cross section is close to a sum of a few fixed shapes,
each times its value at one place (empirical interpolation). So their integrals are tabulated once.
"""

import warnings

import numpy as np
import torch
from scipy.linalg import qr
from torch import Tensor

from kinetic.errors import AccuracyWarning
from kinetic.neural.parts.motion import Motion
from kinetic.neural.transport.flight_design import TracingDesign
from kinetic.neural.transport.folding import ray_axes
from kinetic.numerics.quadrature import gauss
from kinetic.numerics.scales import Scale
from kinetic.problems import Formula, TransportProblem
from kinetic.problems.names import BINDING, Binding, holding

_CELLS, _CELLS_A_PIECE = 1024, 16  # even ones, and between the cuts of narrow features
_MEMBERS, _MOST_SHAPES = 192, 48
_ENOUGH, _DOUBTFUL = 1e-6, 1e-3  # of the first singular value
_SHORT_RAY = 1e-9  # of the slab


class VariedDepth:
    def __init__(
        self, problem: TransportProblem, sigma: Formula, design: TracingDesign, device: str
    ) -> None:
        (self.axis,), self.sigma = ray_axes(problem), sigma
        self.motion = Motion(problem, "x", design.interfaces[0])
        pieces = np.linspace(design.depth_cuts[:-1], design.depth_cuts[1:], _CELLS_A_PIECE)
        edges = np.union1d(
            self.axis.at(np.linspace(0, 1, _CELLS + 1)), np.r_[pieces.ravel(), design.interfaces[0]]
        )
        nodes, widths = gauss(2)[0], np.diff(edges)
        places = torch.tensor((edges[:-1] + nodes[:, None] * widths).ravel())

        unit = torch.quasirandom.SobolEngine(len(problem.ranges)).draw(
            _MEMBERS, dtype=torch.float64
        )
        shares = zip(problem.ranges.items(), unit.split(1, -1), strict=True)
        members = {name: Scale.suiting(*ends).at(share) for (name, ends), share in shares}
        with holding(BINDING, Binding(members)):
            samples = self._density(places).expand(_MEMBERS, -1).numpy()
        _, sizes, shapes = np.linalg.svd(samples, full_matrices=False)
        shapes = shapes[: int(np.clip((sizes > _ENOUGH * sizes[0]).sum(), 1, _MOST_SHAPES))]
        if sizes[len(shapes)] > _DOUBTFUL * sizes[0]:
            warnings.warn(
                f"{sigma.text!r} changes its shape too much over the parameters' ranges for the "
                "surrogate to trace it well; narrow them, or widen its features",
                AccuracyWarning,
                stacklevel=2,
            )
        chosen = np.sort(qr(shapes, mode="r", pivoting=True)[1][: len(shapes)])
        first, second = (
            np.linalg.solve(shapes[:, chosen], shapes).reshape(-1, 2, len(widths)).swapaxes(0, 1)
        )
        mean, rise = (first + second) / 2, (second - first) / np.ptp(nodes)
        totals = np.cumsum(np.c_[0 * mean[:, 0], mean * widths], 1)
        tables = edges, totals.T, (mean - rise / 2).T, (rise / (2 * widths)).T
        self._edges, self._totals, self._start, self._bend = (
            torch.tensor(t.copy(), device=device) for t in tables
        )
        self._places = places[chosen].to(device)

    def _density(self, held: Tensor) -> Tensor:
        x, slope = self.motion.released(held)
        return self.sigma(x=x) * slope

    def mean(self, start: Tensor, end: Tensor) -> Tensor:
        weights, span = self._density(self._places + 0 * end), end - start
        long = span.abs() > _SHORT_RAY * self.axis.length
        depth = self._depth(weights, end) - self._depth(weights, start)
        return torch.where(long, depth / torch.where(long, span, 1.0), self.sigma(x=end))

    def _depth(self, weights: Tensor, x: Tensor) -> Tensor:
        """From the lower end, also through its mirror images and round a ring."""
        axis, (held, _) = self.axis, self.motion.held(self.axis.fold(x))
        cell = (torch.searchsorted(self._edges, held.contiguous()) - 1).clamp(
            0, len(self._start) - 1
        )
        within = (held - self._edges[cell])[..., None]
        shapes = self._totals[cell] + (self._start[cell] + self._bend[cell] * within) * within
        depth = (shapes * weights[..., None, :]).sum(-1)
        if not (axis.periodic or axis.folds):
            return depth
        laps, whole = ((x - axis.low) / axis.length).floor(), weights @ self._totals[-1][:, None]
        return laps * whole + (
            depth if axis.periodic else torch.lerp(depth, whole - depth, laps % 2)
        )
