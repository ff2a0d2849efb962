"""Linear transport: ε f_t + v·∇f = (σ_s/ε)(ρ − f) − ε σ_a f + ε Q, in a slab or a rectangle."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from kinetic.problems.base import AnyCase, Box, Datum, Expression, Problem, Table, check_formula
from kinetic.problems.conditions import Condition, named_condition
from kinetic.problems.formula import Formula
from kinetic.problems.vocabulary import by_word

WALLS = {"left": ("x", 0), "right": ("x", 1), "bottom": ("y", 0), "top": ("y", 1)}
"""The axis that each wall is normal to, and the end of it that the wall is at."""

COMPONENTS = {1: ("v",), 2: ("vx", "vy")}
FLUXES = {1: ("flux",), 2: ("flux_x", "flux_y")}
"""By the number of space dimensions: the names of a direction in formulas, and of the fluxes."""

_FIRST_ANGLE = {"left": -0.5, "right": 0.5, "bottom": 0.0, "top": 1.0}  # of what enters, in π
_INSTEAD: dict[Condition, str] = {
    "vacuum": 'for a vacuum set kind = "inflow", and write 0 for the wall',
    "outflow": 'particles leave through every wall; set kind = "inflow", and write 0 for the wall',
    "inflow": 'set kind = "inflow", and write the entering f for the wall, such as 1',
    "periodic": 'set kind = "periodic", which joins all opposite walls, and give no wall',
    "reflecting": "reflecting walls are not supported; for a mirror, solve on the domain joined "
    "to its mirror image",
}


class TransportPhysics(Table):
    """Cross sections as formulas in x (and y). The isotropic source may also depend on t."""

    sigma_s: Expression = Formula(1)
    sigma_a: Expression = Formula(0)
    source: Expression = Formula(0)


class TransportInitial(Table):
    """A formula in x and v; in 2D in x, y and the direction (vx, vy)."""

    f: Expression = Formula(0)


class TransportBoundary(Table):
    """Inflow formulas take the signed direction (v, or vx and vy), t, and the position."""

    kind: Annotated[Literal["periodic", "inflow"], AnyCase]
    left: Expression | None = None
    right: Expression | None = None
    bottom: Expression | None = None
    top: Expression | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _one_of_two_kinds(cls, kind: Any) -> Any:
        if (condition := named_condition(kind)) not in (None, "periodic", "inflow"):
            raise ValueError(f"{kind!r} is neither periodic nor inflow; {_INSTEAD[condition]}")
        return kind

    @field_validator(*WALLS, mode="before")
    @classmethod
    def _not_a_name(cls, value: Any) -> Any:
        if condition := named_condition(value):
            raise ValueError(
                f"{value!r} names a boundary condition, but a wall takes the entering f as a "
                f"number or a formula; {_INSTEAD[condition]}"
            )
        return value


class TransportProblem(Problem):
    """ρ is the mean of f over v ∈ [−1, 1], or over the unit circle in 2D."""

    primary_fields: ClassVar[tuple[str, ...]] = ("rho",)
    absent_keys: ClassVar[dict[str, str]] = by_word(
        {
            "initial.rho": "Give 'initial.f'; without a direction in it, it is the density.",
            "physics.sigma physics.sigma_t physics.sigma_total": "Give the cross sections of "
            "scattering and absorption, sigma_s and sigma_a; the total follows from them.",
            "physics.q physics.s": "The source is 'physics.source'.",
        }
    )

    model: Annotated[Literal["transport"], AnyCase] = "transport"
    domain: Box
    physics: TransportPhysics = TransportPhysics()
    initial: TransportInitial = TransportInitial()
    boundary: TransportBoundary

    @property
    def dims(self) -> int:
        return len(self.domain.axes)

    @property
    def periodic(self) -> bool:
        return self.boundary.kind == "periodic"

    @property
    def inflow(self) -> dict[str, Formula]:
        """The inflow of each wall by name; empty on a periodic domain."""
        return {wall: f for wall in WALLS if (f := getattr(self.boundary, wall)) is not None}

    @property
    def velocity_range(self) -> tuple[float, float] | None:
        return (-1.0, 1.0) if self.dims == 1 else None  # any angle is a direction

    @property
    def suits_gpu(self) -> bool:
        return self.dims == 2

    def formulas(self, end: float) -> dict[str, Datum]:
        """In a rectangle, v stands for the angle of the direction."""
        physics, space, time = self.physics, self.domain.axes, {"t": (0.0, end)}
        directions = {"v": self.velocity_range or (0.0, math.tau)}
        found = {
            "physics.sigma_s": Datum(physics.sigma_s, space, "non-negative"),
            "physics.sigma_a": Datum(physics.sigma_a, space, "non-negative"),
            "physics.source": Datum(physics.source, space | time),
            "initial.f": Datum(self.initial.f, space | directions),
        }
        for wall, formula in self.inflow.items():
            axis, side = WALLS[wall]
            first = -float(side) if self.dims == 1 else math.pi * _FIRST_ANGLE[wall]
            entering = {"v": (first, first + (1 if self.dims == 1 else math.pi))}
            place = {axis: (space[axis][side], space[axis][side])}
            found[f"boundary.{wall}"] = Datum(formula, space | place | time | entering)
        return found

    @model_validator(mode="after")
    def _check(self) -> Self:
        space = {name: grid[..., None, None] for name, grid in self.domain.samples().items()}
        time = {"t": np.linspace(0, self.t_final, 17)[:, None]}
        check_formula("physics.sigma_s", self.physics.sigma_s, space, "non-negative")
        check_formula("physics.sigma_a", self.physics.sigma_a, space, "non-negative")
        check_formula("physics.source", self.physics.source, space | time)
        directions = self._sample_directions()
        check_formula("initial.f", self.initial.f, space | directions)
        for wall, (axis, end) in WALLS.items():
            key, needed = f"boundary.{wall}", not self.periodic and axis in space
            if needed and wall not in self.inflow:
                raise ValueError(f"the key '{key}' is missing; add it (0 is a vacuum)")
            if wall in self.inflow and not needed:
                remedy = 'set kind = "inflow"' if self.periodic else "give domain.y"
                raise ValueError(
                    f"{key}: this domain has no such wall; remove the key, or {remedy}"
                )
            if needed:
                normal = directions["v" if self.dims == 1 else f"v{axis}"]
                entering = {k: v[normal * (1 - 2 * end) > 0] for k, v in directions.items()}
                position = space | {axis: np.array(self.domain.axes[axis][end])}
                check_formula(key, self.inflow[wall], entering | time | position)
        return self

    def _sample_directions(self) -> dict[str, np.ndarray]:
        if self.dims == 1:
            return {"v": np.linspace(-1, 1, 64)}
        angle = (np.arange(32) + 0.5) * np.pi / 16
        return {"vx": np.cos(angle), "vy": np.sin(angle)}
