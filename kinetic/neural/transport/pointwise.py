"""Linear transport as in the paper: f = r + εj, with r even and j odd in v, and a ρ network."""

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Residuals
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.interpolation import applied, between_angles, between_gauss_nodes
from kinetic.neural.parts.network import Decoder
from kinetic.neural.parts.pointwise import Collocation, Pointwise
from kinetic.neural.settings import Settings
from kinetic.neural.transport.design import PointwiseTransportDesign, pointwise
from kinetic.neural.transport.velocities import Directions, named, ordinates
from kinetic.numerics.quadrature import gauss
from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES, WALLS
from kinetic.results import Velocities


class PointwiseTransport(Pointwise):
    name, design_type = "transport-pointwise", PointwiseTransportDesign

    @classmethod
    def design_for(cls, problem: TransportProblem, settings: Settings) -> PointwiseTransportDesign:
        return pointwise(cls.name, problem, settings.formulation == "pinn", settings.quadrature)

    def __init__(
        self, problem: TransportProblem, design: PointwiseTransportDesign, device: str
    ) -> None:
        super().__init__(problem, design, Axis.all_of(problem, problem.periodic), device)
        count, plain = design.quadrature // 2 * 2, design.plain
        if problem.dims == 1:
            nodes, weights = gauss(count)
            self.velocities, directions, weights = Directions.of(1, 2 * nodes - 1, weights)
        else:
            self.velocities, directions, weights = ordinates(2, count)
        self.directions = list(self.tensor(directions, torch.float32))
        self.weights = self.tensor(weights[:, None], torch.float32)
        # The matrix that takes each direction to its opposite.
        sums = np.abs(directions[:, :, None] + directions[:, None]).sum(0)
        self.mirror = self.tensor(sums < 1e-9, torch.float32)
        self.starts_empty = problem.initial.f.constant == 0
        interior = ("kinetic",) if plain else ("even", "odd", "conservation", "moments")
        self.terms = (*interior, "initial", *["boundary"] * (not problem.periodic))
        self.lay_out(torch.stack(self.directions, 1), 1 if plain else 2, 0 if plain else 1, "tanh")

    def _signed(self, output: Dual) -> Dual:
        return output.softplus() if self.design.non_negative else output

    def _parities(self, decoder: Decoder, coordinates: list[Dual]) -> tuple[Dual, Dual]:
        even, odd = self.kinetic(decoder, coordinates)
        return self._signed((even + even @ self.mirror) * 0.5), (odd - odd @ self.mirror) * 0.5

    def _distribution(self, decoder: Decoder, eps: Tensor, coordinates: list[Dual]) -> Dual:
        if self.plain:
            return self._signed(self.kinetic(decoder, coordinates)[0])
        r, j = self._parities(decoder, coordinates)
        return r + j * eps

    def _density(self, decoder: Decoder, coordinates: list[Dual]) -> Dual:
        (output,) = self.macro(decoder, coordinates)
        if self.starts_empty and self.design.non_negative:
            return coordinates[0] * (-output).exp()
        return self._signed(output)

    def _streaming(self, quantity: Dual) -> Tensor:
        return torch.stack(
            [v * slope for v, slope in zip(self.directions, quantity.slope[1:], strict=True)]
        ).sum(0)

    def _coefficients(self, coordinates: list[Dual]) -> tuple[Tensor, Tensor, Tensor]:
        physics, (t, *position) = self.problem.physics, (c.value for c in coordinates)
        here = named(position)
        return physics.sigma_s(**here), physics.sigma_a(**here), physics.source(t=t, **here)

    def equations(
        self, eps: Tensor, coordinates: list[Dual], r: Dual, j: Dual, rho: Dual
    ) -> Residuals:
        """The interior residuals of the even–odd system."""
        scattering, absorption, source = self._coefficients(coordinates)
        outflow, root = self._streaming(j), self.weights.T.sqrt()
        even = eps**2 * (r.slope[0] + outflow + absorption * r.value - source)
        odd = eps**2 * (j.slope[0] + absorption * j.value) + self._streaming(r)
        return {
            "even": (even - scattering * (rho.value - r.value)) * root,
            "odd": (odd + scattering * j.value) * root,
            "conservation": rho.slope[0] + outflow @ self.weights + absorption * rho.value - source,
            "moments": rho.value - r.value @ self.weights,
        }

    def residuals(self, decoder: Decoder, points: Collocation) -> Residuals:
        eps, inside, start = self.unpack(points)
        root = self.weights.T.sqrt()
        if self.plain:
            f = self._distribution(decoder, eps, inside)
            scattering, absorption, source = self._coefficients(inside)
            change = eps**2 * (f.slope[0] + absorption * f.value - source)
            change = change + eps * self._streaming(f)
            residuals = {
                "kinetic": (change - scattering * (f.value @ self.weights - f.value)) * root
            }
        else:
            state = *self._parities(decoder, inside), self._density(decoder, inside)
            residuals = self.equations(eps, inside, *state)

        given = self.problem.initial.f(**self._where(start))
        misfits = [(self._distribution(decoder, eps, start).value - given) * root]
        if not self.plain:
            misfits.append(self._density(decoder, start).value - given @ self.weights)
        residuals["initial"] = torch.cat(misfits, -1)
        if not self.problem.periodic:
            walls = [self._inflow_misfit(decoder, eps, inside, i) for i in range(len(self.axes))]
            residuals["boundary"] = torch.cat([misfit * root for misfit in walls], -1)
        return residuals

    def _where(self, coordinates: list[Dual]) -> dict[str, Tensor]:
        t, *position = (coordinate.value for coordinate in coordinates)
        return named(position, self.directions) | {"t": t}

    def _inflow_misfit(
        self, decoder: Decoder, eps: Tensor, inside: list[Dual], index: int
    ) -> Tensor:
        walls, inward = self.on_walls(inside, index)
        names = [wall for wall, (axis, _) in WALLS.items() if axis == self.axes[index].name]
        low, high = (self.problem.inflow[name](**self._where(walls)) for name in names)
        f = self._distribution(decoder, eps, walls).value
        return torch.where(
            inward * self.directions[index] > 0, f - torch.where(inward > 0, low, high), 0
        )

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        places, eps = self.plain_coordinates(coordinates), eps.float()
        f = self._distribution(decoder, eps, places).value
        odd = f / eps if self.plain else self._parities(decoder, places)[1].value
        fields = {"rho": f @ self.weights if self.plain else self._density(decoder, places).value}
        for name, speed in zip(FLUXES[self.problem.dims], self.directions, strict=True):
            fields[name] = (odd * speed) @ self.weights
        if isinstance(v, np.ndarray):
            between = between_gauss_nodes if self.problem.dims == 1 else between_angles
            fields["f"] = applied(f, between(self.velocities, v))
        return fields
