"""The residuals of BGK and ES-BGK, and their weights.

With f = a f_free + (1 − a) h, λ = ε(1 − a)/τ₀ and r = τ/τ₀, the collided part obeys

    λ (h_t + v h_x) + a h = r (G[f] − (1 − a) h) + (1 − r) a f_free.

With shocks, conservation also enters in weak form, as Ψ_x = U − U₀ and Ψ_t = −F + ν U_x. The
viscosity ν = ℓ² max(−u_x, 0) of von Neumann and Richtmyer gives a shock a width that can be fitted,
and leaves contacts and rarefactions alone. Its length ℓ shrinks during training.

Weights turn each residual into the relative error that it would cause in f.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.ansatz import Collided, GasAnsatz, GasScaffold
from kinetic.neural.gas.design import COLLIDED, GasDesign, collided_design
from kinetic.neural.gas.scaled import halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import PAST_THE_END, Formulation, Points, Residuals
from kinetic.neural.parts.geometry import pick
from kinetic.neural.parts.network import Decoder
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_EARLIEST = 1e-4  # of t_final: slopes in a fan grow as 1/t
_IN_FANS = 0.8  # the share of the points that go into the fans, where the solution changes
_FAN_WIDTH, _FLIGHT_WIDTH = 1.0, 1.0  # of those points in spreads, and what free flight adds to it
_AT_ENDS, _OFF_WALL = 0.04, 1e-6  # of the points lie this share of the axis inside the ends

_TAILS = 0.5  # nodes count 1 + v²/(2T) times, for the energy that they carry
_CLOSURE = 0.5  # stress and heat flux, whose tests are several times a node's in norm
_KINETIC = 2.5  # against conservation, for smooth data; in a shock it would smear the front
# As λ → 0 the kinetic residual is of order λ. Raising its weight tenfold between these shares of
# the time scale keeps the Chapman–Enskog relation, and so the heat flux, in the loss.
_BOOST_FROM, _BOOST_UNTIL = 0.3, 0.03
_WEAK, _WEAK_FADE = 2, 30  # the weak form's weight halves at λ/t = 0.18
_POINTWISE = 0.5  # of its full weight is left to the pointwise balance in a fluid
_WIDE_FRONTS = 10  # it has all of it where λ is over a tenth of t
_SQUEEZE = 0.1  # −t u_x at which that balance has half its weight, and a shock begins
_ENTROPY, _CORE = 1.0, 20
_SHOCK_LENGTH = 0.04, 0.005  # ℓ over the fan, at the start of training and at its end
_LEAST_RELAXATION = 1e-3, 1e-5  # and the least λ/t
_OUTFLOW = 1.0
_KINETIC_WITH_SHOCKS = 1.5
_RELATIVE = 0.5
_AT_FIRST = 0.2
_OUTSIDE = 1
_THINNEST, _COLDEST, _LASTING = 0.05, 0.2, 0.5


@dataclass
class ShockPoints(Points):
    conserved: Tensor  # U₀
    weight: Tensor
    viscosity: Tensor  # ℓ², for u in the design's units
    squeeze: Tensor  # the u_x at which a shock begins, inverted


@dataclass
class OutflowPoints(Points):
    inward: Tensor  # 0 away from the ends
    particle_weight: Tensor
    wave_weight: Tensor


@dataclass
class GasPoints(Points):
    known: GasScaffold
    free_moments: Tensor
    free: Tensor | None  # f_free on the nodes, where τ varies
    relaxation: Tensor  # λ, with its floor
    exchange: Tensor  # a/λ, the rate at which h is replaced by particles that just collided
    balance_weight: Tensor
    kinetic_weight: Tensor
    shocks: ShockPoints | None
    ends: OutflowPoints | None


class GasFormulation(Formulation):
    name, design_type, recordable = COLLIDED, GasDesign, True
    design: GasDesign
    focus_cells = (4, 128)

    def __init__(self, problem: GasProblem, design: GasDesign, device: str) -> None:
        super().__init__(problem, design, device)
        self.ansatz = ansatz = GasAnsatz(problem, design, device)
        self.gas, self.axis = ansatz.gas, ansatz.axis
        self.architecture, self.velocities = ansatz.architecture, ansatz.velocities
        self.terms = ("conservation", "kinetic") + ("boundary",) * (not problem.periodic)

        single, dims = partial(self.tensor, dtype=torch.float32), self.gas.dims
        moments = moment_matrix(ansatz.w, dims)
        w = np.resize(ansatz.w, len(moments))
        self.nodes, self.speeds = single(ansatz.w), single(self.gas.drift + self.gas.speed * w)
        # The kinetic residual is measured at each node, and again in its stress and heat flux,
        # through which it acts on the conserved moments.
        norm = (1 + _TAILS * np.resize(ansatz.tails, len(w))) * np.sqrt(w[1] - w[0])
        closure = moments[:, 3:] - moments[:, [2, 1]] * [1 / dims, dims + 2]
        self.norm, self.closure = single(norm), single(closure)

    @classmethod
    def design_for(cls, problem: GasProblem, settings: Settings) -> GasDesign:
        return collided_design(problem)

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        """The ends and each fan have a stretch of the second number to themselves."""
        start, (when, where) = self.ansatz.start, unit.split(1, -1)
        t = self.problem.t_final * (_EARLIEST + when * PAST_THE_END)
        ends = 0 if self.axis.periodic else _AT_ENDS
        share = (where - ends / 2) / (1 - ends)
        x = self.axis.at(share.clamp(_OFF_WALL, 1 - _OFF_WALL) if ends else share)
        if fans := len(self.design.fans):
            choice = share / _IN_FANS
            rarefaction = 1 / (1 + t * self.design.frequency / eps)
            reach = torch.erfinv((2 * (choice * fans).frac() - 1).clamp(-0.9999, 0.9999))
            reach = reach * (_FAN_WIDTH + _FLIGHT_WIDTH * rarefaction.sqrt())
            in_fan = pick(choice, start.sites + t * (start.speeds + reach * start.spreads))
            even = self.axis.at((share - _IN_FANS) / (1 - _IN_FANS))
            inside = torch.where(choice < 1, self.axis.wrap(in_fan), even)
            x = torch.where((share > 0) & (share < 1), inside, x)
        return [t, start.jumps.avoid(x)]

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> GasPoints:
        return self.prepare_eased(eps, coordinates, 0.0)

    def prepare_eased(self, eps: Tensor, coordinates: list[Tensor], ease: float) -> GasPoints:
        design, ansatz, (t, x) = self.design, self.ansatz, coordinates
        known = ansatz.scaffold(eps, *Dual.coordinates(coordinates))
        a, relaxation, shocks = known.uncollided, known.relaxation, None
        share = (1 - a) ** 0.5 / design.amplitude
        duration = t.clamp(max=design.time_scale) if design.fans else design.time_scale
        lasting = duration * (t / duration).clamp(min=1) ** _LASTING
        if design.fans:  # outside them an error lasts to the end
            lasting = 1 / (known.in_fans / lasting + _OUTSIDE / self.problem.t_final * (1 - known.in_fans).relu())
        balance_weight = share * lasting
        if design.shocks:
            length, floor = (
                first**ease * last ** (1 - ease) for first, last in (_SHOCK_LENGTH, _LEAST_RELAXATION)
            )
            relaxation, flown = relaxation.hypot(floor * t), t * design.spread
            fan = flown / (1 + flown / self.axis.length)
            kinetic_weight, rarefaction = share * _KINETIC_WITH_SHOCKS, relaxation / t
            balance_weight *= (_POINTWISE + _WIDE_FRONTS * rarefaction).clamp(max=1) * _AT_FIRST**ease
            shocks = ShockPoints(
                conserved=ansatz.start.conserved(x),
                weight=_WEAK / (1 + _WEAK_FADE * rarefaction**2),
                viscosity=(length * fan) ** 2 * self.gas.speed * (1 - a),
                squeeze=t * self.gas.speed / (_SQUEEZE + _WIDE_FRONTS * rarefaction),
            )
        else:
            boost = (relaxation + _BOOST_FROM * duration) / (relaxation + _BOOST_UNTIL * duration)
            kinetic_weight = share * (boost * _KINETIC)
        return GasPoints(
            known=known,
            free_moments=ansatz.free.moments(t, x, a),
            free=self._free_on_nodes(t, x) if self.problem.physics.tau.constant is None else None,
            relaxation=relaxation,
            exchange=a / relaxation,
            balance_weight=balance_weight,
            kinetic_weight=kinetic_weight,
            shocks=shocks,
            ends=None if self.axis.periodic else self._ends(t, x, share, relaxation),
        ).single()

    def _free_on_nodes(self, t: Tensor, x: Tensor) -> Tensor:
        """Without thin sheets, which a node would hit rarely and then with a huge value."""
        spans = self.design.spans
        nodes = self.nodes.double() if spans else self.nodes
        return halves(*self.ansatz.free.distribution(t, x, nodes, spans), self.gas.dims)

    def _ends(self, t: Tensor, x: Tensor, share: Tensor, relaxation: Tensor) -> OutflowPoints:
        centred = self.axis.centred(x)
        return OutflowPoints(
            inward=-centred.sign() * (centred.abs() > 1 - 4 * _OFF_WALL),
            particle_weight=_OUTFLOW * share * relaxation,
            wave_weight=_OUTFLOW * share * self.design.time_scale * (1 - relaxation / t),
        )

    def residuals(self, decoder: Decoder, points: GasPoints) -> Residuals:
        return self.equations(points, self.ansatz.collided(decoder, points.known))

    def equations(self, points: GasPoints, state: Collided) -> Residuals:
        gas, (log_rho, u, log_T) = self.gas, state.primitives.split(1)
        collided = gas.maxwellian_moments(log_rho.exp(), u, log_T.exp())
        collided += state.deviation @ self.ansatz.fluxes
        moments = torch.lerp(collided.value, points.free_moments, points.known.uncollided)
        local = gas.macroscopic(moments)
        density, speed, heat = (part.detach() for part in local[:3])
        relative, heat = (density + _THINNEST) ** -_RELATIVE, heat + _COLDEST

        h, (h_t, h_x) = self._on_nodes(state)
        transport = torch.addcmul(h_t, h_x, self.speeds)
        kinetic = points.relaxation * transport - self._collision(points, h, local)
        stress, carried = (kinetic @ self.closure).split(1, -1)
        tests = kinetic * self.norm, stress / heat * _CLOSURE, (carried - 2 * speed * stress) * heat**-1.5 * _CLOSURE
        kinetic = torch.cat(tests, -1)
        rate, gradient = collided.slope
        source = points.exchange * (points.free_moments - collided.value)
        balance = self._in_local_units((rate - source)[..., :3] + gas.flux(gradient), speed, heat)
        balance = balance * (points.balance_weight * relative)
        if (shocks := points.shocks) is not None and state.potential is not None:
            squeeze = (-u.slope[1]).relu()
            diffused = gradient[..., :3] * (shocks.viscosity * squeeze)
            weak = self.weak_balance(shocks.conserved, state.potential, moments, diffused)
            steepness = (squeeze.detach() * shocks.squeeze) ** 2
            mass, _, heating = balance.split(1, -1)
            entropy = (heating * (gas.dims / 2) ** 0.5 - mass) * _ENTROPY / (1 + steepness / _CORE**2)
            balance = torch.cat([balance / (1 + steepness), weak * shocks.weight, entropy], -1)
        residuals = {
            "conservation": balance,
            "kinetic": kinetic * (points.kinetic_weight * relative),
        }
        if points.ends is not None:
            residuals["boundary"] = self._outflow(points.ends, state.primitives, h_x)
        return residuals

    def _in_local_units(self, change: Tensor, u: Tensor, T: Tensor) -> Tensor:
        """A change of mass, momentum and energy, as one of ρ, of u over √T, and of log T."""
        dims, (mass, momentum, energy) = self.gas.dims, change.split(1, -1)
        push = momentum - u * mass
        heating = (energy - u * (momentum + push)) / T - dims * mass
        return torch.cat([mass, push * T.rsqrt(), heating / (2 * dims) ** 0.5], -1)

    def _on_nodes(self, state: Collided) -> tuple[Tensor, Tensor]:
        """h on the velocity grid, and its slopes."""
        gas, deviation, (log_rho, u, log_T) = self.gas, state.deviation, state.primitives.split(1)
        rho, T = log_rho.value.exp(), log_T.value.exp()
        equilibrium = maxwellian(rho, u.value, T, self.nodes)
        peculiar = self.nodes - u.value
        pull = peculiar * (1 / T)
        growth = torch.addcmul(log_rho.slope, u.slope, pull)
        slope = equilibrium * torch.addcmul(growth, log_T.slope, pull * peculiar - 1, value=0.5)
        if gas.dims > 1:
            slope = torch.cat([slope, T * torch.addcmul(slope, log_T.slope, equilibrium)], -1)
        return halves(equilibrium, T, gas.dims) + deviation.value, slope + deviation.slope

    def _collision(self, points: GasPoints, h: Tensor, local: Sequence[Tensor]) -> Tensor:
        """r (G[f] − h) + (1 − r) a (f_free − h), given ρ, u, T and Θ₁₁ of f."""
        gas, (rho, u, T, longitudinal) = self.gas, local
        along, across = gas.gaussian(T, longitudinal)
        collision = halves(maxwellian(rho, u, along, self.nodes), across, gas.dims) - h
        if points.free is None:
            return collision
        ratio = gas.collision_frequency(rho, T) / self.design.frequency
        return torch.lerp(points.known.uncollided * (points.free - h), collision, ratio)

    def weak_balance(
        self, initial: Tensor, potential: Dual, moments: Tensor, diffused: Tensor
    ) -> Tensor:
        """The residuals of Ψ_t and Ψ_x, which stay bounded inside a shock. The first is taken in
        the frame of the gas's drift."""
        rate, gradient = potential.slope
        mismatch = gradient - moments[..., :3] + initial
        imbalance = rate + self.gas.flux(moments) - diffused + mismatch * self.gas.drift
        units = self.ansatz.per_moment / self.design.amplitude
        return torch.cat([imbalance * (units / self.design.spread), mismatch * units], -1)

    def _outflow(self, ends: OutflowPoints, primitives: Dual, h_x: Tensor) -> Tensor:
        """Zero gradient for what enters: particles in a rarefied gas, waves in a fluid."""
        gamma = self.problem.gamma
        particles = (ends.inward * self.speeds).relu() * self.norm * h_x
        _, u, log_T = primitives.value.detach().split(1, -1)
        d_rho, d_u, d_T = primitives.slope[1].split(1, -1)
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
