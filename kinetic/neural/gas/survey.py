"""A gas's initial data as a new design sees them: the bulk, and the thin spans apart."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import torch

from kinetic.neural.gas.scaled import GasUnits, ScaledGas
from kinetic.neural.parts.geometry import BESIDE, Axis, Span
from kinetic.neural.parts.survey import jump_sites, thin_spans, warn_of_pulses
from kinetic.numerics.quadrature import gauss, on_panels
from kinetic.problems import GasProblem
from kinetic.problems.features import features_by_key

_ORDER = 8  # Gauss points in each piece of a thin span
_RIPPLE = 1e-2  # a smaller relative variation is below the error of a surrogate with shocks
_SWEPT = 512  # samples of what a front runs through
_WEIGHTY = 1e-3  # of the whole gas's mass or energy; less is below a surrogate's error


class GasSample(NamedTuple):
    """The initial data at some points."""

    rho: np.ndarray
    u: np.ndarray
    T: np.ndarray

    @classmethod
    def at(cls, problem: GasProblem, x: np.ndarray) -> Self:
        return cls(*problem.initial_state(x)[:3])

    @classmethod
    def joined(cls, samples: Iterable["GasSample"]) -> Self:
        return cls(*map(np.concatenate, zip(*samples, strict=True)))

    @property
    def drift(self) -> float:
        """The middle of the range of u."""
        return float(self.u.max() + self.u.min()) / 2

    def fastest(self, drift: float) -> float:
        """The largest |u − drift|."""
        return float(np.ptp(self.u)) / 2 + abs(self.drift - drift)


class GasSurvey:
    """Making one warns of pulses that a network may miss.

    Attributes:
        spans, sites, contents: as in `GasDesign`.
        cuts: all breaks and knots of the data.
        bulk: the data on even points, without the spans. It sets the `units`.
        thin, weighty: the data in each span, and in those that hold enough gas to matter.
    """

    def __init__(self, problem: GasProblem) -> None:
        self.problem = problem
        (axis,) = Axis.all_of(problem, problem.periodic)
        by_key = features_by_key(problem, problem.t_final)
        warn_of_pulses(by_key, ["x"])
        self.axis, self.features = (
            axis,
            [f for key, f in by_key.items() if f.along and "initial" in key],
        )
        self.cuts = np.unique(np.r_[[], *(f.along["x"].cuts[1:-1] for f in self.features)])
        self.spans = self._merged(s for f in self.features for s in thin_spans(f, "x"))
        self.sites = [
            x
            for x in jump_sites(self.features, axis)
            if not any(low < x < high and x != site for low, site, high in self.spans)
        ]

        self.bulk = bulk = GasSample.at(problem, axis.skip(axis.grid(), self.spans))
        speed = math.sqrt(bulk.T.mean())
        self.units = GasUnits(density=bulk.rho.mean(), speed=speed, drift=bulk.drift)
        self.gas = ScaledGas(problem, self.units)

        self.thin: list[GasSample] = []
        self.weighty: list[GasSample] = []
        self.contents = np.zeros((len(self.spans), 3))
        for index, (low, _, high) in enumerate(self.spans):
            edges = np.unique(np.r_[low, self.cuts.clip(low, high), high])
            x, weights = on_panels(edges, *gauss(_ORDER))
            held = self._integral(x, weights)
            self.contents[index] = held - self._integral(axis.skip(x, self.spans), weights)
            self.thin.append(GasSample.at(problem, x))
            if held.max() > _WEIGHTY * axis.length:
                self.weighty.append(self.thin[-1])

    def _swept(self, site: float, reach: float, side: int) -> GasSample:
        """The data from a jump out to `reach` on one side of it, or to the next jump."""
        axis, ends = (
            self.axis,
            [*self.sites, *[self.axis.low, self.axis.high] * (not self.axis.periodic)],
        )
        gaps = side * (np.array(ends) - site) % axis.length
        reach = min(abs(reach), gaps[gaps > 0].min(initial=axis.length))
        distance = BESIDE * axis.length + reach * (np.arange(_SWEPT) + 0.5) / _SWEPT
        x = axis.fold(site + side * distance)
        return GasSample.at(self.problem, axis.fold(axis.skip(x, self.spans)))

    def beside(self, site: float, reach: float, side: int = -1) -> np.ndarray:
        """ρ, u and T of the mean mass, velocity and pressure there."""
        rho, u, T = self._swept(site, reach, side)
        return np.array([rho.mean(), u.mean(), (rho * T).mean() / rho.mean()])

    def varies_beside(self, site: float, reach: float) -> bool:
        rho, u, T = self._swept(site, reach, 1 if reach > 0 else -1)
        return bool(np.ptp([np.log(rho), u / np.sqrt(T.mean()), np.log(T)], axis=1).max() > _RIPPLE)

    def _merged(self, spans: Iterable[Span]) -> list[Span]:
        """ρ, u and T have spans of their own, which may overlap."""
        merged: list[Span] = []
        for span in sorted(spans):
            if merged and span.low <= merged[-1].high + 2 * BESIDE * self.axis.length:
                last = merged.pop()
                site = span.site if span.high == self.axis.high else last.site
                span = Span(last.low, site, max(last.high, span.high))
            merged.append(span)
        return merged

    def _integral(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of mass, momentum and twice the energy."""
        return weights @ self.gas.conserved(torch.from_numpy(x)[:, None]).numpy()
