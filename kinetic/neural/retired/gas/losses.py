"""The residuals of BGK and ES-BGK, and their weights.

With f = a f_free + (1 − a) h, λ = ε(1 − a)/τ₀ and r = τ/τ₀, the collided part obeys

    λ (h_t + v h_x) + a h = r (G[f] − (1 − a) h) + (1 − r) a f_free.

Weights turn each residual into the relative error that it would cause in f.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.scaled import halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import PAST_THE_END, Formulation, Points, Residuals
from kinetic.neural.parts.geometry import pick
from kinetic.neural.parts.network import Decoder
from kinetic.neural.retired.gas.ansatz import Collided, GasAnsatz, GasScaffold
from kinetic.neural.retired.gas.design import GasDesign
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_STEPS_WITH_SHOCKS = 12_000  # fronts go on sharpening after smooth solutions have converged
_EARLIEST = 1e-4  # of t_final: slopes in a fan grow as 1/t
_IN_FANS = 0.75  # the share of the points that go into the fans, where the solution changes
_WALL_POINTS, _OFF_WALL = 8, 1e-6  # the first of a batch lie this share of the axis inside the ends

_TAILS = 0.5  # nodes count 1 + v²/(2T) times, for the energy that they carry
_CLOSURE = 0.25  # stress and heat flux, whose tests are several times a node's in norm
_KINETIC = 2.5  # against conservation, for smooth data; in a shock it would smear the front
# As λ → 0 the kinetic residual is of order λ. Raising its weight tenfold between these shares of
# the time scale keeps the Chapman–Enskog relation, and so the heat flux, in the loss.
_BOOST_FROM, _BOOST_UNTIL = 0.3, 0.03
_WIDE_FRONTS = 10  # the pointwise balance has its full weight where λ is over a tenth of t
_WEAK, _WEAK_FADE = 3, 30  # the weak one takes over below that: its weight halves at λ/t = 0.18
_OUTFLOW = 0.2  # the ends hold a few points of each batch, which should not outweigh the rest


@dataclass
class WeakPoints(Points):
    conserved: Tensor  # U₀
    weight: Tensor


@dataclass
class OutflowPoints(Points):
    inward: Tensor
    particle_weight: Tensor
    wave_weight: Tensor


@dataclass
class GasPoints(Points):
    known: GasScaffold
    free_moments: Tensor
    free: Tensor | None  # f_free on the nodes, where τ varies
    exchange: Tensor  # a/λ, the rate at which h is replaced by particles that just collided
    balance_weight: Tensor
    kinetic_weight: Tensor
    weak: WeakPoints | None  # with shocks
    ends: OutflowPoints | None


class GasFormulation(Formulation):
    name = "gas-collided"
    design_type = GasDesign
    design: GasDesign

    def __init__(self, problem: GasProblem, design: GasDesign, device: str) -> None:
        super().__init__(problem, design, device)
        self.ansatz = ansatz = GasAnsatz(problem, design, device)
        self.gas, self.axis = ansatz.gas, ansatz.axis
        self.architecture, self.velocities = ansatz.architecture, ansatz.velocities
        self.terms = ("conservation", "kinetic") + ("boundary",) * (not problem.periodic)
        self.cube_dimensions = 2 + bool(design.sites)
        if design.shocks:
            self.steps = _STEPS_WITH_SHOCKS

        single, dims = partial(self.tensor, dtype=torch.float32), self.gas.dims
        moments = moment_matrix(ansatz.w, dims)
        w = np.resize(ansatz.w, len(moments))
        self.nodes, self.speeds = single(ansatz.w), single(self.gas.drift + self.gas.speed * w)
        self.invariants = single(moments[:, :3])
        # The kinetic residual is measured at each node, and again in its stress and heat flux,
        # through which it acts on the conserved moments.
        norm = (1 + _TAILS * w**2 / ansatz.hottest) * np.sqrt(w[1] - w[0])
        closure = moments[:, 3:] - moments[:, [2, 1]] * [1 / dims, dims + 2]
        self.norm, self.test = single(norm), single(np.hstack([np.diag(norm), closure * _CLOSURE]))

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        jumps, (when, where, *choice) = self.ansatz.jumps, unit.split(1, -1)
        t, x = self.problem.t_final * (_EARLIEST + when * PAST_THE_END), self.axis.at(where)
        if choice:
            offset = torch.erfinv(2 * where - 1) * self.design.signal_speed * t
            in_fan = self.axis.wrap(pick(choice[0] / _IN_FANS, jumps.sites) + offset)
            x = torch.where(choice[0] < _IN_FANS, in_fan, x)
        if not self.axis.periodic:
            x[:, 0:_WALL_POINTS:2] = self.axis.at(_OFF_WALL)
            x[:, 1:_WALL_POINTS:2] = self.axis.at(1 - _OFF_WALL)
        return [t, jumps.avoid(x)]

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> GasPoints:
        design, ansatz, (t, x) = self.design, self.ansatz, coordinates
        known = ansatz.scaffold(eps, *Dual.coordinates(coordinates))
        a, relaxation = known.uncollided, known.relaxation
        share = (1 - a) ** 0.5 / design.amplitude
        duration = t.clamp(max=design.time_scale) if design.sites else design.time_scale
        balance_weight, weak = share * duration * ansatz.per_moment, None
        if design.shocks:  # the pointwise balance where fronts are wide, the weak one where thin
            kinetic_weight = share
            balance_weight *= (_WIDE_FRONTS * relaxation / t).clamp(max=1)
            weak = WeakPoints(ansatz.conserved(x), _WEAK / (1 + _WEAK_FADE * (relaxation / t) ** 2))
        else:
            boost = (relaxation + _BOOST_FROM * duration) / (relaxation + _BOOST_UNTIL * duration)
            kinetic_weight = share * (boost * _KINETIC)
        return GasPoints(
            known=known,
            free_moments=ansatz.free.moments(t, x, a),
            free=self._free_on_nodes(t, x) if self.problem.physics.tau.constant is None else None,
            exchange=a / relaxation,
            balance_weight=balance_weight,
            kinetic_weight=kinetic_weight,
            weak=weak,
            ends=None if self.axis.periodic else self._ends(t, x, share, relaxation),
        ).single()

    def _free_on_nodes(self, t: Tensor, x: Tensor) -> Tensor:
        """Without thin sheets, which a node would hit rarely and then with a huge value."""
        spans = self.design.spans
        nodes = self.nodes.double() if spans else self.nodes
        return halves(*self.ansatz.free.distribution(t, x, nodes, spans), self.gas.dims)

    def _ends(self, *everywhere: Tensor) -> OutflowPoints:
        t, x, share, relaxation = (values[:, :_WALL_POINTS] for values in everywhere)
        return OutflowPoints(
            inward=(self.axis.at(0.5) - x).sign(),
            particle_weight=_OUTFLOW * share * relaxation,
            wave_weight=_OUTFLOW * share * self.design.time_scale * (1 - relaxation / t),
        )

    def residuals(self, decoder: Decoder, points: GasPoints) -> Residuals:
        return self.equations(points, self.ansatz.collided(decoder, points.known))

    def equations(self, points: GasPoints, state: Collided) -> Residuals:
        h, (h_t, h_x), collided = self._on_nodes(state)
        transport = torch.addcmul(h_t, h_x, self.speeds)
        moments = torch.lerp(collided, points.free_moments, points.known.uncollided)
        relative = moments[..., :1].detach() ** -0.5

        collision = self._collision(points, h, moments)
        kinetic = (points.known.relaxation * transport - collision) @ self.test
        source = points.exchange * (points.free_moments - collided)[..., :3]
        balance = (transport @ self.invariants - source) * points.balance_weight
        if points.weak is not None and state.potential is not None:
            weak = self.weak_balance(points.weak.conserved, state.potential, moments)
            balance = torch.cat([balance, weak * points.weak.weight], -1)
        residuals = {
            "conservation": balance * relative,
            "kinetic": kinetic * (points.kinetic_weight * relative),
        }
        if points.ends is not None:
            residuals["boundary"] = self._outflow(points.ends, state.primitives, h_x)
        return residuals

    def _on_nodes(self, state: Collided) -> tuple[Tensor, Tensor, Tensor]:
        """h on the velocity grid, its slopes, and its five moments."""
        gas, deviation, (log_rho, u, log_T) = self.gas, state.deviation, state.primitives.split(1)
        rho, T = log_rho.value.exp(), log_T.value.exp()
        equilibrium = maxwellian(rho, u.value, T, self.nodes)
        peculiar = self.nodes - u.value
        pull = peculiar / T
        growth = torch.addcmul(log_rho.slope, u.slope, pull)
        slope = equilibrium * torch.addcmul(growth, log_T.slope, pull * peculiar - 1, value=0.5)
        if gas.dims > 1:
            slope = torch.cat([slope, T * torch.addcmul(slope, log_T.slope, equilibrium)], -1)
        moments = gas.maxwellian_moments(rho, u.value, T) + deviation.value @ self.ansatz.fluxes
        return halves(equilibrium, T, gas.dims) + deviation.value, slope + deviation.slope, moments

    def _collision(self, points: GasPoints, h: Tensor, moments: Tensor) -> Tensor:
        """r (G[f] − h) + (1 − r) a (f_free − h), given the moments of f."""
        gas = self.gas
        rho, u, T, longitudinal = gas.macroscopic(moments)
        along, across = gas.gaussian(T, longitudinal)
        collision = halves(maxwellian(rho, u, along, self.nodes), across, gas.dims) - h
        if points.free is None:
            return collision
        ratio = gas.collision_frequency(rho, T) / self.design.frequency
        return torch.lerp(points.known.uncollided * (points.free - h), collision, ratio)

    def weak_balance(self, initial: Tensor, potential: Dual, moments: Tensor) -> Tensor:
        """Conservation as Ψ_x = U − U₀ and Ψ_t = −F, which stays bounded inside a shock."""
        design, conserved = self.design, moments[..., :3]
        carried = torch.cat([moments[..., 1:2], moments[..., 3:]], -1)
        flux = self.gas.drift * conserved + self.gas.speed * carried
        rate, gradient = potential.slope
        mismatch = gradient - conserved + initial
        units = self.ansatz.per_moment / design.amplitude
        return torch.cat([(rate + flux) * (units / design.signal_speed), mismatch * units], -1)

    def _outflow(self, ends: OutflowPoints, primitives: Dual, h_x: Tensor) -> Tensor:
        """Zero gradient for what enters: particles in a rarefied gas, waves in a fluid."""
        gamma = self.problem.gamma
        particles = (ends.inward * self.speeds).relu() * self.norm * h_x[:, :_WALL_POINTS]
        _, u, log_T = primitives.value[:, :_WALL_POINTS].detach().split(1, -1)
        d_rho, d_u, d_T = primitives.slope[1, :, :_WALL_POINTS].split(1, -1)
        sound = (gamma * log_T.exp()).sqrt()
        squeeze, mach = (d_rho + d_T) / gamma, d_u / sound
        speeds = self.gas.drift + self.gas.speed * torch.cat([u - sound, u, u + sound], -1)
        waves = (ends.inward * speeds).relu() * torch.cat(
            [squeeze - mach, squeeze - d_rho, squeeze + mach], -1
        )
        return torch.cat([particles * ends.particle_weight, waves * ends.wave_weight], -1)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v)
