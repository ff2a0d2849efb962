"""How far to trust a network: an estimate of its relative error, made without a reference solve.

The residuals at fresh points are weighted by the error that they cause, and held against the size
of the solution. To that comes what finer quadratures would change. The defect in the balance of
mass is worked out from the predicted fields alone, and shows what the points or the weights miss.
"""

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.neural import balances, family
from kinetic.neural.parts.formulation import PAST_THE_END, Formulation
from kinetic.neural.parts.network import Network
from kinetic.neural.parts.survey import has_thin_pulses

KEY = "indicator"  # in a checkpoint's state, once training has finished
UNKNOWN = 1.0  # nothing can be said
_CEILING, _ROUND_OFF = 10.0, 1e-6
_SAFETY = 2  # on what finer quadratures change, since the network's own nodes are no better
_HOPELESS = 0.5  # past this, the residuals say enough
_A_DECADE = 2  # values of ε in the table
_TIMES = 4.0 ** np.arange(-3, 1)  # of t_final; a solution that starts from nothing is small early
_POINTS = 128, 2048  # for each ε: the fewest, and the most
_STEPS_A_POINT = 2  # of training, so that a brief one is not slowed
_CELLS = {1: 128, 2: 20}  # along each axis, for the size of the solution
_AT_ONCE = 8192  # points
_MARGIN = 1e-9  # keeps points off t = 0 and the walls


class Indicator(Schema):
    eps: tuple[float, ...]  # ascending, as are the times
    times: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]  # by ε and time

    def covers(self, eps: float) -> bool:
        return self.eps[0] * (1 - 1e-9) <= eps <= self.eps[-1] * (1 + 1e-9)

    def at(self, eps: float, times: np.ndarray) -> float:
        """The largest entry around these arguments."""
        times = np.where(times < np.inf, times, self.times[-1])  # a steady state has one entry
        earliest = times[times > 0].min(initial=self.times[-1])
        rows, first = _around(self.eps, eps), _around(self.times, earliest).start
        found = max(max(row[first:]) for row in self.values[rows])
        return max(found, UNKNOWN) if times.max() > PAST_THE_END * self.times[-1] else found


def _around(nodes: tuple[float, ...], value: float) -> slice:
    below = int(np.searchsorted(nodes, value * (1 + 1e-9))) - 1
    return slice(max(below, 0), int(np.searchsorted(nodes, value * (1 - 1e-9))) + 1)


def over_the_range(formulation: Formulation, network: Network) -> Indicator:
    """A list of ε also has the values midway between, where training has never been."""
    settings = network.settings
    low, high = settings.trained_range
    eps = np.geomspace(low, high, int(np.ceil(_A_DECADE * np.log10(high / low) - 1e-9)) + 1)
    if settings.eps_values:
        listed = np.array(settings.eps_values)
        eps = np.r_[eps[1:-1], listed, np.sqrt(listed[1:] * listed[:-1])]
    return assess(formulation, network, np.unique(eps))


def assess(formulation: Formulation, network: Network, eps: np.ndarray) -> Indicator:
    """Of a family it is the worst of the corners of the parameters' box, and of a set inside."""
    problem, settings = formulation.problem, network.settings
    times = problem.horizon * _TIMES[-1 if problem.steady else 0 :]
    inside = dict(
        zip(problem.ranges, family.random_sets(problem, settings, 1, seed=0)[0], strict=True)
    )
    sets = [inside, *family.corners(family.covered(problem, settings))] if inside else [{}]
    count = np.clip((settings.steps or 0) / _STEPS_A_POINT / len(sets), *_POINTS)
    finer = formulation.finer()
    with torch.no_grad(), np.errstate(all="ignore"):
        tables = [
            _table(formulation, finer, network, eps, one, times, int(count) // 2 * 2)
            for one in sets
        ]
    values = np.nan_to_num(tables, nan=_CEILING).max(axis=0).clip(_ROUND_OFF, _CEILING)
    return Indicator(eps=eps.tolist(), times=times.tolist(), values=values.tolist())


def _table(
    formulation: Formulation,
    finer: Formulation | None,
    network: Network,
    eps: np.ndarray,
    parameters: dict[str, float],
    times: np.ndarray,
    count: int,
) -> np.ndarray:
    """By ε and time, for one member of a family."""
    problem, values = formulation.problem.at(parameters), np.zeros((len(eps), len(times)))
    conditions = np.array([[one, *parameters.values()] for one in eps])
    for some in _shares(np.arange(len(eps)), count):
        probe = _Probe(formulation, network, conditions[some])
        sizes = _sizes(probe.first_field(times))
        values[some] = formulation.relative_error(probe.residual(count), eps[some, None], sizes)
    for some in _shares(np.flatnonzero(values[:, -1] < _HOPELESS), _POINTS[1]):
        probe = _Probe(formulation, network, conditions[some])
        last = probe.first_field(times[-1:])
        if finer is not None:
            change = _Probe(finer, network, conditions[some]).first_field(times[-1:]) - last
            values[some] += _SAFETY * np.sqrt(np.square(change).mean(-1)) / _sizes(last)
        defect = balances.defect(problem, probe.fields, eps[some]) / _sizes(last)
        values[some] = np.maximum(values[some], defect)
    return values.clip(min=UNKNOWN * has_thin_pulses(problem))


def _shares(indices: np.ndarray, points: int) -> list[np.ndarray]:
    """Runs of ε that can be evaluated at once, with so many points for each."""
    size = max(_AT_ONCE // points, 1)
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _sizes(field: np.ndarray) -> np.ndarray:
    return np.abs(field).mean(-1) + 1e-300


class _Probe:
    """A network at some ε, each with any parameters, which run along the first axis."""

    def __init__(self, formulation: Formulation, network: Network, eps: np.ndarray) -> None:
        self.formulation, self.eps = formulation, formulation.tensor(eps.reshape(len(eps), 1, -1))
        self.decoder = network.bind(network.layers(len(eps)), self.eps)

    def residual(self, count: int) -> np.ndarray:
        """The root mean square as a column, on points that training has not seen or crowded."""
        formulation = self.formulation
        engine = torch.quasirandom.SobolEngine(formulation.cube_dimensions, scramble=True, seed=0)
        unit = engine.draw(count, dtype=torch.float64).clamp(_MARGIN, 1 - _MARGIN)
        unit = unit.to(self.eps.device).repeat(len(self.eps), 1, 1)
        if formulation.paired:
            unit[:, count // 2 :, 0] = unit[:, : count // 2, 0].flip(1)
        eps = self.eps.expand(-1, count, -1)
        found = formulation.residuals(self.decoder, formulation.collocate(eps, unit, 0)[1])
        losses = [found[term].square().sum(-1).mean(1, keepdim=True) for term in formulation.terms]
        return np.sqrt(sum(map(_array, losses)))

    def fields(self, *lines: np.ndarray) -> dict[str, np.ndarray]:
        """On the grid of these times and places."""
        grid, tensor = np.meshgrid(*lines, indexing="ij"), self.formulation.tensor
        places = [tensor(axis.reshape(1, -1, 1)).repeat(len(self.eps), 1, 1) for axis in grid]
        found = self.formulation.fields(self.decoder, self.eps, places, None)
        return {name: _array(f).reshape(-1, *grid[0].shape) for name, f in found.items()}

    def first_field(self, times: np.ndarray) -> np.ndarray:
        """The first primary field, by ε, time and place."""
        problem = self.formulation.problem
        centres = problem.domain.centres(_CELLS[len(problem.domain.axes)]).values()
        values = self.fields(times, *centres)[problem.primary_fields[0]]
        return values.reshape(len(self.eps), len(times), -1)


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.double().cpu().numpy()
