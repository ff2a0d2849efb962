"""A gas's initial data, as a mesh sees them."""

from collections.abc import Callable

import numpy as np

from kinetic.numerics.quadrature import nearest_shares
from kinetic.problems import GasProblem, breakpoints, jumps
from kinetic.problems.features import features_by_key, torn
from kinetic.reference.gas.blurring import Blur
from kinetic.reference.gas.mesh import Mesh

_SAMPLES = 4096
_ROUND_OFF = 1e-13  # a smaller relative change in ρ, u or T is none


def wave_speed(states: np.ndarray, gamma: float) -> float:
    """The largest |u| + speed of sound among (ρ u T, point)."""
    return float(np.max(np.abs(states[1]) + np.sqrt(gamma * states[2])))


def _scales(state: np.ndarray) -> np.ndarray:
    """What ρ, u and T are measured against."""
    rho, _, T = state
    return np.array([rho, np.sqrt(T), T])


class InitialData:
    """The initial ρ, u and T, with the places where they are not smooth."""

    def __init__(self, problem: GasProblem) -> None:
        self._formulas = (problem.initial.rho, problem.initial.u, problem.initial.T)
        self.ends, self.periodic = problem.domain.x, problem.periodic
        low, high = self.ends
        self._breaks = breakpoints(self._formulas, "x", self.ends)
        inner = jumps(self._formulas, "x", self.ends) if self._breaks else []
        features = list(features_by_key(problem, 0).values())
        self.blur = Blur(features, self.ends)
        self._x = np.unique(np.concatenate([f.samples("x", _SAMPLES, each=9) for f in features]))
        self._shares = nearest_shares(self._x, low, high)
        self.samples = self(self._x)
        self.wave_speed = wave_speed(self.samples, problem.gamma)
        self._scales = _scales(self.samples @ self._shares)
        rho, _, T = self.samples
        self.coldest = float(T.min())
        self.mean_tau = float(problem.physics.tau(rho=rho, T=T) @ self._shares)
        # A faint wave has to be resolved to a share of its own size, not of the background's.
        variation = (np.ptp(self.samples, axis=1) / self._scales).max()
        self.contrast = float(np.clip(variation, _ROUND_OFF, 1))
        seam = self.periodic and any(torn(one, "x") for one in features)
        self._breaks += self.ends if seam else ()
        self.jumps = np.array([low] * seam + inner)
        self.discontinuous = len(self.jumps) > 0 or self.blur.thin
        self.smooth = not (self._breaks or self.blur.thin)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(ρ u T, point)."""
        return np.stack([formula(x=x) for formula in self._formulas])

    def smooth_on(self, mesh: Mesh) -> bool:
        return self.smooth and not self.blur.needed(mesh.spacing)

    def mesh(self, cells: int) -> Mesh:
        return Mesh(*self.ends, cells, self.periodic)

    def cells_across(self, mesh: Mesh) -> int:
        """The cells of `mesh` before it was cropped."""
        return round(np.ptp(self.ends) / mesh.spacing) + (not self.periodic)

    def disturbed(self, x: np.ndarray, states: np.ndarray, accuracy: float) -> tuple[float, float]:
        """An interval outside which the gas stays as it is at the ends, judging by the initial
        data and by `states` (time, ρ u T, point) at `x`."""
        if self.periodic:
            return self.ends
        places = np.concatenate([self._x, np.tile(x, len(states))])
        values = np.concatenate([self.samples, *states], axis=1)
        least = max(1e-3 * accuracy, _ROUND_OFF)
        left, right = (
            places[(np.abs(values.T - end) > least * _scales(end)).any(axis=1)]
            for end in self(np.array(self.ends)).T
        )
        if not (len(left) and len(right)):
            return self.ends
        low, high = sorted([left.min(), right.max()])
        gap = np.ptp(self.ends) / _SAMPLES
        first, last = self.ends
        return low - gap if low > x[0] else first, high + gap if high < x[-1] else last

    def aligned(self, cells: int) -> int:
        """The count, just above `cells`, whose faces come closest to the jumps."""

        def distance(count: int) -> float:
            return round(np.abs(self.mesh(count).position(self.jumps) % 1 - 0.5).sum(), 6)

        return min(range(cells, cells + 2 + min(cells // 16, 16)), key=distance)

    def project(self, mesh: Mesh, densities: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Conserved quantities at the nodes (last axis), given how they follow from (ρ u T, point).

        They are point values, except that a cell cut by a jump holds both sides in proportion.
        Data with a feature that the nodes would miss are blurred instead.
        """
        if self.blur.needed(mesh.spacing):
            return self.blur.means(mesh, lambda x: densities(self(x)))
        cuts = np.round(mesh.position(self.jumps) + 0.5, 9)
        edges = np.union1d(np.arange(mesh.cells + 1.0), cuts)
        middles = (edges[1:] + edges[:-1]) / 2
        x = np.clip(mesh.nodes[0] + (middles - 0.5) * mesh.spacing, *self.ends)
        firsts = np.searchsorted(edges, np.arange(mesh.cells))
        values = np.add.reduceat(densities(self(x)) * np.diff(edges), firsts, axis=-1)
        # A sharp step in point values is second-order accurate. A little mixing across the face
        # also puts its centre of mass right.
        for cut in cuts:
            face = round(cut)
            if mesh.periodic or 1 < face < mesh.cells - 1:
                offset, right = abs(cut - face), face % mesh.cells
                share = max(1 / 24 / (1 - offset) - offset / 2, 0)
                moved = share * (values[..., face - 1] - values[..., right])
                values[..., face - 1] -= moved
                values[..., right] += moved
        return values

    def misfit(self, mesh: Mesh) -> float:
        """The mean of what falls between the nodes, away from the known breaks, as a share of
        the data's variation.

        Solutions on several meshes agree, wrongly, when all of them miss a narrow feature.
        """
        if self.blur.needed(mesh.spacing):
            return self.blur.missed(mesh)
        missed = np.abs(mesh.sample(self(mesh.nodes), self._x) - self.samples)
        missed[missed < _ROUND_OFF * self._scales[:, None]] = 0
        for place in self._breaks:
            missed[:, np.abs(self._x - place) < 8 * mesh.spacing] = 0
        return float((missed @ self._shares / self._scales).max() / self.contrast)

    def understatement(self, mesh: Mesh, spread: float) -> float:
        """How many times taller than on `mesh` a blurred pulse may still be, once the gas itself
        has spread it over this length."""
        if spread > mesh.spacing or not self.blur.needed(mesh.spacing):
            return 1.0
        true, seen = np.ptp(self.samples, axis=1), np.ptp(self.blur.means(mesh, self), axis=1)
        lost = true / np.maximum(seen, _ROUND_OFF * self._scales)
        return float(np.clip(lost.max(), 1, mesh.spacing / max(spread, 1e-100)))
