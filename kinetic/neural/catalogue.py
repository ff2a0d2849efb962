"""Which formulation serves which problem."""

from kinetic.neural.formulations.base import Formulation
from kinetic.neural.formulations.gas import GasFormulation
from kinetic.neural.formulations.semiconductor import SemiconductorFormulation
from kinetic.neural.formulations.transport import TransportFormulation
from kinetic.neural.pointwise.gas import PointwiseGas
from kinetic.neural.pointwise.semiconductor import PointwiseSemiconductor
from kinetic.neural.pointwise.transport import PointwiseTransport
from kinetic.neural.settings import Settings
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
