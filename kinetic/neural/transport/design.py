"""From a transport problem to the record of its surrogate's inputs, sites, scales and nodes."""

import math
from typing import Any

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.geometry import Axis, Span
from kinetic.neural.parts.pointwise import PointwiseDesign
from kinetic.neural.transport.velocities import between_cuts, ordinates
from kinetic.problems import TransportProblem
from kinetic.problems.features import features_by_key, integral

_CELLS = {1: 2048, 2: 128}  # of the even sample along each axis
_TIMES, _DIRECTIONS, _INFLOW_DIRECTIONS = 17, 8, 16  # and along the other variables
_VOID = 0.01  # of the mean σ_s: what a void counts as in the geometric mean
_TYPICAL = 0.7  # of the data's largest value, as for the root mean square of a sine
_NEAR = 1 / 256  # of an axis: how far the medium beside a site reaches
_FREE_ESCAPE = 0.1  # the time to leave a void, in lengths, which bounds what a source builds up
_HALF_RANGE_NODES = (8, 24)  # the fewest and the most, in a slab
_SPARE_NODES = 4  # beyond one for each radian of the data that particles fly across
_ANGLES, _TRACED_ANGLES = 24, 72  # in 2D: for the network, and for the uncollided part
_TABLE_CELLS, _TABLE_CELLS_A_PIECE = 8192, 64  # of the optical depth in a slab
_RAY_NODES = 4  # for the optical depth in 2D
_FLUID_BELOW, _LEAST_TRANSITION = 0.3, 1e-3  # times the ε at which a mean free path spans the data
_PAPER_NODES = 30


class AxisDesign(Schema):
    wavenumber: float  # of the initial data and the source
    harmonics: int  # Fourier inputs, on a ring
    sites: tuple[float, ...]  # whence fronts spread: the two walls, then jumps and interfaces
    site_sigma: tuple[float, ...]  # σ_s beside each
    skipped: tuple[Span, ...] = ()  # thin spans of f₀, which are not built in


class TracingDesign(Schema):
    """The quadratures of the uncollided part."""

    has_data: bool  # whether there are initial data or an inflow to trace
    nodes: int  # a panel of directions in a slab; equally spaced angles in 2D
    x_cuts: tuple[float, ...]  # of f₀, in a slab
    v_cuts: tuple[float, ...] = ()  # of f₀ and the inflow
    t_cuts: tuple[float, ...] = ()  # of the inflow, in a slab
    depth_cells: int  # even cells of the optical depth's table in a slab; nodes a ray in 2D
    depth_cuts: tuple[float, ...] = ()  # of narrow cross sections, in a slab
    cells_a_piece: int = _TABLE_CELLS_A_PIECE  # between those


class TransportDesign(Design):
    axes: tuple[AxisDesign, ...]
    tracing: TracingDesign
    directions: int  # at which the network gives f
    sigma: float  # the typical σ_s
    size: float  # of f
    source_rate: float  # the largest source over `size`
    mean_density: float  # at t = 0
    transition: float  # the ε between the fluid and the kinetic regime
    non_negative: bool  # whether ρ can be kept positive
    builds_in_density: bool  # jumps of f₀ in a plane cannot be; the initial layer imposes them


class PointwiseTransportDesign(PointwiseDesign):
    non_negative: bool


def micro_macro(name: str, problem: TransportProblem) -> TransportDesign:
    data = _Data(problem)
    data.warn_of_pulses()
    scattering = data.sampled("physics.sigma_s")
    sigma = float(np.exp(np.log(scattering.clip(_VOID * scattering.mean() + 1e-30)).mean()))
    length = min(axis.length for axis in data.axes)
    axes = [_along(data, index) for index in range(problem.dims)]

    loss = data.sampled("physics.sigma_a").mean() + 1 / problem.t_final
    if not problem.periodic:
        loss += 2 * problem.dims / (sigma * length**2 + _FREE_ESCAPE * length)
    strength = data.magnitude("physics.source")
    size = max(*(_TYPICAL * data.magnitude(key) for key in data.emitted), strength / loss) or 1.0

    reach = min(math.sqrt(problem.t_final / sigma), length)
    half = int(np.clip(_SPARE_NODES + max(a.wavenumber for a in axes) * reach, *_HALF_RANGE_NODES))
    directions = 2 * half if problem.dims == 1 else _ANGLES
    tracing = _tracing(data, half)
    rule = ordinates(problem.dims, directions)
    rule = between_cuts(problem.dims, tracing.v_cuts) if tracing.v_cuts else rule
    spanning = min((problem.t_final * sigma) ** 0.5, sigma * length)
    return TransportDesign(
        ansatz=name,
        axes=axes,
        tracing=tracing,
        directions=directions,
        sigma=sigma,
        size=size,
        source_rate=strength / size,
        mean_density=(data.sampled("initial.f", rule.labels) @ rule.weights).mean(),
        transition=_FLUID_BELOW * spanning + _LEAST_TRANSITION,
        non_negative=data.non_negative,
        builds_in_density=problem.dims == 1 or not problem.initial.f.switches(),
    )


def pointwise(
    name: str, problem: TransportProblem, plain: bool, nodes: int | None
) -> PointwiseTransportDesign:
    data = _Data(problem)
    survey.warn_of_pulses(data.found, (*problem.domain.axes, "t", "v"))
    return PointwiseTransportDesign(
        ansatz=name, plain=plain, quadrature=nodes or _PAPER_NODES, non_negative=data.non_negative
    )


class _Data:
    """A problem's formulas by key, on even samples that pass over their thin spans."""

    def __init__(self, problem: TransportProblem) -> None:
        self.problem, self.found = problem, features_by_key(problem, problem.t_final)
        self.axes = Axis.all_of(problem, problem.periodic)
        self.lines = [axis.grid(_CELLS[problem.dims]) for axis in self.axes]
        self.emitted = ["initial.f", *(f"boundary.{wall}" for wall in problem.inflow)]

    def sampled(self, key: str, directions: np.ndarray | None = None) -> np.ndarray:
        """(x, [y], t, v). An axis that the datum has no range of has length 1."""
        features, at_wall = self.found[key], key.startswith("boundary")
        if directions is None:
            count = _INFLOW_DIRECTIONS if at_wall else _DIRECTIONS
            directions = ordinates(self.problem.dims, count).labels
        if at_wall:
            low, high = features.ranges["v"]
            directions = low + (directions - low) % math.tau
            directions = directions[directions < high]
        lines: dict[str, Any] = dict(zip(self.problem.domain.axes, self.lines, strict=True))
        lines["t"] = np.linspace(0, self.problem.t_final, _TIMES if "t" in features.along else 1)
        lines["v"] = directions
        for name, line in lines.items():
            low, high = features.ranges.get(name, (0, 0))
            spans = [] if name == "v" and not at_wall else self.spans(key, name)
            lines[name] = Axis(name, low, high, False).skip(line, spans) if low < high else [low]
        grids = np.meshgrid(*lines.values(), indexing="ij", sparse=True)
        return features(**dict(zip(lines, grids, strict=True)))

    def spans(self, key: str, name: str) -> list[Span]:
        return list(survey.thin_spans(self.found[key], name))

    def magnitude(self, key: str) -> float:
        """The largest sampled value, or the mean where that lies in features between samples."""
        features = self.found[key]
        volume = math.prod(high - low or 1 for low, high in features.ranges.values())
        mean = integral(features).size / volume if features.along else 0.0
        return max(float(np.abs(self.sampled(key)).max()), mean)

    @property
    def non_negative(self) -> bool:
        """On the even samples, and inside the narrow pieces."""
        data = {key: self.found[key] for key in (*self.emitted, "physics.source")}
        return all(min(self.sampled(k).min(), f(**f.grid(2)).min()) >= 0 for k, f in data.items())

    def warn_of_pulses(self) -> None:
        """In a slab without scattering, rays account for all pulses but those of the source."""
        traced = self.problem.dims == 1 and self.problem.physics.sigma_s.constant == 0
        keys = ["physics.source"] if traced else self.found
        survey.warn_of_pulses({k: self.found[k] for k in keys}, (*self.problem.domain.axes, "t"))


def _along(data: _Data, index: int) -> AxisDesign:
    axis, line = data.axes[index], data.lines[index]

    def lengthwise(key: str) -> np.ndarray:
        return np.moveaxis(data.sampled(key), index, 0)

    def inner_sites(*keys: str) -> list[float]:
        sites = survey.jump_sites([data.found[key] for key in keys], axis)
        return sites if len(sites) <= survey.MAX_SITES // len(data.axes) else []

    wavenumber = max(
        survey.wavenumber(lengthwise(k), axis) for k in ("initial.f", "physics.source")
    )
    interfaces = inner_sites("physics.sigma_s", "physics.sigma_a", "physics.source")
    sites = [axis.low, axis.high] * (not axis.periodic)
    sites += sorted({*inner_sites("initial.f"), *interfaces})
    scattering, distances = lengthwise("physics.sigma_s"), [np.abs(line - site) for site in sites]
    return AxisDesign(
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        sites=sites,
        site_sigma=[scattering[d < d.min() + _NEAR * axis.length].mean() for d in distances],
        skipped=data.spans("initial.f", axis.name),
    )


def _tracing(data: _Data, half_range_nodes: int) -> TracingDesign:
    problem, emitted = data.problem, [data.found[key] for key in data.emitted]
    shared = {
        "has_data": any(f.constant != 0 for f in (problem.initial.f, *problem.inflow.values())),
        "v_cuts": survey.panel_cuts(emitted, "v"),
    }
    if problem.dims == 2:
        return TracingDesign(**shared, nodes=_TRACED_ANGLES, x_cuts=(), depth_cells=_RAY_NODES)
    media = [data.found[key].along.get("x") for key in ("physics.sigma_s", "physics.sigma_a")]
    seam = [
        site for site in survey.jump_sites(emitted[:1], data.axes[0]) if site == data.axes[0].low
    ]
    return TracingDesign(
        **shared,
        nodes=half_range_nodes,
        x_cuts=seam + survey.panel_cuts(emitted[:1], "x"),
        t_cuts=survey.panel_cuts(emitted, "t"),
        depth_cells=_TABLE_CELLS,
        depth_cuts=np.unique(np.r_[[], *(a.faces for a in media if a and len(a.rims))]).tolist(),
    )
