"""The defect of predicted fields in the balance of mass, ρ_t + ∇·j = S, over the whole time.

It is tested with smooth windows φ that vanish at the walls:

    ∫ φ (ρ(T) − ρ₀) − ∫∫ (∇φ·j + φ S).

The quadrature is coarse, so this finds gross faults only.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from kinetic.neural.parts.geometry import Axis
from kinetic.neural.transport.velocities import ordinates
from kinetic.numerics.quadrature import gauss, on_panels
from kinetic.problems import GasProblem, Problem, TransportProblem
from kinetic.problems.features import features_by_key
from kinetic.problems.transport import COMPONENTS, FLUXES

Fields: TypeAlias = Callable[..., dict[str, np.ndarray]]
"""From lines of t, x and y to each field on (ε, t, x, y)."""

_TIMES, _TOWARD_START = 8, 2  # Gauss nodes, in this root of t
_PANELS, _ORDER = {1: 48, 2: 6}, 3  # even ones along an axis, and the nodes in each
_MAX_CUTS = {1: 32, 2: 4}  # more panel edges, at the data's jumps and narrow features
_WINDOWS = {1: 5, 2: 3}  # along an axis; each reaches to the middle of the next
_DIRECTIONS, _RINGS = 16, 3  # for the mean of a source
_NOISE = 0.005  # of the terms of a balance: what the quadrature may be off by


class _Line(NamedTuple):
    places: np.ndarray
    windows: np.ndarray  # φ and its slope, times the weights: (windows, places)
    slopes: np.ndarray
    spreading: np.ndarray  # the rate at which diffusion empties each window


def defect(problem: Problem, fields: Fields, eps: np.ndarray) -> np.ndarray:
    """The error in ρ that the defects stand for, as a column. It is 0 for other models, and
    for a steady state."""
    if not isinstance(problem, GasProblem | TransportProblem) or problem.steady:
        return np.zeros((len(eps), 1))
    if isinstance(problem, TransportProblem) and problem.physics.sigma_s.constant == 0:
        return np.zeros((len(eps), 1))  # nothing holds a flux back, so it says nothing of ρ
    axes, final = Axis.all_of(problem, problem.periodic), problem.t_final
    lines = [_line(problem, axis, axes) for axis in axes]
    roots, weights = gauss(_TIMES)
    times = final * np.r_[0, roots**_TOWARD_START, 1]
    weights = final * np.r_[0, weights * _TOWARD_START * roots ** (_TOWARD_START - 1), 0]
    found = fields(times, *(line.places for line in lines))
    rho = found["rho"]

    def tested(values: np.ndarray, along: int | None = None) -> np.ndarray:
        """With each window, or with its slope along one axis."""
        for index, line in enumerate(lines):
            test = line.slopes if index == along else line.windows
            values = np.tensordot(values, test, (-len(lines), 1))
        return values

    def in_time(values: np.ndarray) -> np.ndarray:
        return np.tensordot(values, weights, (-1 - len(lines), 0))

    terms, volume = [tested(rho[:, 0] - rho[:, -1])], tested(np.ones(rho.shape[2:]))
    rate = sum(np.meshgrid(*(line.spreading for line in lines), indexing="ij", sparse=True))
    if isinstance(problem, GasProblem):
        terms.append(tested(in_time(rho * found["u"]), 0))
    else:
        t, *space = np.meshgrid(times, *(line.places for line in lines), indexing="ij", sparse=True)
        at = {axis.name: x for axis, x in zip(axes, space, strict=True)}
        absorption = problem.physics.sigma_a(**at)
        terms += [tested(in_time(found[name]), i) for i, name in enumerate(FLUXES[len(axes)])]
        terms += [tested(in_time(_mean_source(problem, t=t, **at) - absorption * rho))]
        rate = rate + tested(absorption[0].clip(0)) / volume
    excess = (np.abs(sum(terms)) - _NOISE * sum(map(np.abs, terms))).clip(0)
    errors = excess / volume / (1 + rate * final)
    return errors.reshape(len(eps), -1).mean(1, keepdims=True)


def _mean_source(problem: TransportProblem, **at: np.ndarray) -> np.ndarray:
    if not problem.directed_source:
        return problem.physics.source(**at)
    rings = _RINGS * (problem.dims == 2 and problem.on_sphere)
    _, components, weights = ordinates(problem.dims, _DIRECTIONS).on_rings(rings)
    direction = dict(zip(COMPONENTS[problem.dims], components, strict=True))
    return (
        problem.physics.source(**{name: x[..., None] for name, x in at.items()}, **direction)
        @ weights
    )


def _line(problem: GasProblem | TransportProblem, axis: Axis, axes: list[Axis]) -> _Line:
    """Transport's windows are even in the optical depth, so they are flat across a void, where a
    large flux changes nothing."""
    dims, data = len(axes), features_by_key(problem, problem.t_final).values()
    cuts = np.unique(np.r_[[], *(f.along[axis.name].cuts for f in data if axis.name in f.along)])
    even = axis.at(np.linspace(0, 1, _PANELS[dims] + 1))
    edges = np.union1d(even, cuts[:: 1 + len(cuts) // (_MAX_CUTS[dims] + 3)])
    x, weights = on_panels(edges, *gauss(_ORDER))
    density, diffusive = np.ones_like(x), False
    if isinstance(problem, TransportProblem):
        across = {other.name: other.grid(16) for other in axes if other != axis}
        scattering = problem.physics.sigma_s(**{axis.name: x[:, None]}, **across).mean(1)
        density, diffusive = (scattering, True) if scattering.any() else (density, False)
    count, total = _WINDOWS[dims], density @ weights
    stretch = (count + 1) / total
    depth = (np.cumsum(density * weights) - density * weights / 2) * stretch
    angle = np.pi * (depth - np.arange(1, count + 1)[:, None]).clip(-1, 1)
    windows, slopes = (1 + np.cos(angle)) / 2, -np.pi / 2 * np.sin(angle) * stretch * density
    spreading = (np.sin(angle) ** 2 * density) @ weights * stretch**2 / (windows**2 @ weights)
    return _Line(x, windows * weights, slopes * weights, spreading * diffusive)
