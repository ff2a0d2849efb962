"""Which formulation serves which problem."""

from kinetic.neural.gas.ansatz import GasFormulation
from kinetic.neural.gas.pointwise import PointwiseGas
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.semiconductor.ansatz import SemiconductorFormulation
from kinetic.neural.semiconductor.pointwise import PointwiseSemiconductor
from kinetic.neural.settings import Settings
from kinetic.neural.transport.ansatz import TransportFormulation
from kinetic.neural.transport.pointwise import PointwiseTransport
from kinetic.problems import GasProblem, Problem, SemiconductorProblem, TransportProblem

_CLASSES: dict[type[Problem], tuple[type, type]] = {
    GasProblem: (GasFormulation, PointwiseGas),
    TransportProblem: (TransportFormulation, PointwiseTransport),
    SemiconductorProblem: (SemiconductorFormulation, PointwiseSemiconductor),
}


def formulate(problem: Problem, settings: Settings, device: str) -> Formulation:
    moments, pointwise = next(pair for kind, pair in _CLASSES.items() if isinstance(problem, kind))
    if settings.formulation == "moments":
        return moments(problem, device)
    return pointwise(problem, settings.formulation == "pinn", settings.quadrature, device)
