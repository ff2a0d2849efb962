"""BGK, ES-BGK and Shakhov gases: f_t + v₁ f_x + F·∇_v f = (τ/ε)(G − f)."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from kinetic.problems.base import Datum, Line, Problem, Table, check_formula
from kinetic.problems.conditions import with_other_sides
from kinetic.problems.formula import ZERO, Formula
from kinetic.problems.gas_ends import SIDES, SIGNS, GasBoundary, GasEnd
from kinetic.problems.values import AnyCase, Expression, Number, Positive, number
from kinetic.problems.vocabulary import by_word

_MONATOMIC_PRANDTL = 2 / 3
_ROUND_OFF = 1e-12
_TIME_SAMPLES = 17


class GasPhysics(Table):
    """`tau` is the collision frequency at ε = 1, a formula in rho, T and x. ν = 0 is BGK. The
    forces are accelerations, as formulas in x and t."""

    velocity_dims: Annotated[Literal[1, 2, 3], BeforeValidator(number)] = 1
    nu: Number = 0.0
    tau: Expression = Formula(1)
    prandtl: Positive | None = None
    gamma: Number | None = None
    force_x: Expression | None = None
    force_y: Expression | None = None


class Maxwellian(Table):
    """Its moments, as formulas in x."""

    rho: Expression
    u: Expression = Formula(0)
    uy: Expression | None = None
    T: Expression

    def at(self, x: Any) -> tuple[Any, Any, Any, Any]:
        """ρ, u, T and uy."""
        return self.rho(x=x), self.u(x=x), self.T(x=x), (self.uy or ZERO)(x=x)


class GasInitial(Table):
    """The moments of one Maxwellian, or several `maxwellians` that add up."""

    rho: Expression | None = None
    u: Expression = Formula(0)
    uy: Expression | None = None
    T: Expression | None = None
    maxwellians: tuple[Maxwellian, ...] | None = None

    @property
    def parts(self) -> dict[str, Maxwellian]:
        """The Maxwellians, by the key of their table."""
        if self.maxwellians is None:
            return {
                "initial": Maxwellian.model_construct(
                    **{k: v for k, v in self if k != "maxwellians"}
                )
            }
        return {f"initial.maxwellians[{k}]": one for k, one in enumerate(self.maxwellians, 1)}


class _PrimaryFields:
    """They include uy only for a gas that has one."""

    def __get__(self, problem: "GasProblem | None", owner: type) -> tuple[str, ...]:
        return ("rho", "u", "T", *["uy"] * (problem is not None and problem.sheared))


class GasProblem(Problem):
    """A gas in one space dimension and `physics.velocity_dims` velocity dimensions."""

    primary_fields: ClassVar[Any] = _PrimaryFields()
    has_steady_state: ClassVar[bool] = True
    absent_keys: ClassVar[dict[str, str]] = by_word(
        {
            "domain.y": "A gas has one space dimension; see physics.velocity_dims for velocities.",
            "initial.f": "Give the rho, u and T of a Maxwellian, or add up several as "
            "[[initial.maxwellians]].",
            "initial.p initial.pressure": "Give the temperature, T = p/rho.",
            "initial.temperature physics.temperature": "The temperature is 'initial.T'.",
            "initial.density initial.n": "The density is 'initial.rho'.",
            "initial.velocity initial.v": "The mean velocity is 'initial.u', and 'initial.uy'.",
            "physics.mu physics.viscosity": "It follows from the collision frequency physics.tau.",
            "physics.force physics.gravity": "Give physics.force_x or physics.force_y.",
        }
    )
    long_names: ClassVar[dict[str, str]] = {
        "u": "mean velocity along x",
        "uy": "mean velocity along y",
        "T": "temperature",
        "heat_flux": "heat flux over eps",
    }

    model: Annotated[Literal["bgk", "esbgk", "shakhov"], AnyCase] = "bgk"
    domain: Line
    physics: GasPhysics = GasPhysics()
    initial: GasInitial
    boundary: GasBoundary

    @property
    def equation(self) -> str:
        forced = any(force.constant != 0 for force in self.forces)
        target = {"bgk": "the Maxwellian", "esbgk": "a Gaussian", "shakhov": "Shakhov's Maxwellian"}
        return (
            f"f_t + v₁ f_x{' + F·∇_v f' * forced} = (τ/ε)(G − f), where G is {target[self.model]}\n"
            f"with v in {self.physics.velocity_dims}D, γ = {self.gamma:.4g} and "
            f"Pr = {self.prandtl:.4g}"
        ).replace("f_t + ", "" if self.steady else "f_t + ")

    @property
    def periodic(self) -> bool:
        return self.boundary.kind == "periodic"

    @property
    def ends(self) -> tuple[GasEnd, ...]:
        """The left and the right one. A periodic domain has none."""
        return self.boundary.ends

    @property
    def closed(self) -> bool:
        """Whether it keeps its mass."""
        return all(end.closed for end in self.ends)

    @property
    def gamma(self) -> float:
        """The ratio of specific heats."""
        return (self.freedom + 2) / self.freedom

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a molecule. Internal ones count as components of v."""
        dims, gamma = self.physics.velocity_dims, self.physics.gamma
        return dims if gamma is None else max(round(2 / (gamma - 1), 12), dims)

    @property
    def prandtl(self) -> float:
        if self.model == "shakhov":
            return self.physics.prandtl or _MONATOMIC_PRANDTL
        return 1 / (1 - self.physics.nu)

    @property
    def forces(self) -> tuple[Formula, Formula]:
        """Along x and along y."""
        return self.physics.force_x or ZERO, self.physics.force_y or ZERO

    @property
    def sheared(self) -> bool:
        """Whether anything moves along y."""
        return any(formula.constant != 0 for formula in self._along_y().values())

    def initial_state(self, x: Any) -> tuple[Any, Any, Any, Any]:
        """ρ, u, T and uy at t = 0, for an array or a tensor."""
        parts = [part.at(x) for part in self.initial.parts.values()]
        if len(parts) == 1:
            return parts[0]
        rho = sum(part[0] for part in parts)
        u, T, uy = (sum(part[0] * part[k] for part in parts) / rho for k in (1, 2, 3))
        spread = sum(n * ((a - u) ** 2 + (b - uy) ** 2) for n, a, _, b in parts) / rho
        return rho, u, T + spread / self.freedom, uy

    def replace(self, **changes: Any) -> Self:
        return super().replace(**with_other_sides(self.boundary, SIDES, changes))

    def formulas(self, end: float) -> dict[str, Datum]:
        space, time, found = self.domain.axes, {"t": (0.0, end)}, dict[str, Datum]()
        parts = self.initial.parts
        for table, part in parts.items():
            for key, formula in part:
                sign = "non-negative" if key == "rho" and len(parts) > 1 else SIGNS[key]
                found |= {f"{table}.{key}": Datum(formula, space, sign)} if formula else {}
        for key in ("force_x", "force_y"):
            if force := getattr(self.physics, key):
                found[f"physics.{key}"] = Datum(force, space | time)
        for side, one in zip(SIDES, self.ends, strict=False):
            found |= {
                f"boundary.{side}.{k}": Datum(f, time, SIGNS[k]) for k, f in one.given.items()
            }
        if "x" in self.physics.tau.variables:
            rho, _, T, _ = map(float, map(np.mean, self.initial_state(self.domain.samples()["x"])))
            found["physics.tau"] = Datum(self.physics.tau, space | {"rho": (rho, rho), "T": (T, T)})
        return found

    def _along_y(self) -> dict[str, Formula]:
        found = {f"{table}.uy": part.uy for table, part in self.initial.parts.items()}
        found |= {
            f"boundary.{side}.uy": end.uy for side, end in zip(SIDES, self.ends, strict=False)
        }
        found["physics.force_y"] = self.physics.force_y
        return {key: formula for key, formula in found.items() if formula is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_initial_keys()
        self._check_model()
        self._check_values()
        return self

    def _check_initial_keys(self) -> None:
        initial = self.initial
        if initial.maxwellians is None:
            for key in (key for key in ("rho", "T") if getattr(initial, key) is None):
                raise ValueError(f"the key 'initial.{key}' is missing; add it")
        elif not initial.maxwellians:
            raise ValueError("initial.maxwellians: the list is empty; give at least one")
        elif initial.rho or initial.T or initial.uy or initial.u.constant != 0:
            raise ValueError("initial: give either rho, u, uy and T, or maxwellians, and not both")

    def _check_model(self) -> None:
        physics, dims = self.physics, self.physics.velocity_dims
        if self.model != "esbgk" and physics.nu != 0:
            raise ValueError(
                f'physics.nu: only ES-BGK has a nu; remove it, or set model = "esbgk"'
                f"{' (Shakhov has physics.prandtl)' * (self.model == 'shakhov')}"
            )
        if self.model != "shakhov" and physics.prandtl is not None:
            raise ValueError(
                'physics.prandtl: set model = "shakhov" for it. In ES-BGK it is 1/(1 - nu), '
                "and in BGK 1"
            )
        if self.model == "esbgk" and dims == 1:
            raise ValueError("physics.velocity_dims: ES-BGK needs it; set it to 2 or 3")
        if not -0.5 <= physics.nu < 1:
            raise ValueError(f"physics.nu: {physics.nu:g} is out of range; use -0.5 <= nu < 1")
        if physics.gamma is not None and not 1 < physics.gamma <= (dims + 2) / dims + _ROUND_OFF:
            raise ValueError(
                f"physics.gamma: {physics.gamma:g} is out of range; with velocity_dims = {dims} "
                f'it lies above 1 and is at most "{dims + 2}/{dims}"'
            )
        for key, formula in self._along_y().items():
            if dims == 1 and formula.constant != 0:
                raise ValueError(
                    f"{key}: nothing moves along y; set physics.velocity_dims to 2 or 3"
                )

    def _check_values(self) -> None:
        samples = self.domain.samples() | {
            "t": np.linspace(0, self.horizon, _TIME_SAMPLES)[:, None]
        }
        x = samples["x"]
        with np.errstate(all="ignore"):
            for table, part in self.initial.parts.items():
                for key, formula in part:
                    if formula:
                        check_formula(f"{table}.{key}", formula, {"x": x})
            data = self.formulas(self.horizon)
        for key, (formula, ranges, sign) in data.items():
            if key != "physics.tau":
                values = check_formula(key, formula, {name: samples[name] for name in ranges}, sign)
                if key.endswith("accommodation") and values.max() > 1:
                    raise ValueError(f"{key}: it is a share; keep it between 0 and 1")
        empty = sum(part.rho(x=x) for part in self.initial.parts.values()) <= 0
        if np.any(empty):
            raise ValueError(
                f"initial.maxwellians: every rho is 0 at x = {x[empty][0]:.6g}; make their sum "
                "positive on the whole domain"
            )
        rho, _, T, _ = self.initial_state(x)
        check_formula("physics.tau", self.physics.tau, {"x": x, "rho": rho, "T": T}, "positive")
