"""HRGrad: Liang, "Conflict-Aware Harmonized Rotational Gradient", arXiv 2604.24745."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from kinetic.errors import InputError, choose, require
from kinetic.mtl._anchor import find_anchor, grouped
from kinetic.mtl._checks import check_count, check_number
from kinetic.mtl._convex import supporting_weights
from kinetic.mtl._rays import MAX_TASKS, RAY_FINDERS
from kinetic.mtl._rotation import rotate_as_printed, rotate_into_cone
from kinetic.mtl.base import PreferenceMethod
from kinetic.mtl.geometry import Geometry, equal_angle_direction, length, normalized

_OPPOSED = -1e-12  # a cosine below this is not rounding
_LOSS_FLOOR = 1e-30  # δ in the relative change of a loss


@dataclass(frozen=True, eq=False)
class HRGradReport:
    """What one HRGrad call did.

    Attributes:
        conflicts: (m,) mask of the tasks that the rule found in conflict.
        angles: (m,) rotation angles, in radians.
        equal_cosine: S_c, the cosine that the rotated gradients share with the direction of
            stage 4, before any safeguard. Their mean cosine if no direction makes them equal.
        alignment: 2 |mean of the unit gradients|² − 1, in [−1, 1], before the rotation.
        blend: the anchor's share in the direction; above 0 only if the safeguard acted.
        anchor: "rays" for the centroid of the extreme rays, "convex" for the large-m anchor,
            None if none was needed.
        steps: the adaptive number of descent steps on the angles.
    """

    conflicts: np.ndarray
    angles: np.ndarray
    equal_cosine: float
    alignment: float
    blend: float
    anchor: str | None
    steps: int
    _geometry: Geometry = field(repr=False)
    _rotated: np.ndarray = field(repr=False)

    @property
    def safeguard(self) -> bool:
        """Whether the direction had to be blended toward the anchor so as to oppose no task."""
        return self.blend > 0

    @property
    def rotation(self) -> np.ndarray:
        """(m, m) weights such that `rotation @ jacobian` holds the rotated gradients."""
        geometry = self._geometry
        rotation = np.eye(geometry.tasks)
        if self.angles.any():
            turns = geometry.expand(self._rotated - geometry.units) / geometry.norms
            rotation[geometry.active] += geometry.per_task(turns * geometry.norms[:, None])
        return rotation


class HRGrad(PreferenceMethod):
    """Rotate conflicting gradients into the harmonized cone, then give all the same cosine.

    1. The anchor d* is the centroid of the extreme rays of ℍ, the directions that are
       non-negative combinations of the gradients and oppose none of them.
    2. Each gradient that opposes another turns, at constant length, in its plane with d*.
    3. The angles trade alignment against proximity, over steps whose number grows with the
       spread s of the relative changes of the losses: ⌊min + (max − min) s / (s + k_std)⌋.
    4. With g_u the unit vector at equal angles to the rotated gradients, the update is
       (Σ_i g_i^rot·g_u) g_u. If g_u opposes an original gradient it is first blended toward d*.

    Args:
        rule: "printed" rotates only gradients that oppose d*, and has no safeguard. No gradient
            opposes d*, so it equals ConFIG.
        proximity: λ, the weight of staying close to the original gradients.
        min_steps: α_min of the step count, and the count itself without losses.
        max_steps: its α_max.
        k_std: the spread at which it is midway between the two.
        rays: "native", or "cdd" for pycddlib (extra `cones`).
        max_ray_tasks: above this many distinct gradients d* is the analytic centre of ℍ, which
            comes from a small convex problem, because the rays become too many.
        preference: the cosines of stage 4 are in proportion to these numbers.
        cosines: "least" makes the least of them as large as it can be, in place of all equal.
        merge: gradients with a cosine above this count as one in stage 4.
    """

    name = "hrgrad"
    state_names = ("previous_losses",)

    def __init__(
        self,
        *,
        rule: Literal["corrected", "printed"] = "corrected",
        proximity: float = 1.0,
        min_steps: int = 1,
        max_steps: int = 10,
        k_std: float = 1.0,
        rays: Literal["native", "cdd"] = "native",
        max_ray_tasks: int = 10,
        preference: Sequence[float] | None = None,
        cosines: Literal["equal", "least"] = "equal",
        merge: float | None = None,
    ) -> None:
        super().__init__(preference=preference)
        self.cosines = choose("cosines", cosines, ["equal", "least"])
        self.merge = None if merge is None else check_number("merge", merge, below=1)
        self.rule = choose("rule", rule, ["corrected", "printed"])
        self.proximity = check_number("proximity", proximity)
        self.min_steps = check_count("min_steps", min_steps, least=0)
        self.max_steps = check_count("max_steps", max_steps, least=self.min_steps)
        self.k_std = check_number("k_std", k_std, positive=True)
        self.rays = choose("ray finder", rays, RAY_FINDERS)
        self.max_ray_tasks = check_count("max_ray_tasks", max_ray_tasks, least=0)
        if max_ray_tasks > MAX_TASKS:
            raise InputError(f"max_ray_tasks can be at most {MAX_TASKS}; got {max_ray_tasks}.")
        if self.rays == "cdd":
            require("cdd", "cones")
        self.previous_losses: np.ndarray | None = None
        self.report: HRGradReport | None = None

    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        units, count = geometry.units, len(geometry.active)
        steps = self._step_count(losses)
        pairs = geometry.cosines < -geometry.resolution
        conflicts = pairs.any(axis=1)
        rotated, angles = units, np.zeros(count)
        anchor = source = None

        if self.rule == "printed":
            anchor, source = self._anchor(geometry)
            conflicts = units @ anchor < -(geometry.resolution**0.5)
            rotated, angles = rotate_as_printed(units, anchor, conflicts, self.proximity, steps)
        elif conflicts.any():
            anchor, source = self._anchor(geometry)
            if anchor.any():
                rotated, angles = rotate_into_cone(units, anchor, pairs, self.proximity, steps)

        direction = self._direction(rotated, geometry)
        equal_cosine = float((rotated @ direction).sum()) / count
        blend = 0.0
        if self.rule == "corrected" and (units @ direction).min() < _OPPOSED:
            if anchor is None:
                anchor, source = self._anchor(geometry)
            direction, blend = _safeguard(geometry, direction, anchor)

        self.report = HRGradReport(
            conflicts=geometry.per_task(conflicts),
            angles=geometry.per_task(angles),
            equal_cosine=equal_cosine,
            alignment=2 * float(geometry.cosines.sum()) / count**2 - 1,
            blend=blend,
            anchor=source,
            steps=steps,
            _geometry=geometry,
            _rotated=rotated,
        )
        return geometry.expand(direction) * (geometry.norms @ (rotated @ direction))

    def _direction(self, rotated: np.ndarray, geometry: Geometry) -> np.ndarray:
        """That of stage 4."""
        shares = self._shares(geometry)
        if self.merge is not None:
            groups = grouped((rotated @ rotated.T > self.merge) | np.eye(len(rotated), dtype=bool))
            rotated, shares = normalized(groups @ rotated), groups @ shares / groups.sum(axis=1)
        if self.cosines == "equal":
            return equal_angle_direction(rotated, geometry.resolution, shares)
        vector = supporting_weights(rotated, shares) @ rotated
        size = length(vector)
        return vector / size if size > geometry.resolution**0.5 else 0 * vector

    def skip(self, geometry: Geometry, losses: np.ndarray | None) -> None:
        self.report = HRGradReport(
            conflicts=np.zeros(geometry.tasks, dtype=bool),
            angles=np.zeros(geometry.tasks),
            equal_cosine=0.0,
            alignment=0.0,
            blend=0.0,
            anchor=None,
            steps=self._step_count(losses),
            _geometry=geometry,
            _rotated=np.zeros((0, 0)),
        )

    def _anchor(self, geometry: Geometry) -> tuple[np.ndarray, str]:
        return find_anchor(geometry, self.rays, self.max_ray_tasks)

    def _step_count(self, losses: np.ndarray | None) -> int:
        previous, self.previous_losses = self.previous_losses, losses
        if losses is None or previous is None or previous.shape != losses.shape:
            return self.min_steps
        if not (both := (losses != 0) & (previous != 0)).any():  # 0 stands for a missing task
            return self.min_steps
        losses, previous = losses[both], previous[both]
        changes = ((losses - previous) / (np.abs(previous) + _LOSS_FLOOR)).clip(-1e100, 1e100)
        spread = length(changes - changes.sum() / len(changes)) / math.sqrt(len(changes))
        share = spread / (spread + self.k_std)
        return math.floor(self.min_steps + (self.max_steps - self.min_steps) * share)


def _safeguard(
    geometry: Geometry, direction: np.ndarray, anchor: np.ndarray
) -> tuple[np.ndarray, float]:
    """Blend the direction toward the anchor until it opposes no original gradient."""
    cosines, anchor_cosines = geometry.units @ direction, geometry.units @ anchor
    opposed = cosines < _OPPOSED
    cosines, anchor_cosines = cosines[opposed], anchor_cosines[opposed].clip(min=0)
    # Stop a hair past the boundary, so that rounding the update cannot cross back over it.
    margins = anchor_cosines.clip(max=math.sqrt(geometry.resolution))
    blend = float(((margins - cosines) / (anchor_cosines - cosines)).max())
    blended = (1 - blend) * direction + blend * anchor
    return blended / (length(blended) or 1.0), blend
