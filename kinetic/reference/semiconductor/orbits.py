"""The steady state of a device in which electrons rarely collide.

f then jumps across the orbits that graze a contact or the top of a barrier. Cells in x and v smear
that jump into the electrons that a well traps, and converge at first order. Bins of the energy
have it on their edges.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import solve_banded

from kinetic.errors import SolverError
from kinetic.numerics.anderson import Anderson
from kinetic.reference.semiconductor.boundaries import contact_densities, impose_inflow
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import WEIGHTS, nodes
from kinetic.reference.semiconductor.kernels.orbits import bin_moments, even_part
from kinetic.reference.semiconductor.velocities import HALF_FLUX
from kinetic.results import Fields

MOST_VOLTAGE = 250  # thermal ones; exp(φ) and its square have to be floats
_BIN, _THERMAL_BINS = 0.25, 16.0  # a bin's width at refinement 1, and the energies above the top
_NEAR, _NEAR_BINS = 0.5, 4  # the energies beside a grazing orbit that get more bins, and how many
_PROMINENT = 1e-9  # of the voltage: a lower barrier is round-off
_HISTORY, _MOST_ITERATIONS = 25, 200
_LARGEST_STEP = 2.0  # of the potential in one iteration
_CHUNK = 1000  # points evaluated at once


class Profile(NamedTuple):
    """In the solver's units."""

    x: np.ndarray
    phi: np.ndarray
    log_rho: np.ndarray

    def on(self, x: np.ndarray) -> "Profile":
        return Profile(x, np.interp(x, self.x, self.phi), np.interp(x, self.x, self.log_rho))


class Orbits:
    """One mesh, with bins to match its `refinement`. `work` counts the unknowns updated."""

    def __init__(self, device: DeviceData, x: np.ndarray, refinement: float) -> None:
        self.device, self.x, self.refinement, self.work = device, x, refinement, 0
        self._widths = widths = np.diff(x)
        halves = np.r_[np.c_[x[:-1], x[:-1] + widths / 2].ravel(), x[-1]]
        self._doping = (device.doping(nodes(halves)) @ WEIGHTS).reshape(-1, 2).T
        self._shares = _to_nodes(widths / 2, widths / 2)
        self._donors = _to_nodes(*(self._doping * widths / 2))
        self._sent = np.array(contact_densities(device)) * np.exp([0, -device.bias])

    def solve(self, guess: Profile, tolerance: float) -> Profile:
        """Gummel's iteration between the transport and Poisson's equation."""
        state, accelerated = np.array(guess.on(self.x)[1:]), Anderson(_HISTORY)
        state[0, [0, -1]] = 0, self.device.bias
        for _ in range(_MOST_ITERATIONS):
            phi, log_rho = state
            if not np.abs(state).max() < 2 * MOST_VOLTAGE:
                break
            rho = self._transported(phi, np.exp(log_rho - phi))
            change = self._poisson_step(phi, rho)
            result = np.array([phi + change, np.log(rho) + change])
            gaps = (result - state) * np.sqrt(self._shares) * [np.ones_like(rho), np.sqrt(rho)]
            state = accelerated(result, gaps.ravel())
            if np.linalg.norm(gaps) <= tolerance:
                self._profile = Profile(self.x, phi, np.log(rho))
                return self._profile
        raise SolverError("the iteration along the orbits did not converge")

    @property
    def resolution(self) -> dict[str, int]:
        return {"cells": len(self._widths), "steps": 0, "velocities": 2 * len(self._levels)}

    def fields(self) -> Fields:
        """Of the last solve, in the problem's own units."""
        device, x, (_, phi, log_rho) = self.device, self.device.x, self._profile
        bends = (
            (np.exp([log_rho[:-1], log_rho[1:]]) - self._doping) * self._widths / (2 * device.beta)
        )
        slopes = np.diff(phi) / self._widths
        potential = CubicHermiteSpline(
            self.x, phi, np.r_[slopes - bends[0], slopes[-1] + bends[1, -1]]
        )
        parts = np.array_split(x, -(-len(x) // _CHUNK))
        rho = np.concatenate(
            [(bin_moments(potential(at), self._levels)[0] * self._at(at)[0]).sum(1) for at in parts]
        )
        left, right = (self._exchange * (self._sent[:, None] - self._p[[0, -1]])).sum(axis=1)
        current = np.full(len(x), left / device.eps)
        found = {
            "rho": device.density * rho,
            "E": -device.voltage / device.length * potential(x, 1),
            "phi": device.voltage * potential(x),
            "J": device.density * device.speed * device.eps * current,
            "J_over_eps": device.density * device.voltage / device.length * current,
            "poisson_residual": device.density
            * (device.beta * potential(x, 2) - rho + device.requested_doping),
            "mass_balance": np.array(
                abs(left + right) / (device.eps * self._shares @ np.exp(log_rho))
            ),
            "e_AP": np.array(self._distance_from_equilibrium()),
        }
        if device.v is not None:
            f = np.vstack([self._distribution(at, potential(at), device.v) for at in parts])
            impose_inflow(contact_densities(device), x, device.v, f)
            found["f"] = device.density / device.speed * f
        return {name: values[None] for name, values in found.items()}

    def _transported(self, phi: np.ndarray, source: np.ndarray) -> np.ndarray:
        self._levels = levels = self._bins(phi)
        self._mass, self._second = bin_moments(phi, levels)
        tails = 2 * HALF_FLUX * np.exp(-np.maximum(levels, -phi[[0, -1], None]))
        self._exchange = -np.diff(tails, append=0)
        self._p = even_part(
            self._mass,
            self._second,
            levels,
            self._widths,
            self.device.eps,
            source,
            self._exchange,
            self._sent,
        )
        self.work += self._p.size
        return np.einsum("ik,ik->i", self._mass, self._p)

    def _bins(self, phi: np.ndarray) -> np.ndarray:
        """Even ones, and more toward each grazing orbit. They move continuously with φ."""
        height, rise = -phi, np.diff(-phi)
        rise[np.abs(rise) < _PROMINENT * np.abs(rise).max()] = 0
        grazing = height[np.r_[True, (rise[:-1] > 0) & (rise[1:] <= 0), True]]
        count, width = round(_NEAR_BINS * self.refinement), _BIN / self.refinement
        near = _NEAR * (np.arange(-count, count + 1) / count) ** 3
        even = width * np.arange(np.floor(height.min() / width), height.max() / width)
        above = _THERMAL_BINS * np.linspace(0, 1, 4 * count) ** 2
        levels = np.r_[np.add.outer(grazing, near).ravel(), even, height.max() + above]
        return np.unique(levels.clip(height.min()))

    def _poisson_step(self, phi: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Newton's, as if ρ followed exp(φ)."""
        links, electrons = self.device.beta / self._widths, self._shares * rho
        residual = np.diff(links * np.diff(phi)) - (electrons - self._donors)[1:-1]
        bands = [-links[:-1], links[:-1] + links[1:] + electrons[1:-1], -links[1:]]
        return np.r_[0, solve_banded((1, 1), bands, residual, check_finite=False), 0].clip(
            -_LARGEST_STEP, _LARGEST_STEP
        )

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """p and its slope, as (point, bin)."""
        cell = np.searchsorted(self.x[1:-1], x)
        left, right = self._second[cell] > 0, self._second[cell + 1] > 0
        first, last = self._p[cell], self._p[cell + 1]
        slopes = left * right * (last - first) / self._widths[cell, None]  # 0 where orbits turn
        return np.where(left, first, last) + slopes * (x - self.x[cell])[:, None], slopes

    def _distribution(self, x: np.ndarray, phi: np.ndarray, v: np.ndarray) -> np.ndarray:
        energy = v * v / 2 - phi[:, None]
        own = np.searchsorted(self._levels[1:], energy, "right")
        even, slopes = (np.take_along_axis(part, own, 1) for part in self._at(x))
        return HALF_FLUX * np.exp(-energy) * (even - self.device.eps * v * slopes)

    def _distance_from_equilibrium(self) -> float:
        _, phi, log_rho = self._profile
        even = self._mass * (self._p - np.exp(log_rho - phi)[:, None])
        odd = self.device.eps * np.sqrt(self._mass * self._second) * self._at(self.x)[1]
        distance = np.maximum(np.abs(even), np.abs(odd)).sum(axis=1)
        return float(self._shares @ distance / (self._shares @ np.exp(log_rho)))


def _to_nodes(of_left: np.ndarray, of_right: np.ndarray) -> np.ndarray:
    """The sums at the nodes of what each cell gives to its two ends."""
    return np.r_[of_left, 0] + np.r_[0, of_right]
