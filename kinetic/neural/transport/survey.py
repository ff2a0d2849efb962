"""A transport problem's data as a new design sees them."""

import math
from typing import Any

import numpy as np

from kinetic.neural.parts import survey
from kinetic.neural.parts.geometry import Axis, Span
from kinetic.neural.transport.velocities import ordinates
from kinetic.problems import TransportProblem
from kinetic.problems.features import features_by_key, integral

MEDIA = "physics.sigma_s", "physics.sigma_a"
VOID = 0.01  # of the usual σ_s: less counts as a void
_CELLS = {1: 2048, 2: 128}  # of the even sample along each axis
_TIMES, _DIRECTIONS, _INFLOW_DIRECTIONS = 17, 8, 16  # and along the other variables


def without_guess(problem: TransportProblem) -> TransportProblem:
    """A steady state has forgotten its initial data."""
    return problem.replace(initial={"f": 0}) if problem.steady else problem


class TransportSurvey:
    """A problem's formulas by key, on even samples that pass over their thin spans.

    Scattering counts as far as it turns particles: σ_s (1 − g).

    Attributes:
        final: t_final, or about the time in which a steady state sets in.
    """

    def __init__(self, problem: TransportProblem) -> None:
        self.problem, self.found = problem, features_by_key(problem, problem.t_final)
        self.axes = Axis.all_of(problem, problem.periodic)
        self.lines = [axis.grid(_CELLS[problem.dims]) for axis in self.axes]
        self.emitted = ["initial.f", *(f"boundary.{wall}" for wall in problem.inflow)]
        self.beams = [f"boundary.{wall}.flux" for wall in problem.beams]
        self.length, self.final = min(axis.length for axis in self.axes), problem.t_final
        if problem.steady:
            way_out = self.length * (1 + any(problem.albedos.values()))
            self.final = float(self.sampled(MEDIA[0]).mean() * way_out**2 + way_out)

    def sampled(self, key: str, directions: np.ndarray | None = None) -> np.ndarray:
        """(x, [y], t, v). An axis that the datum has no range of has length 1."""
        features, at_wall = self.found[key], key.startswith("boundary") and key not in self.beams
        if directions is None:
            count = _INFLOW_DIRECTIONS if at_wall else _DIRECTIONS
            directions = ordinates(self.problem.dims, count).labels
        if at_wall:
            low, high = features.ranges["v"]
            directions = low + (directions - low) % math.tau
            directions = directions[directions < high]
        lines: dict[str, Any] = dict(zip(self.problem.domain.axes, self.lines, strict=True))
        lines["t"] = np.linspace(0, self.problem.horizon, _TIMES if "t" in features.along else 1)
        lines["v"] = directions
        for name, line in lines.items():
            low, high = features.ranges.get(name, (0, 0))
            spans = [] if name == "v" and not at_wall else self.spans(key, name)
            lines[name] = Axis(name, low, high, False).skip(line, spans) if low < high else [low]
        grids = np.meshgrid(*lines.values(), indexing="ij", sparse=True)
        values = features(**dict(zip(lines, grids, strict=True)))
        return values * (1 - self.problem.physics.mean_cosine) if key == MEDIA[0] else values

    def spans(self, key: str, name: str) -> list[Span]:
        return list(survey.thin_spans(self.found[key], name))

    def magnitude(self, key: str) -> float:
        """The largest sampled value, or the mean where that lies in features between samples."""
        features = self.found[key]
        volume = math.prod(high - low or 1 for low, high in features.ranges.values())
        mean = integral(features).size / volume if features.along else 0.0
        return max(float(np.abs(self.sampled(key)).max()), mean)

    @property
    def non_negative(self) -> bool:
        """On the even samples, and inside the narrow pieces."""
        data = {key: self.found[key] for key in (*self.emitted, *self.beams, "physics.source")}
        return all(min(self.sampled(k).min(), f(**f.grid(2)).min()) >= 0 for k, f in data.items())

    def warn_of_pulses(self) -> None:
        """In a slab without scattering, rays account for all pulses but those of the source."""
        traced = self.problem.dims == 1 and self.problem.physics.sigma_s.constant == 0
        keys = ["physics.source"] if traced else self.found
        survey.warn_of_pulses({k: self.found[k] for k in keys}, (*self.problem.domain.axes, "t"))
