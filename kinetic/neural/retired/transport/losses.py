"""The micro–macro APNN for linear transport: its collocation points, residuals and weights.

With f = f_free + b h as in `ansatz`, s = σ_s/ε², and γ a rate of the source,

    b (h_t + v·∇h/ε) + (σ_a + γ (1 − b)) h + s (h − ρ) = Q.

Its mean over v is the macro residual, worked out so that nothing of size 1/ε has to cancel.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import PAST_THE_END, Formulation, Points, Residuals
from kinetic.neural.parts.geometry import pick
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.retired.transport.ansatz import (
    Clock,
    Fronts,
    Known,
    TransportAnsatz,
    crossing_time,
)
from kinetic.neural.retired.transport.design import TransportDesign
from kinetic.neural.transport.velocities import named
from kinetic.problems import TransportProblem
from kinetic.results import Velocities

_OUTPUT_GAIN = 0.1  # a new network starts near the built-in guess
_STEPS_ON_A_RING, _STEPS_WITH_WALLS = 12_000, 10_000  # a step is cheaper without walls
# Where the collocation points go.
_LAYER_DEPTH = 14  # mean free paths or times, out to which a kinetic layer is sampled
_FRONT_WIDTHS = 3  # and a front
_IN_INITIAL_LAYER, _AT_SITES = 0.04, 0.65  # shares of the points
_TOWARD_START, _TOWARD_WALL = 1.5, 2.5  # powers that crowd a uniform number toward 0
_EARLIEST = 1e-4  # of a collision time
# How fast an error is forgotten.
_INITIAL_LAYER_DECAY = 0.5  # a collision
_ESCAPE_TIME = 3  # collision times, times (1 + depth)², to diffuse out of a wall's layer
_ESCAPE_DEPTH = 6  # mean free paths, past which that is no faster than the front's own rate


@dataclass
class TransportPoints(Points):
    known: Known
    remainder: Tensor  # 1 − b
    collided: Tensor  # b
    uncollided: Tensor  # ⟨f_free⟩
    scattering: Tensor  # s
    loss: Tensor  # σ_a + γ (1 − b)
    source: Tensor
    speeds: list[Tensor]  # b v/ε, by axis
    mean_speeds: list[Tensor]  # ⟨b v⟩/ε
    macro_weight: Tensor
    micro_weight: Tensor


class TransportFormulation(Formulation):
    name, design_type, terms = "transport-micro-macro", TransportDesign, ("macro", "micro")

    def __init__(self, problem: TransportProblem, design: TransportDesign, device: str) -> None:
        super().__init__(problem, design, device)
        self.ansatz = ansatz = TransportAnsatz(problem, design, device)
        self.velocities, self.cube_dimensions = ansatz.labels, 2 + 2 * problem.dims
        one = self.tensor([[[1.0]]])
        probe = ansatz.known_at(one, [one, *(one * axis.at(0.5) for axis in ansatz.axes)])
        decoders = {"decoder": (probe.features.value.shape[-1], sum(ansatz.outputs))}
        self.architecture = Architecture(decoders, design.transition, output_gain=_OUTPUT_GAIN)
        self.steps = _STEPS_ON_A_RING if problem.periodic else _STEPS_WITH_WALLS

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        """Points crowd into the initial layer, the fronts and the kinetic layers at walls."""
        ansatz, (when, *space, early) = self.ansatz, unit.split(1, -1)
        final, collision_time = PAST_THE_END * self.problem.t_final, eps**2 / self.design.sigma
        t = final * when ** (_TOWARD_START if any(map(len, ansatz.sites)) else 1)
        layer = (_LAYER_DEPTH * when**2 * collision_time).minimum(t)
        t = torch.where(early < _IN_INITIAL_LAYER, layer, t)
        coordinates = [t.clamp(min=_EARLIEST * collision_time.clamp(max=final))]
        for index, axis in enumerate(ansatz.axes):
            where, choice = space[index], space[index + len(ansatz.axes)]
            x = axis.at(where)
            if len(ansatz.sites[index]):
                near = pick(choice / _AT_SITES, self._near_sites(eps, coordinates[0], index, where))
                x = torch.where(choice < _AT_SITES, axis.wrap(near), x)
            coordinates.append(x)
        return coordinates

    def _near_sites(self, eps: Tensor, t: Tensor, index: int, where: Tensor) -> Tensor:
        """As channels, a place in each wall's kinetic layer and in each front."""
        ansatz, axis, spread = self.ansatz, self.ansatz.axes[index], 2 * where - 1
        width = ansatz.front_width(eps, Dual.coordinates([t], False)[0], index)[1].value
        in_fronts = ansatz.sites[index] + _FRONT_WIDTHS * width * spread * spread.abs()
        if not ansatz.walls:
            return in_fronts
        free_path = 1 / (ansatz.site_sigma[index][:2] / eps + 1 / width[..., :2])
        in_layer = _LAYER_DEPTH * free_path * where**_TOWARD_WALL
        depth = torch.cat([in_layer, _FRONT_WIDTHS * width[..., :2] * where**2], -1)
        at_walls = axis.low + depth[..., 0::2], axis.high - depth[..., 1::2]
        return torch.cat([*at_walls, in_fronts[..., 2:]], -1)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> TransportPoints:
        ansatz, physics, (t, *position) = self.ansatz, self.problem.physics, coordinates
        duals = Dual.coordinates(coordinates)
        clock, fronts = ansatz.clock(eps, duals[0]), ansatz.fronts(eps, duals[0], duals[1:])
        remainder, uncollided = ansatz.tracer.trace(eps, t, position, ansatz.directions)
        collided, here = -torch.expm1(remainder.log()), named(position)
        sigma = physics.sigma_s(**here)
        # Weights turn each residual into the relative error that it would cause in ρ.
        escape = crossing_time(eps, ansatz.length, sigma)  # short in a void
        memory = (1 / self._forgetting(eps, t, clock, fronts)).minimum(escape)
        return TransportPoints(
            known=ansatz.known(eps, duals, clock, fronts),
            remainder=remainder,
            collided=collided,
            uncollided=ansatz.uncollided_moments(eps, t, position, uncollided)[0],
            scattering=sigma / eps**2,
            loss=physics.sigma_a(**here) + self.design.source_rate * remainder,
            source=physics.source(t=t, **here),
            speeds=[collided * v / eps for v in ansatz.directions],
            mean_speeds=[
                -(remainder * v / eps) @ ansatz.weights[:, None] for v in ansatz.directions
            ],
            macro_weight=memory / self.design.size,
            micro_weight=(memory / (sigma / eps**2 + 1 / memory)).sqrt() / self.design.size,
        ).single()

    def _forgetting(
        self, eps: Tensor, t: Tensor, clock: Clock, fronts: dict[int, Fronts]
    ) -> Tensor:
        """The rate at which the solution forgets an error made at each point."""
        initial_layer = (clock.collisions * _INITIAL_LAYER_DECAY).decay().value
        rate = 1 / clock.scale + initial_layer / (t + 1 / clock.collision_rate)
        for index, front in fronts.items():
            in_front = 1 / (front.age.value * (1 + front.similarity.value.square()))
            rate = rate + in_front.amax(-1, keepdim=True)
            if (depth := front.depth) is not None:
                collisions = self.ansatz.site_sigma[index][:2] / eps**2
                escape = collisions / (_ESCAPE_TIME * (1 + depth.value) ** 2)
                escape = escape * (depth / _ESCAPE_DEPTH).decay().value
                rate = rate + escape.amax(-1, keepdim=True)
        return rate

    def residuals(self, decoder: Decoder, points: TransportPoints) -> Residuals:
        return self.equations(points, *self.ansatz.state(decoder, points.known))

    def equations(self, points: TransportPoints, mean: Dual, deviation: Dual) -> Residuals:
        """The residuals of h = mean + deviation."""
        h, weights = mean.value + deviation.value, self.ansatz.mean
        (m_t, *m_gradient), (g_t, *g_gradient) = mean.slope, deviation.slope
        # m − ρ, which is exactly 0 where every particle has collided.
        excess = (points.remainder * h) @ weights - points.uncollided
        macro = points.scattering * excess - points.source
        micro = torch.addcmul(macro, points.scattering, deviation.value)
        shared = torch.addcmul(points.loss * h, points.collided, m_t + g_t)
        by_axis = zip(points.speeds, points.mean_speeds, m_gradient, g_gradient, strict=True)
        for speed, mean_speed, m_x, g_x in by_axis:
            shared = torch.addcmul(shared, speed, g_x)
            micro = torch.addcmul(micro, speed, m_x)
            macro = torch.addcmul(macro, mean_speed, m_x)
        return {
            "macro": (macro + shared @ weights) * points.macro_weight,
            "micro": (micro + shared) * (points.micro_weight * weights.T.sqrt()),
        }

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v)
