"""The error of the finest of several solutions, from their differences."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetic.numerics.norms import rms
from kinetic.reference.gas.data import field_scales
from kinetic.reference.gas.fields import Profiles

_ORDERS = np.linspace(0.2, 8, 79)  # in l2, an unresolved front gives 1/2, and near vacuum less
_UNEXPLAINED = 2.5  # times the trusted order: a faster fall is luck
_MOST_LUCK = 4  # times that the estimate is raised for it
_STALLED = 0.3  # an order below that of any front: round-off does not fall with the mesh
# Round-off, beside the largest ρ, √T or T. The most seen is 4e-16 a step, in a stiff gas that is
# too even for its rounding errors to differ from step to step.
_LEAST_ROUND_OFF, _ROUND_OFF_A_STEP = 2e-16, 1e-15
_RANDOM_WALK = 5e-17  # times √steps: the round-off that is there even where runs agree by chance
_DRIFT = 1.5  # a drift in proportion to the steps is up to 3 times its change between runs
_LENT = 1e-2  # of the larger of u and uy: the other one is not resolved against less
_UNDERFLOW = 1e-150  # of a square
_DISTINCT = 4  # times its changes between runs: a field above that is more than round-off


class Estimate(NamedTuple):
    """Relative l2 errors, for the worst primary field and time."""

    error: float  # the part that a finer mesh lowers
    order: float  # of convergence, as observed for that field and time
    round_off: float = 0.0  # the error of fields so small that a finer mesh does not help
    speed: float = math.inf  # the least root mean square of u/√T over the times, unless it is zero
    l1_share: float = 1.0  # the relative l1 error over `error`


def estimate(
    levels: Sequence[Profiles], x: np.ndarray, trusted_order: float, steps: int
) -> Estimate:
    """Richardson's estimate at the points `x`, from the last three of `levels`.

    The order is observed over the whole domain, where it does not depend on how the points fall,
    and is never taken above `trusted_order`. `steps` are those of the last level.
    """
    coarse, middle, fine = levels[-3:]
    h0, h1, h2 = (level.mesh.spacing / fine.mesh.spacing for level in (coarse, middle, fine))
    everywhere = middle.at(fine.mesh.nodes)
    before = rms(everywhere - coarse.at(fine.mesh.nodes), axis=-1)
    difference = fine.primary - everywhere
    after = rms(difference, axis=-1)
    gain = np.divide(before, after, out=np.ones_like(after), where=after > 0)
    gains = (h0**_ORDERS - h1**_ORDERS) / (h1**_ORDERS - h2**_ORDERS)
    order = np.interp(gain, gains, _ORDERS)
    # Two solutions that agree better than any order explains do so by chance.
    chance = np.clip(gain / np.interp(_UNEXPLAINED * trusted_order, _ORDERS, gains), 1, _MOST_LUCK)

    # In the middle of a smeared front all meshes give one value. A cell away they do not.
    around = (x + fine.mesh.spacing * np.array([[0], [-1], [1]])).ravel()
    values = fine.at(around).reshape(*after.shape, 3, -1)
    factor = (chance / (h1 ** np.minimum(order, trusted_order) - 1))[..., None]
    change = np.abs(values - middle.at(around).reshape(values.shape)).max(axis=2)
    # Where the fine solution is flat, only the coarser one was still inside a front.
    nodes = np.rint(fine.mesh.position(x)).astype(int) + np.arange(-3, 4)[:, None]
    nearby = fine.primary.take(nodes, axis=-1, mode="wrap" if fine.mesh.periodic else "clip")
    typical = np.abs(difference).mean(axis=-1, keepdims=True)
    pointwise = np.minimum(factor * change, np.ptp(nearby, axis=2) + factor * typical)
    errors = rms(pointwise, axis=-1)

    scales = field_scales(fine.primary.max(axis=-1).T).T
    most_noise = scales * round_off(steps)
    here = np.stack([coarse.at(x), middle.at(x), values[:, :, 0]])
    sizes, changes = rms(here[-1], axis=-1), rms(np.diff(here, axis=0), axis=-1)
    stalled = (np.maximum(after, changes[-1]) <= most_noise) & (order < _STALLED)
    least_noise = scales * max(_LEAST_ROUND_OFF, _RANDOM_WALK * math.sqrt(steps))
    noise = np.maximum(least_noise, stalled * _DRIFT * np.maximum(after, changes[-1]))
    # A u that cannot be told from round-off is zero, and has no relative error.
    zero = sizes <= np.minimum(most_noise, _DISTINCT * np.maximum(changes.max(axis=0), noise))
    zero[:, 0:3:2] = False
    sizes = np.where(zero, np.inf, credited(sizes))
    errors = np.where(stalled, 0, errors / sizes)
    return Estimate(
        float(errors.max()),
        float(order.flat[errors.argmax()]),
        float((noise / sizes).max()),
        float((sizes / scales)[:, 1::2].min()),
        float((errors * spread_out(pointwise, here[-1])).max() / (errors.max() or 1)) or 1.0,
    )


def credited(sizes: np.ndarray) -> np.ndarray:
    """The sizes (..., primary field) that errors count against: u and uy lend each other some."""
    sizes = sizes.copy()
    sizes[..., 1::2] = sizes[..., 1::2].clip(_LENT * sizes[..., 1::2].max(axis=-1, keepdims=True))
    return sizes


def spread_out(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A relative l1 error over the l2 error, along the last axis."""
    of_errors, of_values = (
        np.divide(mean, rms(a, axis=-1), out=np.ones_like(mean), where=mean > _UNDERFLOW)
        for a in (errors, values)
        for mean in [np.abs(a).mean(axis=-1)]
    )
    return of_errors / of_values


def round_off(steps: int) -> float:
    """A bound on what rounding does to ρ, u and T in a run, beside the largest ρ, √T and T."""
    return _ROUND_OFF_A_STEP * (steps + 100)  # and the short steps at the start


def relative_speed(speed: float, profiles: Profiles, x: np.ndarray) -> float:
    """An error in speed, at the last time, as a relative error of the worst field at `x`."""
    _, u, T, *_ = profiles.at(x)[-1]
    thermal = np.sqrt(T.mean())
    return float(speed / np.clip(rms(u), _LEAST_ROUND_OFF * thermal, thermal))
