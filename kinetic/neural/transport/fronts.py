"""What spreads from the walls and the jumps along one axis: fronts, and kinetic layers in them.

The numbers here are part of what stored runs predict.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.geometry import BESIDE, STEP_SHARPNESS
from kinetic.neural.parts.motion import Motion
from kinetic.neural.transport.design import TransportDesign
from kinetic.neural.transport.folding import albedos_along
from kinetic.neural.transport.medium import Medium
from kinetic.problems import TransportProblem

_FRONT_EXPONENT = 0.25  # exp(−s²/4) is the heat kernel in the similarity variable s
_LAYER_SLOPE, _LAYER_CURVATURE = 0.5, 0.05  # exp(−z/2 − z²/20) is 5e-8 at 14 mean free paths
_GRAZING_RATE = 4  # slow particles make a second layer, this many times thinner
_MIXING_CROSSINGS, _AT_CAVITIES = 3, 0.5  # how long a cavity mixes, and how much that changes f
_THINNEST = 0.1  # of the typical σ_s: a site in a void is no freer than the scatterers around it
_STREAMING = 4  # particles in free flight carry no more than a quarter of their density
# Mean free paths across a front, beyond which the layer at an interface fades as ε: its size, and
# later its inputs.
_SIZE_FADES, _INPUT_FADES = 10, 100


class Fronts(NamedTuple):
    """The channels are the sites, walls first."""

    similarity: Dual  # the offset in widths of the front
    bump: Dual
    thickness: Dual  # of the front, in mean free paths
    depth: Dual  # from the site, in mean free paths or widths of the front
    optical: Tensor  # ∫ σ_s dx from the site


def layer(depth: Dual) -> Dual:
    """An input for a kinetic layer. It has died out where the layer's collocation points end, or
    the network would use its tail to hide a jump where no point looks."""
    return (depth * (depth * _LAYER_CURVATURE + _LAYER_SLOPE)).decay()


def _layer_rates(problem: TransportProblem) -> list[float]:
    """Of more layers: σ_s (1 − g) measures depth, but σ_s stops a beam or a slow particle."""
    stopping = 1 / (1 - problem.physics.mean_cosine)
    grazing = [_GRAZING_RATE * stopping] * (not problem.physics.isotropic)
    return grazing + [stopping / beam.cosine for beam in problem.beams.values()]


class Sites:
    """Attributes:
    inner: 1 at the interfaces, and at the walls that send particles back. Their layers fade as ε.
    """

    def __init__(
        self, problem: TransportProblem, design: TransportDesign, index: int, device: str
    ) -> None:
        self.design, tensor = design.axes[index], partial(torch.tensor, dtype=torch.float64)
        self.medium = Medium(problem, index, self.design, device)
        self.axis, self._places = self.medium.axis, tensor(self.design.sites, device=device)
        self._motion = Motion(problem, self.axis.name, self.design.sites)
        self.materials = Motion(problem, self.axis.name, self.design.kinks)
        self.walls, self.count = 0 if problem.periodic else 2, len(self.design.sites)
        sides = [[(s.scattering, s.absorption) for s in pair] for pair in self.design.sides]
        self._sides = tensor(np.reshape(sides, (-1, 2, 2)).T.copy(), device=device)
        self._root_sigma = self._sides[0].amax(0).clamp(min=_THINNEST * design.sigma).sqrt()
        self._abrupt = tensor(self.design.abrupt, device=device)
        # For each site at or in a cavity, the side on which that lies, and its length.
        side, length = np.zeros((2, self.count))
        for cavity in design.cavities:
            gap = BESIDE * self.axis.length
            depth = (np.subtract(self.design.sites, cavity.low) + gap) % self.axis.length
            within = depth < cavity.high - cavity.low + 2 * gap
            side[within] = np.where(depth[within] < 2 * gap, 1, -1)
            length[within] = cavity.high - cavity.low
        self._cavity_side, self._cavity_length = (tensor(a, device=device) for a in (side, length))
        self._has_cavities = bool(design.cavities)
        albedos = albedos_along(problem, self.axis.name)[: self.walls]
        self.albedos = tensor(albedos, device=device)
        inner = np.r_[albedos, np.ones(self.count - self.walls)] > 0
        self.inner, self.has_inner = tensor(inner, device=device), bool(inner.any())
        self._rates = _layer_rates(problem)

        axis, kinks = self.axis, self.design.kinks
        nodes = np.array([axis.low, axis.high][: self.walls] + list(kinks))
        gaps = (nodes[:, None] - nodes) % axis.length
        gaps[gaps == 0] = axis.length
        if axis.periodic:  # a single kink has a hat of half a lap to either side
            gaps = gaps.clip(max=axis.length / 2)
        self._nodes, self._below, self._above, self._conductance = (
            tensor(values, device=device)
            for values in (
                nodes,
                1 / gaps.min(1, initial=np.inf),
                -1 / gaps.min(0, initial=np.inf),
                self.design.conductance,
            )
        )

    @property
    def places(self) -> Tensor:
        """With the interfaces of a family held still, as in all that follows."""
        places = self._motion.places()
        return (
            self._places
            if places is self._motion.sites
            else self.materials.held(torch.cat(places, -1))[0]
        )

    def fronts(self, eps: Tensor, age: Dual, x: Dual) -> Fronts:
        moved = self.places if self._motion.moves else None
        away, root, flight = (
            self.medium.from_sites(self.materials.held_dual(x), moved),
            age.sqrt(),
            eps / age,
        )
        similarity = away.diffusive / root + away.plain * flight
        similarity += away.screened + away.absorbed * eps
        optical = away.optical
        if self.axis.periodic:  # infinite opposite the site, so that what decays is periodic
            plain, around, diffusive, screened, absorbed = self.medium.whole
            lap = (diffusive / root + flight * plain + (screened + absorbed * eps)) / math.pi
            similarity = (similarity / lap).tan() * lap
            scale = around / math.pi + 1e-300
            optical = (optical / scale).tan() * scale
        thickness = root * (self._root_sigma / eps)
        return Fronts(
            similarity=similarity,
            bump=(similarity.square() * _FRONT_EXPONENT).decay(),
            thickness=thickness,
            depth=optical.abs() / eps + similarity.abs(),
            optical=optical.value.abs(),
        )

    def widths(self, eps: Tensor, age: Tensor) -> tuple[Tensor, Tensor]:
        """Of the fronts, were the material beside each site to go on: below and above it."""
        below, above = (
            1 / ((sigma / age).sqrt() + eps / age + (sigma * loss).sqrt() + eps * loss)
            for sigma, loss in self._sides.unbind(1)
        )
        return below, above

    def free_paths(self, eps: Tensor) -> tuple[Tensor, Tensor]:
        below, above = (eps / sigma for sigma in self._sides[0])
        return below, above

    def split(self, by_site: Dual) -> list[Dual]:
        """The channels of the walls, and those of the other sites."""
        return by_site.split([self.walls, self.count - self.walls])

    def freedom(self, eps: Tensor, t: Dual, growth: Dual, fronts: Fronts) -> Dual:
        """How much of its size f may change in each front. A cavity changes only while it mixes, or
        as fast as its walls take particles up: a front spans it from the first instant, where no
        collocation point could hold its mass."""
        if not self._has_cavities:
            return fronts.bump * self._abrupt
        mixing = (t / (eps * self._cavity_length * _MIXING_CROSSINGS + 1e-300)).decay()
        slow = mixing + fronts.similarity.tanh().square() + growth.sqrt()
        beside = self._cavity_side.abs()
        return fronts.bump * (slow * (beside * _AT_CAVITIES) + self._abrupt * (1 - beside))

    def smoothing(self, fronts: Fronts) -> Dual:
        """What turns a unit jump at each inner site into a step, outside any cavity."""
        step = (fronts.similarity * STEP_SHARPNESS).tanh()
        lopsided = (1 - step.abs()) * self._cavity_side
        return self.split((step + lopsided - fronts.similarity.value.sign()) * 0.5)[1]

    def inputs_and_layers(self, fronts: Fronts) -> tuple[list[Dual], Dual]:
        """The network's inputs, and the relative size of g in each site's layer."""
        layers, grazing = layer(fronts.depth), (fronts.depth * _GRAZING_RATE).decay()
        in_front = [fronts.bump, fronts.bump * fronts.similarity, fronts.similarity.abs().decay()]
        in_front += [
            self.split((fronts.depth * rate).decay() * (1 - self.inner))[0] for rate in self._rates
        ]
        if not self.has_inner:
            return [*in_front, layers, grazing], layers
        thickness = fronts.thickness * self.inner
        strength = _INPUT_FADES / (thickness + _INPUT_FADES)
        one_sided = layers * strength * (1 - grazing) * fronts.similarity.value.sign()
        in_layer = layers * strength, grazing * strength, self.split(one_sided)[1]
        return [*in_front, *in_layer], layers / (thickness / _SIZE_FADES + 1)

    def by_material(self, eps: Tensor, x: Dual) -> tuple[Dual, Dual]:
        """Inputs that are linear in each material and 1 at one kink, and the size of ⟨v g⟩."""
        x = self.materials.held_dual(x)
        offset = x.value - self._nodes
        if self.axis.periodic:
            offset = (offset + self.axis.length / 2) % self.axis.length - self.axis.length / 2
        slope = torch.where(offset < 0, self._below, self._above)
        hat = (1 + slope * offset).relu()
        hats, current = x.chain(hat, slope * (hat > 0)), eps * self._conductance
        inputs = hats.split([self.walls, len(self.design.kinks)])[1]
        return inputs, (hats * (current / (1 + current * _STREAMING))).sum()
