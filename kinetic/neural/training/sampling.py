"""Knudsen numbers and collocation points. Their random numbers depend only on seed and step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural import family
from kinetic.neural.parts.formulation import Formulation, Points
from kinetic.neural.settings import Settings
from kinetic.neural.training.focus import Focus
from kinetic.neural.training.processes import Team

_BLOCK = 8  # steps whose points are prepared together
_ADAPT_EVERY = 25 * _BLOCK
# On a tape, preparing points costs more than a step on them. So the steps between two
# adaptations go round and round this many blocks.
_REUSED_BLOCKS = 2
_EASIEST = 1 / 16  # of the mean loss: about what a range of ε counts for at the least
_LEAST_LOSS = 1e-20  # keeps its inverse within float32


@dataclass
class Draw(Points):
    """Collocation points, by stratum."""

    prepared: Points  # by the formulation
    eps: Tensor  # and any parameters
    cell: Tensor  # of the `Focus`
    importance: Tensor
    softness: Tensor  # 1 over the squared residual beyond which it counts linearly, or 0


def knudsen_strata(settings: Settings) -> np.ndarray:
    """The (low, high) ends of each stratum of ε."""
    if settings.eps_values is not None:
        return np.repeat(np.array(settings.eps_values)[:, None], 2, axis=1)
    space = np.linspace if settings.sampling == "uniform" else np.geomspace
    edges = space(*settings.eps_range, settings.strata + 1)
    return np.column_stack([edges[:-1], edges[1:]])


class Sampler:
    """Draws a randomly shifted Sobol set for each stratum of this process.

    Such a set gives gradients with much less noise than independent points do.
    """

    def __init__(
        self,
        settings: Settings,
        formulation: Formulation,
        team: Team,
        finish: Callable[[Draw], Draw] = lambda draw: draw,
    ) -> None:
        self.settings, self.formulation, self.team = settings, formulation, team
        self._finish = finish  # gets each new block
        self.strata = knudsen_strata(settings)
        self.mine = team.share(len(self.strata))
        self._difficulty = np.zeros(len(self.strata))  # running mean of each stratum's loss
        self._typical = np.zeros(len(self.strata))  # that mean at the last adaptation
        self.attempt = 0  # another one gets other points
        self._focus = Focus(len(self.strata), formulation.focus_cells, formulation.device)
        assert settings.batch is not None
        engine = torch.quasirandom.SobolEngine(
            formulation.cube_dimensions + len(formulation.problem.ranges) + 1
        )
        self._sobol = engine.draw(settings.batch, dtype=torch.float64).to(formulation.device)
        self._current: dict[int, Draw] = {}  # by the step for which they were first drawn

    def points(self, step: int) -> Draw:
        """Those of one step."""
        first, last = step - step % _BLOCK, step
        if self.formulation.recordable:
            first, reused = step - step % _ADAPT_EVERY, _REUSED_BLOCKS * _BLOCK
            step = first + (step - first) % reused
            last = max(step, min(first + reused, self.settings.steps or 0) - 1)
        if step not in self._current:
            blocks, count = range(first // _BLOCK, last // _BLOCK + 1), len(self.strata[self.mine])
            self._current = {
                block * _BLOCK + index: draw[index * count : (index + 1) * count]
                for block, draw in zip(blocks, self.team.map(self._draw, blocks), strict=True)
                for index in range(_BLOCK)
            }
        return self._current[step]

    def _draw(self, block: int) -> Draw:
        """The steps of a block, stacked along the axis of the strata."""
        retried = [self.attempt] if self.attempt else []
        generator = np.random.default_rng([self.settings.seed, block, *retried])
        shift = generator.random((_BLOCK, len(self.strata), self._sobol.shape[1]))
        table = np.dstack([np.tile(self.strata, (_BLOCK, 1, 1)), shift])[:, self.mine, None]
        low, high, offset = self.formulation.tensor(table).split([1, 1, shift.shape[-1]], -1)
        unit = (self._sobol + offset).frac()
        if self.formulation.paired:
            half = len(self._sobol) // 2
            for axis in (0, -1):
                unit[..., -half:, axis] = unit[..., :half, axis].flip(-1)
        if self.settings.sampling == "uniform":
            eps = low + (high - low) * unit[..., -1:]
        elif self.settings.sampling == "adaptive":
            # A fit is worst at its edge, and hardest at the largest ε.
            share = unit[..., -1:] * (1 + (high == self.strata[-1, 1]) * self.settings.at_largest)
            eps = low * (high / low) ** share.clamp(max=1)
        else:
            eps = low * (high / low) ** unit[..., -1:]
        unit, shares = unit[..., :-1].tensor_split([self.formulation.cube_dimensions], -1)
        eps = torch.cat([eps, family.drawn(self.formulation.problem, self.settings, shares)], -1)
        drawn = eps, *self._focus.warp(unit, self.mine)
        eps, unit, cell, importance = (tensor.flatten(0, 1) for tensor in drawn)
        ease = self.settings.ease_at(block * _BLOCK + _ADAPT_EVERY // 2)  # midway through their use
        eps, prepared = self.formulation.collocate(eps, unit, ease)
        limit = self._typical[self.mine] * self.settings.outliers**2
        softness = np.tile((limit > 0) / (limit + _LEAST_LOSS), _BLOCK)[:, None]
        weights = importance.float(), self.formulation.tensor(softness, torch.float32)
        return self._finish(Draw(prepared, eps, cell, *weights))

    def observe(
        self, step: int, strata: slice, points: Draw, squares: Tensor, losses: np.ndarray
    ) -> None:
        """Learn from a step where the hard points and the hard strata are."""
        self._focus.observe(strata, points.cell, squares)
        self._difficulty += (losses - self._difficulty) * (2 / _ADAPT_EVERY)
        if (step + 1) % _ADAPT_EVERY == 0:
            self._typical = self._difficulty.copy()
            if self.settings.focus:
                self._focus.refocus()
            if self.settings.sampling == "adaptive":
                self._narrow_hard_strata()

    def _narrow_hard_strata(self) -> None:
        """Make the density in log ε follow a power of the loss, and starve no range."""
        edges = np.log(np.append(self.strata[:, 0], self.strata[-1, 1]))
        size, least = (v**self.settings.adaptivity + 1e-150 for v in (self._difficulty, _EASIEST))
        mass = np.append(0, np.cumsum((size + least * size.mean()) * np.diff(edges)))
        moved = np.exp(np.interp(np.linspace(0, mass[-1], len(edges)), mass, edges))
        moved[[0, -1]] = self.settings.eps_range
        self.strata = np.column_stack([moved[:-1], moved[1:]])

    def snapshot(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        tensors = {}
        for name, tensor in self._focus.state.items():
            whole = torch.zeros_like(tensor)
            whole[self.mine] = tensor[self.mine]
            tensors[f"focus.{name}"] = self.team.sum(whole)
        arrays = {"strata": self.strata, "difficulty": self._difficulty, "typical": self._typical}
        return tensors, {name: array.tolist() for name, array in arrays.items()}

    def restore(self, tensors: dict[str, Tensor], state: dict[str, Any]) -> None:
        for name, tensor in self._focus.state.items():
            tensor.copy_(tensors[f"focus.{name}"])
        self.strata, self._difficulty = np.array(state["strata"]), np.array(state["difficulty"])
        self._typical, self._current = np.array(state.get("typical", 0 * self._difficulty)), {}
