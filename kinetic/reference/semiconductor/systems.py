"""The two models on one mesh, as systems that an implicit Runge–Kutta method can step."""

from abc import ABC, abstractmethod

import numpy as np

from kinetic.reference.semiconductor import stage
from kinetic.reference.semiconductor.device import Device
from kinetic.reference.semiconductor.element import LEFT, NODES, RIGHT, WEIGHTS
from kinetic.reference.semiconductor.moments import (
    Space,
    divergence,
    factor_moments,
    gauge,
    poisson,
    solve_moments,
)
from kinetic.reference.semiconductor.streaming import BLOCK, factor_cells
from kinetic.reference.semiconductor.velocity import HALF_FLUX, Velocities

# A jump in ρ is about the current over the penalty. Once that is this far below the tolerance, a
# larger penalty would only amplify round-off.
_NEGLIGIBLE_JUMP = 0.1
_LEAST_PENALTY = 100  # over a cell's width; at about 1 the kinetic scheme is unstable
_SMALLEST_EPS = 1e-15  # ρ and g are at their limits here, and single precision still holds ε


class System(ABC):
    """A state vector starts with the charge ρ − c and ends with the mass that has entered.

    The initial state is zero. `work` counts the unknowns updated, over all iterations.
    """

    size: int

    def __init__(self, device: Device, edges: np.ndarray, eps: float, tolerance: float) -> None:
        self.tolerance = tolerance  # of one time step
        self.edges = edges
        doping = device.nodal_doping(edges)
        negligible = min(_NEGLIGIBLE_JUMP * tolerance, np.diff(edges).min() / _LEAST_PENALTY)
        self.space = Space(
            np.diff(edges),
            doping,
            float(doping.min()),
            device.contacts,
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
    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float) -> bool:
        """Solve u = start + tau u' in place from the guess `state`; False if that fails."""


class Boltzmann(System):
    """The kinetic equation, in the unknowns of f = ρM + εg."""

    def __init__(
        self, device: Device, edges: np.ndarray, grid: Velocities, tolerance: float
    ) -> None:
        super().__init__(device, edges, max(device.eps, _SMALLEST_EPS), tolerance)
        self.grid = grid
        self.size = self.space.doping.size * (1 + len(grid.v)) + 1
        shape = (len(edges) - 1, len(grid.edges) - 1, BLOCK**2)
        self._inverses = np.empty(shape, np.float32)  # they only precondition
        self._history = np.empty((stage.HISTORY, self.size))

    def deviation(self, state: np.ndarray) -> np.ndarray:
        """g at the nodes, shape (cells, NODES, velocities)."""
        return stage.split(state, len(self.space.widths))[1]

    def spill(self, state: np.ndarray) -> np.ndarray:
        """The share of the electrons that leave the velocity range in unit time, at each end."""
        rho, g, force = self.density(state), self.deviation(state), self.force(state)
        rates = []
        for sign, side, end in ((-1, LEFT, slice(NODES)), (1, RIGHT, slice(-NODES, None))):
            f = rho * (self.grid.maxwellian[end] @ side) + self.space.eps * (g[..., end] @ side)
            rates.append(np.vdot(self.quadrature, np.maximum(sign * force, 0) * f))
        return np.array(rates) / (self.space.eps * np.vdot(self.quadrature, rho))

    def half_currents(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return stage.half_currents(self.grid, self.deviation(state))

    def norm(self, change: np.ndarray) -> float:
        return float(np.linalg.norm(stage.gauge_state(self.space, self.grid, change, self.scales)))

    def prepare(self, state: np.ndarray, tau: float) -> None:
        space, force = self.space, self.force(state)
        factor_cells(space, self.grid, force, space.eps / tau + 1 / space.eps, self._inverses)
        blocks = factor_moments(space, self.charge(state), force, tau)
        self._preconditioner = stage.Preconditioner(tau, force, self._inverses, blocks)

    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float) -> bool:
        converged, iterations = stage.solve_stage(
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


class DriftDiffusion(System):
    """The limit ρ_t + j_x = 0 with j = −ρ_x − ρE, solved by Newton's method."""

    _MOST_ITERATIONS = 10
    _WORK_PER_UNKNOWN = 40  # a Newton iteration costs about as much as this many velocities

    def __init__(self, device: Device, edges: np.ndarray, tolerance: float) -> None:
        super().__init__(device, edges, 0.0, tolerance)
        self.size = self.space.doping.size + 1
        self._zero = np.zeros_like(self.space.doping)

    def half_currents(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space, charge = self.space, self.charge(state)
        excess = space.doping - space.background + charge
        slope = divergence(space, charge, excess / 2, excess / 2, 0.0)[0]
        # That central derivative saw no density outside the walls.
        slope[0] -= (space.contacts[0] - space.background) / 2 * LEFT / self.quadrature[0]
        slope[-1] += (space.contacts[1] - space.background) / 2 * RIGHT / self.quadrature[-1]
        half = (self.density(state) * self.force(state) - slope) / 2
        return half, half

    def norm(self, change: np.ndarray) -> float:
        vector = gauge(self.space, self.charge(change), self._zero, self.scales)
        return float(np.linalg.norm(vector))

    def prepare(self, state: np.ndarray, tau: float) -> None:
        self._tau = tau

    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float) -> bool:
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
            if not distance < 1e6:
                break
        return False
