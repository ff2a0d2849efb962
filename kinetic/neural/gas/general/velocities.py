"""The nodes in v₁, and the channels of f on them.

f is held by its integrals over all but v₁ against 1, |c⊥|², c₂, c₂² and c₂|c⊥|², where c⊥ is the
peculiar part of v⊥. A problem has as many of these components as it needs.

The numbers here are part of what stored runs predict.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from kinetic.neural.gas.general.design import GeneralDesign
from kinetic.numerics.quadrature import gauss
from kinetic.problems import GasProblem
from kinetic.problems.parameters import varied

_CROWDING = 1.5  # the power that draws Gauss nodes toward v = 0, for the layer at a wall
_ENVELOPE = 6  # e-folds by which the deviation falls out to the last node
_MODE_SIZE = 0.3  # about the peak of a Maxwellian


class Nodes:
    """Attributes:
    tests: (channels, moments). They give the conserved moments of a deviation, and then its
        `fluxes`: the stress along x, ½⟨v₁|v|²⟩, and in a sheared gas the shear stress.
    polynomials: the same, by (component, power of v₁, moment).
    carriers: smooth deviations, each with a unit of one of those moments and none of the others.
    """

    def __init__(self, problem: GasProblem, design: GeneralDesign, device: str) -> None:
        self.halved, half = any(end.emits for end in problem.ends), design.nodes // 2
        roots, shares = (
            gauss(half)
            if self.halved
            else ((np.arange(half) + 0.5) / half, np.full(half, 1 / half))
        )
        power = _CROWDING if self.halved else 1
        speeds, weights = (
            design.reach * roots**power,
            design.reach * power * roots ** (power - 1) * shares,
        )
        self.w, weights = w, _ = np.r_[-speeds[::-1], speeds], np.r_[weights[::-1], weights]
        self._gamma = problem.physics.gamma
        self.others = others = problem.freedom - 1
        self.count = 4 + (problem.model == "shakhov") if problem.sheared else 1 + (others > 0)

        def test(*terms: tuple[int, int]) -> np.ndarray:
            """A sum of components times powers of v₁."""
            found = np.zeros((5, 4))
            found[*np.transpose(terms)] = 1
            return found[: self.count]

        conserved = [
            test((0, 0)),
            test((0, 1)),
            test((0, 2), (1, 0)),
            *[test((2, 0))] * problem.sheared,
        ]
        fluxes = [
            *[test((0, 2))] * (others > 0),
            test((0, 3), (1, 1)) / 2,
            *[test((2, 1))] * problem.sheared,
        ]
        self.polynomials = np.stack(conserved + fluxes, -1)
        tests = np.vstack((weights[:, None] * np.vander(w, 4, increasing=True)) @ self.polynomials)
        envelope = np.tile(np.exp(-_ENVELOPE * (w / design.reach) ** 2), self.count)
        shapes = tests * (envelope**2 / np.tile(weights, self.count))[:, None]
        self.conserved, self.fluxes = len(conserved), len(fluxes)

        tensor = partial(torch.tensor, dtype=torch.float32, device=device)
        self.speeds, self.weights, self.tests = tensor(w), tensor(weights), tensor(tests)
        self.carriers = tensor(np.linalg.solve(shapes.T @ tests, shapes.T))
        self.envelope = tensor(_MODE_SIZE * envelope)
        self.slopes = tensor(np.gradient(np.eye(len(w)), w, axis=1))
        self.opposite = tensor(np.eye(len(w))[::-1].copy())

    @property
    def transverse(self) -> Any:
        """The degrees of freedom beside v₁. In a family, `others` is that of a typical member."""
        gamma = varied(self._gamma)
        return 2 / (gamma - 1) - 1 if isinstance(gamma, Tensor) else self.others

    def split(self, channels: Tensor) -> tuple[Tensor, ...]:
        return channels.split(len(self.w), -1)

    def gaussian(self, u: Tensor, T: Tensor) -> Tensor:
        exponent = ((self.speeds.to(u.dtype) - u).square() * (-0.5 / T)).clamp(min=-30)
        return exponent.exp() * (2 * math.pi * T).rsqrt()

    def means(self, T: Tensor, slip: Tensor) -> list[Tensor]:
        """The components of a Maxwellian over its first, if it moves at `slip` along y."""
        square = slip * slip
        found = [1 + 0 * T, self.transverse * T + square, slip, T + square]
        return [*found, slip * ((self.transverse + 2) * T + square)][: self.count]

    def interpolation(self, wanted: np.ndarray) -> np.ndarray:
        """(nodes, wanted). Beside a wall, f jumps at v = 0."""
        matrix = np.zeros((len(self.w), len(wanted)))
        for sign in (-1, 1) if self.halved else (0,):
            own, asked = sign * self.w >= 0, (wanted >= 0) == (sign > 0) if sign else True
            values = CubicSpline(self.w[own], np.eye(own.sum()))(wanted).T
            matrix[own] = values * asked * (np.abs(wanted) <= self.w[-1])
        return matrix
