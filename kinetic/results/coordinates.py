"""Where the values of a result are taken, and the checks on x, y and v."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic._support import arguments
from kinetic.errors import InputError
from kinetic.problems import Problem
from kinetic.results.velocities import default_quadrature

_ROUNDING = 1e-7  # the share of its range by which a value may pass an end: that of float32
_VALUES_A_POINT = 32  # fields, and the copies made on the way
_COPIES_OF_F = 4


@dataclass(frozen=True)
class Coordinate:
    """The values along one dimension of a result."""

    labels: np.ndarray  # as they were given
    points: np.ndarray  # where to evaluate: increasing, distinct and inside the range
    order: np.ndarray  # the index in `points` of each label

    @classmethod
    def of(cls, labels: np.ndarray, ends: tuple[float, float] | None = None) -> "Coordinate":
        """Labels that round-off has moved from one of the `ends` stand for that end."""
        points = labels.copy() if ends is None else labels.clip(*ends)
        for end in ends or ():
            points[np.abs(points - end) <= 4 * np.spacing(abs(end))] = end
        return cls(labels, *np.unique(points, return_inverse=True))


@dataclass(frozen=True)
class Places:
    """The coordinates of a result in space and, if it has f, in velocity."""

    space: dict[str, Coordinate]
    velocity: Coordinate | None = None
    weights: np.ndarray | None = None  # only the default nodes have them

    @property
    def points(self) -> dict[str, np.ndarray]:
        return {name: axis.points for name, axis in self.space.items()}

    @property
    def velocities(self) -> np.ndarray | None:
        return None if self.velocity is None else self.velocity.points

    @property
    def dimensions(self) -> dict[str, Coordinate]:
        """All coordinates, by the names that they have in a result."""
        if self.velocity is None:
            return self.space
        return self.space | {"v" if len(self.space) == 1 else "angle": self.velocity}


def choose_places(
    problem: Problem,
    snapshots: int,
    points: int,
    x: arguments.Numbers | None = None,
    y: arguments.Numbers | None = None,
    v: arguments.Numbers | None = None,
    *,
    distribution: bool = False,
    velocities: int | None = None,
) -> Places:
    """The places that the arguments of `solve` or `predict` ask for.

    A result of `snapshots` pairs of ε and t that would not fit in memory is refused.
    """
    axes, points = problem.domain.axes, arguments.count("points", points)
    if y is not None and "y" not in axes:
        raise InputError("y: this problem has one space dimension; give x alone")
    given = {
        name: _coordinate(name, values, axes[name])
        for name, values in {"x": x, "y": y}.items()
        if values is not None
    }
    velocity, weights = None, None
    if v is not None:
        velocity = _coordinate("v", v, problem.velocity_range)
    elif distribution:
        arguments.check_memory("velocities", 1e3 * (velocities or 0))
        nodes, weights = default_quadrature(problem, velocities)
        velocity = Coordinate.of(nodes)

    size = math.prod(len(given[name].labels) if name in given else points for name in axes)
    values = _VALUES_A_POINT + (0 if velocity is None else _COPIES_OF_F * len(velocity.labels))
    key = "points" if len(given) < len(axes) else "the number of points"
    arguments.check_memory(key, 8 * values * snapshots * size)
    centres = problem.domain.centres(points) if len(given) < len(axes) else {}
    space = {name: given.get(name) or Coordinate.of(centres[name]) for name in axes}
    return Places(space, velocity, weights)


def inner_side(x: Any, ends: tuple[float, float]) -> Any:
    """x kept just off the ends, where a formula that switches there has its inner value."""
    low, high = ends
    return x.clip(math.nextafter(low, high), math.nextafter(high, low))


def _coordinate(key: str, given: arguments.Numbers, ends: tuple[float, float] | None) -> Coordinate:
    values = arguments.number_list(key, given)
    for value in values[~np.isfinite(values)]:
        raise InputError(f"{key}: {value} cannot be used; give finite values")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{key}: {distinct[counts.argmax()]:g} is repeated; give each value once")
    if ends is not None:
        slack = _ROUNDING * (ends[1] - ends[0]) + 4 * np.spacing(np.abs(ends).max())
        outside = values[np.abs(values - values.clip(*ends)) > slack]
        if len(outside):
            cosine = key == "v" and ends == (-1, 1)
            what = "not the cosine of a direction" if cosine else "outside the domain"
            raise InputError(
                f"{key}: {outside[0]:.10g} is {what}; "
                f"give values from {ends[0]:.10g} to {ends[1]:.10g}"
            )
    return Coordinate.of(values, ends)
