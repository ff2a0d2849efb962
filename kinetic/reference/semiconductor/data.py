"""A semiconductor problem in the solver's units, where length, temperature and peak doping are 1.

The equations keep their form, with ε√θ/L for ε, tθ/L² for t and βθ/(c_max L²) for β.
"""

import numpy as np

from kinetic.numerics.quadrature import Rule
from kinetic.problems import SemiconductorProblem
from kinetic.problems.features import find, integral, missed
from kinetic.reference.contract import Request
from kinetic.reference.semiconductor.element import FROM_LOBATTO, LOBATTO_POINTS, WEIGHTS, nodes
from kinetic.results.coordinates import inner_side

FOREVER = 1e60  # the time of a steady state, finite so that it can be multiplied by 0
_BESIDE_JUMP = 1e-11


class DeviceData:
    """The scaled data of one request, and the units that undo the scaling."""

    def __init__(self, problem: SemiconductorProblem, request: Request) -> None:
        physics = problem.physics
        self._formula = physics.doping
        self._ends = problem.domain.x
        self.length = self._ends[1] - self._ends[0]
        self.voltage = physics.temperature
        self.speed = float(np.sqrt(physics.temperature))
        self._features = find(self._formula, problem.domain.axes)
        along = self._features.along.get("x")
        narrow = along.inside(9) if along else np.empty(0)
        samples = self._formula(x=np.r_[problem.domain.samples()["x"], narrow])
        self.density = float(np.max(samples))

        self.eps = request.eps * self.speed / self.length
        self.beta = physics.beta * self.voltage / (self.density * self.length**2)
        self.bias = physics.bias / self.voltage
        self.built_in = float(np.log(self.density / np.min(samples)))  # the largest it can be
        self.times = (request.times * self.voltage / self.length**2).clip(max=FOREVER)
        self.x = self._scaled(request.x)
        self.v = request.output_velocities(problem) / self.speed if request.distribution else None
        self.cuts = self._scaled(along.cuts if along else list(self._ends))
        self.breaks = self._scaled(along.faces if along else [])
        self.jumps = self._scaled(along.jumps if along else [])
        self.layers = self._scaled(np.union1d(along.jumps, along.rims) if along else [])
        self.thin = bool(along and len(along.rims))
        self.loose = along.loose / self.length if along else np.inf
        self.requested_doping = self._formula(x=inner_side(request.x, self._ends)) / self.density

    def _scaled(self, x: np.ndarray | list[float]) -> np.ndarray:
        return (np.asarray(x, dtype=float) - self._ends[0]) / self.length

    def doping(self, x: np.ndarray) -> np.ndarray:
        """c at scaled positions."""
        position = np.clip(self._ends[0] + self.length * x, *self._ends)
        return np.broadcast_to(self._formula(x=position) / self.density, x.shape)

    def nodal_doping(self, edges: np.ndarray) -> np.ndarray:
        """c on a mesh, continuous wherever c is: a false jump would drive a false current."""
        return self.doping(self._doping_nodes(edges)) @ FROM_LOBATTO.T

    def misfit(self, edges: np.ndarray) -> float:
        """The donors that a mesh loses or invents, as a share of the doping's variation.

        Solutions on several meshes agree, wrongly, when all of them miss a feature.
        """
        x = self._ends[0] + self.length * self._doping_nodes(edges).ravel()
        weights = self.length * np.outer(np.diff(edges), WEIGHTS @ FROM_LOBATTO).ravel()
        x = x.clip(*self._ends)
        lost = missed(self._features, {"x": Rule(x, weights)})
        variation = weights @ np.abs(
            self._formula(x=x) - integral(self._features).value / self.length
        )
        return float(lost and lost / max(variation, lost))

    def _doping_nodes(self, edges: np.ndarray) -> np.ndarray:
        x = nodes(edges, LOBATTO_POINTS)
        at_jump = np.isin(edges, self.jumps)
        x[at_jump[:-1], 0] += _BESIDE_JUMP
        x[at_jump[1:], -1] -= _BESIDE_JUMP
        return x
