"""The micro–macro APNN for the Boltzmann–Poisson system.

The distribution is f = ρM + g with ⟨g⟩ = 0 and g of order ε, and the network has heads for φ and E.
Mass conservation enters integrated once in x, as Ampère's law: the total current

    J/ε − β E_t

is the same at any two points. That measures the stiff dielectric relaxation on its own scale. With
Poisson's equation and the kinetic residual, whose limit is J/ε = −θρ_x − ρE, the loss becomes that
of drift–diffusion.
"""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import (
    PAST_THE_END,
    Formulation,
    Points,
    Residuals,
    single_precision,
)
from kinetic.neural.parts.geometry import Steps, differentiate
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.semiconductor.data import Device
from kinetic.problems import SemiconductorProblem
from kinetic.results import Velocities

_WALL_POINTS = 12


class SemiconductorFormulation(Formulation):
    terms = ("kinetic", "conservation", "poisson", "boundary")
    cube_dimensions = 2
    paired = True

    def __init__(self, problem: SemiconductorProblem, device: str) -> None:
        super().__init__(device)
        self.problem, self.physics = problem, problem.physics
        self.scales = scales = Device(problem, device)
        self.axis, self.velocities = scales.axis, scales.velocities
        self.jumps = Steps(
            scales.doping, self.axis, self.tensor(self.axis.jumps([self.physics.doping]))
        )
        self.modes = self.tensor([1 / 3, 2 / 3, 1])  # a device rings at or below ω_p
        # The kinetic residual is measured mostly through a blur in v, and g is damped on the scale
        # of the grid, since thin beams would cost the network much and matter little to ρ and E.
        identity = np.eye(len(scales.velocities))
        gaps = (scales.velocities[:, None] - scales.velocities) / scales.speed
        blur, curvature = np.exp(-0.5 * (gaps / 1.5) ** 2), np.diff(identity, 2)
        test = (0.2 * identity + 1.5 * blur / blur.sum(0).max()) * scales.spacing**0.5
        self.test = self.tensor(test, torch.float32)
        self.damping = self.tensor(curvature @ curvature.T * (0.1 / scales.spacing), torch.float32)

        # Collocation points crowd within a few Debye lengths of contacts and junctions.
        change = np.abs(np.diff(np.sqrt(scales.profile / scales.density), prepend=0, append=0))
        cells = np.arange(1 - len(change), len(change)) * (self.axis.length / len(scales.profile))
        crowd = np.convolve(change, np.exp(-np.abs(cells) / (2 * scales.debye_length)), "valid")
        mass = np.cumsum(crowd + crowd.mean())
        shares = np.linspace(0, 1, len(mass))
        self.quantiles = self.tensor(np.interp(shares, (mass - mass[0]) / np.ptp(mass), shares))

        self.outputs = [1, 1, 1, len(scales.nodes)]
        one = self.tensor([[[1.0]]])
        probe = Dual.coordinates([one, one * self.axis.at(0.5)], differentiate=False)
        self.architecture = Architecture(
            {"decoder": (self._ansatz(one, *probe)["features"].value.shape[-1], sum(self.outputs))},
            transition=0.3 * math.sqrt(problem.t_final),
            output_gain=0.1,
        )
        self.steps, self.width, self.batch = 18_000, 56, 256

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        when, where = unit.split(1, -1)
        cell = where * (len(self.quantiles) - 1)
        index = cell.long()
        x = self.axis.at(torch.lerp(self.quantiles[index], self.quantiles[index + 1], cell - index))
        x[:, 0:_WALL_POINTS:2] = self.axis.at(1e-6)
        x[:, 1:_WALL_POINTS:2] = self.axis.at(1 - 1e-6)
        return [self.problem.t_final * (1e-5 + PAST_THE_END * when**1.2), self.jumps.avoid(x)]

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
        phase = t * (plasma * self.modes)
        features = [
            centred * 5,
            self.axis.fourier(x, 3),
            (to_walls / (2 * scales.debye_length)).decay(),
            (to_walls / free_path).decay() * drift * 2,
            (t / response + 1).log() * 0.5,
            t * (2 / final) - 1,
            growth,
            drift * 2,
            1 / (collisions + 1).sqrt(),
            ringing * phase.cos(),
            ringing * phase.sin(),
        ]
        if len(self.jumps.sites):
            offset = self.axis.offset(x, self.jumps.sites)
            age = t / (t / response + 1)
            doping += self.jumps.smoothing(
                offset / (age / (age + eps**2).sqrt() * (2 * scales.speed))
            )
            features.append((offset.abs() / (2 * scales.debye_length)).decay())
        return {
            "features": Dual.cat([*features, doping]),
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
        response = self._response_time(eps, scales.relaxation_time)
        memory = (local * response).sqrt().minimum(t + response)
        inward = (self.axis.at(0.5) - x[:, :_WALL_POINTS]).sign()
        return single_precision(
            points
            | {
                "doping": doping,
                "transit": scales.speed / eps,
                "acceleration": scales.field / (scales.speed * eps),
                "collision_rate": eps**-2,
                "kinetic_weight": (memory / (eps**-2 + 1 / memory)).sqrt() * 2,
                "charge_weight": memory * 0.12,
                "entering": ((inward * scales.nodes).relu() * scales.spacing).sqrt(),
            }
        )

    def _state(self, decoder: Decoder, points: Points) -> tuple[Dual, Dual, Dual, Dual]:
        """ρ, E, φ and g, in the device's scales."""
        density, field, potential, modes = decoder(points["features"]).split(self.outputs)
        bias = self.physics.bias / (self.axis.length * self.scales.field)
        return (
            (density * 2).softplus() * points["growth"] + points["initial"],
            field * points["growth"] - bias,
            potential * points["potential_size"] + points["linear_potential"],
            (modes @ self.scales.massless) * points["drift"],
        )

    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        return self.equations(points, *self._state(decoder, points))

    def equations(
        self, points: Points, rho: Dual, field: Dual, potential: Dual, g: Dual
    ) -> Residuals:
        """The residuals of ρ, E, φ and g, given in the device's scales."""
        scales = self.scales
        f = rho * scales.maxwellian + g
        f_t, f_x = f.slope
        f_w = scales.velocity_slope(rho.value, g.value)
        kinetic = torch.addcmul(f_t, points["transit"] * scales.nodes, f_x)
        kinetic = torch.addcmul(kinetic, points["acceleration"] * field.value, f_w, value=-1)
        kinetic = torch.addcmul(kinetic, points["collision_rate"], g.value)

        push = points["acceleration"] * field.value.detach().abs()
        kinetic = torch.addcmul(kinetic, push, g.value @ self.damping)

        flow = g.value @ scales.current * (points["transit"] / scales.field)
        total_current = field.slope[0] - flow / scales.relaxation_time
        at_walls = (
            f.value[:, :_WALL_POINTS] - points["doping"][:, :_WALL_POINTS] * scales.maxwellian
        )
        return {
            "kinetic": kinetic @ self.test * points["kinetic_weight"],
            "conservation": (total_current - total_current.flip(1)) * points["charge_weight"],
            "poisson": scales.poisson(rho.value - points["doping"], field, potential),
            "boundary": at_walls * points["entering"],
        }

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        scales = self.scales
        t = coordinates[0].clamp(min=1e-12 * (eps**2).clamp(max=self.problem.t_final))
        points = self._ansatz(eps, *Dual.coordinates([t, self.jumps.avoid(coordinates[1])], False))
        rho, field, potential, g = (part.value for part in self._state(decoder, points))
        return scales.report(eps, rho, field, potential, g, v)
