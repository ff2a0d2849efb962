"""The error of the finest of several solutions, from their differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetic.reference.gas.mesh import Mesh

_ORDERS = np.linspace(0.2, 8, 79)  # in l2, an unresolved front gives 1/2, and near vacuum less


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


class Estimate(NamedTuple):
    error: float  # relative l2, for the worst primary field and time
    order: float  # of convergence, as observed for that field and time


def estimate(levels: Sequence[Profiles], x: np.ndarray, trusted_order: float) -> Estimate:
    """Richardson's estimate at the points `x`, from the last three of `levels`.

    The order is observed over the whole domain, where it does not depend on how the points fall,
    and is never taken above `trusted_order`.
    """
    coarse, middle, fine = levels[-3:]
    h0, h1, h2 = (level.mesh.spacing / fine.mesh.spacing for level in (coarse, middle, fine))
    everywhere = middle.at(fine.mesh.nodes)
    before = _rms(everywhere - coarse.at(fine.mesh.nodes))
    difference = fine.values[:, :3] - everywhere
    after = _rms(difference)
    gain = np.divide(before, after, out=np.ones_like(after), where=after > 0)
    gains = (h0**_ORDERS - h1**_ORDERS) / (h1**_ORDERS - h2**_ORDERS)
    order = np.interp(gain, gains, _ORDERS)
    # Two solutions that agree better than any order explains do so by chance.
    chance = np.clip(gain / np.interp(2.5 * trusted_order, _ORDERS, gains), 1, 4)

    # In the middle of a smeared front all meshes give one value. A cell away they do not.
    around = (x + fine.mesh.spacing * np.array([[0], [-1], [1]])).ravel()
    values = fine.at(around).reshape(*after.shape, 3, -1)
    factor = (chance / (h1 ** np.minimum(order, trusted_order) - 1))[..., None]
    change = np.abs(values - middle.at(around).reshape(values.shape)).max(axis=2)
    # Where the fine solution is flat, only the coarser one was still inside a front.
    nodes = np.rint(fine.mesh.position(x)).astype(int) + np.arange(-3, 4)[:, None]
    nearby = fine.values[:, :3].take(nodes, axis=-1, mode="wrap" if fine.mesh.periodic else "clip")
    typical = np.abs(difference).mean(axis=-1, keepdims=True)
    errors = _rms(np.minimum(factor * change, np.ptp(nearby, axis=2) + factor * typical))
    errors /= np.maximum(_rms(values[:, :, 0]), _negligible(fine.values))
    return Estimate(float(errors.max()), float(order.flat[errors.argmax()]))


def speed_scale(profiles: Profiles) -> float:
    """What turns an error in speed, at the last time, into a relative error of the worst field."""
    _, u, T = profiles.values[-1, :3]
    return max(min(_rms(u), np.sqrt(T.mean())), _negligible(profiles.values)[-1, 1])


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=-1))


def _negligible(values: np.ndarray) -> np.ndarray:
    """The size below which a field counts as zero: only u can, beside the thermal speed."""
    rho, T = values[:, 0], values[:, 2]
    contrast = np.maximum(np.ptp(rho, axis=1) / rho.max(axis=1), np.ptp(T, axis=1) / T.max(axis=1))
    return np.outer(np.sqrt(T.mean(axis=1)) * (1e-6 + 1e-3 * contrast), [0, 1, 0])
