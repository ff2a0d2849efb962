"""BGK and ES-BGK as in the paper: a softplus network for f, and one for its moments."""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.design import POINTWISE, PointwiseGasDesign, pointwise_design
from kinetic.neural.gas.scaled import ScaledGas, halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Residuals
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.network import Decoder
from kinetic.neural.parts.pointwise import Collocation, Pointwise
from kinetic.neural.settings import Settings
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_INPUT_UNIT = 3  # thermal speeds, so that the bulk of a Maxwellian has inputs within ±1
_OFF_THE_ROOT = 1e-6  # keeps the slope of the paper's √(x(1 − x)) finite at the ends


class PointwiseGas(Pointwise):
    name = POINTWISE
    design_type = PointwiseGasDesign

    def __init__(self, problem: GasProblem, design: PointwiseGasDesign, device: str) -> None:
        self.gas = gas = ScaledGas(problem, design.units)
        super().__init__(problem, design, [gas.axis], device)
        w = np.linspace(-design.reach, design.reach, design.quadrature)
        self.velocities = gas.drift + gas.speed * w
        self.nodes = self.tensor(w, torch.float32)
        self.fall = design.fall * (self.nodes / design.reach) ** 2
        self.moments = self.tensor(moment_matrix(w, gas.dims), torch.float32)
        self.speeds = self.tensor(np.resize(self.velocities, len(self.moments)), torch.float32)
        self.root_spacing = math.sqrt(w[1] - w[0])
        self.ends = gas.primitives(self.tensor(problem.domain.x)[:, None]).float()
        self.stress = problem.model == "esbgk" and not self.plain
        closures = () if self.plain else ("conservation", "moments", *["stress"] * self.stress)
        self.terms = ("kinetic", *closures, "initial", *["boundary"] * (not problem.periodic))
        macro = 0 if self.plain else 3 + self.stress
        self.lay_out(self.nodes[:, None] / _INPUT_UNIT, 1 + (gas.dims > 1), macro, "silu")

    @classmethod
    def design_for(cls, problem: GasProblem, settings: Settings) -> PointwiseGasDesign:
        return pointwise_design(problem, settings)

    def _distribution(self, decoder: Decoder, coordinates: list[Dual]) -> Dual:
        outputs = self.kinetic(decoder, coordinates)
        return Dual.cat([output - self.fall for output in outputs]).softplus()

    def _macroscopic(self, decoder: Decoder, coordinates: list[Dual]) -> list[Dual]:
        """ρ, u, T and Θ₁₁. With outflow ends they take the data's values there exactly."""
        log_rho, u, log_T, *skew = self.macro(decoder, coordinates)
        if not self.problem.periodic:
            share = (self.axes[0].centred(coordinates[1]) + 1) * 0.5
            line = (share * (self.ends[1] - self.ends[0]) + self.ends[0]).split(1)
            bubble = share * (1 - share)
            log_rho, log_T = line[0] + bubble * log_rho, line[2] + bubble * log_T
            u = line[1] + (bubble + _OFF_THE_ROOT).sqrt() * u
        return [log_rho.exp(), u, log_T.exp(), (log_T + skew[0] if skew else log_T).exp()]

    def _equilibrium(self, rho: Tensor, u: Tensor, T: Tensor, longitudinal: Tensor) -> Tensor:
        along, across = self.gas.gaussian(T, longitudinal)
        return halves(maxwellian(rho, u, along, self.nodes), across, self.gas.dims)

    def equations(self, eps: Tensor, f: Dual, macroscopic: list[Dual] | None) -> Residuals:
        """The interior residuals of f and, in an APNN, of (ρ, u, T, Θ₁₁)."""
        gas, moments = self.gas, f.value @ self.moments
        values = gas.macroscopic(moments) if macroscopic is None else [q.value for q in macroscopic]
        tau = gas.collision_frequency(values[0], values[2])
        f_t, f_x = f.slope
        collision = tau * (self._equilibrium(*values) - f.value)
        residuals = {"kinetic": (eps * (f_t + self.speeds * f_x) - collision) * self.root_spacing}
        if macroscopic is not None:
            rho, u, T, longitudinal = macroscopic
            conserved = Dual.cat([rho, rho * u, rho * (u.square() + T * gas.dims)])
            balance = conserved.slope[0] + (self.speeds * f_x) @ self.moments[:, :3]
            residuals["conservation"] = balance * self.t_final
            residuals["moments"] = conserved.value - moments[..., :3]
            residuals["stress"] = (rho * (u.square() + longitudinal)).value - moments[..., 3:4]
        return residuals

    def residuals(self, decoder: Decoder, points: Collocation) -> Residuals:
        eps, inside, start = self.unpack(points)
        macroscopic = None if self.plain else self._macroscopic(decoder, inside)
        residuals = self.equations(eps, self._distribution(decoder, inside), macroscopic)
        misfits = [self._misfit(decoder, start)]
        if not self.plain:
            pairs = zip(
                self._macroscopic(decoder, start), self.gas.initial(start[1].value), strict=False
            )
            misfits += [guess.value - given for guess, given in pairs]
        residuals["initial"] = torch.cat(misfits, -1)
        if not self.problem.periodic:
            walls, inward = self.on_walls(inside, 0)
            residuals["boundary"] = self._misfit(decoder, walls) * (inward * self.speeds > 0)
        return residuals

    def _misfit(self, decoder: Decoder, coordinates: list[Dual]) -> Tensor:
        """f minus the initial Maxwellian of the same place."""
        rho, u, T = self.gas.initial(coordinates[1].value)
        f = self._distribution(decoder, coordinates).value
        return (f - self._equilibrium(rho, u, T, T)) * self.root_spacing

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        gas, places = self.gas, self.plain_coordinates(coordinates)
        f = self._distribution(decoder, places).value
        fields = gas.report((f @ self.moments).double(), eps)
        if not self.plain:
            rho, u, T, _ = (q.value for q in self._macroscopic(decoder, places))
            primary = gas.report(gas.maxwellian_moments(rho, u, T).double(), eps)
            fields |= {name: primary[name] for name in self.problem.primary_fields}
        if isinstance(v, np.ndarray):
            along = applied(f[..., : len(self.nodes)], between_even_nodes(self.velocities, v))
            fields["f"] = along.clamp(min=0) * (gas.density / gas.speed)
        return fields
