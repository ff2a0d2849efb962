"""The residuals of BGK and ES-BGK, and their weights.

With f = a f_free + (1 − a) h, λ = ε(1 − a)/τ₀ and r = τ/τ₀, the collided part obeys

    λ (h_t + v h_x) + a h = r (G[f] − (1 − a) h) + (1 − r) a f_free.

Its moments give the balance of mass, momentum and energy, in closed form for the Maxwellian part.
Weights turn each residual into the relative error that it would cause in f.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas import placement, shocks
from kinetic.neural.gas.ansatz import Collided, GasAnsatz, GasScaffold
from kinetic.neural.gas.boundaries import OutflowPoints, outflow
from kinetic.neural.gas.design import COLLIDED, GasDesign, collided_design
from kinetic.neural.gas.general.design import general_design, is_general
from kinetic.neural.gas.general.losses import GeneralGas
from kinetic.neural.gas.scaled import halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Design, Formulation, Points, Residuals
from kinetic.neural.parts.geometry import inward
from kinetic.neural.parts.network import Decoder
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_TAILS = 0.5  # nodes count 1 + v²/(2T) times, for the energy that they carry
_CLOSURE = 0.5  # stress and heat flux, whose tests are several times a node's in norm
_THINNEST, _COLDEST = 0.05, 0.2  # of the mean ρ and T: residuals are relative down to these
# As λ → 0 the kinetic residual is of order λ. Raising its weight below a share of the time scale,
# and until another, keeps the Chapman–Enskog relation, and so the heat flux, in the loss.
_BOOST_FROM = 0.3
_SMOOTH, _WITH_SHOCKS = (2.5, 0.03), (1.2, 0.1)  # its weight, and that other share
# Without viscosity, a steepening wave magnifies an error. That counts this much more below this λ
# over the time scale, which draws more of the ε there.
_UNDAMPED, _INVISCID = 1.0, 3e-3
_ERROR = 1.5  # for each unit of residual and of amplitude

_STEPS = 38_000
_GENTLE, _GENTLE_STEPS = 0.5, 12_000  # waves that get less than this far toward breaking need fewer
_STEPS_WITH_SHOCKS = 26_000  # each costs more
# A step costs as much as this many nodes, and its own. So many of both take about three minutes.
_NODES_A_STEP, _NODE_STEPS = 60, 4_600_000


@dataclass
class GasPoints(Points):
    known: GasScaffold
    free_moments: Tensor
    free: Tensor | None  # f_free on the nodes, where τ varies
    x: Tensor | None  # where τ depends on it
    relaxation: Tensor  # λ, with its floor
    exchange: Tensor  # a/λ, the rate at which h is replaced by particles that just collided
    balance_weight: Tensor
    kinetic_weight: Tensor
    near_shocks: shocks.ShockPoints | None
    ends: OutflowPoints | None


class GasFormulation(Formulation):
    name, design_type, recordable = COLLIDED, GasDesign, True
    alternatives = (GeneralGas,)
    design: GasDesign
    width, focus_cells, label_weight = 64, (4, 128), 10.0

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
        self.norm, self.closure = single(norm), single(closure * _CLOSURE)
        self.steps = _GENTLE_STEPS if design.steepening < _GENTLE else _STEPS
        self.steps = _STEPS_WITH_SHOCKS if design.shocks else self.steps
        self.steps = min(self.steps, _NODE_STEPS // (len(w) + _NODES_A_STEP))

    @classmethod
    def design_for(cls, problem: GasProblem, settings: Settings) -> Design:
        return general_design(problem) if is_general(problem) else collided_design(problem)

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        return placement.place(self.ansatz.start, eps, unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> GasPoints:
        return self.prepare_eased(eps, coordinates, 0.0)

    def prepare_eased(self, eps: Tensor, coordinates: list[Tensor], ease: float) -> GasPoints:
        design, ansatz, (t, x) = self.design, self.ansatz, coordinates
        known = ansatz.scaffold(eps, *Dual.coordinates(coordinates))
        a, relaxation, near_shocks = known.uncollided, known.relaxation, None
        share, lasting = (1 - a) ** 0.5 / design.amplitude, torch.full_like(t, design.time_scale)
        (weight, until), rarefaction = _SMOOTH, relaxation / design.time_scale
        if not design.shocks:
            share = share * (1 + _UNDAMPED / (1 + rarefaction / _INVISCID))
        else:
            relaxation = shocks.floored(relaxation, t, ease)
            (weight, until), rarefaction = _WITH_SHOCKS, relaxation / t
            near_shocks = shocks.prepare(ansatz, t, x, rarefaction, known, ease)
        if design.fans:  # outside them an error lasts to the end
            outside = (1 - known.in_fans).relu() / self.problem.t_final
            lasting = 1 / (known.in_fans / t.minimum(lasting) + outside)
        ends = OutflowPoints(
            inward=inward(self.axis, x),
            particle_weight=share * relaxation,
            wave_weight=share * design.time_scale * (1 - relaxation / t),
        )
        return GasPoints(
            known=known,
            free_moments=ansatz.free.moments(t, x, a),
            free=self._free_on_nodes(t, x) if self.problem.physics.tau.constant is None else None,
            x=x if "x" in self.problem.physics.tau.variables else None,
            relaxation=relaxation,
            exchange=a / relaxation,
            balance_weight=share * lasting,
            kinetic_weight=share * weight * (rarefaction + _BOOST_FROM) / (rarefaction + until),
            near_shocks=near_shocks,
            ends=None if self.axis.periodic else ends,
        ).single()

    def _free_on_nodes(self, t: Tensor, x: Tensor) -> Tensor:
        """Without thin sheets, which a node would hit rarely and then with a huge value."""
        spans = self.design.spans
        nodes = self.nodes.double() if spans else self.nodes
        return halves(*self.ansatz.free.distribution(t, x, nodes, spans), self.gas.dims)

    def residuals(self, decoder: Decoder, points: GasPoints) -> Residuals:
        return self.equations(points, self.ansatz.collided(decoder, points.known))

    def residuals_and_fields(
        self, decoder: Decoder, points: GasPoints, eps: Tensor, coordinates: list[Tensor]
    ) -> tuple[Residuals, dict[str, Tensor]]:
        state = self.ansatz.collided(decoder, points.known)
        moments = self._moments(points, state)[1]
        return self.equations(points, state), self.gas.report(moments, eps)

    def _moments(self, points: GasPoints, state: Collided) -> tuple[Dual, Tensor]:
        """The five of h, and those of f."""
        log_rho, u, log_T = state.primitives.split(1)
        collided = self.gas.maxwellian_moments(log_rho.exp(), u, log_T.exp())
        collided += state.deviation @ self.ansatz.fluxes
        return collided, torch.lerp(collided.value, points.free_moments, points.known.uncollided)

    def equations(self, points: GasPoints, state: Collided) -> Residuals:
        gas, (collided, moments) = self.gas, self._moments(points, state)
        local = gas.macroscopic(moments)
        rho, u, T = (part.detach() for part in local[:3])
        relative, T = (rho + _THINNEST).rsqrt(), T + _COLDEST

        h, (h_t, h_x) = self._on_nodes(state)
        transport = torch.addcmul(h_t, h_x, self.speeds)
        kinetic = points.relaxation * transport - self._collision(points, h, moments, local)
        stress, carried = (kinetic @ self.closure).split(1, -1)
        tests = kinetic * self.norm, stress / T, (carried - 2 * u * stress) * T**-1.5

        rate, gradient = collided.slope
        source = points.exchange * (points.free_moments - collided.value)
        balance = self._in_local_units((rate - source)[..., :3] + gas.flux(gradient), u, T)
        balance = balance * (points.balance_weight * relative)
        if (near := points.near_shocks) is not None and state.potential is not None:
            u_x = state.primitives.slope[1, ..., 1:2]
            weak = shocks.weak_balance(self.ansatz, near, state.potential, moments, u_x)
            balance = torch.cat([shocks.pointwise_balance(gas.dims, near, balance, u_x), weak], -1)
        residuals = {
            "conservation": balance,
            "kinetic": torch.cat(tests, -1) * (points.kinetic_weight * relative),
        }
        if (ends := points.ends) is not None:
            entering = (ends.inward * self.speeds).relu() * self.norm * h_x
            residuals["boundary"] = outflow(gas, ends, state.primitives, entering)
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

    def _collision(
        self, points: GasPoints, h: Tensor, moments: Tensor, local: Sequence[Tensor]
    ) -> Tensor:
        """r (G[f] − h) + (1 − r) a (f_free − h), given ρ, u, T and Θ₁₁ of f."""
        gas, (rho, u, T, longitudinal) = self.gas, local
        along, across = gas.gaussian(T, longitudinal)
        collision = halves(maxwellian(rho, u, along, self.nodes), across, gas.dims)
        if self.problem.model == "shakhov":
            collision = collision * gas.skewness(moments, self.nodes)
        collision = collision - h
        if points.free is None:
            return collision
        ratio = gas.collision_frequency(rho, T, points.x) / self.design.frequency
        return torch.lerp(points.known.uncollided * (points.free - h), collision, ratio)

    def finer(self) -> Formulation:
        flight = self.design.flight.replace(order=2 * self.design.flight.order)
        return type(self)(self.problem, self.design.replace(flight=flight), self.device)

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _ERROR * residual * self.design.amplitude * self.gas.density / size

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v, not self.static_shapes)
