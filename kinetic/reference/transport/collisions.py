"""Scattering and absorption: their rates on a grid, and the diffusion they give."""

from dataclasses import dataclass

import numpy as np

from kinetic.errors import ProblemError
from kinetic.problems import TransportProblem
from kinetic.problems.formula import Formula
from kinetic.reference.transport.data import finite, project
from kinetic.reference.transport.mesh import Grid

_UNEVEN = 5  # largest over least value in a cell; the series of a sweep then falls by 2/3 a term


def cross_section(grid: Grid, formula: Formula, floor: float) -> np.ndarray:
    """The projection, flattened toward its mean in cells where it is negative or very uneven.

    That keeps each cell's optical thickness, and lets the series in a sweep converge. A cross
    section far below `floor` counts as even. One that is itself negative is lifted meanwhile.
    """
    samples = np.meshgrid(*(axis.samples for axis in grid.axes), indexing="ij", sparse=True)
    places = {axis.name: at for axis, at in zip(grid.axes, samples, strict=True)}
    lift = 2 * max(-finite(formula, **{name: places[name] for name in formula.variables}).min(), 0)
    values = project(grid, formula)[:, 0] + lift
    nodes = grid.cell_nodes()
    in_cells = values[nodes]
    mean = np.maximum(np.average(in_cells, axis=1, weights=grid.weights[nodes]), 0)[:, None]
    rest = in_cells - mean
    above, below = rest.max(axis=1, keepdims=True), -rest.min(axis=1, keepdims=True)
    spread = np.maximum(above + _UNEVEN * below, 1e-200)
    # With this much of the rest kept, (largest + floor) ≤ _UNEVEN (least + floor) and least ≥ 0.
    kept = np.minimum((_UNEVEN - 1) * (mean + floor), spread) / spread
    kept = np.minimum(kept, mean / np.maximum(below, 1e-200))
    values[nodes] = mean + np.where(above + below > 1e-13 * mean, kept, 0) * rest
    return np.maximum(values, 0) - lift


@dataclass(frozen=True)
class Medium:
    """The rates σ_s/ε² and σ_a at the nodes."""

    scattering: np.ndarray
    absorption: np.ndarray

    @classmethod
    def on(
        cls, grid: Grid, problem: TransportProblem, eps: float, floor: float, forward: float
    ) -> "Medium":
        """Rates far below `floor` count as even, and the share `forward` does not scatter."""
        physics = problem.physics
        return cls(
            cross_section(grid, physics.sigma_s, floor * eps**2) * (1 - forward) / eps**2,
            cross_section(grid, physics.sigma_a, floor),
        )

    @property
    def removal(self) -> np.ndarray:
        """The rate at which particles leave their direction."""
        return self.scattering + self.absorption


def diffusivity(problem: TransportProblem, sigma_s: np.ndarray) -> np.ndarray:
    """κ/(σ_s (1 − g)), of the limit ε → 0."""
    if not (sigma_s > 0).all():
        raise ProblemError(
            "physics.sigma_s: the diffusion limit does not exist where nothing scatters; "
            "make sigma_s positive, or solve the kinetic equation at a small eps"
        )
    return problem.kappa / (sigma_s * (1 - problem.physics.mean_cosine))
