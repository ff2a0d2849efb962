"""The micro–macro APNN for linear transport, in a slab or a rectangle.

The distribution is f = f_free + b h. The uncollided part f_free is known in closed form, and
holds the initial data, the inflow and all fronts. The factor b rises from 0 where a particle
enters to 1 after a collision, so f meets its data whatever h is. The network gives h = m + g with
⟨g⟩ = 0, and g of the size that it has at each ε. With s = σ_s/ε², and γ a rate of the source,

    b (h_t + v·∇h/ε) + (σ_a + γ (1 − b)) h + s (h − ρ) = Q.

Its mean over v is the macro residual, worked out so that nothing of size 1/ε has to cancel.
"""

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
from kinetic.neural.parts.geometry import Steps, differentiate, pick
from kinetic.neural.parts.interpolation import applied, between_angles, between_half_ranges
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.transport.uncollided import Rays, flux_names
from kinetic.problems import TransportProblem
from kinetic.results import Velocities

_LAYER_DEPTH = 14  # mean free paths or times, out to which a kinetic layer is sampled


def _layer(depth: Dual) -> Dual:
    """An input for a kinetic layer. It has died out by `_LAYER_DEPTH`, or the network would use
    its tail to hide a jump where no point looks."""
    return (depth * 0.5 + depth.square() * 0.05).decay()


class TransportFormulation(Formulation):
    terms = ("macro", "micro")

    def __init__(self, problem: TransportProblem, device: str) -> None:
        super().__init__(device)
        self.problem, self.rays = problem, Rays(problem, device)
        rays = self.rays
        self.axes, self.velocities = rays.axes, rays.labels
        self.feature_length = 1 / max(rays.wavenumbers)
        self.weights = rays.weights.float()[:, None]

        # Fronts spread from walls (listed first), from jumps of f₀ and from material interfaces.
        self.sites, self.site_sigma = [], []
        for index, axis in enumerate(self.axes):
            walls = [] if axis.periodic else [axis.low, axis.high]
            sites = walls + sorted({*rays.jumps[index], *rays.interfaces[index]})
            self.sites.append(self.tensor(sites))
            self.site_sigma.append(self.tensor([self._sigma_near(index, site) for site in sites]))
        self.walls = 0 if problem.periodic else 2
        # Jumps of f₀ in a plane cannot be built in; the initial layer then imposes the data.
        self.rough = problem.dims == 2 and bool(problem.initial.f.switches())
        self.jumps = (
            Steps(rays.initial_density, self.axes[0], self.sites[0][self.walls :])
            if problem.dims == 1
            else None
        )
        grid = [self.tensor(g.reshape(-1, 1)) for g in rays.grid]
        self.mean_density = rays.initial_density(*grid).mean()

        self.cube_dimensions = 2 + 2 * problem.dims
        self.outputs = [1, len(rays.labels), len(rays.labels) * (not problem.periodic)]
        one = self.tensor([[[1.0]]])
        probe = Dual.coordinates([one, *(one * axis.at(0.5) for axis in self.axes)], False)
        inputs = self._ansatz(one, probe)["features"].value.shape[-1]
        self.architecture = Architecture(
            {"decoder": (inputs, sum(self.outputs))},
            transition=0.3 * min((problem.t_final * rays.sigma) ** 0.5, rays.sigma * rays.length)
            + 1e-3,
            output_gain=0.1,
        )
        self.steps = 12_000 if problem.periodic else 10_000

    def _sigma_near(self, index: int, site: float) -> float:
        rays, axis = self.rays, self.axes[index]
        distance = np.abs(rays.grid[index] - site)
        near = distance < distance.min() + axis.length / 256
        return float(
            self.problem.physics.sigma_s(**rays.named([g[near] for g in rays.grid])).mean()
        )

    def _crossing_time(self, eps: Tensor, length: float, sigma: Tensor | float) -> Tensor:
        """How long particles take to cross a length: by diffusion, or in free flight."""
        return 3 * sigma * length**2 + 3 * eps * length

    def _front(self, eps: Tensor, t: Dual, index: int) -> tuple[Dual, Dual]:
        """The age of the fronts, which stops at a steady state, and their width at each site."""
        settling = self._crossing_time(eps, self.rays.length / 3, self.rays.sigma)
        age = t / (t / settling + 1)
        return age, age / (age * self.site_sigma[index] + eps**2).sqrt()

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        """Points crowd into the initial layer, the fronts and the kinetic layers at walls."""
        when, *space, early = unit.split(1, -1)
        final = PAST_THE_END * self.problem.t_final
        t = final * when ** (1.5 if any(map(len, self.sites)) else 1)
        layer = (_LAYER_DEPTH * when**2 * eps**2 / self.rays.sigma).minimum(t)
        t = torch.where(early < 0.04, layer, t).clamp(
            min=1e-4 * (eps**2 / self.rays.sigma).clamp(max=final)
        )
        coordinates = [t]
        for index, axis in enumerate(self.axes):
            where, choice = space[index], space[index + len(self.axes)]
            x, sites = axis.at(where), self.sites[index]
            if len(sites):
                width = self._front(eps, Dual.coordinates([t], False)[0], index)[1].value
                spread = 2 * where - 1
                offsets = sites + 3 * width * spread * spread.abs()
                if self.walls:
                    path = 1 / (self.site_sigma[index][:2] / eps + 1 / width[..., :2])
                    depth = torch.cat(
                        [_LAYER_DEPTH * path * where**2.5, 3 * width[..., :2] * where**2],
                        -1,
                    )
                    walls = torch.cat(
                        [axis.low + depth[..., 0::2], axis.high - depth[..., 1::2]], -1
                    )
                    offsets = torch.cat([walls, offsets[..., 2:]], -1)
                crowded = 0.65
                x = torch.where(choice < crowded, axis.wrap(pick(choice / crowded, offsets)), x)
            coordinates.append(x)
        return coordinates

    def _ansatz(self, eps: Tensor, coordinates: list[Dual]) -> Points:
        """The network's inputs, the known functions that its outputs are scaled by and added
        to, and the rate at which the solution forgets an error made at each point."""
        rays, (t, *position) = self.rays, coordinates
        final, rate = self.problem.t_final, rays.sigma / eps**2
        time_scale = self._crossing_time(eps, self.feature_length, rays.sigma).clamp(max=final)
        collisions = t * rate
        growth = (t / time_scale).rise()
        rarefaction = 1 / (collisions + 1).sqrt()
        features = [t * (2 / final) - 1, growth, rarefaction, _layer(collisions)]
        travelled = t * rarefaction / (eps * self.feature_length)
        features.append((travelled + 1).log() * 2)
        far_anisotropy = (1 + time_scale * rate).rsqrt()
        envelope, anisotropy = growth + far_anisotropy, t.constant(far_anisotropy)
        forgetting = 1 / time_scale + (collisions * 0.5).decay().value / (t.value + 1 / rate)
        in_layers = t * 0
        base = differentiate(rays.initial_density, self.axes, position)

        for index, (axis, x) in enumerate(zip(self.axes, position, strict=True)):
            features.append(axis.features(x, rays.wavenumbers[index]))
            if not len(self.sites[index]):
                continue
            age, width = self._front(eps, t, index)
            offset = axis.offset(x, self.sites[index])
            similarity = offset / width
            bump = (similarity.square() * 0.25).decay()
            features += [bump, bump * similarity, similarity.abs().decay()]
            envelope += bump.sum()
            anisotropy += (bump / (age * (self.site_sigma[index] / eps**2) + 1).sqrt()).sum()
            near = 1 / (age.value * (1 + similarity.value.square()))
            forgetting = forgetting + near.amax(-1, keepdim=True)
            at_walls, inside = similarity.split([self.walls, len(self.sites[index]) - self.walls])
            if self.jumps is not None:
                base += self.jumps.smoothing(inside)
            if self.walls:
                opacity = self.site_sigma[index][:2] / eps
                distance = offset.split([2, len(self.sites[index]) - 2])[0].abs()
                depth = distance * opacity + at_walls.abs()  # in mean free paths, or front widths
                layer = _layer(depth)
                features += [layer, (depth * 4).decay()]
                in_layers += layer.sum() * 0.3
                escape = opacity / eps / (3 * (1 + depth.value) ** 2) * (depth / 6).decay().value
                forgetting = forgetting + escape.amax(-1, keepdim=True)

        # The initial density is built in, and fades as the solution forgets it.
        base = (base - self.mean_density) * (1 - growth) + self.mean_density
        if self.rough:
            base, envelope = t.constant(self.mean_density[None]), t * 0 + 1
        return {
            "features": Dual.cat([*features, base / rays.size]),
            "base": base,
            "envelope": envelope * rays.size,
            "anisotropy": anisotropy * rays.size,
            "in_layers": in_layers * rays.size,
            "forgetting": forgetting,
        }

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        rays, physics, (t, *position) = self.rays, self.problem.physics, coordinates
        points = self._ansatz(eps, Dual.coordinates(coordinates))
        remainder, uncollided = rays.trace(eps, t, position, rays.directions)
        here = rays.named(position)
        scattering = physics.sigma_s(**here) / eps**2
        # Weights turn each residual into the relative error that it would cause in ρ.
        escape = self._crossing_time(eps, rays.length, scattering * eps**2)  # short in a void
        memory = (1 / points.pop("forgetting")).minimum(escape)
        points |= {
            "remainder": remainder,
            "collided": -torch.expm1(remainder.log()),
            "uncollided": rays.uncollided_moments(eps, t, position, uncollided)[0],
            "scattering": scattering,
            "loss": physics.sigma_a(**here) + rays.source_rate * remainder,
            "source": physics.source(t=t, **here),
            "macro_weight": memory / rays.size,
            "micro_weight": (memory / (scattering + 1 / memory)).sqrt() / rays.size,
        }
        for index, v in enumerate(rays.directions):
            points[f"speed{index}"] = points["collided"] * v / eps
            points[f"mean_speed{index}"] = -(remainder * v / eps) @ rays.weights[:, None]
        return single_precision(points)

    def _state(self, decoder: Decoder, points: Points) -> tuple[Dual, Dual]:
        change, modes, layer_modes = decoder(points["features"]).split(self.outputs)
        deviation = modes * points["anisotropy"]
        if self.walls:  # outputs of their own: g is of order 1 in the layer, and ε next to it
            deviation += layer_modes * points["in_layers"]
        deviation -= deviation @ self.weights.to(deviation.value.dtype)
        return change * points["envelope"] + points["base"], deviation

    def residuals(self, decoder: Decoder, points: Points) -> Residuals:
        return self.equations(points, *self._state(decoder, points))

    def equations(self, points: Points, mean: Dual, deviation: Dual) -> Residuals:
        """The residuals of h = mean + deviation."""
        h = mean.value + deviation.value
        (m_t, *m_gradient), (g_t, *g_gradient) = mean.slope, deviation.slope
        # m − ρ, which is exactly 0 where every particle has collided.
        excess = (points["remainder"] * h) @ self.weights - points["uncollided"]
        macro = points["scattering"] * excess - points["source"]
        micro = torch.addcmul(macro, points["scattering"], deviation.value)
        shared = torch.addcmul(points["loss"] * h, points["collided"], m_t + g_t)
        for index, (m_x, g_x) in enumerate(zip(m_gradient, g_gradient, strict=True)):
            shared = torch.addcmul(shared, points[f"speed{index}"], g_x)
            micro = torch.addcmul(micro, points[f"speed{index}"], m_x)
            macro = torch.addcmul(macro, points[f"mean_speed{index}"], m_x)
        return {
            "macro": (macro + shared @ self.weights) * points["macro_weight"],
            "micro": (micro + shared) * (points["micro_weight"] * self.weights.T.sqrt()),
        }

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        rays, (t, *position) = self.rays, coordinates
        t = t.clamp(min=1e-12 * (eps**2 / rays.sigma).clamp(max=self.problem.t_final))
        if self.jumps is not None:
            position = [self.jumps.avoid(position[0])]
        points = self._ansatz(eps, Dual.coordinates([t, *position], differentiate=False))
        mean, deviation = (part.value for part in self._state(decoder, points))
        remainder, uncollided = rays.trace(eps, t, position, rays.directions)
        density, currents = rays.uncollided_moments(eps, t, position, uncollided)
        collided = (1 - remainder) * (mean + deviation)
        added = collided @ rays.weights[:, None]
        fields = {
            "rho": density + (added.clamp(min=1e-12 * rays.size) if rays.non_negative else added)
        }
        for name, current, speed in zip(
            flux_names(self.problem), currents, rays.directions, strict=True
        ):
            fields[name] = (current + collided @ (rays.weights * speed)[:, None]) / eps
        if isinstance(v, np.ndarray):  # the fronts and the inflow are traced; only h is smooth
            slab = self.problem.dims == 1
            directions = self.tensor([v] if slab else [np.cos(v), np.sin(v)])
            remainder, uncollided = rays.trace(eps, t, position, list(directions))
            matrix = (between_half_ranges if slab else between_angles)(self.velocities, v)
            fields["f"] = uncollided + (1 - remainder) * (mean + applied(deviation, matrix))
        return fields
