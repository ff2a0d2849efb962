"""Boltzmann–Poisson as in the paper: f = ρM + εg, a potential head, and the limit residual."""

import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Residuals
from kinetic.neural.parts.network import Decoder
from kinetic.neural.parts.pointwise import Collocation, Pointwise
from kinetic.neural.semiconductor.design import POINTWISE, PointwiseDeviceDesign, pointwise_design
from kinetic.neural.semiconductor.scaled import ScaledDevice
from kinetic.neural.settings import Settings
from kinetic.problems import SemiconductorProblem
from kinetic.results import Velocities

_INPUT_UNIT = 3  # thermal speeds, so that the bulk of a Maxwellian has inputs within ±1
_FREE_PATHS = 100  # in a Debye length, below which drift–diffusion is off by a percent or more


class PointwiseSemiconductor(Pointwise):
    """E has a head of its own, tied to −φ_x by a residual, so first derivatives are enough."""

    name = POINTWISE
    design_type = PointwiseDeviceDesign

    def __init__(
        self, problem: SemiconductorProblem, design: PointwiseDeviceDesign, device: str
    ) -> None:
        self.scales = ScaledDevice(problem, design, device)
        super().__init__(problem, design, [self.scales.axis], device)
        self.velocities = self.scales.velocities
        closures = () if self.plain else ("conservation", "limit")
        self.terms = ("kinetic", *closures, "poisson", "initial", "boundary")
        self.lay_out(self.scales.nodes[:, None] / _INPUT_UNIT, 1, 3, "tanh")

    @classmethod
    def design_for(cls, problem: SemiconductorProblem, settings: Settings) -> PointwiseDeviceDesign:
        return pointwise_design(problem, settings)

    def _state(self, decoder: Decoder, eps: Tensor, coordinates: list[Dual]) -> list[Dual]:
        """ρ, E, φ and (f − ρM)/ε, in the device's scales."""
        scales = self.scales
        (output,), (density, field, potential) = (
            self.kinetic(decoder, coordinates),
            self.macro(decoder, coordinates),
        )
        shaped = (output.softplus() if self.plain else output) * scales.envelope
        mass = shaped.sum() * scales.spacing
        g = shaped - mass * scales.maxwellian
        centred = scales.axis.centred(coordinates[1])
        potential = potential * (1 - centred.square()) + scales.linear_potential(centred)
        return (
            [mass, field, potential, g / eps]
            if self.plain
            else [density.softplus(), field, potential, g]
        )

    def equations(
        self, eps: Tensor, x: Tensor, rho: Dual, field: Dual, potential: Dual, g: Dual
    ) -> Residuals:
        """The interior residuals."""
        scales = self.scales
        f = rho * scales.maxwellian + g * eps
        acceleration = field.value * (scales.field / scales.speed)
        f_w = scales.velocity_slope(rho.value, g.value * eps)
        kinetic = (
            eps * f.slope[0]
            + scales.speed * scales.nodes * f.slope[1]
            - acceleration * f_w
            + g.value
        )
        flow = (g @ scales.current) * scales.speed
        fick = flow.value + scales.speed**2 * rho.slope[1] + rho.value * field.value * scales.field
        fade = 1 + eps * scales.speed * _FREE_PATHS / scales.debye_length
        return {
            "kinetic": kinetic * (eps if self.plain else 1) * scales.spacing**0.5,
            "conservation": (rho.slope[0] + flow.slope[1]) * scales.relaxation_time,
            # The drift–diffusion current, imposed only as far as it holds.
            "limit": fick / scales.field / fade,
            "poisson": scales.poisson(rho.value - scales.doping(x), field, potential),
        }

    def residuals(self, decoder: Decoder, points: Collocation) -> Residuals:
        eps, inside, start = self.unpack(points)
        residuals = self.equations(eps, inside[1].value, *self._state(decoder, eps, inside))
        walls, inward = self.on_walls(inside, 0)
        residuals["initial"] = self._misfit(decoder, eps, start)
        residuals["boundary"] = self._misfit(decoder, eps, walls) * (inward * self.scales.nodes > 0)
        return residuals

    def _misfit(self, decoder: Decoder, eps: Tensor, coordinates: list[Dual]) -> Tensor:
        """f − cM."""
        rho, _, _, g = (part.value for part in self._state(decoder, eps, coordinates))
        excess = rho - self.scales.doping(coordinates[1].value)
        return torch.addcmul(eps * g, excess, self.scales.maxwellian) * self.scales.spacing**0.5

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        state = self._state(decoder, eps.float(), self.plain_coordinates(coordinates))
        rho, field, potential, g = (part.value for part in state)
        return self.scales.report(eps, rho, field, potential, g * eps, v)
