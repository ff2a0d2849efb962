"""The residuals of the Boltzmann–Poisson system in micro–macro form, and their weights.

Mass conservation enters integrated once in x, as Ampère's law: the total current

    J/ε − β E_t

depends on t alone. That measures the stiff dielectric relaxation on its own scale. With
Poisson's equation and the kinetic residual, whose limit is J/ε = −θρ_x − ρE, the loss becomes that
of drift–diffusion. Weights turn each residual into the relative error that it causes in ρ or E.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import PAST_THE_END, Formulation, Points, Residuals
from kinetic.neural.parts.geometry import inward, with_ends
from kinetic.neural.parts.network import Decoder
from kinetic.neural.semiconductor.ansatz import DeviceAnsatz, DeviceScaffold, DeviceState
from kinetic.neural.semiconductor.design import MICRO_MACRO, MicroMacroDesign, micro_macro_design
from kinetic.neural.settings import Settings
from kinetic.problems import SemiconductorProblem
from kinetic.results import Velocities

_EARLIEST = 1e-5  # of t_final: slopes at a junction grow without bound as t → 0
_EARLY_BIAS = 1.2  # this power draws more times from the start, when the charge relaxes
_CROWDING = 2  # half of the points lie about this many Debye lengths from junctions and contacts
_AT_CONTACTS = 0.06  # the share of the points that lie on them
_TALLEST = 4  # of the highest bulk doping; a rare point on a taller spike would upset the optimiser

# Detail on the scale of the nodes costs the network much and matters little to ρ and E. So the
# kinetic residual is measured in part through a blur in v, and g is damped on that scale.
_SHARP, _BLURRED, _BLUR = 0.3, 1.5, 0.7  # the two weights, and the width in thermal speeds
_DAMPING = 0.05  # of the acceleration, on sixth differences: a few times that of an upwind scheme
_KINETIC = 2.5  # the current is the least accurate field, and a beam drives the plasma oscillation
_CHARGE = 0.12  # errors in the total current change sign, and mostly cancel over the memory
_RINGING = 0.05  # but they add up while the charge rings: this share of the time that it takes
_ERROR = 2.0  # for each unit of residual, in units of density
_IN_FRONTS = 0.5  # an error made in the front from a jump spreads out at this rate, over t


@dataclass
class DevicePoints(Points):
    known: DeviceScaffold
    doping: Tensor
    transit: Tensor  # the factors of w f_x, E f_w and g in the kinetic equation
    acceleration: Tensor
    collision_rate: Tensor
    kinetic_weight: Tensor
    charge_weight: Tensor
    current_size: Tensor
    entering: Tensor  # the root of each node's flux in through the contact


class SemiconductorFormulation(Formulation):
    name = MICRO_MACRO
    design_type = MicroMacroDesign
    design: MicroMacroDesign
    terms = ("kinetic", "conservation", "poisson", "boundary")
    recordable = True
    focus_cells = (6, 64)
    steps, width = 24_000, 96  # layers, beams and ringing need more than a gas does
    label_weight = 2.0

    def __init__(
        self, problem: SemiconductorProblem, design: MicroMacroDesign, device: str
    ) -> None:
        super().__init__(problem, design, device)
        self.ansatz = DeviceAnsatz(problem, design, device)
        self.scales = scales = self.ansatz.scales
        self.axis, self.velocities = scales.axis, scales.velocities
        self.architecture = self.ansatz.architecture

        identity = np.eye(len(scales.velocities))
        gaps = (scales.velocities[:, None] - scales.velocities) / scales.speed
        blur, curvature = np.exp(-0.5 * (gaps / _BLUR) ** 2), np.diff(identity, 3)
        test = (_SHARP * identity + _BLURRED * blur / blur.sum(0).max()) * scales.spacing**0.5
        damping = curvature @ curvature.T * (_DAMPING / scales.spacing)
        self.test, self.damping = (self.tensor(m, torch.float32) for m in (test, damping))

    @classmethod
    def design_for(cls, problem: SemiconductorProblem, settings: Settings) -> MicroMacroDesign:
        return micro_macro_design(problem)

    @cached_property
    def _quantiles(self) -> Tensor:
        """Of the points' density in x: half even, and half near where the doping changes."""
        cells, axis = self.design.cells, self.axis
        doping = self.problem.physics.doping(x=axis.skip(axis.grid(cells), self.design.spans))
        change = np.abs(np.diff(np.sqrt(doping / self.scales.density), prepend=0, append=0))
        gaps = np.abs(np.arange(-cells, cells + 1)) * (axis.length / cells)
        crowd = np.convolve(change, np.exp(-gaps / (_CROWDING * self.scales.debye_length)), "valid")
        mass = np.cumsum(crowd + crowd.mean())
        shares = np.linspace(0, 1, len(mass))
        return self.tensor(np.interp(shares, (mass - mass[0]) / np.ptp(mass), shares))

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        quantiles, cells, (when, where) = self._quantiles, self.design.cells, unit.split(1, -1)

        def inside(share: Tensor) -> Tensor:
            index = (share * cells).long().clamp(max=cells - 1)
            within = share * cells - index
            return self.axis.at(torch.lerp(quantiles[index], quantiles[index + 1], within))

        x = with_ends(self.axis, where, _AT_CONTACTS, inside)
        t = self.ansatz.t_final * (_EARLIEST + PAST_THE_END * when**_EARLY_BIAS)
        return [t, self.ansatz.jumps.avoid(self.ansatz.motion.released(x)[0])]

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> DevicePoints:
        scales, ansatz, (t, x) = self.scales, self.ansatz, coordinates
        t = 0 * x + ansatz.t_final if self.problem.steady else t
        doping = scales.doping(x).clamp(max=_TALLEST) if self.design.spans else scales.doping(x)
        response = ansatz.response_time(eps)
        # For how long an error made here lasts.
        memory = (ansatz.response_time(eps, doping) * response).sqrt().minimum(t + response)
        known = ansatz.scaffold(eps, *Dual.coordinates(coordinates))
        memory = 1 / (1 / memory + _IN_FRONTS * known.in_fronts / t * (1 - known.growth.value))
        entering = (inward(self.axis, x) * scales.nodes).relu() * (scales.spacing / _AT_CONTACTS)
        ringing = 1 / (1 / ansatz.t_final + 0.5 / eps**2)
        return DevicePoints(
            known=known,
            doping=doping,
            transit=scales.speed / eps,
            acceleration=scales.field / (scales.speed * eps),
            collision_rate=eps**-2,
            kinetic_weight=(memory / (eps**-2 + 1 / memory)).sqrt() * _KINETIC,
            charge_weight=memory * _CHARGE + ringing * _RINGING,
            current_size=1 / response,
            entering=entering.sqrt(),
        ).single()

    def residuals(self, decoder: Decoder, points: DevicePoints) -> Residuals:
        return self.residuals_and_fields(decoder, points)[0]

    def residuals_and_fields(
        self, decoder: Decoder, points: DevicePoints, *_: object
    ) -> tuple[Residuals, dict[str, Tensor]]:
        scales, state = self.scales, self.ansatz.state(decoder, points.known)
        circuit = self.ansatz.total_current(decoder, points.known) * points.current_size
        units = {"rho": scales.density, "E": scales.field, "phi": scales.potential}
        fields = {name: part.value * units[name] for name, part in zip(units, state, strict=False)}
        return self.equations(points, state, circuit), fields

    def equations(self, points: DevicePoints, state: DeviceState, circuit: Tensor) -> Residuals:
        scales, (rho, field, potential, g) = self.scales, state
        f = rho * scales.maxwellian + g
        kinetic = self._boltzmann(points, state, f)
        flow = g.value @ scales.current * (points.transit / scales.field)
        total_current = field.slope[0] - flow / scales.relaxation_time
        at_walls = f.value - points.doping * scales.maxwellian
        return {
            "kinetic": kinetic @ self.test * points.kinetic_weight,
            "conservation": (total_current - circuit) * points.charge_weight,
            "poisson": scales.poisson(rho.value - points.doping, field, potential),
            "boundary": at_walls * points.entering,
        }

    def _boltzmann(self, points: DevicePoints, state: DeviceState, f: Dual) -> Tensor:
        """f_t + (v f_x − E f_v)/ε + g/ε² on the nodes, with the damping of g."""
        (f_t, f_x), field, g = f.slope, state.field.value, state.g.value
        f_w = self.scales.velocity_slope(state.rho.value, g)
        residual = torch.addcmul(f_t, points.transit * self.scales.nodes, f_x)
        residual = torch.addcmul(residual, points.acceleration * field, f_w, value=-1)
        residual = torch.addcmul(residual, points.collision_rate, g)
        return torch.addcmul(residual, points.acceleration * field.detach().abs(), g @ self.damping)

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _ERROR * residual * self.scales.density / size

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        return self.ansatz.fields(decoder, eps, coordinates, v)
