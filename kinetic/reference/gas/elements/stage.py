"""One implicit stage, (f − start)/τ = −v f_x − F·∇_v f + collisions. With τ = ∞ it is steady."""

import numpy as np

from kinetic.numerics.anderson import Anderson
from kinetic.reference.gas.elements.grid import PhaseGrid
from kinetic.reference.gas.elements.preconditioner import DEGREES, MomentSystem, Sweep
from kinetic.reference.gas.moments import ALONG_Y, CARRIED, COMPONENT, central

Array = np.ndarray

_HISTORY = 12  # iterates that Anderson's acceleration combines
_MOST_ITERATIONS = 16  # with one preconditioner
_DIVERGED = 30  # times the first change
_ROUND_OFF = 2e-14  # of a moment, and more where slow diffusion amplifies it
_CALL_COST = 12_000  # unknowns that take as long as the interpreter does in an iteration
_SETUP_COST, _BENT_COST = (
    8,
    12,
)  # iterations that take as long as a preconditioner; a force's factor


class Stage:
    """An `ImplicitSystem`.

    Attributes:
        amplitudes: of ρ and T, of u, and of uy, beside the gas's own scales. Errors count against
            them.
        mass: what the total is held to, if anything.
        work: the unknowns updated, over all iterations.
    """

    def __init__(
        self, grid: PhaseGrid, tolerance: float, amplitudes: Array, mass: float | None
    ) -> None:
        self.grid, self.tolerance, self.amplitudes, self.mass = grid, tolerance, amplitudes, mass
        self.work, self._time = 0.0, 0.0
        self._shares = grid.axis.weights / grid.axis.weights.sum()

    def norm(self, change: Array) -> float:
        """Of the density, momentum and energy in it."""
        moments = (self.grid.moments(change) * self._units)[:, [0, 1, 2, 4, 6]]
        return float(np.sqrt(self._shares @ moments**2).max())

    def prepare(self, state: Array, tau: float) -> None:
        grid, self._shift = self.grid, 1 / tau
        m, now = grid.moments(state), grid.conditions(self._time)
        rho, (u, T, *_) = m[:, 0], central(m.T, grid.gas.freedom)
        frequency, pinned = grid.frequency(rho, T), None
        if self.mass is not None:  # where a change of the mass shows most
            steepest = np.abs(grid.axis.derivative() @ rho)
            pinned = int(np.argmax(rho * self._shares if grid.problem.closed else steepest))
        self._sweep = Sweep(grid, self._shift + frequency, now)
        self._moments = MomentSystem(grid, m, frequency, self._shift, now, pinned)
        kinds = np.where(np.isin(COMPONENT, (ALONG_Y, CARRIED)), 2, np.arange(len(COMPONENT)) == 1)
        speed = np.sqrt(self._shares @ (T + u * u))
        self._units = 1 / (self._shares @ rho * speed**DEGREES * self.amplitudes[kinds])
        diffusion = np.ptp(grid.axis.edges) ** 2 * frequency.max() / speed**2
        crossings = min(tau, diffusion) * speed / np.ptp(grid.axis.edges)
        self._noise = _ROUND_OFF * max(crossings, 1) / self.amplitudes[:2].min()
        self._spend(_SETUP_COST * (_BENT_COST if grid.pushed else 1))

    def solve_stage(self, start: Array, state: Array, tolerance: float, t: float) -> bool:
        self._time = t
        return self.iterate(start, state, tolerance) == 0

    def iterate(self, start: Array, state: Array, tolerance: float) -> float:
        """Improve `state` in place. It gives 0 once that has converged, infinity if it breaks down,
        and else the last change over the first."""
        start, f = start.reshape(self.grid.shape), state.reshape(self.grid.shape)
        self._start = start
        seen = np.sqrt(self._shares + 1 / len(f))[:, None] * self._units  # thin layers count too
        accelerated, sizes = Anderson(_HISTORY), list[float]()
        while len(sizes) < _MOST_ITERATIONS:
            with np.errstate(all="ignore"):
                result = self._improved(start, f)
            if result is None:
                return np.inf
            change = (self.grid.moments(result - f) * seen).ravel()
            sizes.append(float(np.linalg.norm(change)))
            if not sizes[-1] <= _DIVERGED * sizes[0]:
                return np.inf
            f = accelerated(result, change)
            if sizes[-1] <= max(tolerance, self._noise):
                sizes[-1] = 0
                break
        if self._state(f) is None:
            return np.inf
        state[:] = f.reshape(state.shape)
        return sizes[-1] and sizes[-1] / sizes[0]

    def settled(self, f: Array) -> Array:
        """The last result after one more sweep, which brings its fluxes in step with ρ, u and T."""
        swept = self._swept(self._start, f)
        return f if swept is None else swept

    def _swept(self, start: Array, f: Array) -> Array | None:
        if (found := self._state(f)) is None:
            return None
        (m, frequency), grid = found, self.grid
        residual = grid.equilibria(m)
        residual -= f
        residual *= frequency[:, None, None]
        residual += self._rates(start, f)
        return f + self._sweep(residual)

    def _improved(self, start: Array, f: Array) -> Array | None:
        self._spend(2 if self.grid.pushed else 1)
        swept = self._swept(start, f)
        if swept is None or (found := self._state(swept)) is None:
            return None
        grid, (m, frequency) = self.grid, found
        lacking = (self.mass or 0) - grid.axis.weights @ m[:, 0]
        rates = grid.moments(self._rates(start, swept))
        self._moments.closure.add(swept, self._moments(rates, m, frequency, lacking))
        return swept

    def _rates(self, start: Array, f: Array) -> Array:
        rates = self.grid.transport(f, self.grid.conditions(self._time))
        if self._shift:
            rates += self._shift * (start - f)
        return rates

    def _state(self, f: Array) -> tuple[Array, Array] | None:
        """The moments and the collision frequency, if f is physical."""
        m = self.grid.moments(f)
        _, T, _, along, *_ = central(m.T, self.grid.gas.freedom)
        if not min(m[:, 0].min(), T.min(), along.min()) > 0 or not np.isfinite(m).all():
            return None
        return m, self.grid.frequency(m[:, 0], T)

    def _spend(self, iterations: float) -> None:
        self.work += iterations * (self.grid.size + _CALL_COST)
