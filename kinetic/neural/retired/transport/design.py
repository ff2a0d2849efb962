"""The record of a run with the ansatz "transport-micro-macro"."""

from kinetic._support.schema import Schema
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.geometry import Span
from kinetic.neural.transport.flight_design import TracingDesign


class AxisDesign(Schema):
    wavenumber: float  # of the initial data and the source
    harmonics: int  # Fourier inputs, on a ring
    sites: tuple[float, ...]  # whence fronts spread: the two walls, then jumps and interfaces
    site_sigma: tuple[float, ...]  # σ_s beside each
    skipped: tuple[Span, ...] = ()  # thin spans of f₀, which are not built in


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
