"""The velocities at which f is given by default, with their quadrature weights.

They follow from the problem's data alone, so every ε, solver and surrogate shares them.
"""

import math

import numpy as np

from kinetic.errors import InputError
from kinetic.numerics.quadrature import Rule, gauss_panels
from kinetic.problems import GasProblem, Problem, SemiconductorProblem, TransportProblem
from kinetic.problems.features import features_by_key, torn
from kinetic.problems.registry import model_of

_DIRECTIONS = 32
_MOST_PANELS = 32  # in a quadrant of directions
_LEAST_IN_PANEL = 6
_SAME_CUT = 1e-9
_DEVICE_NODES = 256
_MOST_GAS_NODES = 512
_SAMPLES, _TIMES = 4096, 33
_THERMAL_REACH = 6  # thermal speeds, past which a Maxwellian is below 2e-8


def default_quadrature(problem: Problem, count: int | None = None) -> Rule:
    """Increasing nodes in v or in the angle, with weights such that Σ weight · f is ρ.

    `count` is the `velocities` of a fixed grid, which a gas and transport follow.
    """
    if (rule := model_of(problem).part("velocities")) is None:
        raise InputError(
            f"distribution: the model '{problem.model}' has no default velocities; "
            "give v, or register the model with velocities="
        )
    return Rule(*(np.asarray(values, dtype=float) for values in rule(problem, count)))


def directions(problem: TransportProblem, count: int | None) -> Rule:
    """One quadrant and its mirror images. It has Gauss nodes between the data's features in
    direction, or equally spaced angles if a plane has none."""
    dims = problem.dims
    each = -(-(count or _DIRECTIONS) // 2**dims)
    edges = np.array([0.0, 1.0]) if count else _panel_edges(problem)
    if dims == 2 and len(edges) == 2:
        nodes, weights = (np.arange(each) + 0.5) / each, np.full(each, 1 / each)
    else:
        counts = np.ceil(each * np.diff(edges)).clip(min(each, _LEAST_IN_PANEL))
        nodes, weights = gauss_panels(edges, counts.astype(int))
    weights = np.r_[weights[::-1], weights] / 2
    if dims == 1:
        return Rule(np.r_[-nodes[::-1], nodes], weights)
    half = np.pi / 2 * np.r_[nodes, 2 - nodes[::-1]]
    return Rule(np.r_[half, np.pi + half], np.tile(np.roll(weights, len(nodes)), 2) / 2)


def _panel_edges(problem: TransportProblem) -> np.ndarray:
    """The cuts in direction of all data, folded into one quadrant, as shares of it."""
    found = features_by_key(problem, problem.t_final).values()
    cuts = np.concatenate([[], *(one.along["v"].cuts for one in found if "v" in one.along)])
    shares = np.abs(cuts if problem.dims == 1 else (cuts / (np.pi / 2) + 1) % 2 - 1)
    inner = np.sort(shares[shares < 1 - _SAME_CUT])
    inner = inner[np.diff(inner, prepend=0) > _SAME_CUT]
    return np.r_[0, inner[:: len(inner) // _MOST_PANELS + 1], 1]


def gas_velocities(problem: GasProblem, count: int | None) -> Rule:
    """Equally spaced nodes, on a range that lets compression and meeting streams heat the gas."""
    found = features_by_key(problem, problem.t_final).values()
    x = np.unique(
        np.concatenate([one.samples("x", _SAMPLES) for one in found if "x" in one.ranges])
    )
    t = np.linspace(0, problem.horizon, _TIMES)
    streams = [list(part.at(x)[1:]) for part in problem.initial.parts.values()]
    streams += [[end.value(k)(t=t) for k in ("u", "T", "uy")] for end in problem.ends if end.emits]
    u, T, uy = np.hstack(streams)
    push = np.abs(problem.forces[0](x=x[:, None], t=t)).max()
    gain = math.sqrt(2 * push * np.ptp(problem.domain.x)) if problem.steady else push * t[-1]
    tail = _THERMAL_REACH * math.sqrt(2 * T.max() + (np.ptp(u) ** 2 + np.ptp(uy) ** 2) / 4) + gain
    low, high = u.min() - tail, u.max() + tail
    if any(end.kind != "outflow" for end in problem.ends):  # f jumps at v = 0 there
        half = math.ceil((count or _MOST_GAS_NODES) / 2)
        low, high, count = min(low, -high), max(high, -low), 2 * half
    # Two nodes a thermal speed, or more where free flight turns waves in x into waves in v.
    thermal, streaming = 1 / math.sqrt(T.min()), _wavenumber(problem) * problem.horizon / np.pi
    wanted = (high - low) * (thermal + max(thermal, streaming))
    count = count or math.ceil(min(wanted, _MOST_GAS_NODES))
    spacing = (high - low) / count
    return Rule(low + spacing / 2 + spacing * np.arange(count), np.full(count, spacing))


def _wavenumber(problem: GasProblem) -> float:
    """That of the initial data. It is infinite with a sharp feature, an end or a torn seam."""
    found = [one for one in features_by_key(problem, problem.t_final).values() if "x" in one.along]
    for one in found:
        if len(one.along["x"].cuts) > 2 or not problem.periodic or torn(one, "x"):
            return math.inf
    return max((one.along["x"].wavenumber for one in found), default=0.0)


def electron_velocities(problem: SemiconductorProblem, count: int | None) -> Rule:
    """The trapezoidal rule, out to the speed that the bias and the built-in voltage can give."""
    physics = problem.physics
    doping = physics.doping(**problem.domain.samples())
    voltage = abs(physics.bias / physics.temperature) + np.log(np.max(doping) / np.min(doping))
    reach = np.sqrt(_THERMAL_REACH**2 + 2 * voltage)
    nodes = np.sqrt(physics.temperature) * np.linspace(-reach, reach, _DEVICE_NODES)
    weights = np.full(_DEVICE_NODES, np.ptp(nodes) / (_DEVICE_NODES - 1))
    weights[[0, -1]] /= 2
    return Rule(nodes, weights)
