"""BGK and ES-BGK as in the paper: a softplus network for f, and one for its moments."""

import math

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.gas.data import GasData, halves, maxwellian, moment_matrix
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points, Residuals
from kinetic.neural.parts.interpolation import applied, between_even_nodes
from kinetic.neural.parts.network import Decoder
from kinetic.neural.parts.pointwise import Pointwise
from kinetic.problems import GasProblem
from kinetic.results import Velocities

_REACH = 10.0  # in thermal speeds; more where the data need it


class PointwiseGas(Pointwise):
    def __init__(self, problem: GasProblem, plain: bool, nodes: int | None, device: str) -> None:
        self.problem, self.data = problem, GasData(problem, device)
        data = self.data
        super().__init__([data.axis], problem.t_final, plain, device)
        reach = max(_REACH, data.nodes[-1])
        w = np.linspace(-reach, reach, nodes or 64)
        self.velocities = data.drift + data.speed * w
        self.nodes = self.tensor(w, torch.float32)
        self.moments = self.tensor(moment_matrix(w, data.dims), torch.float32)
        self.speeds = self.tensor(np.resize(self.velocities, len(self.moments)), torch.float32)
        self.root_spacing = math.sqrt(w[1] - w[0])
        self.ends = data.primitives(self.tensor(problem.domain.x)[:, None]).float()
        self.stress = problem.model == "esbgk" and not plain
        closures = () if plain else ("conservation", "moments", *["stress"] * self.stress)
        self.terms = ("kinetic", *closures, "initial", *["boundary"] * (not problem.periodic))
        self.design(
            self.nodes[:, None] / 3, min(data.dims, 2), 0 if plain else 3 + self.stress, "silu"
        )

    def _distribution(self, decoder: Decoder, coordinates: list[Dual]) -> Dual:
        return Dual.cat(self.kinetic(decoder, coordinates)).softplus()

    def _macroscopic(self, decoder: Decoder, coordinates: list[Dual]) -> list[Dual]:
        """ρ, u, T and Θ₁₁. With outflow ends they take the data's values there exactly."""
        log_rho, u, log_T, *skew = self.macro(decoder, coordinates)
        if not self.problem.periodic:
            share = (self.axes[0].centred(coordinates[1]) + 1) * 0.5
            line = (share * (self.ends[1] - self.ends[0]) + self.ends[0]).split(1)
            bubble = share * (1 - share)
            log_rho, log_T = line[0] + bubble * log_rho, line[2] + bubble * log_T
            u = line[1] + (bubble + 1e-6).sqrt() * u
        return [log_rho.exp(), u, log_T.exp(), (log_T + skew[0] if skew else log_T).exp()]

    def _equilibrium(self, rho: Tensor, u: Tensor, T: Tensor, longitudinal: Tensor) -> Tensor:
        along, across = self.data.gaussian(T, longitudinal)
        return halves(maxwellian(rho, u, along, self.nodes), across, self.data.dims)

    def equations(self, eps: Tensor, f: Dual, macroscopic: list[Dual] | None) -> Residuals:
        """The interior residuals of f and, in an APNN, of (ρ, u, T, Θ₁₁)."""
        data, moments = self.data, f.value @ self.moments
        values = (
            data.macroscopic(moments) if macroscopic is None else [q.value for q in macroscopic]
        )
        tau = self.problem.physics.tau(rho=values[0] * data.density, T=values[2] * data.speed**2)
        f_t, f_x = f.slope
        collision = tau * (self._equilibrium(*values) - f.value)
        residuals = {"kinetic": (eps * (f_t + self.speeds * f_x) - collision) * self.root_spacing}
        if macroscopic is not None:
            rho, u, T, longitudinal = macroscopic
            conserved = Dual.cat([rho, rho * u, rho * (u.square() + T * data.dims)])
            balance = conserved.slope[0] + (self.speeds * f_x) @ self.moments[:, :3]
            residuals["conservation"] = balance * self.t_final
            residuals["moments"] = conserved.value - moments[..., :3]
            residuals["stress"] = (rho * (u.square() + longitudinal)).value - moments[..., 3:4]
        return residuals

    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        eps, inside, start = self.unpack(points)
        macroscopic = None if self.plain else self._macroscopic(decoder, inside)
        residuals = self.equations(eps, self._distribution(decoder, inside), macroscopic)
        misfits = [self._misfit(decoder, start)]
        if not self.plain:
            pairs = zip(
                self._macroscopic(decoder, start), self.data.initial(start[1].value), strict=False
            )
            misfits += [guess.value - given for guess, given in pairs]
        residuals["initial"] = torch.cat(misfits, -1)
        if not self.problem.periodic:
            walls, inward = self.on_walls(inside, 0)
            residuals["boundary"] = self._misfit(decoder, walls) * (inward * self.speeds > 0)
        return residuals

    def _misfit(self, decoder: Decoder, coordinates: list[Dual]) -> Tensor:
        """f minus the initial Maxwellian of the same place."""
        rho, u, T = self.data.initial(coordinates[1].value)
        f = self._distribution(decoder, coordinates).value
        return (f - self._equilibrium(rho, u, T, T)) * self.root_spacing

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        data, places = self.data, self.plain_coordinates(coordinates)
        f = self._distribution(decoder, places).value
        fields = data.report((f @ self.moments).double(), eps)
        if not self.plain:
            rho, u, T, _ = (q.value for q in self._macroscopic(decoder, places))
            primary = data.report(data.maxwellian_moments(rho, u, T).double(), eps)
            fields |= {name: primary[name] for name in self.problem.primary_fields}
        if isinstance(v, np.ndarray):
            along = applied(f[..., : len(self.nodes)], between_even_nodes(self.velocities, v))
            fields["f"] = along.clamp(min=0) * (data.density / data.speed)
        return fields
