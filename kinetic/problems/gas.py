"""BGK and ES-BGK gases: f_t + v₁ f_x = (τ/ε)(G − f), started from a local Maxwellian."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from kinetic.problems.base import (
    AnyCase,
    Datum,
    Expression,
    Line,
    Number,
    Problem,
    Table,
    check_formula,
    number,
)
from kinetic.problems.conditions import named_condition
from kinetic.problems.formula import Formula
from kinetic.problems.vocabulary import by_word

_ENDS = 'A gas has no walls or inflow; boundary.kind sets both ends, to "periodic" or "outflow".'


class GasPhysics(Table):
    """`tau` is the collision frequency at ε = 1, a formula in rho and T. ν = 0 is BGK."""

    velocity_dims: Annotated[Literal[1, 2, 3], BeforeValidator(number)] = 1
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

    @field_validator("kind", mode="before")
    @classmethod
    def _no_walls(cls, kind: Any) -> Any:
        if named_condition(kind) in ("vacuum", "reflecting", "inflow"):
            raise ValueError(f"a gas has no {kind!r} boundary. Choose from: periodic, outflow.")
        return kind


class GasProblem(Problem):
    """A gas in one space dimension and `physics.velocity_dims` velocity dimensions."""

    primary_fields: ClassVar[tuple[str, ...]] = ("rho", "u", "T")
    absent_keys: ClassVar[dict[str, str]] = by_word(
        {
            "boundary.left boundary.right": _ENDS,
            "domain.y": "A gas has one space dimension; see physics.velocity_dims for velocities.",
            "initial.f": "A gas starts from a Maxwellian; give its rho, u and T.",
            "initial.p initial.pressure": "Give the temperature, T = p/rho.",
            "initial.temperature physics.temperature": "The temperature is 'initial.T'.",
            "initial.density initial.n": "The density is 'initial.rho'.",
            "initial.velocity initial.v": "The mean velocity is 'initial.u'.",
            "physics.gamma": "It is (d + 2)/d, with d = physics.velocity_dims; set that.",
            "physics.mu physics.viscosity": "It follows from the collision frequency physics.tau.",
            "physics.prandtl physics.pr": 'It is 1/(1 - nu); set physics.nu, with model = "esbgk".',
        }
    )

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

    def formulas(self, end: float) -> dict[str, Datum]:
        initial, space = self.initial, self.domain.axes
        return {
            "initial.rho": Datum(initial.rho, space, "positive"),
            "initial.u": Datum(initial.u, space),
            "initial.T": Datum(initial.T, space, "positive"),
        }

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
