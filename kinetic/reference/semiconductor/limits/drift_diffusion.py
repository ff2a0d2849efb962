"""The limit ε → 0, on the elements and with the refinement of the kinetic solver."""

import numpy as np

from kinetic.problems import SemiconductorProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.semiconductor.boundaries import outer_density
from kinetic.reference.semiconductor.collisions import FREQUENCY
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import LEFT, NODES, RIGHT
from kinetic.reference.semiconductor.kernels.iteration import DIVERGED
from kinetic.reference.semiconductor.kernels.moments import (
    divergence,
    factor_moments,
    gauge,
    solve_moments,
)
from kinetic.reference.semiconductor.planning import SemiconductorPlan
from kinetic.reference.semiconductor.refinement import SemiconductorRefinement
from kinetic.reference.semiconductor.stage import System


def solve_drift_diffusion(problem: SemiconductorProblem, request: Request) -> Solution:
    """The limit ε → 0. The request's ε only turns the limit's J/ε into J."""
    return SemiconductorRefinement(problem, request, DriftDiffusion).converge()


class DriftDiffusion(System):
    """The limit ρ_t + j_x = 0 with j = −ρ_x − ρE, solved by Newton's method."""

    kinetic = False
    _MOST_ITERATIONS = 10
    _WORK_PER_UNKNOWN = 40  # a Newton iteration costs about as much as this many velocities

    def __init__(self, device: DeviceData, plan: SemiconductorPlan) -> None:
        super().__init__(device, plan)
        self.size = self.space.doping.size + 1
        self._zero = np.zeros_like(self.space.doping)

    def half_currents(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space, charge = self.space, self.charge(state)
        excess = space.doping - space.background + charge
        slope = divergence(space, charge, excess / 2, excess / 2, 0.0)[0]
        # That central derivative saw no density outside the walls.
        slope[0] -= (outer_density(space, 0) - space.background) / 2 * LEFT / self.quadrature[0]
        slope[-1] += (outer_density(space, 1) - space.background) / 2 * RIGHT / self.quadrature[-1]
        half = (self.density(state) * self.force(state) - slope) / (2 * FREQUENCY)
        return half, half

    def norm(self, change: np.ndarray) -> float:
        vector = gauge(self.space, self.charge(change), self._zero, self.scales)
        return float(np.linalg.norm(vector))

    def prepare(self, state: np.ndarray, tau: float) -> None:
        self._tau = tau

    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float, t: float) -> bool:
        charge = self.charge(state)
        for _ in range(self._MOST_ITERATIONS):
            self.work += self._WORK_PER_UNKNOWN * self.size
            residual = (charge - self.charge(start)) / self._tau + self.outflow(state)[0]
            blocks = factor_moments(self.space, charge, self.force(state), self._tau)
            change = solve_moments(blocks, residual, self._zero)[:, :NODES].copy()
            charge += change
            distance = self.norm(change.ravel())
            if distance <= tolerance:
                flux = self.outflow(state)[1]
                state[-1] = start[-1] + self._tau * (flux[0] - flux[-1])
                return True
            if not distance < DIVERGED:
                break
        return False
