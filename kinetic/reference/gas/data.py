"""A gas's data, as a mesh sees them."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from kinetic.numerics.quadrature import Rule, nearest_shares
from kinetic.problems import Formula, GasProblem, breakpoints, jumps
from kinetic.problems.features import Along, features_by_key, integral, missed, torn
from kinetic.reference.gas.blurring import Blur
from kinetic.reference.gas.mesh import Mesh
from kinetic.results.coordinates import inner_side

_SAMPLES, _TIMES = 4096, 128
_STRUCK = 0.01  # of the contrast: a smaller mismatch at an end is no front
_ROUND_OFF = 1e-13  # a smaller relative change in ρ, u or T is none


def wave_speed(states: np.ndarray, gamma: float) -> float:
    """The largest |u| + speed of sound among (ρ u T, point)."""
    return float(np.max(np.abs(states[1]) + np.sqrt(gamma * states[2])))


def field_scales(state: np.ndarray) -> np.ndarray:
    """What the primary fields are measured against."""
    rho, T = state[0], state[2]
    return np.array([rho, np.sqrt(T), T, np.sqrt(T)][: len(state)])


class InitialData:
    """The initial primary fields, with the places where the data are not smooth.

    Attributes:
        streams: ρ, u, T and uy of every Maxwellian that the gas starts with or is sent.
        pushes: the most speed that the forces along x and y can give in the time.
        plain: whether it is BGK or ES-BGK without shear, forces, walls or inflow.
    """

    def __init__(self, problem: GasProblem, end: float) -> None:
        self.problem, self.ends, self.periodic = problem, problem.domain.x, problem.periodic
        low, high = self.ends
        formulas = [d.formula for key, d in problem.formulas(0).items() if "initial" in key]
        self._breaks = breakpoints(formulas, "x", self.ends)
        inner = jumps(formulas, "x", self.ends) if self._breaks else []
        self.features = found = features_by_key(problem, end)
        features = [one for key, one in found.items() if "initial" in key]
        self._others = [one for key, one in found.items() if "initial" not in key and one.along]
        self._sharp = [
            one
            for one in self._others
            if one.steep or any(len(a.breaks) for a in one.along.values())
        ]
        self.blur = Blur(features, self.ends)
        in_x = [one for one in found.values() if "x" in one.ranges]
        self.x = np.unique(np.concatenate([f.samples("x", _SAMPLES, each=9) for f in in_x]))
        self._shares = nearest_shares(self.x, low, high)
        self.samples = self(self.x)
        self._scales = field_scales(self.samples @ self._shares)
        self.tau = problem.physics.tau(x=self.x, rho=self.samples[0], T=self.samples[2])
        self.mean_tau = float(self.tau @ self._shares)
        duration = problem.horizon if problem.steady else end
        self.times = self._times(duration)
        self.sent = [self._sent(side) for side in range(len(problem.ends))]
        self.streams = np.hstack([*self._parts(self.x), *self.sent])
        self.wave_speed = wave_speed(np.hstack([self.samples[:3], self.streams[:3]]), problem.gamma)
        self.coldest = float(self.streams[2].min())
        strongest = np.array([self._strongest(force) for force in problem.forces])
        self.strongest_push, self.pushes = strongest[0], strongest * duration
        self.forced = any(force.constant != 0 for force in problem.forces)
        self.emits = any(one.emits for one in problem.ends)
        self.plain = not (problem.sheared or self.forced or problem.model == "shakhov") and all(
            one.kind == "outflow" for one in problem.ends
        )
        # A faint wave has to be resolved to a share of its own size, not of the background's.
        ranges = np.ptp(self.streams[: len(self._scales)], axis=1) / self._scales
        variation = max(ranges.max(), self.pushes.max() / self._scales[1])
        self.contrast = float(np.clip(variation, _ROUND_OFF, 1))
        seam = self.periodic and any(torn(one, "x") for one in features)
        self._breaks += self.ends if seam else ()
        self.jumps = np.array([low] * seam + inner)
        self.inflow_mismatch, struck = self._mismatch()
        self.discontinuous = len(self.jumps) > 0 or self.blur.thin or struck
        bounded = any(one.kind != "outflow" for one in problem.ends)
        self.smooth = not (self._breaks or self.blur.thin or self._sharp or bounded)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(primary field, point)."""
        return np.stack(self.problem.initial_state(x)[: len(self.problem.primary_fields)])

    def _parts(self, x: np.ndarray) -> list[np.ndarray]:
        return [np.stack(part.at(x)) for part in self.problem.initial.parts.values()]

    def _times(self, end: float) -> np.ndarray:
        """Samples that see all that the data do in time."""
        varying = [one.samples("t", _TIMES) for one in self._others if "t" in one.along]
        return np.unique(np.concatenate([[0.0], *varying, [end] * bool(varying)]))

    def _sent(self, side: int) -> np.ndarray:
        """The Maxwellians of an end, over time. A mirror sends the image of the gas beside it."""
        end = self.problem.ends[side]
        beside = np.array(self.problem.initial_state(inner_side(np.array(self.ends), self.ends)))
        sent = np.stack([end.value(key)(t=self.times) for key in ("rho", "u", "T", "uy")])
        if not end.emits:
            return beside[:, [side]] * [[1], [-1 if end.closed else 1], [1], [1]]
        sent[0] = beside[0, side] if end.closed else sent[0]
        return sent

    def _strongest(self, force: Formula) -> float:
        if force.constant is not None:
            return abs(force.constant)
        return np.abs(
            force(x=self.x[:, None], t=self.times[:: 1 + len(self.times) // _TIMES])
        ).max()

    def _mismatch(self) -> tuple[float, bool]:
        """How far a subsonic inflow is from the gas beside it, as a speed, and whether an end
        sends a front into the gas from the start."""
        subsonic, struck = 0.0, False
        beside = self(inner_side(np.array(self.ends), self.ends))[:3]
        for side, (end, sent) in enumerate(zip(self.problem.ends, self.sent, strict=True)):
            own = beside[:, [side]]
            gaps = np.abs(sent[:3] - own) / field_scales(own)
            struck |= gaps[1 if end.closed else slice(3), 0].max() > _STRUCK * self.contrast
            slow = (1 - 2 * side) * sent[1] < np.sqrt(self.problem.gamma * sent[2])
            if end.kind == "inflow":
                subsonic = max(subsonic, (gaps * slow).max() * np.sqrt(own[2, 0]))
        return subsonic, bool(struck)

    @property
    def mass(self) -> float:
        densities = (f"{table}.rho" for table in self.problem.initial.parts)
        return sum(integral(self.features[key]).value for key in densities)

    def along(self, variable: str, initial: bool = True) -> list[Along]:
        """The features of the data in x or in t, with or without those of the initial data."""
        found = self.features.values() if initial else self._others
        return [one.along[variable] for one in found if variable in one.along]

    def free_path(self, eps: float) -> float:
        """The longest mean free path at the start."""
        return float(eps * np.max(np.sqrt(self.samples[2]) / self.tau))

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
        if self.periodic or not self.plain or len(self.problem.initial.parts) > 1:
            return self.ends
        places = np.concatenate([self.x, np.tile(x, len(states))])
        values = np.concatenate([self.samples, *states], axis=1)
        least = max(1e-3 * accuracy, _ROUND_OFF)
        left, right = (
            places[(np.abs(values.T - end) > least * field_scales(end)).any(axis=1)]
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
        """Conserved quantities at the nodes (last axis), from their densities in a Maxwellian,
        which is given as (ρ u T uy, point).

        They are point values, except that a cell cut by a jump holds both sides in proportion.
        Data with a feature that the nodes would miss are blurred instead.
        """

        def total(x: np.ndarray) -> np.ndarray:
            return reduce(np.add, map(densities, self._parts(x)))

        if self.blur.needed(mesh.spacing):
            return self.blur.means(mesh, total)
        cuts = np.round(mesh.position(self.jumps) + 0.5, 9)
        edges = np.union1d(np.arange(mesh.cells + 1.0), cuts)
        middles = (edges[1:] + edges[:-1]) / 2
        x = np.clip(mesh.nodes[0] + (middles - 0.5) * mesh.spacing, *self.ends)
        firsts = np.searchsorted(edges, np.arange(mesh.cells))
        values = np.add.reduceat(total(x) * np.diff(edges), firsts, axis=-1)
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
        lost = np.abs(mesh.sample(self(mesh.nodes), self.x) - self.samples)
        lost[lost < _ROUND_OFF * self._scales[:, None]] = 0
        for place in self._breaks:
            lost[:, np.abs(self.x - place) < 8 * mesh.spacing] = 0
        return float((lost @ self._shares / self._scales).max() / self.contrast)

    def missed(self, rules: dict[str, Rule]) -> float:
        """The largest share of τ, a force or an end's value that these nodes in x and t miss."""
        shares = [missed(one, rules) / (integral(one).size or 1) for one in self._sharp]
        return min(max(shares, default=0.0), 1.0)

    def understatement(self, mesh: Mesh, spread: float) -> float:
        """How many times taller than on `mesh` a blurred pulse may still be, once the gas itself
        has spread it over this length."""
        if spread > mesh.spacing or not self.blur.needed(mesh.spacing):
            return 1.0
        true, seen = np.ptp(self.samples, axis=1), np.ptp(self.blur.means(mesh, self), axis=1)
        lost = true / np.maximum(seen, _ROUND_OFF * self._scales)
        return float(np.clip(lost.max(), 1, mesh.spacing / max(spread, 1e-100)))
