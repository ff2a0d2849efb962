"""Classical solves as labels, for a user who asks for them. Training sees no others."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from kinetic.errors import AccuracyWarning, ProblemError, SolverError
from kinetic.neural import family
from kinetic.neural.parts.anchored import Anchored, Anchors
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem, Problem, TransportProblem
from kinetic.problems.base import setting_of

TERM = "labels"
_SETS, _SEED = "parameter sets", 1  # of a family; validation draws with another seed
_PREFIX = f"{TERM}."  # of their tensors in a checkpoint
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

    dims, eps = len(problem.domain.axes), planned_eps(settings)
    sets = family.random_sets(problem, settings, len(eps), seed=_SEED)
    times = problem.t_final * np.arange(1, _TIMES[dims] + 1) / _TIMES[dims]  # or all inf
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # as in a thin shock
        if not problem.ranges:
            result = solve(problem, eps, times, _POINTS[dims], _TOL[dims])
        else:
            members = (dict(zip(problem.ranges, values, strict=True)) for values in sets)
            solves = [
                solve(problem.at(one), e, times, _POINTS[dims], _TOL[dims])
                for e, one in zip(eps, members, strict=True)
            ]
            result = xr.concat(solves, "eps")
    names = ("eps", "t", *problem.domain.axes, *problem.primary_fields)
    tensors = {_PREFIX + name: torch.tensor(result[name].values) for name in names}
    return tensors | ({_PREFIX + _SETS: torch.tensor(sets)} if problem.ranges else {})


def check_steady(problem: Problem, settings: Settings) -> None:
    """Raise the classical solver's error if a steady problem has no steady state. A network would
    fit a solution all the same. The rough solves, at the two ends of the range, are thrown away."""
    from kinetic.reference.solve import solve

    for values in family.corners(problem.ranges) if problem.steady and problem.ranges else ():
        try:
            check_steady(problem.at(values), settings)
        except ProblemError as error:
            raise ProblemError(f"at {setting_of(values)}: {error}") from None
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


def stored(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor for name, tensor in tensors.items() if name.startswith(_PREFIX)}


class Labelled(Anchored):
    """The middle quarter of each batch moves to the nearest ε, time and place that has a label."""

    term = TERM

    def __init__(self, plain: Formulation, tensors: Mapping[str, Tensor]) -> None:
        super().__init__(plain)
        problem = plain.problem
        table = {name.removeprefix(_PREFIX): t.to(self.device) for name, t in tensors.items()}
        self._lines = [table[name] for name in ("eps", "t", *problem.domain.axes)]
        self._conditions = torch.column_stack(
            [table[name] for name in ("eps", _SETS) if name in table]
        )
        self._values = torch.stack([table[name] for name in problem.primary_fields], -1)
        sizes = self._values.flatten(0, -2).square().mean(0).sqrt()
        self._weights = plain.label_weight / torch.where(
            sizes > 1e-6 * sizes.max(), sizes, sizes.max() + 1
        )

    def anchors(self, eps: Tensor, coordinates: list[Tensor], unit: Tensor) -> Anchors:
        count = unit.shape[1]
        chosen = (
            torch.arange(count, device=self.device)[:, None] + 0.5 - count / 2
        ).abs() < count / 8
        indices = [_nearest(self._lines[0].log(), eps[..., :1].log())]
        eps = torch.where(chosen, self._conditions[indices[0][..., 0]], eps)
        coordinates = list(coordinates)
        for axis, (line, placed) in enumerate(
            zip(self._lines[1:], self.place(eps, unit), strict=True)
        ):
            indices.append(_nearest(line, placed))
            coordinates[axis] = torch.where(chosen, line[indices[-1]], coordinates[axis])
        values = self._values[tuple(index[..., 0] for index in indices)].float()
        return Anchors(eps, coordinates, values, (chosen * self._weights).float().expand_as(values))


def _nearest(line: Tensor, values: Tensor) -> Tensor:
    return torch.searchsorted((line[1:] + line[:-1]) / 2, values.contiguous())
