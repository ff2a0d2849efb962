"""Linear transport: ε f_t + v·∇f = (σ_s/ε)(ρ − f) − ε σ_a f + ε Q, in a slab or a rectangle."""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from kinetic._support.arguments import plain
from kinetic.problems.base import Box, Datum, Problem, Table, check_formula
from kinetic.problems.conditions import with_other_sides
from kinetic.problems.formula import ZERO, Formula
from kinetic.problems.transport_sides import WALLS, Side, TransportBoundary
from kinetic.problems.values import AnyCase, Expression, Number
from kinetic.problems.vocabulary import by_word

COMPONENTS = {1: ("v",), 2: ("vx", "vy")}
FLUXES = {1: ("flux",), 2: ("flux_x", "flux_y")}
"""By the number of space dimensions: the names of a direction in formulas, and of the fluxes."""

_FIRST_ANGLE = {"left": -0.5, "right": 0.5, "bottom": 0.0, "top": 1.0}  # of what enters, in π


class TransportPhysics(Table):
    """Cross sections as formulas in x (and y). The source may also depend on t and the direction.

    Scattering is isotropic, or Henyey and Greenstein's with the mean cosine `g`, or it has the
    phase function Σ `legendre`[l] P_l.
    """

    sigma_s: Expression = Formula(1)
    sigma_a: Expression = Formula(0)
    source: Expression = Formula(0)
    g: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    legendre: Annotated[tuple[Number, ...], BeforeValidator(plain)] | None = None
    directions: Annotated[Literal["circle", "sphere"], AnyCase] | None = None

    def phase_moments(self, count: int) -> np.ndarray:
        """The first `count` eigenvalues of scattering: 1, the mean cosine, and so on."""
        degrees = np.arange(count)
        if self.legendre is None:
            return (self.g or 0.0) ** degrees
        return np.r_[self.legendre, np.zeros(count)][:count] / (2 * degrees + 1)

    @property
    def mean_cosine(self) -> float:
        return float(self.phase_moments(2)[1])

    @property
    def isotropic(self) -> bool:
        return not (self.g or any((self.legendre or ())[1:]))


class TransportInitial(Table):
    """A formula in x and v; in 2D in x, y and the direction (vx, vy)."""

    f: Expression = Formula(0)


class Beam(NamedTuple):
    direction: tuple[float, ...]
    flux: Formula
    cosine: float  # to the inward normal; what it adds to ρ is the flux over this


class TransportProblem(Problem):
    """ρ is the mean of f over v ∈ [−1, 1], or in 2D over the unit circle or sphere."""

    primary_fields: ClassVar[tuple[str, ...]] = ("rho",)
    has_steady_state: ClassVar[bool] = True
    absent_keys: ClassVar[dict[str, str]] = by_word(
        {
            "initial.rho": "Give 'initial.f'; without a direction in it, it is the density.",
            "physics.sigma physics.sigma_t physics.sigma_total": "Give the cross sections of "
            "scattering and absorption, sigma_s and sigma_a; the total follows from them.",
            "physics.q physics.s": "The source is 'physics.source'.",
        }
    )
    long_names: ClassVar[dict[str, str]] = {"flux_x": "flux along x", "flux_y": "flux along y"}

    model: Annotated[Literal["transport"], AnyCase] = "transport"
    domain: Box
    physics: TransportPhysics = TransportPhysics()
    initial: TransportInitial = TransportInitial()
    boundary: TransportBoundary

    @property
    def equation(self) -> str:
        scattered = "ρ" if self.physics.isotropic else "Kf"
        over = "v in [−1, 1]" if self.dims == 1 else f"the {self.physics.directions or 'circle'}"
        cosine = f", and K scatters with a mean cosine of {self.physics.mean_cosine:g}"
        return (
            f"{'ε f_t + ' * (not self.steady)}{'v f_x' if self.dims == 1 else 'v·∇f'} = "
            f"(σ_s/ε)({scattered} − f) − ε σ_a f + ε Q\n"
            f"where ρ is the mean of f over {over}{cosine * (not self.physics.isotropic)}"
        )

    @property
    def dims(self) -> int:
        return len(self.domain.axes)

    @property
    def periodic(self) -> bool:
        return self.boundary.kind == "periodic"

    @property
    def on_sphere(self) -> bool:
        """Whether directions lie on the unit sphere, as those of a slab do."""
        return self.dims == 1 or self.physics.directions == "sphere"

    @property
    def kappa(self) -> float:
        """The mean of a squared component of the direction."""
        return 1 / 3 if self.on_sphere else 1 / 2

    @property
    def directed_source(self) -> bool:
        return bool(self.physics.source.variables & set(COMPONENTS[self.dims]))

    @property
    def sides(self) -> dict[str, Formula | Side]:
        """By name; none on a periodic domain."""
        usual = Side(kind="mirror") if self.boundary.kind == "mirror" else None
        given = {w: getattr(self.boundary, w) or usual for w in list(WALLS)[: 2 * self.dims]}
        return {wall: side for wall, side in given.items() if side is not None}

    @property
    def inflow(self) -> dict[str, Formula]:
        """The f that each side sends in of itself, without beams and reflections."""
        return {w: s if isinstance(s, Formula) else ZERO for w, s in self.sides.items()}

    @property
    def mirrors(self) -> list[str]:
        return [w for w, s in self.sides.items() if isinstance(s, Side) and s.kind == "mirror"]

    @property
    def albedos(self) -> dict[str, float]:
        """The share of the particles that each side sends back."""
        matt = {w: (isinstance(s, Side) and s.albedo) or 0.0 for w, s in self.sides.items()}
        return matt | dict.fromkeys(self.mirrors, 1.0)

    @property
    def beams(self) -> dict[str, Beam]:
        found = {}
        for wall, side in self.sides.items():
            if isinstance(side, Side) and side.flux is not None:
                direction = side.direction(wall, self.dims, self.on_sphere)
                found[wall] = Beam(direction, side.flux, abs(direction[WALLS[wall][0] == "y"]))
        return found

    @property
    def velocity_range(self) -> tuple[float, float] | None:
        return (-1.0, 1.0) if self.dims == 1 else None  # any angle is a direction

    @property
    def suits_gpu(self) -> bool:
        return self.dims == 2

    def replace(self, **changes: Any) -> Self:
        return super().replace(**with_other_sides(self.boundary, tuple(WALLS), changes))

    def formulas(self, end: float) -> dict[str, Datum]:
        """In a rectangle, v stands for the angle of the direction."""
        physics, space, time = self.physics, self.domain.axes, {"t": (0.0, end)}
        directions = {"v": self.velocity_range or (0.0, math.tau)}
        emitted = space | time | (directions if self.directed_source else {})
        found = {
            "physics.sigma_s": Datum(physics.sigma_s, space, "non-negative"),
            "physics.sigma_a": Datum(physics.sigma_a, space),
            "physics.source": Datum(physics.source, emitted),
            "initial.f": Datum(self.initial.f, space | directions),
        }
        for wall, formula in self.inflow.items():
            axis, side = WALLS[wall]
            first = -float(side) if self.dims == 1 else math.pi * _FIRST_ANGLE[wall]
            entering = {"v": (first, first + (1 if self.dims == 1 else math.pi))}
            place = space | {axis: (space[axis][side], space[axis][side])}
            found[f"boundary.{wall}"] = Datum(formula, place | time | entering)
            if beam := self.beams.get(wall):
                found[f"boundary.{wall}.flux"] = Datum(beam.flux, place | time)
        return found

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_scattering()
        space = {name: grid[..., None, None] for name, grid in self.domain.samples().items()}
        time, directions = {"t": np.linspace(0, self.horizon, 17)[:, None]}, self._some_directions()
        check_formula("physics.sigma_s", self.physics.sigma_s, space, "non-negative")
        check_formula("physics.sigma_a", self.physics.sigma_a, space)
        check_formula("physics.source", self.physics.source, space | time | directions)
        check_formula("initial.f", self.initial.f, space | directions)
        for wall, (axis, _) in WALLS.items():
            key, needed = f"boundary.{wall}", not self.periodic and axis in space
            if needed and wall not in self.sides:
                raise ValueError(f"the key '{key}' is missing; add it (0 is a vacuum)")
            if getattr(self.boundary, wall) is not None and not needed:
                remedy = 'set kind = "inflow"' if self.periodic else "give domain.y"
                raise ValueError(
                    f"{key}: this domain has no such wall; remove the key, or {remedy}"
                )
        for wall, formula in self.inflow.items():
            axis, end = WALLS[wall]
            normal = directions["v" if self.dims == 1 else f"v{axis}"]
            entering = {k: v[normal * (1 - 2 * end) > 0] for k, v in directions.items()}
            position = space | {axis: np.array(self.domain.axes[axis][end])}
            check_formula(f"boundary.{wall}", formula, entering | time | position)
            if beam := self.beams.get(wall):
                check_formula(f"boundary.{wall}.flux", beam.flux, time | position)
        return self

    def _check_scattering(self) -> None:
        physics = self.physics
        if self.dims == 1 and physics.directions == "circle":
            raise ValueError("physics.directions: a slab has those of the sphere; remove the key")
        if physics.legendre is None:
            return
        if physics.g is not None:
            raise ValueError("physics.legendre: give either it or physics.g, and not both")
        if not self.on_sphere:
            raise ValueError(
                'physics.legendre: it describes the sphere; set directions = "sphere", '
                "or on the circle use physics.g"
            )
        if physics.legendre[:1] != (1,):
            raise ValueError("physics.legendre: scattering keeps particles, so start it with 1")
        sizes = np.abs(physics.phase_moments(len(physics.legendre)))
        for degree in 1 + np.flatnonzero(sizes[1:] >= 1):
            raise ValueError(
                f"physics.legendre: no phase function has {physics.legendre[degree]:g} at degree "
                f"{degree}; keep its size below {2 * degree + 1}"
            )

    def _some_directions(self) -> dict[str, np.ndarray]:
        if self.dims == 1:
            return {"v": np.linspace(-1, 1, 64)}
        angle = (np.arange(32) + 0.5) * np.pi / 16
        return {"vx": np.cos(angle), "vy": np.sin(angle)}
