"""Time steps: implicit–explicit multistep formulas on a history of four states.

A step forms  Σ keep_j f_j − γ v ∂ₓ(Σ predict_j f_j)  and then relaxes it implicitly over γ.
Backward differences keep their fourth order for every ε, where Runge–Kutta pairs lose it at
ε ≈ Δt, and they cost one transport and one equilibrium a step.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

HISTORY = 4  # states; the slot after them takes the steps that go to an output time
# The columns of a step. WATCHED is 1 if its state must be physical and counts for the extremes.
KEEP, PREDICT = 0, HISTORY
GAMMA, TARGET, WATCHED, TIME, ENDS = range(2 * HISTORY, 2 * HISTORY + 5)
END_VALUES = ("rho", "u", "T", "uy", "accommodation")  # from ENDS on, for each end at that TIME
COLUMNS = ENDS + 2 * len(END_VALUES)

# Steps grow from a tiny first one. That starts the history at full order.
_GROWTH = 1.2  # fourth-order backward differences are stable up to 1.28
_RAMP, _SHORT_RAMP = 30, 15  # steps up to the full size, and to that in a strong layer
_IN_STRONG_LAYER = 4  # a factor on those steps, which leaves their error level with the rest
_UNFELT = 1e-9  # of the last time: so short a layer moves nothing


@dataclass(frozen=True)
class Schedule:
    """Every step of a run. Weights are by slot; state n lives in slot n mod HISTORY."""

    table: np.ndarray  # (step, column)
    outputs: np.ndarray  # the step that reaches each output time


class Layer(NamedTuple):
    """The relaxation times at the start."""

    longest: float = math.inf
    shortest: float = math.inf  # given only if the data are out of equilibrium, or τ varies in x


NO_LAYER = Layer()


def schedule(
    times: np.ndarray, steps: int, positive: bool, layer: Layer = NO_LAYER, unwatched: int = 0
) -> Schedule:
    """Steps of times[-1] / `steps` after the ramp, and a side step to each of `times` (> 0).

    A side step leaves the history alone, so the output times do not change the solution.
    The first `unwatched` steps need not give physical states.
    """
    sizes = np.append(_ramp(times[-1], steps, layer), np.full(steps, times[-1] / steps))
    clock = np.concatenate([[0.0], np.cumsum(sizes)])
    # A side step is never much shorter than its neighbours: the heat flux divides by it.
    origins = np.maximum(np.searchsorted(clock[:-1] + 0.05 * sizes, times) - 1, 0)
    main = np.arange(origins[-1])
    order = np.argsort(np.concatenate([origins, main]), kind="stable")
    origin = np.concatenate([origins, main])[order]
    goal = np.concatenate([times, clock[main + 1]])[order]
    side = order < len(times)

    states = origin[:, None] - np.arange(HISTORY)  # newest first
    ages = goal[:, None] - clock[np.maximum(states, 0)]
    keep, predict, gamma = (_positive if positive else _backward)(ages, states >= 0)
    table = np.zeros((len(origin), COLUMNS))
    np.put_along_axis(table, KEEP + states % HISTORY, keep, axis=1)
    np.put_along_axis(table, PREDICT + states % HISTORY, predict, axis=1)
    table[:, GAMMA], table[:, TIME] = gamma, goal
    table[:, TARGET] = np.where(side, HISTORY, (origin + 1) % HISTORY)
    outputs = np.flatnonzero(side)
    table[:, WATCHED] = np.arange(len(table)) >= min(unwatched, outputs[0])
    return Schedule(table, outputs)


def _ramp(end: float, steps: int, layer: Layer) -> list[float]:
    """The steps that are shorter than end / steps.

    Within the initial layer they stay a fixed share of that. Steps that merely grew would
    cross it with the same error on every grid.
    """
    full = end / steps
    within = full * _layer_share(layer.longest / end)

    def longest(time: float) -> float:
        """A layer that moves the moments by O(ε) needs steps in proportion to ε^(3/4)."""
        strong = (
            full * _IN_STRONG_LAYER * ((time + max(layer.shortest, _UNFELT * end)) / end) ** 0.75
        )
        return min(within, strong) * math.exp(min(time / (4 * layer.longest), 20))

    sizes, size, time = [], min(full * _GROWTH**-_RAMP, longest(0) * _GROWTH**-_SHORT_RAMP), 0.0
    size = size if layer.shortest < math.inf else full * _GROWTH**-_RAMP
    while size < full and time < end:
        sizes.append(size)
        time += size
        size = min(_GROWTH * size, longest(time))
    return sizes


def total_steps(steps: int, end: float = 1.0, layer: Layer = NO_LAYER) -> float:
    """About how many steps a schedule takes."""
    relative = layer.longest / end
    share = _layer_share(relative)
    more = 4 * relative * (1 / share - 1 + math.log(share)) if share < 1 else 0
    return _RAMP + steps * (1 + more + (layer.shortest < end) * min(relative, 1) ** 0.25 / 2)


def _layer_share(layer: float) -> float:
    """The layer moves the moments by O(ε²) and is crossed with a relative error of (Δt/ε)⁴, so
    steps in proportion to √ε keep its error level with that of the rest."""
    return max(1.5 * math.sqrt(layer), _GROWTH**-_RAMP)


def _backward(ages: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Backward differences, and polynomial extrapolation, through the known states."""
    predict = known.astype(float)
    for j in range(HISTORY):
        others = known & known[:, [j]] & (np.arange(HISTORY) != j)
        predict *= np.where(others, ages[:, [j]] / np.where(others, ages[:, [j]] - ages, 1), 1)
    keep = predict / ages
    gamma = 1 / keep.sum(axis=1)
    return keep * gamma[:, None], predict, gamma


def _positive(ages: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A convex combination of one Euler step and the oldest state: second order in transport."""
    step = ages[:, 0]
    share = np.where(known[:, -1], step / np.maximum(ages[:, -1] - step, step), 0)
    keep, predict = np.zeros_like(ages), np.zeros_like(ages)
    keep[:, 0], keep[:, -1], predict[:, 0] = 1 - share**2, share**2, 1
    return keep, predict, step * (1 + share)
