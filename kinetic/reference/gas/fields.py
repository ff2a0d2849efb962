"""The fields of a run, from f on its mesh."""

from typing import NamedTuple

import numpy as np

from kinetic.reference.budget import Shortfall
from kinetic.reference.gas.blurring import sharpened
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.moments import Molecules, field_rows, moments_of, primary_count
from kinetic.reference.gas.planning import GasPlan
from kinetic.results.coordinates import inner_side


class Outcome(NamedTuple):
    """What a scheme has found at the requested points and the positive output times."""

    values: np.ndarray  # (time, `field_rows`, point), with the heat flux over ε
    error: float
    l1_error: float
    resolution: dict[str, int]
    shortfall: Shortfall = Shortfall.FLOOR  # what to blame if the error is above the tolerance
    distribution: np.ndarray | None = None  # (time, point, velocity); None for a Maxwellian


class Profiles(NamedTuple):
    """A solution on its own mesh."""

    mesh: Mesh
    values: np.ndarray  # (time, `field_rows`, node), with the heat flux over ε

    @property
    def primary(self) -> np.ndarray:
        return self.values[:, : primary_count(self.values.shape[1])]

    def at(self, x: np.ndarray, whole: bool = False) -> np.ndarray:
        """The primary fields at `x`, or all. ρ and T go through logarithms to stay positive."""
        values = (self.values if whole else self.primary).copy()
        values[:, 0:3:2] = np.log(values[:, 0:3:2])
        values = self.mesh.sample(values, x)
        values[:, 0:3:2] = np.exp(values[:, 0:3:2])
        return values


def diagnose(plan: GasPlan, gamma: float, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The fields of `Profiles` from f before and after a step's collisions."""
    v, gas, eps = plan.velocities.nodes, Molecules.of(plan.problem), plan.request.eps
    earlier, rows = (
        field_rows(moments_of(f, v - v.mean(), plan.velocities.spacing), gas)
        for f in np.reshape([before, after], (2, gas.components, len(v), -1))
    )
    rows[1] += v.mean()
    # At small ε the heat flux is below the error of the quadrature. What the collisions took
    # away is not, and is γτ/ε times it, or for Shakhov γτ Pr/ε.
    exposure, k = gamma * gas.prandtl * _frequency(plan, rows), primary_count(len(rows))
    rows[k] = np.where(exposure > eps, (earlier[k] - rows[k]) / exposure, rows[k] / eps)
    return rows


def _frequency(plan: GasPlan, rows: np.ndarray) -> np.ndarray:
    x = inner_side(plan.mesh.nodes, plan.data.ends)
    return plan.problem.physics.tau(x=x, rho=rows[0], T=rows[2])


def without_ripple(plan: GasPlan, time: float, fields: np.ndarray) -> np.ndarray:
    """Filter out the ripple that the slowest molecules leave where a jump or kink was.

    The scheme damps it in proportion to the distance flown, which for them is next to nothing.
    The filter damps as the scheme does for molecules at three times the thermal speed.
    """
    flight = min(time, plan.request.eps / _frequency(plan, fields).max())
    passes = round(3 * flight * np.sqrt(fields[2].min()) / plan.mesh.spacing)
    if plan.data.blur.needed(plan.mesh.spacing):
        clean = sharpened(plan.mesh, fields, plan.problem.freedom, passes)
        if clean[0:3:2].min() > 0:
            return clean
    fields[0:3:2] = np.log(fields[0:3:2])
    fields = plan.mesh.filtered(fields, passes)
    fields[0:3:2] = np.exp(fields[0:3:2])
    return fields
