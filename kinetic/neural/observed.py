"""The user's observations, as a term of the loss."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import InputError
from kinetic.neural.parts.anchored import Anchored, Anchors
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.settings import Settings
from kinetic.problems import Problem
from kinetic.results.observations import Source, read_observations

TERM = "observations"
KEY = f"{TERM}.rows"  # of their tensor in a checkpoint
_FIRST, _PAST = 1 / 4, 3 / 8  # the share of a batch that they take; labels have the middle
_INSIDE = 1e-7  # of an axis or of t_final: residuals are singular on a wall and at t = 0


def rows_of(source: Source, problem: Problem, settings: Settings) -> Tensor:
    """The columns are ε, the parameters with a range, t, the place, each primary field, and each
    one's weight, which is 0 where it is missing."""
    found = read_observations(source, problem, problem.primary_fields)
    where, (low, high) = found.where, settings.trained_range
    if "eps" not in where and low < high:
        raise InputError(
            "observations: there is no column eps; add it, or find eps with kinetic.fit"
        )
    defaults = {"eps": low} | {name: one.value for name, one in problem.parameters.items()}
    where = where.assign(**{name: one for name, one in defaults.items() if name not in where})
    covered = {
        name: one.range or (one.value, one.value) for name, one in problem.parameters.items()
    }
    for name, ends in (covered | {"eps": (low, high), "t": (0, problem.t_final)}).items():
        outside = where[name][~np.isclose(where[name], where[name].clip(*ends), rtol=1e-6, atol=0)]
        if len(outside):
            raise InputError(
                f"observations: {name} = {outside.iloc[0]:g} is outside what is trained, "
                f"[{ends[0]:g}, {ends[1]:g}]; widen that, or leave the row out"
            )
    values = found.values.reindex(columns=problem.primary_fields)
    sizes = np.sqrt((values**2).mean())
    weights = values.notna() / sizes.where(sizes > 0, 1.0)
    if found.errors is not None:  # the surer ones count more, and all together as much
        relative = (1 / found.errors).reindex(columns=problem.primary_fields)
        weights *= (relative / np.sqrt((relative**2).mean())).fillna(0)
    places = where[["eps", *problem.ranges, "t", *problem.domain.axes]]
    return torch.tensor(
        np.hstack([places, values.fillna(0), weights * settings.observation_weight]).astype(float)
    )


def stored(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor for name, tensor in tensors.items() if name == KEY}


class Observed(Anchored):
    """An eighth of each batch moves to observations that are drawn at random."""

    term = TERM

    def __init__(self, plain: Formulation, rows: Tensor) -> None:
        super().__init__(plain)
        self._rows, problem = rows.to(self.device), plain.problem
        self._sizes = [1 + len(problem.ranges), *[1] * (1 + len(problem.domain.axes))]
        self._sizes += [len(problem.primary_fields)] * 2

    def anchors(self, eps: Tensor, coordinates: list[Tensor], unit: Tensor) -> Anchors:
        (t, *position), count = coordinates, unit.shape[1]
        slot = (torch.arange(count, device=self.device)[:, None] + 0.5) / count
        chosen = (slot > _FIRST) & (slot < _PAST)
        moved = chosen | (chosen.flip(0) & self.paired)  # a pair shares its ε and t
        index = (unit[..., 0] * len(self._rows)).long().clamp(max=len(self._rows) - 1)
        conditions, when, *places, values, weights = self._rows[index].split(self._sizes, -1)
        coordinates = [torch.where(moved, when.clamp(min=_INSIDE * self.problem.horizon), t)]
        for x, at, (low, high) in zip(
            position, places, self.problem.domain.axes.values(), strict=True
        ):
            gap = _INSIDE * (high - low)
            coordinates.append(torch.where(chosen, at.clamp(low + gap, high - gap), x))
        weights = weights * chosen / (_PAST - _FIRST) ** 0.5
        return Anchors(
            torch.where(moved, conditions, eps), coordinates, values.float(), weights.float()
        )
