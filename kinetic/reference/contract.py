"""What a classical solver is asked, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from kinetic._support.arguments import check_memory
from kinetic.problems import Problem
from kinetic.reference.budget import Shortfall
from kinetic.results import Fields, Velocities
from kinetic.results.velocities import default_quadrature

__all__ = ["Request", "Solution", "check_memory"]


@dataclass(frozen=True)
class Request:
    """One solve at one Knudsen number. Every value has been checked."""

    eps: float
    times: np.ndarray  # strictly increasing, from 0 on, also past t_final; steady: [inf]
    x: np.ndarray  # where point values are wanted: increasing, in the domain or on its ends
    y: np.ndarray | None = None
    tol: float = 1e-4
    # A fixed grid: with `cells` there is no refinement, and the estimate comes from a coarser
    # solve. The solver chooses whichever of the other two is None.
    cells: int | None = None
    velocities: int | None = None
    steps: int | None = None
    distribution: bool = False  # also return f
    threads: int = 1
    v: np.ndarray | None = None  # where f is wanted: increasing velocities, or angles in 2D
    work: float = 1.0  # times the solver's cap on work

    def output_velocities(self, problem: Problem) -> np.ndarray:
        """Where f is returned: at `v`, or else on the model's default nodes."""
        return default_quadrature(problem, self.velocities).nodes if self.v is None else self.v


@dataclass(frozen=True)
class Solution:
    """The answer to a Request.

    `fields` holds arrays of shape (t,), (t, x) or (t, x, y). With `Request.distribution` it also
    holds "f", with a last axis along `velocities`, which are `Request.output_velocities`. For a
    gas they are v₁, and f is integrated over the other components. On a wall a field has its
    value on the inner side.

    `error_estimate` is the relative l2 error over the requested points, for the worst primary
    field and time. `resolution` names the finest grid used (cells, velocities, steps).
    `shortfall` is what to blame if the estimate is above the tolerance. `l1_estimate` is the
    relative l1 error; without it, that is bounded by way of the l2 error.
    """

    fields: Fields
    error_estimate: float
    resolution: dict[str, int] = field(default_factory=dict)
    velocities: Velocities = None
    shortfall: Shortfall = Shortfall.FLOOR
    l1_estimate: float | None = None
