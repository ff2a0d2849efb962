"""Boltzmann–Poisson: ε f_t + v f_x − E f_v = (ρM − f)/ε, with β φ_xx = ρ − c and E = −φ_x."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from kinetic.problems.base import (
    AnyCase,
    Expression,
    Line,
    Number,
    Positive,
    Problem,
    Table,
    check_formula,
)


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

    model: Annotated[Literal["semiconductor"], AnyCase] = "semiconductor"
    domain: Line
    physics: SemiconductorPhysics
    boundary: SemiconductorBoundary = SemiconductorBoundary()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_formula("physics.doping", self.physics.doping, self.domain.samples(), "positive")
        return self
