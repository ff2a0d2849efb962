"""From a semiconductor problem to the record of its surrogate's scales, sites and nodes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from kinetic._support.schema import Schema
from kinetic.neural.parts import survey
from kinetic.neural.parts.formulation import ENOUGH_NODES, Design
from kinetic.neural.parts.geometry import Axis, Span
from kinetic.neural.parts.pointwise import PointwiseDesign, refuse_pointwise
from kinetic.neural.parts.resolution import check_velocity_spacing
from kinetic.neural.settings import Settings
from kinetic.problems import SemiconductorProblem
from kinetic.problems.features import Features, features_by_key

MICRO_MACRO, POINTWISE = "semiconductor-circuit", "semiconductor-pointwise"

_CELLS = 2048  # even samples of the doping
_LAYERS = 4  # at least this many Debye lengths fit the device, for the inputs to tell places apart
_MAX_BUILT_IN = 3.0  # in θ: electrons spill over a junction, and level any greater contrast
_JUNCTION = 6  # Debye lengths over which the built-in voltage falls
_TRANSITION = 0.3  # of √t_final: the ε at which an electron collides about ten times

_SETTLED = 0.05  # of the time to diffuse across the device
_AT_REST = 22  # w² at the last node without a bias, where a Maxwellian is 2e-5 of its peak
_PUSH = 8  # electrons gain up to this times E²t in v², as the field peaks well above its scale
_TAIL = 1.5  # room for the thermal spread of the electrons that gained the most
_SPACING = 0.5  # thermal speeds between nodes, at which the differences in w are 1e-3 off
_FINE = 0.18  # and for a beam: the plasma wave that one drives is 0.2% off in ρ, and 1% at 0.5
_MAX_NODES = 64  # each is an output of the network


class DeviceUnits(Schema):
    density: float  # the highest doping, thin spikes aside
    potential: float  # the bias and the built-in voltage
    field: float
    debye_length: float  # the width of the layers at junctions and contacts


class DeviceDesign(Design):
    """What both formulations need. Velocities w are in thermal speeds."""

    units: DeviceUnits
    reach: tuple[float, float]  # of the nodes, below and above w = 0
    spacing: float

    def nodes(self) -> np.ndarray:
        """None is at w = 0, where f jumps at a contact."""
        below, above = np.ceil(np.divide(self.reach, self.spacing))
        return (np.arange(-below, above) + 0.5) * self.spacing


class MicroMacroDesign(DeviceDesign):
    transition: float  # the ε between drift–diffusion and the ballistic regime
    sites: tuple[float, ...]  # the jumps of the doping, each with an input of its own
    spans: tuple[Span, ...]  # of the doping, too thin for the network
    cells: int  # even ones, among which the collocation points are shared out

    def like(self, earlier: Design) -> Self:
        if not isinstance(earlier, MicroMacroDesign):
            return self
        counts = np.ceil(np.divide(earlier.reach, earlier.spacing))
        spacing = float(max(self.reach / counts))
        fitted = self.replace(spacing=spacing, reach=((counts - 0.5) * spacing).tolist())
        return fitted if ENOUGH_NODES * spacing <= self.spacing else self

    def covering(self, others: Sequence[Self]) -> Self:
        every = self, *others
        units = {
            key: max(getattr(one.units, key) for one in every) for key in ("potential", "field")
        }
        reach = np.max([one.reach for one in every], axis=0)
        spacing = max(*(one.spacing for one in every), reach.sum() / _MAX_NODES)
        return self.replace(units=units, reach=reach.tolist(), spacing=spacing)

    @property
    def jumps(self) -> list[tuple[float, ...]]:
        return [self.sites]


class PointwiseDeviceDesign(PointwiseDesign, DeviceDesign):
    def replace(self, **changes: Any) -> Self:
        """Another `quadrature` shares out the same reach."""
        if "quadrature" in changes:
            changes.setdefault("spacing", sum(self.reach) / changes["quadrature"])
        return super().replace(**changes)


def horizon(problem: SemiconductorProblem) -> float:
    """The final time, or the time at which the scales of a steady state are taken."""
    diffusion = np.ptp(problem.domain.x) ** 2 / problem.physics.temperature
    return _SETTLED * float(diffusion) if problem.steady else problem.t_final


def micro_macro_design(problem: SemiconductorProblem) -> MicroMacroDesign:
    axis, doping, spans = _surveyed(problem)
    common = _common(problem, axis, spans, _FINE)
    # Collocation points crowd within a Debye length of a step, so they do see one that is as wide.
    thin = [s for s, pulse in spans.items() if pulse or s.high - s.low < common.units.debye_length]
    sites = set(survey.jump_sites([doping], axis))
    for low, site, high in set(spans) - set(thin):
        sites -= {site}
        sites |= {x for x in doping.along["x"].jumps.tolist() if low <= x <= high}
    return MicroMacroDesign(
        **dict(common) | {"ansatz": MICRO_MACRO},
        transition=_TRANSITION * math.sqrt(horizon(problem)),
        sites=sorted(sites),
        spans=thin,
        cells=_CELLS,
    )


def pointwise_design(problem: SemiconductorProblem, settings: Settings) -> PointwiseDeviceDesign:
    if problem.steady:
        refuse_pointwise("t_final = inf")
    axis, _, spans = _surveyed(problem)
    common = _common(problem, axis, spans, _SPACING, settings.quadrature)
    return PointwiseDeviceDesign(
        **dict(common) | {"ansatz": POINTWISE},
        plain=settings.formulation == "pinn",
        quadrature=settings.quadrature or len(common.nodes()),
    )


def _surveyed(problem: SemiconductorProblem) -> tuple[Axis, Features, dict[Span, bool]]:
    (axis,) = Axis.all_of(problem, periodic=False)
    data = features_by_key(problem, problem.t_final)
    survey.warn_of_pulses(data, ["x"])
    (doping,) = data.values()
    return axis, doping, survey.thin_spans(doping, "x")


def _common(
    problem: SemiconductorProblem,
    axis: Axis,
    spans: Iterable[Span],
    finest: float,
    nodes: int | None = None,
) -> DeviceDesign:
    physics = problem.physics
    bulk = axis.skip(axis.grid(_CELLS), spans)
    units = _units(problem, axis, physics.doping(x=bulk))
    # Electrons gain at most the bias in energy, and at most what the field gives in the time.
    gain = min(2 * abs(physics.bias), _PUSH * units.field**2 * problem.t_final)
    pushed = np.array([physics.bias < 0, physics.bias > 0])
    reach = np.sqrt(_AT_REST + pushed * _TAIL * (gain / physics.temperature))
    spacing = reach.sum() / nodes if nodes else max(finest, reach.sum() / _MAX_NODES)
    if not nodes:
        check_velocity_spacing(spacing, "the bias is so large")
    return DeviceDesign(ansatz="", units=units, reach=reach.tolist(), spacing=spacing)


def _units(problem: SemiconductorProblem, axis: Axis, doping: np.ndarray) -> DeviceUnits:
    physics, density = problem.physics, doping.max()
    screening = math.sqrt(physics.temperature) * math.sqrt(physics.beta / density)
    debye_length = min(screening, axis.length / _LAYERS)
    # The built-in voltage is bounded by the charge that there is to separate.
    built_in = min(
        physics.temperature * min(np.ptp(np.log(doping)), _MAX_BUILT_IN),
        np.ptp(doping) * axis.length**2 / (8 * physics.beta),
    )
    potential = abs(physics.bias) + built_in or physics.temperature
    field = max(potential / axis.length, built_in / (_JUNCTION * debye_length))
    return DeviceUnits(density=density, potential=potential, field=field, debye_length=debye_length)
