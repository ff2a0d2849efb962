"""Rays that go on through mirrors and matt walls, in a domain that is folded there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kinetic.neural.parts.geometry import BESIDE, Axis
from kinetic.problems import TransportProblem
from kinetic.problems.transport import WALLS

_NEVER = 1e20  # lengths of an axis, to the wall that a ray between two mirrors reaches


def walls_along(name: str) -> list[str]:
    """The lower one first."""
    return [wall for wall, (axis, _) in WALLS.items() if axis == name]


def albedos_along(problem: TransportProblem, name: str) -> list[float]:
    return [problem.albedos.get(wall, 0.0) for wall in walls_along(name)]


@dataclass(frozen=True)
class RayAxis(Axis):
    """Beyond a wall that sends particles back lies the mirror image of the domain."""

    albedos: tuple[float, ...] = (0.0, 0.0)
    mirrors: tuple[bool, ...] = (False, False)

    @property
    def folds(self) -> bool:
        return any(self.albedos)

    @property
    def ends(self) -> tuple[float, float]:
        """Where a ray first meets a wall that is no mirror."""
        beyond = self.length * (_NEVER if all(self.mirrors) else 1)
        return self.low - beyond * self.mirrors[0], self.high + beyond * self.mirrors[1]

    def fold(self, x: Any) -> Any:
        return self.high - abs(self._from_high(x)) if self.folds else super().fold(x)

    def turned(self, x: Any, v: Any) -> Any:
        """The velocity with which a particle that has v at x leaves `fold(x)`."""
        if not self.folds:
            return v
        return v * (1 - 2 * (self._from_high(x + v.sign() * (BESIDE * self.length)) > 0))

    def images(self, places: Sequence[float]) -> list[float]:
        if not self.folds:
            return super().images(places)
        walls = [
            at for at, albedo in zip((self.low, self.high), self.albedos, strict=True) if albedo
        ]
        return [*places, *(2 * at - place for at in walls for place in places)]

    def _from_high(self, x: Any) -> Any:
        return (x - self.low) % (2 * self.length) - self.length


def ray_axes(problem: TransportProblem) -> list[RayAxis]:
    return [
        RayAxis(
            name,
            *ends,
            problem.periodic,
            tuple(albedos_along(problem, name)),
            tuple(wall in problem.mirrors for wall in walls_along(name)),
        )
        for name, ends in problem.domain.axes.items()
    ]
