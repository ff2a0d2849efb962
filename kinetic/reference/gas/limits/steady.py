"""The steady Navier–Stokes–Fourier equations between walls, with slip."""

import numpy as np
import scipy

from kinetic.errors import InputError, SolverError
from kinetic.numerics.norms import rms
from kinetic.problems.features import panel_edges
from kinetic.reference.contract import Request
from kinetic.reference.gas.collisions import FluidCoefficients
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.estimate import credited
from kinetic.reference.gas.fields import Outcome
from kinetic.reference.gas.limits.slip import slip_lengths
from kinetic.reference.gas.steady import equilibrium_state
from kinetic.results.coordinates import inner_side

_FIRST_NODES, _MOST_NODES = 33, 20_000
_TIGHTER = 30  # times, of the residual of the solve that is returned
_INSET = 1e-12  # of a piece, so that its data have its own values on its ends
_DRIVES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # of the forces and speeds, to lead up to a hot gas


def steady_fluid(data: InitialData, request: Request) -> Outcome:
    problem = data.problem
    if not data.emits and problem.closed:
        return equilibrium_state(data, request)
    if not (request.eps and problem.closed):
        raise InputError(
            "limit: with t_final = inf, only navier-stokes between walls or mirrors is offered; "
            "solve the kinetic equation at a small eps"
        )
    channel = _Channel(data, request.eps)
    coarse, fine = (channel.solve(request.tol / share, request.x) for share in (1, _TIGHTER))
    count = len(problem.primary_fields)
    sizes = credited(rms(fine[:count], axis=-1))
    error = max((rms((fine - coarse)[:count], axis=-1) / np.where(sizes, sizes, 1)).max(), 1e-10)
    return Outcome(fine[None], error, error, {"cells": channel.cells, "steps": 0})


class _Channel:
    """The unknowns are log p, log T, uy, the stress and the energy flux over ε, and a mass.

    They are held for each piece between the breaks of the data, on a coordinate from 0 to 1.
    """

    def __init__(self, data: InitialData, eps: float) -> None:
        self.data, self.problem, self.eps = data, data.problem, eps
        found = data.along("x", initial=False)
        self.breaks = np.unique(np.concatenate([data.ends, *(along.faces for along in found)]))
        self.coefficients, self.widths = FluidCoefficients.of(self.problem), np.diff(self.breaks)
        knots = np.concatenate([[], *map(panel_edges, found)])
        self._s = np.union1d(np.linspace(0, 1, _FIRST_NODES), self._locate(knots)[1].round(9))
        T = np.mean(
            [
                sent[2, 0]
                for sent, end in zip(data.sent, self.problem.ends, strict=True)
                if end.emits
            ]
        )
        self._y = np.zeros((6, len(self.widths), len(self._s)))
        self._y[0], self._y[1] = np.log(T * data.mass / self.widths.sum()), np.log(T)
        self._drive, self.cells = 1.0, 0

    def solve(self, tol: float, x: np.ndarray) -> np.ndarray:
        """`field_rows` at `x`."""
        for drives in ((1.0,), _DRIVES):
            s, y = self._s, self._y.reshape(-1, len(self._s))
            for self._drive in drives:
                with np.errstate(all="ignore"):
                    found = scipy.integrate.solve_bvp(
                        self._slopes, self._ends, s, y, tol=max(tol, 1e-11), max_nodes=_MOST_NODES
                    )
                s, y = found.x, found.y
                if not found.success:
                    break
            if found.success:
                break
        else:
            raise SolverError(
                "the steady Navier–Stokes equations did not converge; solve the kinetic equation"
            )
        self._s, self._y, self.cells = s, y.reshape(6, -1, len(s)), (len(s) - 1) * len(self.widths)
        piece, s = self._locate(x)
        log_p, log_T, uy, stress, energy, _ = found.sol(s).reshape(6, -1, len(x))[
            :, piece, np.arange(len(x))
        ]
        rows = [
            np.exp(log_p - log_T),
            0 * x,
            np.exp(log_T),
            uy,
            energy - stress * uy,
            0 * x,
            0 * x,
            self.eps * stress,
        ]
        return np.array(rows if self.problem.sheared else rows[:3] + rows[4:6])

    def _locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = np.searchsorted(self.breaks[1:-1], x)
        return piece, ((x - self.breaks[piece]) / self.widths[piece]).clip(0, 1)

    def _slopes(self, s: np.ndarray, y: np.ndarray) -> np.ndarray:
        log_p, log_T, uy, stress, energy, _ = y.reshape(6, -1, len(s))
        x = self.breaks[:-1, None] + self.widths[:, None] * s.clip(_INSET, 1 - _INSET)
        p, T, rho = np.exp(log_p), np.exp(log_T), np.exp(log_p - log_T)
        mobility = p / self.problem.physics.tau(x=x, rho=rho, T=T)
        push, pull = (self._drive * force(x=x) for force in self.problem.forces)
        slopes = [
            push / T,
            (stress * uy - energy) / (self.coefficients.conductivity * mobility * T),
            -stress / (self.coefficients.across * mobility),
            rho * pull / self.eps,
            rho * pull * uy / self.eps,
            rho,
        ]
        return (np.array(slopes) * self.widths[:, None]).reshape(y.shape)

    def _ends(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        first, last = first.reshape(6, -1), last.reshape(6, -1)
        found = [
            first[5, 0],
            last[5, -1] / self.data.mass - 1,
            *(first[:, 1:] - last[:, :-1]).ravel(),
        ]
        places = inner_side(np.array(self.data.ends), self.data.ends)
        states = zip(self.problem.ends, (first[:, 0], last[:, -1]), places, (1, -1), strict=True)
        for end, (log_p, log_T, uy, stress, energy, _), x, inward in states:
            if not end.emits:
                found += [stress, energy]
                continue
            p, T = np.exp(log_p), np.exp(log_T)
            tau = float(self.problem.physics.tau(x=x, rho=p / T, T=T))
            speed, warmth, share = (float(end.value(key)()) for key in ("uy", "T", "accommodation"))
            slip, jump = slip_lengths(self.problem, share, T, self.eps / tau)
            found.append(
                uy
                - self._drive * speed
                + inward * slip * stress * tau / (self.coefficients.across * p)
            )
            found.append(
                T
                - warmth
                + inward
                * jump
                * (energy - stress * uy)
                * tau
                / (self.coefficients.conductivity * p)
            )
        return np.array(found)
