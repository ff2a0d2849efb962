"""Where the values of a result are taken: the checks on x, y and v, and each model's own nodes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kinetic import arguments
from kinetic.errors import InputError
from kinetic.problems import (
    GasProblem,
    Problem,
    SemiconductorProblem,
    TransportProblem,
    breakpoints,
)

_ROUNDING = 1e-7  # the share of its range by which a value may pass an end: that of float32
_VALUES_A_POINT = 32  # fields, and the copies made on the way
_COPIES_OF_F = 4
_DIRECTIONS = 32
_DEVICE_NODES = 256
_MOST_GAS_NODES = 512
_GAS_SAMPLES = 4096
_THERMAL_REACH = 6  # thermal speeds, past which a Maxwellian is below 2e-8


class Quadrature(NamedTuple):
    """Increasing nodes in v or in the angle, with weights such that Σ weight · f is ρ."""

    nodes: np.ndarray
    weights: np.ndarray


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
        in_slab = isinstance(problem, TransportProblem) and problem.dims == 1
        velocity = _coordinate("v", v, (-1, 1) if in_slab else None)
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


def default_quadrature(problem: Problem, count: int | None = None) -> Quadrature:
    """Where f is given unless v says otherwise. It follows from the data, so every ε shares it.

    `count` is the `velocities` of a fixed grid, which a gas and transport follow.
    """
    if isinstance(problem, TransportProblem):
        return _directions(problem.dims, count or _DIRECTIONS)
    if isinstance(problem, GasProblem):
        return _gas_velocities(problem, count)
    assert isinstance(problem, SemiconductorProblem)
    return _electron_velocities(problem)


def _directions(dims: int, count: int) -> Quadrature:
    """Gauss nodes on each side of v = 0, where f jumps at a wall, or equally spaced angles."""
    each = -(-count // 2**dims)
    if dims == 2:
        weights = np.full(4 * each, 1 / (4 * each))
        return Quadrature(2 * np.pi * weights * (np.arange(4 * each) + 0.5), weights)
    from scipy.special import roots_legendre  # slow to import, and rarely needed

    nodes, weights = roots_legendre(each)
    half = (nodes + 1) / 2
    return Quadrature(np.r_[-half[::-1], half], np.r_[weights[::-1], weights] / 4)


def _gas_velocities(problem: GasProblem, count: int | None) -> Quadrature:
    """Two nodes a thermal speed, on a range that lets compression and meeting streams heat."""
    initial, ends = problem.initial, problem.domain.x
    edges = np.r_[ends[0], breakpoints((initial.rho, initial.u, initial.T), "x", ends), ends[1]]
    x = np.append(problem.domain.centres(_GAS_SAMPLES)["x"], (edges[1:] + edges[:-1]) / 2)
    u, T = initial.u(x=x), initial.T(x=x)
    tail = _THERMAL_REACH * math.sqrt(2 * T.max() + np.ptp(u) ** 2 / 4)
    low, high = u.min() - tail, u.max() + tail
    count = count or min(math.ceil(2 * (high - low) / math.sqrt(T.min())), _MOST_GAS_NODES)
    spacing = (high - low) / count
    return Quadrature(low + spacing / 2 + spacing * np.arange(count), np.full(count, spacing))


def _electron_velocities(problem: SemiconductorProblem) -> Quadrature:
    """The trapezoidal rule, out to the speed that the bias and the built-in voltage can give."""
    physics = problem.physics
    doping = physics.doping(**problem.domain.samples())
    voltage = abs(physics.bias / physics.temperature) + np.log(np.max(doping) / np.min(doping))
    reach = np.sqrt(_THERMAL_REACH**2 + 2 * voltage)
    nodes = np.sqrt(physics.temperature) * np.linspace(-reach, reach, _DEVICE_NODES)
    weights = np.full(_DEVICE_NODES, np.ptp(nodes) / (_DEVICE_NODES - 1))
    weights[[0, -1]] /= 2
    return Quadrature(nodes, weights)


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
            what = "not the cosine of a direction" if key == "v" else "outside the domain"
            raise InputError(
                f"{key}: {outside[0]:.10g} is {what}; "
                f"give values from {ends[0]:.10g} to {ends[1]:.10g}"
            )
    return Coordinate.of(values, ends)
