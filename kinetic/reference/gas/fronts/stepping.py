"""One run on the moving mesh."""

import math
from dataclasses import dataclass

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.quadrature import gauss_panels
from kinetic.problems.features import panel_edges
from kinetic.reference.contract import Request
from kinetic.reference.gas.collisions import FluidCoefficients, collision_frequency
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.fronts import kernels, roughness
from kinetic.reference.gas.fronts.sources import Diffusion, accelerate, specific
from kinetic.reference.gas.kernels.arithmetic import INFLOW, MIRROR, OUTFLOW
from kinetic.results.coordinates import inner_side

_FINER = 8  # times, of the cells at a front; it crosses the widest cell between two new meshes
_AT_THE_START = 1 / 16  # of that: a jump's first cells leave a lasting error of their size
_STEP = 12  # times the widest cell's share of the domain: the relative change across a cell
_REACH = 1.3  # times the distance that sound goes between two meshes
_CALL_COST = 25_000  # cell updates that take as long as the interpreter does for a new mesh
_LAG, _THIN = 3e-3, 0.1  # of t: how long viscosity may wait, if a free path is this share of a cell
_STRONG = 0.3  # in log p across an edge: a shock that leaves noise
_ORDER = 4  # Gauss nodes for a cell's initial means
_FAINTEST = 1e-6  # the least contrast that is resolved against itself


@dataclass(frozen=True)
class Snapshot:
    """Cell means and their limited slopes."""

    edges: np.ndarray
    rows: np.ndarray  # (`field_rows`, cell), with the heat flux over ε
    rises: np.ndarray  # of each from the middle of a cell to its right edge
    free_path: float  # the longest
    periodic: bool

    def at(self, x: np.ndarray) -> np.ndarray:
        low, high = self.edges[[0, -1]]
        x = low + (x - low) % (high - low) if self.periodic else x.clip(low, high)
        cell = np.searchsorted(self.edges[1:-1], x)
        z = 2 * (x - self.edges[cell]) / np.diff(self.edges)[cell] - 1
        return self.rows[:, cell] + z * self.rises[:, cell]


@dataclass(frozen=True)
class FrontRun:
    snapshots: list[Snapshot]
    finest: float
    steps: int  # between new meshes
    work: float


class FrontStepper:
    """`cells` is how many the domain would have if it were smooth. With ε = 0 it is Euler's gas."""

    def __init__(self, data: InitialData, request: Request, cells: int) -> None:
        self.data, self.problem, self.request = data, data.problem, request
        self.widest = float(np.ptp(data.ends)) / cells
        self._step = _STEP / cells * max(data.contrast, _FAINTEST)
        self._diffusion = Diffusion(self.problem, request.eps)
        self._gamma, self._varies = self.problem.gamma, bool(data.along("t"))
        self._ends = self._ends_at(0.0)
        self._walls = [k for k, end in enumerate(self.problem.ends) if end.emits and end.closed]
        self.edges, self.held = self._initial()
        self._shocked = False
        self._owed = 0.0  # the time by which viscosity and the forces lag,
        self._undiffused = self._may_lag = 0.0  # and viscosity alone, with its limit

    def run(self, most_work: float) -> FrontRun:
        times = self.request.times[self.request.times > 0]
        cuts = [
            along.subdivided(min(along.loose, 1 / (along.wavenumber or 1e-100)))[1:-1]
            for along in self.data.along("t")
        ]
        t, work, steps, snapshots = 0.0, 0.0, 0, []
        for stop in np.unique(np.concatenate([times, *cuts])):
            while t < stop:
                age = max(t / times[times >= stop][0], _AT_THE_START**2)
                young = 2.0 ** round(math.log(age, 4))
                reach = self.widest * (young if self.data.discontinuous else 1)
                dt = (stop - t) / math.ceil((stop - t) * self._remesh(t, reach) / reach)
                self._sources(t, dt / 2)
                self._ends = self._ends_at(t + dt / 2) if self._varies else self._ends
                self.edges, self.held, done = kernels.advance(
                    self.edges, self.held, self._ends, self._gamma, dt
                )
                t, work, steps = (
                    t + dt if t + 1.5 * dt < stop else stop,
                    work + done + _CALL_COST,
                    steps + 1,
                )
                self._owed = dt / 2
                if not work <= most_work:
                    raise SolverError(
                        "the cap on work was reached"
                        if work > 0
                        else "the fluid equations broke down"
                    )
            self._sources(t, 0.0)
            if stop in times:
                snapshots.append(self._snapshot(t))
        return FrontRun(snapshots, self.widest / _FINER, steps, work)

    def _initial(self) -> tuple[np.ndarray, np.ndarray]:
        data, finest = self.data, self.widest * _AT_THE_START / _FINER
        found = data.along("x")
        sites = np.unique(np.concatenate([data.ends, *(along.faces for along in found)]))
        depths = np.geomspace(finest, 4 * self.widest, 40).cumsum() * data.discontinuous
        loose = min((along.loose for along in found), default=np.inf)
        even = np.linspace(
            *data.ends, 1 + round(np.ptp(data.ends) / min(self.widest, max(loose / 4, finest)))
        )
        others = np.concatenate(
            [even, np.add.outer(sites, np.r_[-depths, depths]).ravel(), *map(panel_edges, found)]
        )
        others = np.unique(others.clip(*data.ends))
        others = others[np.diff(others, prepend=-np.inf) > finest / 2]
        edges = np.union1d(sites, others[np.abs(others[:, None] - sites).min(axis=1) > finest / 2])
        x, weights = gauss_panels(edges, _ORDER)
        rho, u, T, uy = self.problem.initial_state(x)
        each = [np.ones_like(u), u, (self.problem.freedom * T + u * u + uy * uy) / 2, uy]
        return edges, (weights * rho * each).reshape(4, -1, _ORDER).sum(axis=2)

    def _ends_at(self, time: float) -> kernels.Ends:
        kinds = [MIRROR if e.closed else INFLOW if e.emits else OUTFLOW for e in self.problem.ends]
        states = np.ones((2, 4))
        for state, end in zip(states, self.problem.ends, strict=False):
            state[:] = [end.value(key)(t=time) for key in ("rho", "u", "T", "uy")]
        states[:, 2] *= states[:, 0]
        left, right = kinds or [kernels.RING] * 2
        return kernels.Ends(left, right, states)

    def _primitives(self) -> np.ndarray:
        w = np.empty((5, len(self.edges) + 1))
        kernels.primitives(self.edges, self.held, self._ends, self._gamma, w)
        return w

    def _remesh(self, time: float, reach: float) -> float:
        """It gives the speed of the fastest wave."""
        w = self._primitives()
        thermal = np.sqrt(w[2] / w[0])
        for side in self._walls if self.request.eps else ():  # its layer is a front too
            rho, _, p, w[3, -side] = self._ends.states[side]
            w[0, -side] = w[2, -side] * rho / p
        jumps = roughness.jumps(w)
        self._shocked |= bool(np.abs(np.diff(np.log(w[2]))).max() > _STRONG)
        self.edges, self.held = kernels.remeshed(
            self.edges,
            self.held,
            self._ends,
            self._gamma,
            jumps,
            reach / _FINER,
            self.widest,
            self._step,
            _REACH * reach,
        )
        return float(math.sqrt(self._gamma) * thermal.max() + np.abs(np.diff(w[1])).max())

    def _centres(self) -> np.ndarray:
        (low, high), x = self.data.ends, (self.edges[1:] + self.edges[:-1]) / 2
        return inner_side(low + (x - low) % (high - low), self.data.ends)

    def _frequency(self) -> np.ndarray:
        rho, T = self.held[0] / np.diff(self.edges), specific(self.held, self.problem.freedom)[2]
        return collision_frequency(self.problem.physics.tau, self._centres(), rho, T)

    def _sources(self, time: float, ahead: float) -> None:
        """Strang's splitting, with the halves on both sides of this time as one."""
        duration, middle = self._owed + ahead, time + (ahead - self._owed) / 2
        self._owed = 0.0
        gains = None
        if self.data.forced:
            gains = (
                duration
                / 2
                * np.array([f(x=self._centres(), t=middle) for f in self.problem.forces])
            )
            accelerate(self.held, gains)
        self._undiffused += duration
        if self.request.eps and self._undiffused > self._may_lag * time * (ahead > 0):
            tau, widths, lag = self._frequency(), np.diff(self.edges), self._undiffused
            self._diffusion(self.held, widths, tau, middle - (lag - duration) / 2, lag)
            free_paths = (
                self.request.eps * np.sqrt(specific(self.held, self.problem.freedom)[2]) / tau
            )
            thin = (free_paths < _THIN * widths).all()
            self._undiffused, self._may_lag = (
                0.0,
                _LAG * bool(thin and self._shocked and not self._walls),
            )
        if gains is not None:
            accelerate(self.held, gains)

    def _snapshot(self, time: float) -> Snapshot:
        w, eps, tau = self._primitives(), self.request.eps, self._frequency()
        if self._shocked:
            w[0, 1:-1] = roughness.quiet_density(w, self.edges, self._gamma)
        w[2] /= w[0]
        n, (rho, _, T, _, widths) = len(tau), w[:, 1:-1]
        rises = np.zeros((4, n + 2))
        kernels.half_rises(w, n, rises)
        x = (self.edges[1:] + self.edges[:-1]) / 2
        slopes = np.gradient(w[:4, 1:-1], x, axis=1)
        if self.problem.periodic:
            slopes[:, [0, -1]] = ((w[:4, 2:] - w[:4, :-2]) / ((w[4, 2:] + w[4, :-2]) / 2 + widths))[
                :, [0, -1]
            ]
        else:  # a ghost's value says nothing of the slope
            rises[:, [1, -2]] = (slopes * widths / 2)[:, [0, -1]]
            rises[0:3:2, [1, -2]] = rises[0:3:2, [1, -2]].clip(
                -w[0:3:2, [1, -2]] / 2, w[0:3:2, [1, -2]] / 2
            )
        along, across, conductivity = FluidCoefficients.of(self.problem)
        excess, heat = -eps * along * slopes[1] / tau, -conductivity * rho * T / tau * slopes[2]
        rows, primary = [*w[:3, 1:-1], heat, excess], 3 + self.problem.sheared
        if self.problem.sheared:
            stress = -eps * across * rho * T / tau * slopes[3]
            rows = [*w[:4, 1:-1], heat, excess, -excess / (self.problem.freedom - 1), stress]
        others = np.gradient(rows[primary:], x, axis=1) * widths / 2
        free_path = float(eps * (np.sqrt(T) / tau).max())
        every = np.vstack([rises[:primary, 1:-1], others])
        return Snapshot(self.edges.copy(), np.array(rows), every, free_path, self.problem.periodic)
