"""A problem on one mesh and one set of velocities: its moments, its ends and its residual."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kinetic.numerics.element import MeshAxis
from kinetic.problems import GasProblem
from kinetic.reference.gas.collisions import collision_frequency
from kinetic.reference.gas.elements import kernels
from kinetic.reference.gas.elements.velocities import Panels
from kinetic.reference.gas.moments import (
    ALONG_Y,
    COMPONENT,
    MOMENTS,
    POWER,
    Molecules,
    field_rows,
    maxwellian_moments,
    pushed_along_y,
)

Array = np.ndarray


class End(NamedTuple):
    """What enters is `sent`, plus `reflected` times the mirror image of what leaves, plus `matt`
    times the mass flux that leaves. The arrays are (component, velocity)."""

    sent: Array
    reflected: float
    matt: Array


class Conditions(NamedTuple):
    """The data at one time."""

    ends: tuple[End, ...]
    forces: Array  # (along x and y, node)


class PhaseGrid:
    """f is (node, component, velocity), and its moments are (node, MOMENTS)."""

    def __init__(self, problem: GasProblem, eps: float, axis: MeshAxis, panels: Panels) -> None:
        self.problem, self.eps, self.axis, self.panels = problem, eps, axis, panels
        self.gas, self.x, v = Molecules.of(problem), axis.inner_nodes(), panels.v
        self.shape = axis.size, self.gas.components, len(v)
        self.size = int(np.prod(self.shape))
        tests = np.zeros((self.gas.components, len(v), MOMENTS))
        for k in range(self.gas.moments):
            tests[COMPONENT[k], :, k] = panels.weights * v ** POWER[k]
        self._tests = tests.reshape(-1, MOMENTS)
        self.leaving = panels.weights * np.array([(-v).clip(0), v.clip(0)])  # by end, for a flux
        self.kept = np.array([float(end.kind != "outflow") for end in problem.ends])
        self.streaming = self.kept, v[v > 0] / axis.widths[:, None], axis.element.upwind
        self.pushed = problem.forces[0].constant != 0
        self._varies = any("t" in d.formula.variables for d in problem.formulas(1).values())
        self._conditions = lru_cache(maxsize=2)(self._conditions_at)

    def moments(self, f: Array) -> Array:
        return f.reshape(-1, len(self._tests)) @ self._tests

    def fields(self, f: Array) -> Array:
        """`field_rows` at the nodes."""
        return self.fields_of(self.moments(f))

    def fields_of(self, m: Array) -> Array:
        return field_rows(m.T, self.gas)

    def equilibria(self, m: Array, gas: Molecules | None = None) -> Array:
        panels = self.panels
        return kernels.equilibria(
            np.ascontiguousarray(m), gas or self.gas, panels.v, panels.weights
        )

    def maxwellians(self, states: Array) -> Array:
        """From (ρ u T uy, point)."""
        return self.equilibria(maxwellian_moments(states, self.gas).T)

    def frequency(self, rho: Array, T: Array) -> Array:
        return collision_frequency(self.problem.physics.tau, self.x, rho, T) / self.eps

    def conditions(self, time: float) -> Conditions:
        return self._conditions(time if self._varies else 0.0)

    def _conditions_at(self, time: float) -> Conditions:
        ends = []
        for side, end in enumerate(self.problem.ends):
            nothing = np.zeros(self.shape[1:])
            state = np.array([[end.value(key)(t=time)] for key in ("rho", "u", "T", "uy")])
            own = self.maxwellians(state)[0] if end.emits else nothing
            if end.kind == "wall" and end.emits:
                share = float(end.value("accommodation")(t=time))
                ends.append(
                    End(nothing, 1 - share, share * own / (own[0] @ self.leaving[1 - side]))
                )
            else:
                ends.append(End(own, float(end.closed), nothing))
        forces = np.array([force(x=self.x, t=time) for force in self.problem.forces])
        return Conditions(tuple(ends), forces)

    def entering(self, f: Array, now: Conditions) -> Array:
        """(end, component, velocity). Only the velocities that do enter have a meaning."""
        return np.array(
            [
                end.sent + end.reflected * own[:, ::-1] + end.matt * (own[0] @ leaving)
                for end, own, leaving in zip(now.ends, f[[0, -1]], self.leaving, strict=True)
            ]
        )

    def transport(self, f: Array, now: Conditions) -> Array:
        """−v f_x − F·∇_v f."""
        rate = kernels.stream(f, self.entering(f, now), *self.streaming)
        along_x, along_y = now.forces[:, :, None]
        for sign, slope in zip((1, -1), self.panels.slopes if self.pushed else (), strict=False):
            if (sign * along_x).max() > 0:
                slopes = (slope @ f.reshape(-1, self.shape[-1]).T).T.reshape(self.shape)
                rate -= (sign * along_x).clip(0)[..., None] * slopes
        if self.gas.components > ALONG_Y and along_y.any():
            for k in range(1, self.gas.components):
                rate[:, k] += along_y * pushed_along_y(k, *f.swapaxes(0, 1)[:4])
        return rate

    def on_ends(self, f: Array, now: Conditions) -> Array:
        """f on the two ends. The elements meet what enters only weakly, so that is put in."""
        enters = (self.leaving == 0) & (self.kept[:, None] > 0)
        return np.where(enters[:, None], self.entering(f, now), f[[0, -1]])
