"""The micro–macro APNN for linear transport: its residuals.

With f = f_free + b h as in `ansatz`, s = σ_s/ε², and γ a rate of the source,

    b (h_t + v·∇h/ε + σ_a h) + γ (1 − b) h + s (h − ρ) = Q.

Anisotropic scattering adds what it sends into each direction beyond ρ, whose mean is 0. The mean of
the equation over v is the macro residual, worked out so that nothing of size 1/ε has to cancel.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.formulation import Formulation, Points, Residuals
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.settings import Settings
from kinetic.neural.transport import placement, walls
from kinetic.neural.transport.ansatz import (
    Collided,
    Known,
    TransportAnsatz,
)
from kinetic.neural.transport.design import TransportDesign, by_material
from kinetic.neural.transport.scattering import Lit, Scatterer
from kinetic.neural.transport.velocities import named
from kinetic.neural.transport.walls import WallPoints
from kinetic.neural.transport.weights import Conditions, residual_weights
from kinetic.problems import TransportProblem
from kinetic.results import Velocities

_OUTPUT_GAIN = 0.1  # a new network starts near the built-in guess
_ERROR = 1.0  # for each unit of residual, in sizes of f
_GRAZING_ERROR = 1e-4  # of what crosses a void more slowly than any of the network's directions

_FOCUS_CELLS = {1: (4, 80), 2: (2, 20, 20)}
_STEPS = {1: 32_000, 2: 28_000}
# Steps times the directions and the nodes on a ray, on the circle and the sphere: three minutes
_PLANE_WORK = 1_000_000, 1_400_000
_PLAIN_STEPS = 20_000  # in a slab with walls and no jumps


@dataclass
class TransportPoints(Points):
    known: Known
    remainder: Tensor  # 1 − b
    uncollided: Tensor  # ⟨f_free⟩
    missed: Tensor
    scattering: Tensor  # s
    absorption: Tensor
    emission: Tensor  # γ
    source: Tensor
    transit: Tensor  # 1/ε
    macro_weight: Tensor
    micro_weight: Tensor
    lit: Lit | None  # with anisotropic scattering
    walls: list[WallPoints]


def _default_steps(problem: TransportProblem, design: TransportDesign) -> int:
    if problem.dims == 1:
        return (
            _PLAIN_STEPS if len(design.axes[0].sites) == 2 and not problem.periodic else _STEPS[1]
        )
    ray = design.tracing.depth_cells * (1 + sum(map(len, design.tracing.interfaces)))
    cost = design.directions * (design.rings or 1) + ray
    return min(_STEPS[2], _PLANE_WORK[bool(design.rings)] // cost)


class TransportFormulation(Formulation):
    name, design_type = "transport-by-material", TransportDesign
    recordable, width = True, 64

    @classmethod
    def design_for(cls, problem: TransportProblem, settings: Settings) -> TransportDesign:
        return by_material(cls.name, problem)

    def __init__(self, problem: TransportProblem, design: TransportDesign, device: str) -> None:
        super().__init__(problem, design, device)
        self.ansatz = ansatz = TransportAnsatz(problem, design, device)
        self.velocities, self.cube_dimensions = ansatz.labels[: design.directions], 2 + problem.dims
        self.focus_cells = _FOCUS_CELLS[problem.dims]
        if problem.steady:
            self.focus_cells = (1, *self.focus_cells[1:])
        self.predicts_from_tape = not design.rings
        self._matt = [
            index for index, axis in enumerate(ansatz.tracer.axes) if walls.matt_ends(axis)
        ]
        self.terms = ("macro", "micro") + ("boundary",) * bool(self._matt)
        self._projection = self.tensor(ansatz.angles.projection)
        self._scatterer = None if problem.physics.isotropic else Scatterer(ansatz)
        self.steps = _default_steps(problem, design)
        self._speeds = [v.float() for v in ansatz.directions]
        one = self.tensor([[[1.0]]])
        probe = ansatz.known_at(one, [one, *(one * axis.at(0.5) for axis in ansatz.axes)])
        decoders = {"decoder": (probe.features.value.shape[-1], sum(ansatz.outputs))}
        self.architecture = Architecture(decoders, design.transition, output_gain=_OUTPUT_GAIN)

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        return placement.place(self.ansatz, eps, unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> TransportPoints:
        ansatz, physics, position = self.ansatz, self.problem.physics, coordinates[1:]
        duals, here = ansatz.variables(coordinates), named(position)
        t, clock = duals[0].value, ansatz.clock(eps, duals[0])
        fronts, free = (
            ansatz.fronts(eps, clock, duals[1:]),
            ansatz.uncollided(eps, t, position, self.device == "cpu" and not self.static_shapes),
        )
        known = ansatz.known(eps, duals, clock, fronts)
        scattering, absorption = physics.sigma_s(**here) / eps**2, physics.sigma_a(**here)
        turning = scattering * (1 - physics.mean_cosine)
        conditions = Conditions(eps, t, turning, absorption, free.remainder, known.size.value)
        macro_weight, micro_weight = residual_weights(ansatz, conditions, clock, fronts)
        return TransportPoints(
            known=known,
            remainder=free.remainder,
            uncollided=free.density,
            missed=free.missed,
            scattering=scattering * ansatz.scattered,
            absorption=absorption,
            emission=torch.zeros_like(t) + ansatz.tracer.depths.emission(position),
            source=self._source(t, position),
            transit=1 / eps,
            macro_weight=macro_weight,
            micro_weight=micro_weight,
            lit=self._scatterer.lit(eps, t, position, free) if self._scatterer else None,
            walls=[walls.wall_points(ansatz, i, position[i], known, free) for i in self._matt],
        ).single()

    def _source(self, t: Tensor, position: list[Tensor]) -> Tensor:
        if not self.problem.directed_source:
            return self.problem.physics.source(t=t, **named(position))
        sampled = self.problem.physics.source(t=t, **named(position, self.ansatz.fine_rule[0]))
        return sampled @ self._projection

    def residuals(self, decoder: Decoder, points: TransportPoints) -> Residuals:
        return self.equations(points, self.ansatz.state(decoder, points.known))

    def residuals_and_fields(
        self, decoder: Decoder, points: TransportPoints, eps: Tensor, coordinates: list[Tensor]
    ) -> tuple[Residuals, dict[str, Tensor]]:
        state = self.ansatz.state(decoder, points.known)
        return self.equations(points, state), {
            "rho": state.mean.value - self._excess(points, state)
        }

    def _excess(self, points: TransportPoints, state: Collided) -> Tensor:
        """m − ρ, which is exactly 0 where every particle has collided."""
        mean = state.mean.value
        left = (points.remainder * (mean + state.deviation.value)) @ self.ansatz.mean
        return left + points.missed * mean - points.uncollided

    def equations(self, points: TransportPoints, state: Collided) -> Residuals:
        mean, deviation, weights = state.mean.value, state.deviation.value, self.ansatz.mean
        h, remainder, dims = mean + deviation, points.remainder, self.problem.dims
        spread = 0.0 if self.problem.steady else state.mean.slope[0]
        streamed = 0.0 if self.problem.steady else spread + state.deviation.slope[0]
        for axis, speed in enumerate(self._speeds):
            slope = state.deviation.slope[axis - dims] + state.mean.slope[axis - dims]
            streamed = streamed + speed * slope * points.transit
            spread = spread + state.currents.slope[axis - dims, ..., axis, None] * points.transit
        common = points.scattering * self._excess(points, state) - points.source
        lost = remainder * ((points.emission - points.absorption) * h - streamed)
        macro = common @ weights if self.problem.directed_source else common
        macro = macro + spread + points.absorption * mean + lost @ weights
        relaxing = deviation
        if self._scatterer and points.lit:
            relaxing = deviation - self._scatterer.scattered(
                points.lit, mean, deviation - remainder * h
            )
        micro = common + streamed + points.absorption * h + lost + points.scattering * relaxing
        found = {
            "macro": macro * points.macro_weight,
            "micro": micro * points.micro_weight * weights.T.sqrt(),
        }
        along = zip(self._matt, points.walls, strict=True)
        at_walls = [walls.residual(wall, state, index, remainder) for index, wall in along]
        return found | ({"boundary": torch.cat(at_walls, -1)} if at_walls else {})

    def finer(self) -> Formulation:
        tracing = self.design.tracing
        rays = tracing.depth_cells * (3 if self.problem.dims == 2 else 1)
        tracing = tracing.replace(
            nodes=2 * tracing.nodes, depth_cells=rays, rings=3 * tracing.rings // 2
        )
        return type(self)(self.problem, self.design.replace(tracing=tracing), self.device)

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        grazing = _GRAZING_ERROR * bool(self.design.tracing.grazing)
        if pulse := self.ansatz.pulse:
            height = pulse.last_height(self.tensor(eps)).cpu().numpy() + pulse.design.rest
            size = size * (self.design.size / height)
        if growth := self.design.growth:
            size = size.max(-1, keepdims=True) * np.exp(-growth * self.problem.t_final)
        return _ERROR * residual * self.design.size / size + grazing

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v, not self.static_shapes)
