"""Where cells, directions and time steps go: densities from the data and the physical scales."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from kinetic.numerics.grading import equidistributed
from kinetic.problems import TransportProblem
from kinetic.problems.features import torn
from kinetic.problems.transport import WALLS
from kinetic.reference.transport.survey import Survey, distinct
from kinetic.reference.transport.velocities import QUADRANT

_LAYER_DEPTH = 10  # mean free paths, after which a kinetic layer has fallen to 1e-5
_FOR_PULSES = 3  # times as many directions and steps, so that a pulse's copies blend on the mesh
# What the coarsest level gets. Refinement makes up for a poor choice, at the cost of a level.
_FEWEST_CELLS = 3  # across the domain, or across the distance that a kink has flown
_LAYER_CELLS, _FRONT_CELLS = 0.6, 1.2  # to an e-fold of the distance from a wall or jump
_DIRECTIONS, _LEAST_IN_PANEL = {1: 12, 2: 8}, 4  # in a quadrant, and between two breaks
_ANGLES_ON_THE_SPHERE = 6  # in a quadrant of the equator
_STEPS = 4  # over the time since the last fresh start, or over a lap of a periodic domain
_SURVIVING = 3  # collision times, after which 5% of a front is left
_OWN_FACE = 0.05  # of the way to the next break: a thinner kinetic layer ends on a face
_PAST_A_FRONT = 1.2  # times the distance flown, since the mesh smears a kink ahead of itself
_GRAZING_DECADES, _GRAZING_FROM = 6, 3  # panels toward v = 0, down to 3 times the crossing speed
_DIRECTIONS_A_CELL = 3  # Gauss nodes that resolve as much of the data as one cell does
_WASTED_STEPS = 8  # beyond twice what the data want, at which a run of equal steps is halved
_FRONT_REACH = 5  # diffusion lengths, past which a front is below 1e-3
_FRONT_FINEST = {1: 0.5, 2: 0.25}  # of its width; corners in 2D want the finer cells
_LAYER_FINEST = 0.05  # of a mean free path, for the layer of the grazing directions
_ROUGH_FROM, _ROUGH_FINEST = 3e-3, 0.25  # in 2D, such a tol needs no finer layers, and lower orders
_TOWARD_ENDS = np.geomspace(1e-13, 0.01, 100)
_SHARES = np.r_[0, _TOWARD_ENDS, np.linspace(0.012, 0.988, 400), 1 - _TOWARD_ENDS[::-1], 1]


@dataclass(frozen=True)
class Intervals:
    """Intervals that no cell straddles, and how many cells each wants on the coarsest grid."""

    breaks: np.ndarray
    wanted: np.ndarray


@dataclass(frozen=True)
class Grading(Intervals):
    """A spacing whose cells vary in size: a table of cells counted up to each position."""

    positions: np.ndarray
    counted: np.ndarray

    def edges(self, counts: np.ndarray) -> np.ndarray:
        return equidistributed(self.breaks, counts, self.positions, self.counted)


class Scales:
    """The lengths and times of one solve. With eps = 0, those of the diffusion limit."""

    def __init__(
        self,
        problem: TransportProblem,
        survey: Survey,
        eps: float,
        times: np.ndarray,
        tol: float,
        outputs: list[np.ndarray],
    ) -> None:
        self.outputs = dict(zip(problem.domain.axes, outputs, strict=True))
        self.problem, self.survey, self.eps, self.times, self.tol = problem, survey, eps, times, tol
        self.rough = problem.dims == 2 and tol >= _ROUGH_FROM
        in_time = survey.along["t"]
        # The solution starts afresh at t = 0 and wherever the data break.
        apart = np.abs(in_time.breaks[:, None] - times)
        snapped = np.where(
            apart.min(axis=1) < 1e-9 * in_time.breaks, times[apart.argmin(axis=1)], in_time.breaks
        )
        self.events = snapped[:-1]
        self.youngest = min(self._age(times).min(), 1 / in_time.density.max())
        lines = (
            survey.along[name].points[:: 1 + 3 * (name == "y")] for name in problem.domain.axes
        )
        at = dict(zip(problem.domain.axes, np.meshgrid(*lines, sparse=True), strict=True))
        scattering, absorption = (
            np.nan_to_num(d.features(**at), posinf=0, neginf=0)
            for d in (survey.sigma_s, survey.sigma_a)
        )
        self.least_removal = max((scattering / eps**2 + absorption).min(), 0.0) if eps else np.inf
        self._growth = max(-absorption.min(), 0.0)
        self._turning = 1 - problem.physics.mean_cosine  # the share of the scattering that counts
        self.size = max(high - low for low, high in problem.domain.axes.values())
        mirrored = [WALLS[wall][0] for wall in problem.mirrors]
        self._circling = problem.periodic or len(mirrored) > len(set(mirrored))
        in_slab = problem.dims == 1 and scattering.any()
        self._for_pulses = _FOR_PULSES if in_slab and self.has_flying_pulses() else 1

    def in_space(self, name: str) -> Grading:
        """Cells along one axis: even, denser where the data vary, graded toward walls and jumps."""
        data = self.survey.along[name]
        low, high = self.problem.domain.axes[name]
        length, periodic = high - low, self.problem.periodic
        sides, flown = self._sides(name), self._flown()
        layers = [self._layers(name, point, side) for point, side in sides]
        breaks = list(data.breaks)
        for (point, side), (kinetic, _) in zip(sides, layers, strict=True):
            room = np.abs(data.breaks - point)[side * (data.breaks - point) > 1e-9 * length].min()
            if 0 < kinetic[1] < _OWN_FACE * room:
                breaks.append(point + side * kinetic[1])
        edges = np.unique(breaks)
        positions = np.unique(edges[:-1, None] + np.diff(edges)[:, None] * _SHARES)
        middles = (positions[1:] + positions[:-1]) / 2
        density = np.maximum(data.density_at(middles), _FEWEST_CELLS / length)
        for (point, side), (kinetic, front) in zip(sides, layers, strict=True):
            distance = side * (middles - point)
            distance = (
                distance % length if periodic else np.where(distance < 0, 1e9 * length, distance)
            )
            near = _LAYER_CELLS / (distance + kinetic[0]) * (distance < kinetic[1])
            far = _FRONT_CELLS / (distance + front[0]) * np.exp(-((distance / front[1]) ** 2))
            density = np.maximum(density, np.maximum(near, far))
            if len(flown):  # free flight carries a kink this far
                within = _FEWEST_CELLS / np.maximum(distance, flown[0])
                density = np.maximum(density, within * (distance < _PAST_A_FRONT * flown[-1]))
        counted = np.r_[0, np.cumsum(density * np.diff(positions))]
        return Grading(edges, np.diff(np.interp(edges, positions, counted)), positions, counted)

    def in_direction(self) -> Intervals:
        """Directions in the first quadrant, into which the breaks of all quadrants are folded."""
        data, dims = self.survey.along["v"], self.problem.dims
        extent = QUADRANT[dims]

        def fold(v: np.ndarray) -> np.ndarray:
            return np.abs((v + extent) % (2 * extent) - extent)

        # In a thin slab f varies like 1/v down to the speed that just crosses it.
        crossing = (
            self.eps * self.size * (self.least_removal + 1 / self.times[-1]) if self.eps else 1
        )
        decades = 10.0 ** -np.arange(1, _GRAZING_DECADES + 1)
        grazing = [v for v in decades if dims == 1 and v > _GRAZING_FROM * crossing]
        breaks = distinct([*fold(data.cuts), *grazing], (0, extent))
        usual = _ANGLES_ON_THE_SPHERE if dims == 2 and self.problem.on_sphere else _DIRECTIONS[dims]
        even = np.diff(breaks) / extent * usual * self._for_pulses
        peaks = np.zeros(len(even))
        panel = np.clip(np.searchsorted(breaks, fold(data.points)) - 1, 0, len(even) - 1)
        np.maximum.at(peaks, panel, data.density)
        # A short peak is the tail of a feature beside the panel, where Gauss nodes crowd anyway.
        cells = np.bincount(panel, data.density * data.widths, len(even))
        wanted = _DIRECTIONS_A_CELL * np.minimum(peaks * np.diff(breaks), 2 * cells)
        return Intervals(breaks, np.maximum(np.maximum(even, _LEAST_IN_PANEL), wanted))

    def in_time(self) -> Intervals:
        """Runs of equal steps. A step is a fraction of the time since the last fresh start."""
        if self.problem.steady:
            return Intervals(np.r_[0, self.times], np.ones(1))
        data = self.survey.along["t"]
        counted = cumulative_trapezoid(data.density, data.points, initial=0)
        stops = list(np.unique(np.r_[self.events, self.times]))
        wanted: list[float] = []
        while len(wanted) + 1 < len(stops):
            start, stop = stops[len(wanted) : len(wanted) + 2]
            inside = data.density_at(np.linspace(start, stop, 1025)[1::2])
            for_data = inside.max() * (stop - start)
            if for_data > _WASTED_STEPS + 2 * np.ptp(
                np.interp([start, stop], data.points, counted)
            ):
                stops.insert(len(wanted) + 1, (start + stop) / 2)  # a short pulse in a long run
                continue
            for_age = (
                (_STEPS - self.rough)
                * self._for_pulses
                * (stop - start)
                / self._age(np.array([stop]))[0]
            )
            for_growth = self._growth * (stop - start)
            wanted.append(max(for_age, for_data, for_growth, self._steps_in_flight(start, stop)))
        return Intervals(np.array(stops), np.array(wanted))

    def is_smoothing(self, start: float) -> bool:
        """Whether from `start` on the solution only relaxes, so early steps make all the error."""
        return not (self.survey.depends_on("t") or self._growth or self._in_flight(start))

    def has_fronts(self) -> bool:
        """Whether kinks from walls or jumps are still in flight at an output time."""
        return len(self._flown()) > 0 and any(map(self._sides, self.problem.domain.axes))

    def has_flying_pulses(self) -> bool:
        """Whether a thin pulse in space or time is in flight, a copy for each direction."""
        survey, names = self.survey, [*self.problem.domain.axes, "t"]
        found = [
            datum.features.along[name]
            for datum in survey.emitters
            for name in names
            if datum.varies_with(name)
        ]
        return self.eps > 0 and any(len(along.rims) for along in found) and len(self._flown()) > 0

    def _sides(self, name: str) -> list[tuple[float, int]]:
        """Each wall and each side of a jump, with the direction that leads away from it."""
        sides = [(point, side) for point in self.survey.along[name].jumps for side in (1, -1)]
        if not self.problem.periodic or any(torn(d.features, name) for d in self.survey.data):
            mirrors, ends = (
                {WALLS[wall] for wall in self.problem.mirrors},
                self.problem.domain.axes[name],
            )
            sides += [(ends[end], 1 - 2 * end) for end in (0, 1) if (name, end) not in mirrors]
        return sides

    def _flown(self) -> np.ndarray:
        """How far fronts have flown, at the output times that some of their particles reach."""
        ages = self._age(self.times)[: 0 if self.problem.steady else None]
        return np.sort(ages[self.least_removal * ages < _SURVIVING]) / self.eps

    def _age(self, times: np.ndarray) -> np.ndarray:
        return times - self.events[np.searchsorted(self.events, times) - 1]

    def _in_flight(self, time: float) -> bool:
        """Whether fast particles of t = 0 may be left that have neither collided nor escaped."""
        escaped = not self._circling and time > 2 * self.eps * self.size * (
            1 + len(self.problem.mirrors)
        )
        return self.eps > 0 and not escaped and self.least_removal * time < -np.log(self.tol)

    def _steps_in_flight(self, start: float, stop: float) -> float:
        """Long steps damp waves that circle a periodic domain alike, which no comparison shows."""
        if not self._circling or not self._in_flight(stop):
            return 0.0
        return _STEPS * (stop - start) / (self.eps * self.size)

    def _looks_into(self, name: str, point: float, depth: float) -> bool:
        """Whether an output point lies in a layer. In 2D, where layers are dear, a wall does not
        count while there are points inside: its value is right to O(ε) without."""
        gaps = np.abs(self.outputs[name] - point)
        counts = (gaps > 0) | (self.problem.dims == 1 or len(gaps) <= 2)
        return bool((counts & (gaps < depth)).any())

    def _layers(self, name: str, point: float, side: int) -> tuple[tuple[float, float], ...]:
        """The finest scale and the reach of the kinetic layer and of the front beside a point."""
        survey, eps, dims = self.survey, self.eps, self.problem.dims
        length = np.ptp(self.problem.domain.axes[name])
        beside = point + side * 1e-7 * length
        absorption = np.abs(survey.sigma_a.profile(name, beside)).max() + 1e-100
        scattering = survey.sigma_s.profile(name, beside) + eps**2 * absorption + 1e-100

        def spread(time: float, sigma: float, widths: float) -> float:
            diffused = widths * np.sqrt(self.problem.kappa * time / (sigma * self._turning))
            return float(min(diffused, time / eps if eps else np.inf, 10 * length))

        finest = min(spread(min(self.youngest, 1 / absorption), scattering.max(), 1), length)
        reach = spread(self.times[-1], scattering.min(), _FRONT_REACH)
        least = 1e-13 * max(abs(point), length)  # what the coordinates can still tell apart
        front = max(_FRONT_FINEST[dims] * finest, least), max(reach, least)
        free_path = eps / scattering.max()
        depth = min(_LAYER_DEPTH * eps / (scattering.min() * min(self._turning, 1)), reach)
        # With isotropic inflow a layer only shifts the wall, by a fraction of a mean free path.
        if eps == 0 or (
            depth < self.tol * finest
            and not self._looks_into(name, point, 2 * depth)
            and not survey.beams
            and not any(d.varies_with("v") for d in survey.inflow.values())
        ):
            return (length, 0.0), front
        free_path *= min((beam.cosine for beam in self.problem.beams.values()), default=1.0)
        share = _ROUGH_FINEST if self.rough else _LAYER_FINEST
        return (max(share * min(free_path, finest), least), max(depth, 100 * least)), front
