"""Importance sampling of collocation points: more of them where the residual is large."""

import math

import torch
from torch import Tensor

_UNIFORM_SHARE = 0.5  # of the points, so that no importance weight is above 2
_MEMORY = 0.3  # of the histogram outlives a refocus: the residual moves as the fit improves
_LEAST_VISITS = 1e-3  # a cell that no point has reached forgets its residual, and never gives 0/0
_LEAST_SIZE = 1e-150  # a residual of exactly zero gives a uniform density
_MARGIN = 1e-9  # keeps points off t = 0 and the walls, where an ansatz may be singular


class Focus:
    """For each stratum, a histogram of the squared residual and the density drawn from it."""

    def __init__(self, strata: int, cells: tuple[int, ...], device: str) -> None:
        self.cells = cells  # along the first axes of the unit cube, which stand for t, x and y
        self.squares, self.visits, self.density = torch.ones(
            3, strata, math.prod(cells), dtype=torch.float64, device=device
        )
        self.squares.zero_()

    @property
    def state(self) -> dict[str, Tensor]:
        return {"squares": self.squares, "visits": self.visits, "density": self.density}

    def observe(self, strata: slice, cells: Tensor, squares: Tensor) -> None:
        self.squares[strata].scatter_add_(1, cells, squares.double())
        self.visits[strata].scatter_add_(1, cells, torch.ones_like(squares, dtype=torch.float64))

    def refocus(self) -> None:
        """Some of the points stay uniform, and the rest follow the size of the residual."""
        size = (self.squares / self.visits) ** 0.5 + _LEAST_SIZE
        self.density.copy_(
            _UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * size / size.mean(1, keepdim=True)
        )
        self.squares.mul_(_MEMORY)
        self.visits.mul_(_MEMORY).add_(_LEAST_VISITS)

    def warp(self, unit: Tensor, strata: slice) -> tuple[Tensor, Tensor, Tensor]:
        """Points (steps, strata, batch, dimensions) moved to follow the density, their cells,
        and the weights that make up for it."""
        density = self.density[strata].expand(len(unit), -1, -1)
        table, parts = density[..., None, :], list(unit.split(1, -1))
        cells = unit.new_zeros(unit.shape[:-1], dtype=torch.long)
        for axis, count in enumerate(self.cells):  # each given the cell along those before
            table = table.unflatten(-1, (count, -1))
            parts[axis], cell = _invert(table.sum(-1), parts[axis])
            table = table.take_along_dim(cell[..., None], -2)[..., 0, :]
            cells = cells * count + cell[..., 0]
        moved = torch.cat(parts, -1).clamp(_MARGIN, 1 - _MARGIN)
        return moved, cells, density.gather(-1, cells) ** -1


def _invert(masses: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """Where a histogram's distribution function reaches `share`, and that cell."""
    masses = masses.expand(*share.shape[:-1], -1)
    ends = _running_sums(masses)
    target = share * ends[..., -1:]
    cell = torch.searchsorted(ends, target).clamp(max=masses.shape[-1] - 1)
    shortfall = (ends.gather(-1, cell) - target) / masses.gather(-1, cell)
    return (cell + 1 - shortfall) / masses.shape[-1], cell


def _running_sums(values: Tensor) -> Tensor:
    """On a GPU by a product, since torch promises no deterministic cumsum there."""
    count = values.shape[-1]
    return values.cumsum(-1) if values.is_cpu else values @ values.new_ones(count, count).triu()
