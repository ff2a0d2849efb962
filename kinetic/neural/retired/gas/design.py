"""The record of a run with the ansatz "gas-collided"."""

from kinetic.neural.gas.scaled import GasUnits
from kinetic.neural.gas.uncollided import FlightRule
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.geometry import Span


class GasDesign(Design):
    """Speeds, times and temperatures are in the problem's units."""

    units: GasUnits
    frequency: float  # the mean τ, at which the uncollided share decays
    signal_speed: float  # of the fastest sound wave
    time_scale: float  # in which the solution changes by its own size
    transition: float  # the ε between the fluid and the kinetic regime
    amplitude: float  # of the variation of log ρ, w and log T
    wavenumber: float  # of that variation
    harmonics: int  # Fourier inputs on a ring
    shocks: bool  # whether the data jump or will break
    sites: tuple[float, ...]  # the jumps, each with inputs of its own
    spans: tuple[Span, ...]  # too thin for the network, which sees a jump instead
    contents: tuple[tuple[float, float, float], ...]  # ∫ U₀ dx that each span hides, in `units`
    nodes: int  # even velocities, out to ±reach from the drift
    reach: float
    hottest: float  # the highest T expected
    flight: FlightRule
