"""The micro–macro APNN for linear transport: its residuals and their weights.

With f = f_free + b h as in `ansatz`, s = σ_s/ε², and γ a rate of the source,

    b (h_t + v·∇h/ε + σ_a h) + γ (1 − b) h + s (h − ρ) = Q.

Anisotropic scattering adds what it sends into each direction beyond ρ, whose mean is 0.
The equation's mean over v is the macro residual, worked out so that nothing of size 1/ε has to cancel.
Weights turn each residual into the relative error that it would cause in ρ. They are local: an
error lasts until it is absorbed, spreads, or gets out through the material that lies before a wall.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import attenuation
from kinetic.neural.parts.formulation import Formulation, Points, Residuals
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.settings import Settings
from kinetic.neural.transport import placement, walls
from kinetic.neural.transport.ansatz import (
    Clock,
    Collided,
    Known,
    TransportAnsatz,
    Uncollided,
    crossing_time,
)
from kinetic.neural.transport.design import TransportDesign, by_material
from kinetic.neural.transport.fronts import Fronts
from kinetic.neural.transport.survey import VOID
from kinetic.neural.transport.velocities import named
from kinetic.neural.transport.walls import WallPoints
from kinetic.problems import TransportProblem
from kinetic.results import Velocities

_OUTPUT_GAIN = 0.1  # a new network starts near the built-in guess
# How fast an error is forgotten.
_INITIAL_LAYER_DECAY = 0.5  # a collision
_ESCAPE_TIME = 3  # collision times, times (1 + depth)², to diffuse out of a wall's layer
_ESCAPE_DEPTH = 6  # mean free paths, past which that is no faster than the front's own rate
_VOID_LENGTH = 0.3  # of the domain, over which an error in a void's gradient adds up
_ARRIVING = 0.3  # a collision, for each uncollided particle: they make a layer wherever they arrive
_LAYER_EXTENT = 3  # mean free paths, that a point at an interface stands for
# An enclosed void starts with a transient of a few crossings. The ansatz holds the
# start without it, so it counts less while it takes under this share of t_final.
_CROSSINGS, _BRIEF = 3, 0.03
_ERROR = 1.0  # for each unit of residual, in sizes of f
_GRAZING_ERROR = 1e-4  # of what crosses a void more slowly than any of the network's directions

_FOCUS_CELLS = {1: (4, 80), 2: (2, 20, 20)}
_STEPS = {1: 32_000, 2: 28_000}
_PLANE_WORK = 1_000_000  # steps times the directions and the nodes on a ray: about three minutes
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
    free: Tensor | None  # f_free, and what its directions miss of its current and of ⟨v (1 − b)⟩,
    unseen: Tensor | None  # where walls or anisotropic scattering need them
    missed_currents: Tensor | None
    lit: Tensor | None  # what f_free and the beams scatter, beyond the isotropic part
    walls: list[WallPoints]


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
        angles, self._isotropic = ansatz.angles, problem.physics.isotropic
        own, cosine = angles.own, float(angles.scattering.eigenvalues[:1].sum())
        self._projection = self.tensor(angles.projection)
        self._current = self.tensor((own.components * own.weights).T)
        self._scatter = self.tensor(angles.scattered(own.components) * own.weights[:, None])
        self._scatter_beams = self.tensor(angles.scattered(ansatz.tracer.beams))
        self._scatter_current = self.tensor(own.components * (cosine / problem.kappa))
        plain = [len(axis.sites) for axis in design.axes] == [2] and not problem.periodic
        self.steps = _PLAIN_STEPS if plain else _STEPS[problem.dims]
        if problem.dims == 2:
            ray = design.tracing.depth_cells * (1 + sum(map(len, design.tracing.interfaces)))
            self.steps = min(self.steps, _PLANE_WORK // (len(own.weights) + ray))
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
        fronts, free = ansatz.fronts(eps, clock, duals[1:]), ansatz.uncollided(eps, t, position)
        known = ansatz.known(eps, duals, clock, fronts)
        scattering, absorption = physics.sigma_s(**here) / eps**2, physics.sigma_a(**here)
        turning = scattering * (1 - physics.mean_cosine)
        rate = self._forgetting(eps, t, turning, clock, fronts) + absorption.relu()
        share = self._extent(eps, t, turning / rate, fronts) / known.size.value
        arriving = turning * (free.remainder @ ansatz.weights[:, None]) * _ARRIVING
        memory = 1 / rate.maximum(arriving)
        streaming = 1 / (eps * ansatz.length * _VOID_LENGTH)
        stiffness = (turning + 1 / memory) / memory + streaming**2
        directed = bool(self._matt) or not self._isotropic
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
            macro_weight=memory * share,
            micro_weight=stiffness.rsqrt() * share,
            free=free.f if directed else None,
            unseen=torch.cat(free.currents, -1) - free.f @ self._current if directed else None,
            missed_currents=torch.cat(free.missed_currents, -1) if directed else None,
            lit=None if self._isotropic else self._lit(eps, t, position, free),
            walls=[
                walls.wall_points(ansatz, index, position[index], known) for index in self._matt
            ],
        ).single()

    def _source(self, t: Tensor, position: list[Tensor]) -> Tensor:
        if not self.problem.directed_source:
            return self.problem.physics.source(t=t, **named(position))
        sampled = self.problem.physics.source(t=t, **named(position, self.ansatz.fine_rule[0]))
        return sampled @ self._projection

    def _lit(self, eps: Tensor, t: Tensor, position: list[Tensor], free: Uncollided) -> Tensor:
        ansatz, f, current = self.ansatz, free.f, torch.cat(free.currents, -1)
        if self.design.tracing.v_cuts:
            f = ansatz.tracer.trace(eps, t, position, ansatz.fine_rule[0]).f @ self._projection
        lit, current = f @ self._scatter, current - f @ self._current
        if free.beams is not None:
            lit = lit + free.beams @ self._scatter_beams
            current = current - free.beams @ self.tensor(ansatz.tracer.beams.T)
        return lit + current @ self._scatter_current

    def _forgetting(
        self, eps: Tensor, t: Tensor, scattering: Tensor, clock: Clock, fronts: dict[int, Fronts]
    ) -> Tensor:
        """The rate at which an error made at each point spreads or leaves."""
        length, age = self.ansatz.length, clock.age.value
        initial_layer = attenuation(clock.collisions.value * _INITIAL_LAYER_DECAY)
        rate = 1 / (clock.scale + t).clamp(max=self.ansatz.final)
        rate = rate + initial_layer / (t + 1 / clock.collision_rate)
        # A front that spans a void does not thin out an error by spreading.
        crossed = age / (age + crossing_time(eps, length / 4, 0))
        in_void = (scattering < VOID * clock.collision_rate) * crossed
        age = age * (self.ansatz.final / age) ** (in_void / 2)
        for index, front in fronts.items():
            rate = rate + 1 / (age * (1 + front.similarity.value.square().amin(-1, keepdim=True)))
            if not self.problem.periodic:
                depth, optical = front.depth.value[..., :2], front.optical[..., :2]
                in_layer = attenuation(depth / _ESCAPE_DEPTH) / (_ESCAPE_TIME * (1 + depth) ** 2)
                albedos = self.ansatz.sites[index].albedos
                optical = optical + eps * albedos / (1 - albedos + 1e-30)
                escape = scattering * in_layer * (albedos == 0) + 1 / crossing_time(
                    eps, length, optical / length
                )
                rate = rate + escape.amax(-1, keepdim=True)
        return rate

    def _extent(
        self, eps: Tensor, t: Tensor, collisions: Tensor, fronts: dict[int, Fronts]
    ) -> Tensor:
        """How much of the solution a point stands for: less in the layer at an interface, whose
        points lie much closer, and in a brief start. `collisions` are those within the memory."""
        crowding = torch.zeros_like(collisions)
        for index, front in fronts.items():
            if (sites := self.ansatz.sites[index]).has_inner:
                depth = front.depth.value[..., sites.inner > 0].amin(-1, keepdim=True)
                crowding = crowding.maximum(attenuation(depth / _ESCAPE_DEPTH) / (1 + depth))
        extent = 1 / (1 + crowding * collisions.sqrt() / _LAYER_EXTENT)
        if self.problem.steady or (
            self.problem.initial.f.constant is None and not self.design.cavities
        ):
            return extent
        start = _CROSSINGS * eps * self.ansatz.length
        return extent * t / (t + start / (1 + (start / (_BRIEF * self.problem.t_final)) ** 2))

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
        if points.lit is not None and points.missed_currents is not None:
            scattered = (deviation - remainder * h) @ self._scatter.float() + points.lit
            relaxing = (
                deviation
                - scattered
                + (mean * points.missed_currents) @ self._scatter_current.float()
            )
        micro = common + streamed + points.absorption * h + lost + points.scattering * relaxing
        found = {
            "macro": macro * points.macro_weight,
            "micro": micro * points.micro_weight * weights.T.sqrt(),
        }
        return found | ({"boundary": self._at_walls(points, state)} if self._matt else {})

    def _at_walls(self, points: TransportPoints, state: Collided) -> Tensor:
        assert (
            points.free is not None
            and points.missed_currents is not None
            and points.unseen is not None
        )
        h = state.mean.value + state.deviation.value
        left, unseen = (
            points.free - points.remainder * h,
            points.unseen - state.mean.value * points.missed_currents,
        )
        currents = state.currents.value + left @ self._current.float() + unseen
        along = zip(self._matt, points.walls, strict=True)
        parts = [
            walls.residual(wall, h + left, currents[..., i, None], unseen[..., i, None])
            for i, wall in along
        ]
        return torch.cat(parts, -1)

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
        return self.ansatz.fields(decoder, eps, coordinates, v)
