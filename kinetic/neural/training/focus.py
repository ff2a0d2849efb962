"""Importance sampling of collocation points: more of them where the residual is large."""

import torch
from torch import Tensor

_CELLS = (8, 64)  # along the first two axes of the unit cube, which stand for t and x


class Focus:
    """For each stratum, a histogram of the squared residual and the density drawn from it."""

    def __init__(self, strata: int, device: str) -> None:
        cells = _CELLS[0] * _CELLS[1]
        self.squares, self.visits, self.density = torch.ones(
            3, strata, cells, dtype=torch.float64, device=device
        )
        self.squares.zero_()

    def observe(self, strata: slice, cells: Tensor, squares: Tensor) -> None:
        self.squares[strata].scatter_add_(1, cells, squares.double())
        self.visits[strata].scatter_add_(1, cells, torch.ones_like(squares, dtype=torch.float64))

    def refocus(self) -> None:
        """Half of the points follow the size of the residual, and half stay uniform."""
        size = (self.squares / self.visits) ** 0.5 + 1e-150
        self.density.copy_(0.5 + 0.5 * size / size.mean(1, keepdim=True))
        self.squares.mul_(0.3)
        self.visits.mul_(0.3).add_(1e-3)

    def warp(self, unit: Tensor, strata: slice) -> tuple[Tensor, Tensor, Tensor]:
        """Points (steps, strata, batch, dimensions) moved to follow the density, their cells,
        and the weights that make up for it."""
        density = self.density[strata].expand(len(unit), -1, -1)
        table = density.unflatten(-1, _CELLS)
        first, row = _invert(table.sum(-1)[..., None, :], unit[..., :1])
        second, column = _invert(table.take_along_dim(row, -2), unit[..., 1:2])
        cells = (row * _CELLS[1] + column)[..., 0]
        moved = torch.cat([first, second, unit[..., 2:]], -1).clamp(1e-9, 1 - 1e-9)
        return moved, cells, density.gather(-1, cells) ** -1


def _invert(masses: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """Where a histogram's distribution function reaches `share`, and that cell."""
    masses = masses.expand(*share.shape[:-1], -1)
    ends = masses.cumsum(-1)
    target = share * ends[..., -1:]
    cell = torch.searchsorted(ends, target).clamp(max=masses.shape[-1] - 1)
    shortfall = (ends.gather(-1, cell) - target) / masses.gather(-1, cell)
    return (cell + 1 - shortfall) / masses.shape[-1], cell
