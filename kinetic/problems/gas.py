"""BGK and ES-BGK gases: f_t + v₁ f_x = (τ/ε)(G − f), started from a local Maxwellian."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from kinetic.problems.base import AnyCase, Expression, Line, Number, Problem, Table, check_formula
from kinetic.problems.formula import Formula


class GasPhysics(Table):
    """`tau` is the collision frequency at ε = 1, a formula in rho and T. ν = 0 is BGK."""

    velocity_dims: Annotated[Literal[1, 2, 3], BeforeValidator(lambda d: Formula(d).constant)] = 1
    nu: Number = 0.0
    tau: Expression = Formula(1)


class GasInitial(Table):
    """The moments of the initial Maxwellian, as formulas in x."""

    rho: Expression
    u: Expression = Formula(0)
    T: Expression


class GasBoundary(Table):
    """`outflow` is zero gradient at both ends."""

    kind: Annotated[Literal["periodic", "outflow"], AnyCase]


class GasProblem(Problem):
    """A gas in one space dimension and `physics.velocity_dims` velocity dimensions."""

    primary_fields: ClassVar[tuple[str, ...]] = ("rho", "u", "T")

    model: Annotated[Literal["bgk", "esbgk"], AnyCase] = "bgk"
    domain: Line
    physics: GasPhysics = GasPhysics()
    initial: GasInitial
    boundary: GasBoundary

    @property
    def periodic(self) -> bool:
        return self.boundary.kind == "periodic"

    @property
    def gamma(self) -> float:
        """The ratio of specific heats."""
        return (self.physics.velocity_dims + 2) / self.physics.velocity_dims

    @model_validator(mode="after")
    def _check(self) -> Self:
        physics, space = self.physics, self.domain.samples()
        if self.model == "bgk" and physics.nu != 0:
            raise ValueError('physics.nu: BGK has no nu; remove it, or set model = "esbgk"')
        if self.model == "esbgk" and physics.velocity_dims == 1:
            raise ValueError("physics.velocity_dims: ES-BGK needs it; set it to 2 or 3")
        if not -0.5 <= physics.nu < 1:
            raise ValueError(f"physics.nu: {physics.nu:g} is out of range; use -0.5 <= nu < 1")
        check_formula("initial.u", self.initial.u, space)
        state = {
            "rho": check_formula("initial.rho", self.initial.rho, space, "positive"),
            "T": check_formula("initial.T", self.initial.T, space, "positive"),
        }
        check_formula("physics.tau", physics.tau, state, "positive")
        return self
