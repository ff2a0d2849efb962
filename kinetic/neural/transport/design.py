"""From a transport problem to the record of its surrogate's inputs, sites, scales and nodes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import ENOUGH_NODES, Design
from kinetic.neural.parts.geometry import Span
from kinetic.neural.parts.pointwise import PointwiseDesign
from kinetic.neural.transport.survey import TransportSurvey
from kinetic.neural.transport.velocities import between_cuts, ordinates
from kinetic.problems import TransportProblem

_MEDIA = ("physics.sigma_s", "physics.sigma_a")
_VOID = 0.01  # of the mean σ_s: less is left out of the geometric mean
_TYPICAL = 0.7  # of the data's largest value, as for the root mean square of a sine
_NEAR = 1 / 256  # of an axis: how far the medium beside a site reaches
_FREE_ESCAPE = 0.1  # the time to leave a void, in lengths, which bounds what a source builds up
_MAX_SITES = {1: 14, 2: 4}  # along an axis, beside the walls. Each costs six inputs
_AT_INTERFACES = 0.3  # where initial data that vary meet another material
_EARLY = 0.25  # of t_final: the time τ for which currents are sized
_LEAST_RESISTANCE = 1e-9  # between two walls with nothing that scatters
_MIXING = 3e-3  # σ_s ℓ² over t_final, below which diffusion levels a stretch ℓ before points look
_GRAZING = (0.003, 0.06)  # across a void, f changes by O(1) where |v| < ε σ_a ℓ
_MAX_KINKS = 48  # and each of these one
_HALF_RANGE_NODES, _BESIDE_JUMPS = (
    (10, 24),
    14,
)  # the fewest and the most in a slab; with kinks in v
_SPARE_NODES = 4  # beyond one for each radian of the data that particles fly across
_QUADRANT_NODES, _TRACED_ANGLES = (7, 12), 80  # in 2D: the network's; traced ones on a torus
_TRACED_NODES, _TRACED_IN_A_PANEL = 8, 5  # the fewest in a panel: of a slab, and between walls
_TABLE_CELLS, _TABLE_CELLS_A_PIECE = 8192, 64  # of the optical depth in a slab
_RAY_NODES, _ACROSS_CURVES = (
    6,
    24,
)  # for the optical depth in 2D: smooth, and with curved interfaces
_LEVELS = 16  # a datum with no more values than this is constant between its jumps
_FLUID_BELOW = 0.3  # times the ε at which a mean free path spans the data
_TRANSITIONS = 1e-3, 0.5  # the encoder of ε resolves three decades around it
_PAPER_NODES = 30


class Side(Schema):
    """The cross sections just beside a site."""

    scattering: float
    absorption: float


class Cavity(Schema):
    """A void between two scatterers in a slab. In a fluid, what it holds is mixed at once."""

    low: float
    high: float  # beyond the end of a ring, if it lies across the seam
    density: float  # the mean ρ at t = 0


class AxisDesign(Schema):
    wavenumber: float  # of the initial data and the source
    harmonics: int  # Fourier inputs, on a ring
    sites: tuple[float, ...]  # whence fronts spread: the two walls, then jumps and interfaces
    sides: tuple[tuple[Side, Side], ...]  # below and above each; a wall has its inner side twice
    abrupt: tuple[float, ...]  # how much of its size f can change at each in the first instant
    kinks: tuple[float, ...]  # of the solution: where a cross section or the source jumps
    conductance: tuple[float, ...]  # the flux that a unit step in ρ drives at each wall and kink
    cuts: tuple[float, ...]  # of the cross sections
    skipped: tuple[Span, ...]  # thin spans of f₀, which are not built in


class TracingDesign(Schema):
    """The quadratures of the uncollided part."""

    has_data: bool  # whether there are initial data or an inflow to trace
    nodes: int  # in a panel of directions; all the angles, where they are equally spaced
    by_quadrant: bool = False  # Gauss panels, in place of equally spaced angles
    x_cuts: tuple[float, ...]  # of f₀, in a slab
    v_cuts: tuple[float, ...] = ()  # of f₀ and the inflow
    grazing: tuple[float, ...] = ()  # more edges in v, where slow particles matter across a void
    t_cuts: tuple[float, ...] = ()  # of the inflow, in a slab
    depth_cells: int  # even cells of the optical depth's table in a slab; nodes a ray in 2D
    depth_cuts: tuple[float, ...] = ()  # of narrow cross sections, in a slab
    cells_a_piece: int = _TABLE_CELLS_A_PIECE  # between those
    interfaces: tuple[tuple[float, ...], ...] = ((), ())  # by axis: edges of the table or the rays
    gauss_rays: bool = False  # in place of the midpoint rule
    blocks: bool = False  # whether γ follows a source in 2D, which is constant between interfaces
    local: bool = False  # whether b leaves σ_a out, and in a slab γ follows the source's strength


class TransportDesign(Design):
    axes: tuple[AxisDesign, ...]
    cavities: tuple[Cavity, ...]  # where the initial data vary
    tracing: TracingDesign
    directions: int  # at which the network gives f
    sigma: float  # the typical σ_s, voids aside
    fastest_rate: float  # of absorption and emission
    size: float  # of f
    source_rate: float  # the largest source over `size`
    background: float  # the median ρ at t = 0
    transition: float  # the ε between the fluid and the kinetic regime
    non_negative: bool  # whether ρ can be kept positive
    builds_in_density: bool  # jumps of f₀ in a plane cannot be; the initial layer imposes them

    def like(self, earlier: Design) -> Self:
        if not isinstance(earlier, TransportDesign) or len(earlier.axes) != len(self.axes):
            return self
        pairs = zip(self.axes, earlier.axes, strict=True)
        axes = [ours.replace(harmonics=theirs.harmonics) for ours, theirs in pairs]
        enough = earlier.directions >= ENOUGH_NODES * self.directions
        return self.replace(axes=axes, directions=earlier.directions) if enough else self


class PointwiseTransportDesign(PointwiseDesign):
    non_negative: bool


def by_material(name: str, problem: TransportProblem) -> TransportDesign:
    data = TransportSurvey(problem)
    data.warn_of_pulses()
    scattering, absorption = (data.sampled(key) for key in _MEDIA)
    scatterers = scattering[scattering >= _VOID * scattering.mean()]
    sigma = float(np.exp(np.log(scatterers + 1e-30).mean()))
    length = min(axis.length for axis in data.axes)
    axes = [_along(data, index) for index in range(problem.dims)]

    loss = absorption.mean() + 1 / problem.t_final
    if not problem.periodic:
        loss += 2 * problem.dims / (sigma * length**2 + _FREE_ESCAPE * length)
    strength = data.magnitude("physics.source")
    size = max(*(_TYPICAL * data.magnitude(key) for key in data.emitted), strength / loss) or 1.0

    reach = min(math.sqrt(problem.t_final / sigma), length)
    radians = max(axis.wavenumber for axis in axes) * reach
    fewest = _BESIDE_JUMPS if any(axis.sites for axis in axes) else _HALF_RANGE_NODES[0]
    directions = 2 * int(np.clip(_SPARE_NODES + radians, fewest, _HALF_RANGE_NODES[1]))
    if problem.dims == 2:
        beams = any(axis.kinks for axis in axes)  # the edges of a source or a shield cast them
        fewest = _QUADRANT_NODES[beams]
        directions = 4 * int(np.clip(_SPARE_NODES + radians, fewest, _QUADRANT_NODES[1]))
    tracing = _tracing(data, axes, int(min(_SPARE_NODES + radians, _HALF_RANGE_NODES[1])))
    rule = ordinates(problem.dims, directions, tracing.by_quadrant)
    rule = between_cuts(problem.dims, tracing.v_cuts) if tracing.v_cuts else rule
    start, varies = (
        data.sampled("initial.f", rule.labels) @ rule.weights,
        problem.initial.f.constant is None,
    )
    spanning = min((problem.t_final * sigma) ** 0.5, sigma * length)
    return TransportDesign(
        ansatz=name,
        axes=axes,
        cavities=_cavities(data, axes[0].sites, start) if varies and problem.dims == 1 else (),
        tracing=tracing,
        directions=directions,
        sigma=sigma,
        fastest_rate=max(absorption.max(), strength / size),
        size=size,
        source_rate=strength / size,
        background=np.median(start),
        transition=np.clip(_FLUID_BELOW * spanning, *_TRANSITIONS),
        non_negative=data.non_negative,
        builds_in_density=problem.dims == 1 or not problem.initial.f.switches(),
    )


def pointwise(
    name: str, problem: TransportProblem, plain: bool, nodes: int | None
) -> PointwiseTransportDesign:
    data = TransportSurvey(problem)
    survey.warn_of_pulses(data.found, (*problem.domain.axes, "t", "v"))
    return PointwiseTransportDesign(
        ansatz=name, plain=plain, quadrature=nodes or _PAPER_NODES, non_negative=data.non_negative
    )


def _along(data: TransportSurvey, index: int) -> AxisDesign:
    axis, line = data.axes[index], data.lines[index]

    def lengthwise(key: str) -> np.ndarray:
        return np.moveaxis(data.sampled(key), index, 0)

    def jumps(*keys: str, most: int = _MAX_SITES[len(data.axes)]) -> list[float]:
        sites = survey.jump_sites([data.found[key] for key in keys], axis)
        return sites if len(sites) <= most else []

    media = [lengthwise(key) for key in _MEDIA]

    def side(site: float, sign: int) -> Side:
        if not axis.periodic and site in (axis.low, axis.high):
            sign = 1 if site == axis.low else -1
        distance = sign * (line - site) % axis.length
        near = distance < distance.min() + _NEAR * axis.length
        return Side(scattering=media[0][near].mean(), absorption=max(media[1][near].mean(), 0))

    wavenumber = max(
        survey.wavenumber(lengthwise(k), axis) for k in ("initial.f", "physics.source")
    )
    sites = [axis.low, axis.high] * (not axis.periodic)
    at_once, varies = sites + jumps("initial.f"), data.problem.initial.f.constant is None
    sites += sorted({*jumps("initial.f"), *jumps(*_MEDIA, "physics.source")})
    kinks = jumps(*_MEDIA, "physics.source", most=_MAX_KINKS)
    found = [data.found[key].along.get(axis.name) for key in _MEDIA]
    return AxisDesign(
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        sites=sites,
        sides=[(side(site, -1), side(site, 1)) for site in sites],
        abrupt=[1 if site in at_once else _AT_INTERFACES * varies for site in sites],
        kinks=kinks,
        conductance=_conductance(data, index, sites[: 2 * (not axis.periodic)] + kinks),
        cuts=np.unique(np.r_[[], *(np.r_[a.jumps, a.faces] for a in found if a)]).tolist(),
        skipped=data.spans("initial.f", axis.name),
    )


def _cavities(data: TransportSurvey, sites: Sequence[float], start: np.ndarray) -> list[Cavity]:
    (axis,), (line,), scattering = data.axes, data.lines, data.sampled(_MEDIA[0]).ravel()
    ends = sorted(sites) + [min(sites, default=0) + axis.length] * axis.periodic

    def mean(values: np.ndarray, low: float, high: float) -> float:
        within = (line - low) % axis.length < high - low
        return float(values[within].mean()) if within.any() else 0.0

    voids: list[list[float]] = []
    for low, high in pairwise(ends):
        if mean(scattering, low, high) * (high - low) ** 2 < _MIXING * data.problem.t_final:
            joins = voids and voids[-1][1] == low
            voids.append([voids.pop()[0] if joins else low, high])
    if axis.periodic and len(voids) > 1 and [voids[0][0], voids[-1][1]] == [ends[0], ends[-1]]:
        voids[-1][1] = voids.pop(0)[1] + axis.length
    return [
        Cavity(low=low, high=high, density=mean(start.ravel(), low, high))
        for low, high in voids
        if (high - low < axis.length if axis.periodic else axis.low < low and high < axis.high)
        and mean(scattering, low, high) < _VOID * scattering.mean()
    ]


def _conductance(data: TransportSurvey, index: int, places: list[float]) -> list[float]:
    """The medium as a ladder of resistances 3σ_s dx and leaks (σ_a + 1/τ) dx, grounded at walls."""
    axis, line = data.axes[index], data.lines[index]
    scattering, absorption = (
        np.moveaxis(data.sampled(key), index, 0).reshape(len(line), -1).mean(1) for key in _MEDIA
    )
    step, rate = axis.length / len(line), 1 / (_EARLY * data.problem.t_final)
    cells = np.column_stack([3 * scattering, absorption.clip(0) + rate]) * step

    def resistance(ladder: np.ndarray) -> np.ndarray:
        """Looking back from each edge. On a ring the first lap only settles it."""
        found = [1 / (rate * axis.length) if axis.periodic else 0.0]
        for across, leak in ladder.tolist() * (1 + axis.periodic):
            found.append((found[-1] + across) / (1 + leak * (found[-1] + across)))
        return np.array(found[-len(ladder) - 1 :])

    both = resistance(cells) + resistance(cells[::-1])[::-1] + _LEAST_RESISTANCE
    return np.interp(places, axis.at(np.linspace(0, 1, len(both))), 1 / both).tolist()


def _tracing(data: TransportSurvey, axes: list[AxisDesign], nodes: int) -> TracingDesign:
    problem, emitted = data.problem, [data.found[key] for key in data.emitted]
    media = [data.found[key] for key in _MEDIA]
    shared = {
        "has_data": any(f.constant != 0 for f in (problem.initial.f, *problem.inflow.values())),
        "v_cuts": survey.panel_cuts(emitted, "v"),
        "local": True,
    }
    if problem.dims == 2:
        source = data.found["physics.source"]
        blocks = (
            len(np.unique(data.sampled("physics.source"))) <= _LEVELS and "t" not in source.along
        )
        blocks = blocks and not source.drifts and any(axis.kinks for axis in axes)
        planes = [survey.jump_sites(media + [source] * blocks, axis) for axis in data.axes]
        smooth = any(len(np.unique(data.sampled(key))) > _LEVELS for key in _MEDIA)
        nodes_a_ray = _RAY_NODES // (1 + any(planes)) if smooth else 1
        return TracingDesign(
            **shared,
            nodes=_TRACED_ANGLES if problem.periodic else max(nodes - 1, _TRACED_IN_A_PANEL),
            by_quadrant=not problem.periodic,
            x_cuts=(),
            depth_cells=_ACROSS_CURVES if any(f.drifts for f in media) else nodes_a_ray,
            blocks=blocks,
            interfaces=planes,
            gauss_rays=True,
        )
    found = [features.along.get("x") for features in (*media, data.found["physics.source"])]
    scattering, absorption = (data.sampled(key) for key in _MEDIA)
    active = np.abs(absorption) + np.abs(data.sampled("physics.source")).max(2, keepdims=True)
    clear = bool((active * (scattering <= _VOID * scattering.mean())).any())
    seam = [
        site for site in survey.jump_sites(emitted[:1], data.axes[0]) if site == data.axes[0].low
    ]
    return TracingDesign(
        **shared,
        nodes=max(nodes, _TRACED_NODES),
        x_cuts=seam + survey.panel_cuts(emitted[:1], "x"),
        grazing=[sign * v for v in _GRAZING for sign in (-1, 1)] * clear,
        t_cuts=survey.panel_cuts(emitted, "t"),
        depth_cells=_TABLE_CELLS,
        depth_cuts=np.unique(np.r_[[], *(a.faces for a in found if a and len(a.rims))]).tolist(),
        interfaces=[np.unique(np.r_[[], *(a.jumps for a in found if a)]).tolist()],
    )
