"""Boltzmann–Poisson: ε f_t + v f_x − E f_v = (ρM − f)/ε, with β φ_xx = ρ − c and E = −φ_x."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from kinetic.problems.base import Datum, Line, Problem, Table, check_formula
from kinetic.problems.values import AnyCase, Expression, Number, Positive
from kinetic.problems.vocabulary import by_word


class SemiconductorPhysics(Table):
    """M has variance `temperature`; φ is 0 at the left contact and `bias` at the right."""

    temperature: Positive
    beta: Positive
    bias: Number = 0.0
    doping: Expression


class SemiconductorBoundary(Table):
    """Ohmic contacts: the inflow is c(wall) M."""

    kind: Annotated[Literal["contacts"], AnyCase] = "contacts"


class SemiconductorProblem(Problem):
    """A one-dimensional device that starts from f = c M, with c the doping."""

    primary_fields: ClassVar[tuple[str, ...]] = ("rho", "E", "phi")
    has_steady_state: ClassVar[bool] = True
    absent_keys: ClassVar[dict[str, str]] = by_word(
        {
            "initial": "A semiconductor takes no initial data: it starts from f = c M, with c "
            "the doping. Remove the table, and set physics.doping.",
            "boundary.left boundary.right": "Both ends of a semiconductor are ohmic contacts, "
            "with the inflow c M. Remove the key; physics.bias sets the voltage.",
            "domain.y": "A semiconductor has one space dimension; remove the key.",
            "physics.t physics.theta": "The temperature is 'physics.temperature'.",
            "physics.v physics.voltage": "The voltage is 'physics.bias'.",
        }
    )
    long_names: ClassVar[dict[str, str]] = {
        "E": "electric field",
        "phi": "potential",
        "J": "current",
        "J_over_eps": "current over eps",
        "e_AP": "distance from equilibrium",
        "poisson_residual": "residual of Poisson's equation",
    }

    model: Annotated[Literal["semiconductor"], AnyCase] = "semiconductor"
    domain: Line
    physics: SemiconductorPhysics
    boundary: SemiconductorBoundary = SemiconductorBoundary()

    @property
    def equation(self) -> str:
        return (
            f"{'ε f_t + ' * (not self.steady)}v f_x − E f_v = (ρM − f)/ε\n"
            "with β φ_xx = ρ − c and E = −φ_x, where c is the doping"
        )

    def formulas(self, end: float) -> dict[str, Datum]:
        return {"physics.doping": Datum(self.physics.doping, self.domain.axes, "positive")}

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_formula("physics.doping", self.physics.doping, self.domain.samples(), "positive")
        return self
