"""From a transport problem to the record of its surrogate's inputs, sites, scales and nodes."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from kinetic._support.schema import Schema
from kinetic.errors import InputError
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import ENOUGH_NODES, Design
from kinetic.neural.parts.geometry import Span
from kinetic.neural.parts.pointwise import PointwiseDesign, refuse_pointwise
from kinetic.neural.transport.flight_design import TracingDesign, tracing_design
from kinetic.neural.transport.folding import walls_along
from kinetic.neural.transport.material_design import Cavity, cavities, conductance
from kinetic.neural.transport.pulse import PulseDesign, pulse_design
from kinetic.neural.transport.survey import MEDIA, VOID, TransportSurvey, without_guess
from kinetic.neural.transport.velocities import between_cuts, ordinates
from kinetic.problems import TransportProblem

_TYPICAL = 0.7  # of the data's largest value, as for the root mean square of a sine
_BEAM = 3  # the size of f, for a unit of flux
_RETURNING = 3  # over t_final, the least γ: the network must be free to return what a wall does
_NEAR = 1 / 256  # of an axis: how far the medium beside a site reaches
_FREE_ESCAPE = 0.1  # the time to leave a void, in lengths, which bounds what a source builds up
_MAX_SITES = {1: 14, 2: 4}  # along an axis, beside the walls. Each costs six inputs,
_MAX_KINKS = 48  # and each of these one
_AT_INTERFACES = 0.3  # of its size, that f changes at once where data that vary meet a material
_HALF_RANGE_NODES = 10, 24  # the fewest and the most in a slab
_BESIDE_JUMPS = 14  # the fewest where f has kinks in v
_QUADRANT_NODES = 7, 12  # in a plane
_ON_A_RING, _RINGS = 5, (3, 5)  # and on the sphere, with a ring for each three of those nodes
_SPARE_NODES = 4  # beyond one for each radian of the data that particles fly across
_FLUID_BELOW = 0.3  # times the ε at which a mean free path spans the data
_TRANSITIONS = 1e-3, 0.5  # the encoder of ε resolves three decades around it
_PAPER_NODES = 30


class Side(Schema):
    """The cross sections just beside a site."""

    scattering: float
    absorption: float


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


class TransportDesign(Design):
    axes: tuple[AxisDesign, ...]
    cavities: tuple[Cavity, ...]  # where the initial data vary
    tracing: TracingDesign
    directions: int  # at which the network gives f, on a ring
    sigma: float  # the typical σ_s, voids aside
    fastest_rate: float  # of absorption and emission
    size: float  # of f
    source_rate: float  # the largest source over `size`
    background: float  # the median ρ at t = 0
    transition: float  # the ε between the fluid and the kinetic regime
    non_negative: bool  # whether ρ can be kept positive
    builds_in_density: bool  # jumps of f₀ in a plane cannot be; the initial layer imposes them
    rings: int = 0  # of the sphere in 2D, each with all the `directions`
    settled: float | None = None  # about the time in which a steady state sets in
    pulse: PulseDesign | None = None
    growth: float = 0.0  # the rate at which the size of f grows

    def like(self, earlier: Design) -> Self:
        if not isinstance(earlier, TransportDesign) or len(earlier.axes) != len(self.axes):
            return self
        pairs = zip(self.axes, earlier.axes, strict=True)
        axes = [ours.replace(harmonics=theirs.harmonics) for ours, theirs in pairs]
        enough = earlier.directions >= ENOUGH_NODES * self.directions
        return self.replace(axes=axes, directions=earlier.directions) if enough else self

    def covering(self, others: Sequence[Self]) -> Self:
        every, axes = (self, *others), []
        for index, axis in enumerate(self.axes):
            keys = "wavenumber", "harmonics"
            axes.append(
                axis.replace(**{k: max(getattr(one.axes[index], k) for one in every) for k in keys})
            )
        return self.replace(
            **{
                key: max(getattr(one, key) for one in every)
                for key in ("size", "fastest_rate", "directions")
            },
            axes=axes,
            tracing={"nodes": max(one.tracing.nodes for one in every)},
            non_negative=all(one.non_negative for one in every),
        )

    @property
    def jumps(self) -> list[tuple[float, ...]]:
        return [axis.sites + axis.kinks for axis in self.axes]


class PointwiseTransportDesign(PointwiseDesign):
    non_negative: bool


def by_material(name: str, problem: TransportProblem) -> TransportDesign:
    problem = without_guess(problem)
    data = TransportSurvey(problem)
    data.warn_of_pulses()
    scattering, absorption = (data.sampled(key) for key in MEDIA)
    scatterers = scattering[scattering >= VOID * scattering.mean()]
    sigma = float(np.exp(np.log(scatterers + 1e-30).mean()))
    length, final = data.length, data.final
    axes = [_along(data, index) for index in range(problem.dims)]

    leak = sum(1 - albedo for albedo in problem.albedos.values()) / (
        sigma * length**2 + _FREE_ESCAPE * length
    )
    if problem.steady and not (leak or absorption.any()):
        raise InputError(
            "t_final: where nothing is absorbed and nothing leaves, the steady state depends on "
            "the first guess, which a surrogate does not keep; use kinetic.solve, or a finite time"
        )
    loss = absorption.clip(0).mean() + 1 / final + leak
    strength = data.magnitude("physics.source")
    lit = [_BEAM * data.magnitude(key) for key in data.beams]
    sizes = [*(_TYPICAL * data.magnitude(key) for key in data.emitted), *lit, strength / loss]
    size = max(sizes) or 1.0
    matt = any(albedo for wall, albedo in problem.albedos.items() if wall not in problem.mirrors)

    radians = max(axis.wavenumber for axis in axes) * min(math.sqrt(final / sigma), length)
    directions, rings = _direction_counts(problem, axes, radians)
    tracing = tracing_design(data, int(min(_SPARE_NODES + radians, _HALF_RANGE_NODES[1])))
    rule = ordinates(problem.dims, directions, tracing.by_quadrant)
    rule = between_cuts(problem.dims, tracing.v_cuts) if tracing.v_cuts else rule
    start = data.sampled("initial.f", rule.labels) @ rule.weights
    varies = problem.initial.f.constant is None and not problem.ranges
    spanning = min((final * sigma) ** 0.5, sigma * length)
    return TransportDesign(
        ansatz=name,
        axes=axes,
        cavities=cavities(data, axes[0].sites, start) if varies and problem.dims == 1 else (),
        tracing=tracing,
        directions=directions,
        sigma=sigma,
        fastest_rate=max(absorption.max(), strength / size),
        size=size,
        source_rate=max(strength / size, matt * _RETURNING / final),
        background=np.median(start),
        transition=np.clip(_FLUID_BELOW * spanning, *_TRANSITIONS),
        non_negative=data.non_negative,
        builds_in_density=problem.dims == 1 or not problem.initial.f.switches(),
        rings=rings,
        pulse=None if problem.initial.f.free else pulse_design(data, start, max(sizes[1:])),
        settled=final if problem.steady else None,
        growth=0.0 if problem.steady else max(-absorption.mean() - leak, 0),
    )


def _direction_counts(
    problem: TransportProblem, axes: list[AxisDesign], radians: float
) -> tuple[int, int]:
    """The directions and the rings, for data of which particles fly across so many radians."""
    nodes = _SPARE_NODES + radians
    if problem.dims == 1:
        fewest = _BESIDE_JUMPS if any(axis.sites for axis in axes) else _HALF_RANGE_NODES[0]
        return 2 * int(np.clip(nodes, fewest, _HALF_RANGE_NODES[1])), 0
    if problem.on_sphere:
        return 4 * _ON_A_RING, int(np.clip(nodes / 3 + 0.5, *_RINGS))
    beams = any(axis.kinks for axis in axes)  # the edges of a source or a shield cast them
    return 4 * int(np.clip(nodes, _QUADRANT_NODES[beams], _QUADRANT_NODES[1])), 0


def pointwise(
    name: str, problem: TransportProblem, plain: bool, nodes: int | None
) -> PointwiseTransportDesign:
    directed = problem.directed_source or problem.beams or not problem.physics.isotropic
    if (
        problem.steady
        or directed
        or any(problem.albedos.values())
        or (problem.dims == 2 and problem.on_sphere)
    ):
        refuse_pointwise("beams, reflection, anisotropic scattering or sources, or sphere in 2D")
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

    media = [lengthwise(key) for key in MEDIA]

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
    walls = zip(sites, walls_along(axis.name), strict=False)
    at_once = [site for site, wall in walls if wall not in data.problem.mirrors] + jumps(
        "initial.f"
    )
    varies = data.problem.initial.f.constant is None
    sites += sorted({*jumps("initial.f"), *jumps(*MEDIA, "physics.source")})
    kinks = jumps(*MEDIA, "physics.source", most=_MAX_KINKS)
    found = [data.found[key].along.get(axis.name) for key in MEDIA]
    return AxisDesign(
        wavenumber=wavenumber,
        harmonics=survey.harmonics(wavenumber, axis),
        sites=sites,
        sides=[(side(site, -1), side(site, 1)) for site in sites],
        abrupt=[1 if site in at_once else _AT_INTERFACES * varies for site in sites],
        kinks=kinks,
        conductance=conductance(data, index, sites[: 2 * (not axis.periodic)] + kinks),
        cuts=np.unique(np.r_[[], *(np.r_[a.jumps, a.faces] for a in found if a)]).tolist(),
        skipped=data.spans("initial.f", axis.name),
    )
