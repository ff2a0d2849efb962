"""A model on one mesh, as a system whose implicit stages a Runge–Kutta method can solve."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from kinetic.reference.semiconductor.boundaries import contact_densities
from kinetic.reference.semiconductor.collisions import FREQUENCY
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import LEFT, NODES, RIGHT, WEIGHTS
from kinetic.reference.semiconductor.kernels import iteration
from kinetic.reference.semiconductor.kernels.moments import divergence, factor_moments, poisson
from kinetic.reference.semiconductor.kernels.state import Space
from kinetic.reference.semiconductor.kernels.streaming import BLOCK, factor_cells
from kinetic.reference.semiconductor.planning import SemiconductorPlan
from kinetic.reference.semiconductor.velocities import HALF_FLUX, velocity_grid

# A jump in ρ is about the current over the penalty. Once that is this far below the tolerance, a
# larger penalty would only amplify round-off.
_NEGLIGIBLE_JUMP = 0.1
_LEAST_PENALTY = 100  # over a cell's width; at about 1 the kinetic scheme is unstable
_SMALLEST_EPS = 1e-15  # ρ and g are at their limits here, and single precision still holds ε


class System(ABC):
    """A state vector starts with the charge ρ − c and ends with the mass that has entered.

    The initial state is zero. `work` counts the unknowns updated, over all iterations.
    """

    kinetic: ClassVar[bool]
    size: int

    def __init__(self, device: DeviceData, plan: SemiconductorPlan) -> None:
        self.tolerance, self.edges = tolerance, edges = plan.tolerance, plan.edges
        eps = max(device.eps, _SMALLEST_EPS) if self.kinetic else 0.0
        doping = device.nodal_doping(edges)
        negligible = min(_NEGLIGIBLE_JUMP * tolerance, np.diff(edges).min() / _LEAST_PENALTY)
        self.space = Space(
            np.diff(edges),
            doping,
            float(doping.min()),
            contact_densities(device),
            device.beta,
            device.bias,
            eps,
            1 / max(eps / HALF_FLUX, negligible),
        )
        self.quadrature = np.outer(self.space.widths, WEIGHTS)
        self.scales = (1.0, 1.0, 1.0)  # of ρ, E and φ: what errors are relative to
        self.work = 0

    def charge(self, state: np.ndarray) -> np.ndarray:
        """ρ − c at the nodes."""
        return state[: self.space.doping.size].reshape(-1, NODES)

    def density(self, state: np.ndarray) -> np.ndarray:
        """ρ at the nodes."""
        return self.space.doping + self.charge(state)

    def force(self, state: np.ndarray) -> np.ndarray:
        """−E at the nodes."""
        return poisson(self.space, self.charge(state), self.space.bias)

    def outflow(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of J/ε at the nodes, and J/ε at the edges."""
        halves = self.half_currents(state)
        return divergence(self.space, self.charge(state), *halves, self.space.penalty)

    @abstractmethod
    def half_currents(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts of J/ε that move right and left."""

    @abstractmethod
    def norm(self, change: np.ndarray) -> float:
        """The size of a change of state, relative to `scales`."""

    @abstractmethod
    def prepare(self, state: np.ndarray, tau: float) -> None:
        """Get ready for stages of length tau, near that state."""

    @abstractmethod
    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float, t: float) -> bool:
        """Solve u = start + tau u' in place from the guess `state`; False if that fails."""


class Boltzmann(System):
    """The kinetic equation, in the unknowns of f = ρM + εg."""

    kinetic = True

    def __init__(self, device: DeviceData, plan: SemiconductorPlan) -> None:
        super().__init__(device, plan)
        self.grid = grid = velocity_grid(plan.velocity_edges)
        self.size = self.space.doping.size * (1 + len(grid.v)) + 1
        shape = (len(plan.edges) - 1, len(grid.edges) - 1, BLOCK**2)
        self._inverses = np.empty(shape, np.float32)  # they only precondition
        self._history = np.empty((iteration.HISTORY, self.size))

    def deviation(self, state: np.ndarray) -> np.ndarray:
        """g at the nodes, shape (cells, NODES, velocities)."""
        return iteration.split(state, len(self.space.widths))[1]

    def spill(self, state: np.ndarray) -> np.ndarray:
        """The share of the electrons that leave the velocity range in unit time, at each end."""
        rho, g, force = self.density(state), self.deviation(state), self.force(state)
        rates = []
        for sign, side, end in ((-1, LEFT, slice(NODES)), (1, RIGHT, slice(-NODES, None))):
            f = rho * (self.grid.maxwellian[end] @ side) + self.space.eps * (g[..., end] @ side)
            rates.append(np.vdot(self.quadrature, np.maximum(sign * force, 0) * f))
        return np.array(rates) / (self.space.eps * np.vdot(self.quadrature, rho))

    def half_currents(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return iteration.half_currents(self.grid, self.deviation(state))

    def norm(self, change: np.ndarray) -> float:
        return float(
            np.linalg.norm(iteration.gauge_state(self.space, self.grid, change, self.scales))
        )

    def prepare(self, state: np.ndarray, tau: float) -> None:
        space, force = self.space, self.force(state)
        loss = space.eps / tau + FREQUENCY / space.eps
        factor_cells(space, self.grid, force, loss, self._inverses)
        blocks = factor_moments(space, self.charge(state), force, tau)
        self._preconditioner = iteration.Preconditioner(tau, force, self._inverses, blocks)

    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float, t: float) -> bool:
        converged, iterations = iteration.solve_stage(
            self.space,
            self.grid,
            self._preconditioner,
            start,
            state,
            self.scales,
            tolerance,
            self._history,
        )
        self.work += iterations * self.size
        return converged
