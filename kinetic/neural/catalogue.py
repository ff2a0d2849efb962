"""From a problem to a design, and from a design to its formulation."""

from collections.abc import Mapping
from typing import Any

from kinetic.errors import InputError, StorageError
from kinetic.neural.gas.losses import GasFormulation
from kinetic.neural.gas.pointwise import PointwiseGas
from kinetic.neural.parts.formulation import Design, Formulation
from kinetic.neural.semiconductor.losses import SemiconductorFormulation
from kinetic.neural.semiconductor.pointwise import PointwiseSemiconductor
from kinetic.neural.settings import Settings
from kinetic.neural.transport.losses import TransportFormulation
from kinetic.neural.transport.pointwise import PointwiseTransport
from kinetic.problems import GasProblem, Problem, SemiconductorProblem, TransportProblem

_CLASSES: dict[type[Problem], tuple[type, type]] = {
    GasProblem: (GasFormulation, PointwiseGas),
    TransportProblem: (TransportFormulation, PointwiseTransport),
    SemiconductorProblem: (SemiconductorFormulation, PointwiseSemiconductor),
}


def new_design(problem: Problem, settings: Settings) -> Design:
    """The design that a training of this problem starts with."""
    classes = _classes(problem)
    if settings.formulation not in classes:
        raise InputError(
            f"formulation: the model '{problem.model}' has no '{settings.formulation}'; "
            f"choose from {', '.join(classes)}"
        )
    return classes[settings.formulation].design_for(problem, settings)


def stored_design(problem: Problem, record: Mapping[str, Any]) -> Design:
    """The design that a run's plain data stand for."""
    return _named(problem, record["ansatz"]).design_type(**record)


def formulate(problem: Problem, design: Design, device: str) -> Formulation:
    return _named(problem, design.ansatz)(problem, design, device)


def _named(problem: Problem, ansatz: str) -> type[Formulation]:
    for known in _classes(problem).values():
        if known.name == ansatz:
            return known
    raise StorageError(
        f"the run was trained with the ansatz '{ansatz}', which the model '{problem.model}' does "
        "not have here; upgrade kinetic-ap, or the package that provides the model"
    )


def _classes(problem: Problem) -> dict[str, type[Formulation]]:
    """The model's formulations, by the value of `Settings.formulation`."""
    moments, pointwise = next(pair for kind, pair in _CLASSES.items() if isinstance(problem, kind))
    return {"moments": moments, "pointwise": pointwise, "pinn": pointwise}
