"""The APNN for BGK and ES-BGK.

The distribution is f = a f_free + (1 − a) h. The share a = exp(−τ₀t/ε) has not collided and is
known in closed form. With λ = ε(1 − a)/τ₀ and r = τ/τ₀, the collided part obeys

    λ (h_t + v h_x) + a h = r (G[f] − (1 − a) h) + (1 − r) a f_free.

The network gives h as a Maxwellian plus a deviation without mass, momentum or energy, so moment
consistency is exact. In 2 and 3 velocity dimensions, h has a second half: the transverse energy.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.data import GasData, halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import (
    PAST_THE_END,
    Formulation,
    Points,
    Residuals,
    single_precision,
)
from kinetic.neural.parts.geometry import Steps, differentiate, pick, without_moments
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.problems import GasProblem
from kinetic.results import Velocities

VISCOSITY_FLOOR = 0.005  # with shocks, λ is at least this share of t
_BREAKING = 1.3  # t_final over the time in which smooth data break, above which shocks are expected
_WALL_POINTS = 8


class GasFormulation(Formulation):
    def __init__(self, problem: GasProblem, device: str) -> None:
        super().__init__(device)
        self.problem, self.data = problem, GasData(problem, device)
        data = self.data
        self.axis, self.dims = data.axis, data.dims
        self.shocks = bool(data.jumps) or data.steepening > _BREAKING
        self.time_scale = min(problem.t_final, 2 / (data.wavenumber * data.signal_speed))
        sites = self.tensor(data.jumps)
        self.jumps = Steps(data.primitives, self.axis, sites)
        self.conserved_jumps = Steps(data.conserved, self.axis, sites).sizes
        self._build_velocity_grid()

        self.velocities = data.drift + data.speed * data.nodes
        self.terms = ("conservation", "kinetic") + ("boundary",) * (not problem.periodic)
        self.cube_dimensions = 2 + bool(data.jumps)
        self.outputs = [3, self.basis.shape[0], 3 * self.shocks]
        space = 2 * self.axis.harmonics(data.wavenumber) if problem.periodic else 1
        self.architecture = Architecture(
            {"decoder": (7 + space + 2 * len(data.jumps), sum(self.outputs))},
            transition=self.time_scale * data.frequency * 0.3,
            output_gain=0.1,
        )
        self.steps = 12_000 if self.shocks else 10_000

    def _build_velocity_grid(self) -> None:
        data, single = self.data, partial(self.tensor, dtype=torch.float32)
        moments = moment_matrix(data.nodes, self.dims)
        w = np.resize(data.nodes, len(moments))
        envelope = np.exp(-0.3 * w**2 / data.hot)
        self.nodes, self.speeds = single(data.nodes), single(data.drift + data.speed * w)
        self.basis = single(0.3 * without_moments(moments[:, :3], envelope))
        self.invariants, self.fluxes = single(moments[:, :3]), single(moments * [0, 0, 0, 1, 1])
        self.units = single([1, 1, 1 / (self.dims + 1)])
        # The kinetic residual is measured at each node, and again in its stress and heat flux,
        # through which it acts on the conserved moments.
        norm = (1 + 0.5 * w**2 / data.hot) * np.sqrt(w[1] - w[0])
        closure = moments[:, 3:] - moments[:, [2, 1]] * [1 / self.dims, self.dims + 2]
        self.norm = single(norm)
        self.test = single(np.hstack([np.diag(norm), closure * 0.25]))

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        when, where, *choice = unit.split(1, -1)
        t, x = self.problem.t_final * (1e-4 + when * PAST_THE_END), self.axis.at(where)
        if choice:  # most points go into the fans that spread from the jumps
            offset = torch.erfinv(2 * where - 1) * self.data.signal_speed * t
            in_fan = self.axis.wrap(pick(choice[0] / 0.75, self.jumps.sites) + offset)
            x = torch.where(choice[0] < 0.75, in_fan, x)
        if not self.axis.periodic:
            x[:, 0:_WALL_POINTS:2] = self.axis.at(1e-6)
            x[:, 1:_WALL_POINTS:2] = self.axis.at(1 - 1e-6)
        return [t, self.jumps.avoid(x)]

    def _ansatz(self, eps: Tensor, t: Dual, x: Dual) -> Points:
        """The network's inputs, and the known functions that its outputs are scaled by and
        added to. The initial data are built in: the network's share vanishes at t = 0."""
        data = self.data
        collisions = t * (data.frequency / eps)
        rarefaction = collisions.rise() / collisions  # λ/t: 1 in free flight, 0 in a fluid
        if self.shocks:
            rarefaction = (rarefaction.square() + VISCOSITY_FLOOR**2).sqrt()
        relaxation = rarefaction * t
        base = differentiate(data.primitives, [self.axis], [x])
        envelope = growth = (t / self.time_scale).rise()
        deviation_size = relaxation / (relaxation + self.time_scale)
        if self.shocks:
            deviation_size += growth * 0.2
        kinks = x.constant(x.value.new_zeros(3))
        features = [self.axis.features(x, data.wavenumber), growth]
        if data.jumps:
            fan = t * data.signal_speed
            similarity = self.axis.offset(x, self.jumps.sites) / fan
            bump = (similarity.square() * 0.25).decay()
            base += self.jumps.smoothing(similarity)
            envelope += bump.sum()
            deviation_size += bump.sum() * (rarefaction * 0.5 + 0.2)
            features += [bump, bump * similarity * 8]
            # The kinks of Ψ that cancel the jumps of U₀.
            kinks = (((similarity.abs() * 4).decay() + 1).log() * fan * 0.25) @ self.conserved_jumps
        clock = t * (2 / self.problem.t_final) - 1
        features += [
            clock,
            rarefaction,
            rarefaction.sqrt(),
            base / data.amplitude,
        ]
        points = {
            "features": Dual.cat(features),
            "uncollided": collisions.decay().value,
            "relaxation": relaxation.value,
            "base": base,
            "envelope": envelope * data.amplitude,
            "deviation_size": deviation_size * data.amplitude,
        }
        if self.shocks:
            reach = self.time_scale * data.signal_speed * data.amplitude
            points |= {"potential_size": growth * (reach / self.units), "kinks": kinks}
        return points

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        data, (t, x) = self.data, coordinates
        points = self._ansatz(eps, *Dual.coordinates(coordinates))
        a, relaxation = points["uncollided"], points["relaxation"]
        # Weights turn each residual into the relative error that it would cause in f.
        share = (1 - a) ** 0.5 / data.amplitude
        duration = t.clamp(max=self.time_scale) if data.jumps else self.time_scale
        # As λ → 0 the boost keeps the Chapman–Enskog relation, and so the heat flux, in the loss.
        boost = (relaxation + 0.3 * duration) / (relaxation + 0.03 * duration)
        points |= {
            "free": data.streamed_moments(t, x, a),
            "exchange": a / relaxation,
            "balance_weight": share * duration * self.units,
            "kinetic_weight": share * (1 if self.shocks else boost * 2.5),
        }
        if self.shocks:  # the pointwise balance where fronts are wide, the weak one where thin
            points["balance_weight"] *= (10 * relaxation / t).clamp(max=1)
            points["weak_weight"] = 3 / (1 + 30 * (relaxation / t) ** 2)
            points["conserved"] = data.conserved(x)
        if self.problem.physics.tau.constant is None:
            points["streamed"] = halves(*data.streamed(t, x, self.nodes), self.dims)
        if not self.axis.periodic:
            inward = (self.axis.at(0.5) - x).sign()
            for name, value in {
                "inward": inward,
                "particle_weight": 0.2 * share * relaxation,
                "wave_weight": 0.2 * share * self.time_scale * (1 - relaxation / t),
            }.items():
                points[name] = value[:, :_WALL_POINTS]
        return single_precision(points)

    def _state(self, decoder: Decoder, points: Points) -> tuple[Dual, Dual, Dual | None]:
        change, modes, potential = decoder(points["features"]).split(self.outputs)
        return (
            change * points["envelope"] + points["base"],
            (modes * points["deviation_size"]) @ self.basis,
            potential * points["potential_size"] + points["kinks"] if self.shocks else None,
        )

    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        return self.equations(points, *self._state(decoder, points))

    def _collided(self, primitives: Dual, deviation: Dual) -> tuple[Tensor, Tensor, Tensor]:
        """h on the velocity grid, its slopes, and its five moments."""
        log_rho, u, log_T = primitives.split(1)
        rho, T = log_rho.value.exp(), log_T.value.exp()
        equilibrium = maxwellian(rho, u.value, T, self.nodes)
        peculiar = self.nodes - u.value
        pull = peculiar / T
        growth = torch.addcmul(log_rho.slope, u.slope, pull)
        slope = equilibrium * torch.addcmul(growth, log_T.slope, pull * peculiar - 1, value=0.5)
        if self.dims > 1:
            slope = torch.cat([slope, T * torch.addcmul(slope, log_T.slope, equilibrium)], -1)
        moments = self.data.maxwellian_moments(rho, u.value, T) + deviation.value @ self.fluxes
        return halves(equilibrium, T, self.dims) + deviation.value, slope + deviation.slope, moments

    def equations(
        self, points: Points, primitives: Dual, deviation: Dual, potential: Dual | None
    ) -> Residuals:
        """The residuals of h, given as (log ρ, u, log T) and a deviation from that Maxwellian.

        With shocks, `potential` is Ψ with Ψ_x = U − U₀, for the conserved moments U of f.
        """
        data, tau, a = self.data, self.problem.physics.tau, points["uncollided"]
        h, (h_t, h_x), collided = self._collided(primitives, deviation)
        transport = torch.addcmul(h_t, h_x, self.speeds)
        moments = torch.lerp(collided, points["free"], a)
        rho, u, T, longitudinal = data.macroscopic(moments)
        along, across = data.gaussian(T, longitudinal)
        collision = halves(maxwellian(rho, u, along, self.nodes), across, self.dims) - h
        if tau.constant is None:
            ratio = tau(rho=rho * data.density, T=T * data.speed**2) / data.frequency
            collision = torch.lerp(a * (points["streamed"] - h), collision, ratio)
        kinetic = (points["relaxation"] * transport - collision) @ self.test
        relative = rho.detach() ** -0.5

        source = points["exchange"] * (points["free"] - collided)[..., :3]
        balance = (transport @ self.invariants - source) * points["balance_weight"]
        if potential is not None:
            balance = torch.cat(
                [balance, self._weak_balance(points, potential, moments) * points["weak_weight"]],
                -1,
            )
        residuals = {
            "conservation": balance * relative,
            "kinetic": kinetic * (points["kinetic_weight"] * relative),
        }
        if not self.axis.periodic:
            residuals["boundary"] = self._outflow(points, primitives, h_x)
        return residuals

    def _weak_balance(self, points: Points, potential: Dual, moments: Tensor) -> Tensor:
        """Conservation as Ψ_x = U − U₀ and Ψ_t = −F, which stays bounded inside a shock."""
        data, conserved = self.data, moments[..., :3]
        carried = torch.cat([moments[..., 1:2], moments[..., 3:]], -1)
        flux = data.drift * conserved + data.speed * carried
        rate, gradient = potential.slope
        mismatch = gradient - conserved + points["conserved"]
        units = self.units / data.amplitude
        return torch.cat([(rate + flux) * (units / data.signal_speed), mismatch * units], -1)

    def _outflow(self, points: Points, primitives: Dual, h_x: Tensor) -> Tensor:
        """Zero gradient for what enters: particles in a rarefied gas, waves in a fluid."""
        inward, gamma = points["inward"], self.problem.gamma
        particles = (inward * self.speeds).relu() * self.norm * h_x[:, :_WALL_POINTS]
        _, u, log_T = primitives.value[:, :_WALL_POINTS].detach().split(1, -1)
        d_rho, d_u, d_T = primitives.slope[1, :, :_WALL_POINTS].split(1, -1)
        sound = (gamma * log_T.exp()).sqrt()
        squeeze, mach = (d_rho + d_T) / gamma, d_u / sound
        speeds = self.data.drift + self.data.speed * torch.cat([u - sound, u, u + sound], -1)
        waves = (inward * speeds).relu() * torch.cat(
            [squeeze - mach, squeeze - d_rho, squeeze + mach], -1
        )
        return torch.cat([particles * points["particle_weight"], waves * points["wave_weight"]], -1)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        data = self.data
        t = coordinates[0].clamp(min=1e-12 * eps.clamp(max=self.time_scale))
        x = self.jumps.avoid(coordinates[1])
        points = self._ansatz(eps, *Dual.coordinates([t, x], differentiate=False))
        # In float64: the heat flux is a difference of order ε between moments of order 1.
        change, modes, _ = decoder(points["features"]).value.double().split(self.outputs, -1)
        log_rho, u, log_T = (change * points["envelope"].value + points["base"].value).split(1, -1)
        deviation = (modes * points["deviation_size"].value) @ self.basis.double()
        collided = data.maxwellian_moments(log_rho.exp(), u, log_T.exp())
        collided += deviation @ self.fluxes.double()
        a = points["uncollided"]
        fields = data.report(torch.lerp(collided, data.streamed_moments(t, x, a).double(), a), eps)
        if isinstance(v, np.ndarray):
            w = self.tensor((v - data.drift) / data.speed)
            h = maxwellian(log_rho.exp(), u, log_T.exp(), w)
            h += applied(deviation[..., : len(self.nodes)], between_even_nodes(self.velocities, v))
            fields["f"] = torch.lerp(h, data.streamed(t, x, w)[0], a) * (data.density / data.speed)
        return fields
