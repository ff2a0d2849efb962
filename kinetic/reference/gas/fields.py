"""The fields of a run, from f on its mesh."""

import math
from typing import Any, NamedTuple

import numpy as np

from kinetic.reference.gas.blurring import sharpened
from kinetic.reference.gas.kernels.arithmetic import primitives
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.planning import GasPlan


class Profiles(NamedTuple):
    """A solution on its own mesh."""

    mesh: Mesh
    values: np.ndarray  # (time, field, node); the fields are ρ, u, T, Q and (Θ₁₁ − T)/T

    def at(self, x: np.ndarray, fields: int = 3) -> np.ndarray:
        """The first `fields` fields at `x`. ρ and T go through logarithms to stay positive."""
        values = self.values[:, :fields].copy()
        values[:, 0:3:2] = np.log(values[:, 0:3:2])
        values = self.mesh.sample(values, x)
        values[:, 0:3:2] = np.exp(values[:, 0:3:2])
        return values


def diagnose(plan: GasPlan, gamma: float, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The fields of `Profiles` from f before and after a step's collisions."""
    velocities, physics, eps = plan.velocities, plan.problem.physics, plan.request.eps
    centre = velocities.nodes.mean()
    powers = velocities.spacing * (velocities.nodes - centre) ** np.arange(4)[:, None]

    def moments(f: np.ndarray) -> tuple[Any, ...]:
        g = powers @ f[: velocities.count]
        h = powers @ f[velocities.count :] if plan.components == 2 else np.zeros_like(g)
        u, T, along = primitives(g[0], g[1], g[2], h[0], physics.velocity_dims)
        heat = (g[3] - 3 * u * g[2] + 2 * u * u * g[1] + h[1] - u * h[0]) / 2
        return g[0], u + centre, T, heat, along / T - 1

    rho, u, T, heat, excess = moments(after)
    # At small ε the heat flux is below the error of the quadrature. What the collisions took
    # away is not, and is γτ/ε times it.
    exposure = gamma * physics.tau(rho=rho, T=T)
    heat_flux = np.where(exposure > eps, (moments(before)[3] - heat) / exposure, heat / eps)
    return np.stack([rho, u, T, heat_flux, excess])


def without_ripple(plan: GasPlan, time: float, fields: np.ndarray) -> np.ndarray:
    """Filter out the ripple that the slowest molecules leave where a jump or kink was.

    The scheme damps it in proportion to the distance flown, which for them is next to nothing.
    The filter damps as the scheme does for molecules at three times the thermal speed.
    """
    flight = min(
        time, plan.request.eps / plan.problem.physics.tau(rho=fields[0], T=fields[2]).max()
    )
    passes = round(3 * flight * np.sqrt(fields[2].min()) / plan.mesh.spacing)
    if plan.data.blur.needed(plan.mesh.spacing):
        clean = sharpened(plan.mesh, fields, plan.problem.physics.velocity_dims, passes)
        if clean[0:3:2].min() > 0:
            return clean
    fields[0:3:2] = np.log(fields[0:3:2])
    fields = plan.mesh.filtered(fields, passes)
    fields[0:3:2] = np.exp(fields[0:3:2])
    return fields


def named_fields(values: np.ndarray, dims: int) -> dict[str, np.ndarray]:
    """The result's fields from an array laid out like `Profiles.values`."""
    rho, u, T, heat_flux, excess = values.swapaxes(0, 1)
    anisotropy = np.abs(excess) * (math.sqrt(dims / (dims - 1)) if dims > 1 else 0)
    return {"rho": rho, "u": u, "T": T, "heat_flux": heat_flux, "anisotropy": anisotropy}
