"""Classical solves as labels, for a user who asks for them. Training sees no others."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import AccuracyWarning, SolverError
from kinetic.neural.parts.formulation import Formulation, Points, Residuals
from kinetic.neural.parts.network import Decoder
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem, Problem, TransportProblem
from kinetic.results import Velocities

_TERM = "labels"
_PREFIX = f"{_TERM}."  # of their tensors in a checkpoint
_CROWDING = 1.8  # the power that draws their ε toward the largest, since small ones are all alike
_TIMES = {1: 16, 2: 8}  # by the number of space dimensions, as are the next two
_POINTS = {1: 400, 2: 48}
_TOL = {1: 1e-4, 2: 5e-4}


def planned_eps(settings: Settings) -> np.ndarray:
    """Inside the trained range, so that validation still has both its ends."""
    low, high = settings.trained_range
    shares = (np.arange(1, settings.labels + 1) / (settings.labels + 0.5)) ** _CROWDING
    return np.unique(high * (low / high) ** shares)


def solved(problem: Problem, settings: Settings) -> dict[str, Tensor]:
    """The primary fields and their coordinates, as a checkpoint holds them."""
    from kinetic.reference.solve import solve

    dims = len(problem.domain.axes)
    times = problem.t_final * np.arange(1, _TIMES[dims] + 1) / _TIMES[dims]  # or all inf
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # as in a thin shock
        result = solve(problem, planned_eps(settings), times, _POINTS[dims], _TOL[dims])
    names = ("eps", "t", *problem.domain.axes, *problem.primary_fields)
    return {_PREFIX + name: torch.tensor(result[name].values) for name in names}


def check_steady(problem: Problem, settings: Settings) -> None:
    """Raise the classical solver's error if a steady problem has no steady state. A network would
    fit a solution all the same. The rough solves, at the two ends of the range, are thrown away."""
    from kinetic.reference.solve import solve

    if isinstance(problem, TransportProblem):
        doubtful = problem.physics.sigma_a(**problem.domain.samples()).min() < 0
    else:
        doubtful = isinstance(problem, GasProblem) and any(
            end.kind == "outflow" for end in problem.ends
        )
    if problem.steady and doubtful:
        with (
            warnings.catch_warnings(action="ignore", category=AccuracyWarning),
            suppress(SolverError),
        ):
            solve(problem, settings.trained_range, points=4, tol=0.1, scheduler="threads")


def with_term(terms: tuple[str, ...]) -> tuple[str, ...]:
    return *terms, _TERM


def stored(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor for name, tensor in tensors.items() if name.startswith(_PREFIX)}


@dataclass
class _LabelledPoints(Points):
    own: Points
    eps: Tensor
    coordinates: list[Tensor]
    values: Tensor  # a channel for each primary field
    weights: Tensor  # 0 at a point without a label


class Labelled(Formulation):
    """A formulation with one more term. The middle quarter of each batch moves to the nearest ε,
    time and place that has a label, so the term needs no pass through the network of its own."""

    def __init__(self, plain: Formulation, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(plain.problem, plain.design, plain.device)
        for key in ("architecture", "cube_dimensions", "paired", "recordable", "focus_cells"):
            setattr(self, key, getattr(plain, key))
        self.plain, self.terms, problem = plain, with_term(plain.terms), plain.problem
        table = {name.removeprefix(_PREFIX): t.to(self.device) for name, t in tensors.items()}
        self._lines = [table[name] for name in ("eps", "t", *problem.domain.axes)]
        self._values = torch.stack([table[name] for name in problem.primary_fields], -1)
        sizes = self._values.flatten(0, -2).square().mean(0).sqrt()
        self._weights = plain.label_weight / torch.where(
            sizes > 1e-6 * sizes.max(), sizes, sizes.max() + 1
        )

    def collocate(self, eps: Tensor, unit: Tensor, ease: float) -> tuple[Tensor, Points]:
        count = unit.shape[1]
        chosen = (
            torch.arange(count, device=self.device)[:, None] + 0.5 - count / 2
        ).abs() < count / 8
        indices = [_nearest(self._lines[0].log(), eps.log())]
        eps = torch.where(chosen, self._lines[0][indices[0]], eps)
        coordinates = self.place(eps, unit)
        for axis, line in enumerate(self._lines[1:]):
            indices.append(_nearest(line, coordinates[axis]))
            coordinates[axis] = torch.where(chosen, line[indices[-1]], coordinates[axis])
        values = self._values[tuple(index[..., 0] for index in indices)].float()
        weights = (chosen * self._weights).float().expand_as(values)
        own = self.plain.prepare_eased(eps, coordinates, ease)
        return eps, _LabelledPoints(own, eps, coordinates, values, weights)

    def residuals(self, decoder: Decoder, points: _LabelledPoints) -> Residuals:
        where = points.eps, points.coordinates
        found, fields = self.plain.residuals_and_fields(decoder, points.own, *where)
        guess = torch.cat([fields[name].float() for name in self.problem.primary_fields], -1)
        return found | {_TERM: (guess - points.values) * points.weights}

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        return self.plain.place(eps, unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Any:
        return self.plain.prepare(eps, coordinates)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.plain.fields(decoder, eps, coordinates, v)


def _nearest(line: Tensor, values: Tensor) -> Tensor:
    return torch.searchsorted((line[1:] + line[:-1]) / 2, values.contiguous())
