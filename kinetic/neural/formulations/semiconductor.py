"""The micro–macro APNN for the Boltzmann–Poisson system.

The distribution is f = ρM + g with ⟨g⟩ = 0 and g of order ε, and the network has heads for φ, E
and the total current I. Mass conservation enters integrated once in x, as Ampère's law

    β E_t = J/ε − I,    I_x = 0,

which measures the stiff dielectric relaxation on its own scale. With Poisson's equation and the
kinetic residual, whose limit is J/ε = −θρ_x − ρE, the loss becomes that of drift–diffusion.
"""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.dual import Dual
from kinetic.neural.formulations.base import Formulation, Points, Residuals, single_precision
from kinetic.neural.formulations.device import Device
from kinetic.neural.formulations.geometry import Steps, differentiate
from kinetic.neural.formulations.tune import K
from kinetic.neural.network import Architecture, Decoder
from kinetic.problems import SemiconductorProblem

_WALL_POINTS = 12


class SemiconductorFormulation(Formulation):
    terms = ("kinetic", "conservation", "poisson", "boundary")
    cube_dimensions = 2

    def __init__(self, problem: SemiconductorProblem, device: str) -> None:
        super().__init__(device)
        self.problem, self.physics = problem, problem.physics
        self.scales = scales = Device(problem, device)
        self.axis, self.velocities = scales.axis, scales.velocities
        self.jumps = Steps(
            scales.doping, self.axis, self.tensor(self.axis.jumps([self.physics.doping]))
        )
        self.basis = K("gain", 0.3) * scales.massless
        self.norm = (1 + K("tail", 0.15) * scales.nodes**2) * scales.spacing**0.5

        # Collocation points crowd within a few Debye lengths of contacts and junctions.
        change = np.abs(np.diff(np.sqrt(scales.profile / scales.density), prepend=0, append=0))
        cells = np.arange(1 - len(change), len(change)) * (self.axis.length / len(scales.profile))
        crowd = np.convolve(change, np.exp(-np.abs(cells) / (2 * scales.debye_length)), "valid")
        mass = np.cumsum(crowd * K("crowd", 1) + crowd.mean())
        shares = np.linspace(0, 1, len(mass))
        self.quantiles = self.tensor(np.interp(shares, (mass - mass[0]) / np.ptp(mass), shares))

        self.outputs = [1, 1, 1, 1, len(scales.nodes)]
        one = self.tensor([[[1.0]]])
        probe = Dual.coordinates([one, one * self.axis.at(0.5)], differentiate=False)
        self.architecture = Architecture(
            {"decoder": (self._ansatz(one, *probe)["features"].value.shape[-1], sum(self.outputs))},
            transition=K("trans", 0.3) * math.sqrt(problem.t_final),
            output_gain=0.1,
        )
        self.steps, self.width = 14000, 64

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        when, where = unit.split(1, -1)
        cell = where * (len(self.quantiles) - 1)
        index = cell.long()
        x = self.axis.at(torch.lerp(self.quantiles[index], self.quantiles[index + 1], cell - index))
        x[:, 0:_WALL_POINTS:2] = self.axis.at(1e-6)
        x[:, 1:_WALL_POINTS:2] = self.axis.at(1 - 1e-6)
        return [self.problem.t_final * (1e-5 + 1.02 * when ** K("tp", 1.5)), self.jumps.avoid(x)]

    def _response_time(self, eps: Tensor, relaxation_time: Tensor | float) -> Tensor:
        """How fast charge screens a field: by conduction, or by a plasma oscillation."""
        return 1 / (1 / self.problem.t_final + 1 / (relaxation_time + eps * relaxation_time**0.5))

    def _ansatz(self, eps: Tensor, t: Dual, x: Dual) -> Points:
        """The network's inputs, and the known functions that its outputs are scaled by and
        added to. The initial data and the potential at the contacts are built in."""
        scales, final = self.scales, self.problem.t_final
        response = self._response_time(eps, scales.relaxation_time)
        growth = (t / response).rise()
        collisions = t / eps**2
        # The drift velocity over the thermal speed, which sets the size of g.
        drift = (t / (t + eps**2)) * (eps * scales.field / scales.speed)
        drift = drift / (drift + 1)
        doping = differentiate(scales.doping, [self.axis], [x])
        centred = self.axis.centred(x)
        to_walls = Dual.cat([x - self.axis.low, self.axis.high - x])
        free_path = (t / (t + eps**2)) * (eps * scales.speed)
        plasma = (1 / scales.relaxation_time - 0.25 / eps**2).clamp(min=0).sqrt() / eps
        ringing = (collisions * 0.5).decay()
        features = [
            centred * K("xs", 3),
            self.axis.fourier(x, K("nf", 2)),
            (to_walls / (2 * scales.debye_length)).decay(),
            (to_walls / free_path).decay() * drift * 2,
            (t / response + 1).log() * 0.5,
            t * (2 / final) - 1,
            growth,
            drift * 2,
            1 / (collisions + 1).sqrt(),
            ringing * (t * plasma).cos(),
            ringing * (t * plasma).sin(),
        ]
        if len(self.jumps.sites):
            offset = self.axis.offset(x, self.jumps.sites)
            age = t / (t / response + 1)
            doping += self.jumps.smoothing(
                offset / (age / (age + eps**2).sqrt() * (2 * scales.speed))
            )
            features.append((offset.abs() / (2 * scales.debye_length)).decay())
        return {
            "features": Dual.cat([*features, doping * K("df", 1)]),
            "initial": doping * (1 - growth),
            "growth": growth,
            "potential_size": growth * (1 - centred.square()),
            "linear_potential": scales.linear_potential(centred),
            "drift": drift,
        }

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        scales, (t, x) = self.scales, coordinates
        points = self._ansatz(eps, *Dual.coordinates(coordinates))
        doping = scales.doping(x)
        # Weights turn each residual into the relative error that it would cause in ρ or E.
        local = self._response_time(eps, scales.relaxation_time / doping)
        memory = (local * self._response_time(eps, scales.relaxation_time)).sqrt() * K("mem", 1)
        memory = memory.minimum(t + K("t0", 1) * self._response_time(eps, scales.relaxation_time))
        entering = ((self.axis.at(0.5) - x).sign() * scales.nodes).relu()
        return single_precision(
            points
            | {
                "doping": doping,
                "transit": scales.speed / eps,
                "acceleration": scales.field / (scales.speed * eps),
                "collision_rate": eps**-2,
                "kinetic_weight": (memory / (eps**-2 + 1 / memory)).sqrt() * K("wk", 1),
                "charge_weight": memory * K("wc", 1),
                "entering": entering[:, :_WALL_POINTS].sqrt() * K("wb", 0.3),
            }
        )

    def _state(self, decoder: Decoder, points: Points) -> tuple[Dual, Dual, Dual, Dual, Dual]:
        """ρ, E, φ, I and g, in the device's scales."""
        density, field, potential, current, modes = decoder(points["features"]).split(self.outputs)
        bias = self.physics.bias / (self.axis.length * self.scales.field)
        return (
            (density * K("rg", 2)).softplus() * points["growth"] + points["initial"],
            field * points["growth"] * K("eg", 2) - bias,
            potential * points["potential_size"] + points["linear_potential"],
            current,
            (modes @ self.basis) * points["drift"],
        )

    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        return self.equations(points, *self._state(decoder, points))

    def equations(
        self, points: Points, rho: Dual, field: Dual, potential: Dual, current: Dual, g: Dual
    ) -> Residuals:
        """The residuals of ρ, E, φ, I and g, given in the device's scales."""
        scales, length = self.scales, self.axis.length
        f = rho * scales.maxwellian + g
        f_t, f_x = f.slope
        f_w = scales.velocity_slope(rho.value, g.value)
        kinetic = torch.addcmul(f_t, points["transit"] * scales.nodes, f_x)
        kinetic = torch.addcmul(kinetic, points["acceleration"] * field.value, f_w, value=-1)
        kinetic = torch.addcmul(kinetic, points["collision_rate"], g.value)

        flow = g.value @ scales.current * (points["transit"] / scales.field)
        ampere = field.slope[0] - (flow - current.value) / scales.relaxation_time
        uniform = current.slope[1] * (K("wi", 0.2) * length / scales.relaxation_time)
        at_walls = (
            f.value[:, :_WALL_POINTS] - points["doping"][:, :_WALL_POINTS] * scales.maxwellian
        )
        return {
            "kinetic": kinetic * (points["kinetic_weight"] * self.norm),
            "conservation": torch.cat([ampere, uniform], -1)
            * points["charge_weight"]
            * K("wa", 0.3),
            "poisson": scales.poisson(rho.value - points["doping"], field, potential),
            "boundary": at_walls * (points["entering"] * self.norm),
        }

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], distribution: bool
    ) -> dict[str, Tensor]:
        scales = self.scales
        t = coordinates[0].clamp(min=1e-12 * (eps**2).clamp(max=self.problem.t_final))
        points = self._ansatz(eps, *Dual.coordinates([t, self.jumps.avoid(coordinates[1])], False))
        rho, field, potential, _, g = (part.value for part in self._state(decoder, points))
        return scales.report(eps, rho, field, potential, g, distribution)
