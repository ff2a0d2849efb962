"""The built-in models, registered as a user's are."""

from kinetic.problems.gas import GasProblem
from kinetic.problems.registry import register_model
from kinetic.problems.semiconductor import SemiconductorProblem
from kinetic.problems.transport import TransportProblem

register_model(
    GasProblem,
    "kinetic.neural.gas.losses:GasFormulation",
    pointwise="kinetic.neural.gas.pointwise:PointwiseGas",
    retired=["kinetic.neural.retired.gas.losses:GasFormulation"],
    solver="kinetic.reference.gas:solve",
    cuda_solver="kinetic.reference.gas:solve_cuda",
    limits="kinetic.reference.gas:LIMITS",
    velocities="kinetic.results.velocities:gas_velocities",
)
register_model(
    TransportProblem,
    "kinetic.neural.transport.losses:TransportFormulation",
    pointwise="kinetic.neural.transport.pointwise:PointwiseTransport",
    retired=["kinetic.neural.retired.transport.losses:TransportFormulation"],
    solver="kinetic.reference.transport:solve",
    cuda_solver="kinetic.reference.transport:solve_cuda",
    limits="kinetic.reference.transport:LIMITS",
    velocities="kinetic.results.velocities:directions",
)
register_model(
    SemiconductorProblem,
    "kinetic.neural.semiconductor.losses:SemiconductorFormulation",
    pointwise="kinetic.neural.semiconductor.pointwise:PointwiseSemiconductor",
    retired=["kinetic.neural.retired.semiconductor.losses:SemiconductorFormulation"],
    solver="kinetic.reference.semiconductor:solve",
    limits="kinetic.reference.semiconductor:LIMITS",
    velocities="kinetic.results.velocities:electron_velocities",
)
