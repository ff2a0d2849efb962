"""Time stepping by Kennedy and Carpenter's ESDIRK4(3)7L[2]SA.

It has order 4 and stage order 2, and is L-stable and stiffly accurate.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from kinetic.errors import SolverError

_DIAGONAL = 1 / 8
# The tableau below its diagonal, and the embedded weights. The first two columns are equal.
_LATER_COLUMNS = [
    [-39188347878 / 1513744654945],
    [1748874742213 / 5168247530883, -1748874742213 / 5795261096931],
    [
        -6429340993097 / 17896796106705,
        9711656375562 / 10370074603625,
        1137589605079 / 3216875020685,
    ],
    [
        405169606099 / 1734380148729,
        -264468840649 / 6105657584947,
        118647369377 / 6233854714037,
        683008737625 / 4934655825458,
    ],
    [
        -5649241495537 / 14093099002237,
        5718691255176 / 6089204655961,
        2199600963556 / 4241893152925,
        8860614275765 / 11425531467341,
        -3696041814078 / 6641566663007,
    ],
    [
        -1517409284625 / 6267517876163,
        8291371032348 / 12587291883523,
        5328310281212 / 10646448185159,
        5405006853541 / 7104492075037,
        -4254786582061 / 7445269677723,
        19 / 140,
    ],
]
*_ROWS, _EMBEDDED = [np.array([_DIAGONAL]), *(np.array([row[0], *row]) for row in _LATER_COLUMNS)]
_ERROR = np.array([*_ROWS[-1], _DIAGONAL]) - _EMBEDDED
_ABSCISSAE = np.array([0, *(sum(row) + _DIAGONAL for row in _ROWS)])
_ITERATION_SHARE = 0.1  # of the step's tolerance
_MOST_FAILURES = 25  # in a row
_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.85, 0.2, 4  # the usual limits of a step-size controller
_AFTER_FAILURE = 3  # times shorter, where a stage did not converge and there is no error to go by
_SHORT = 1 - 1e-12  # a step ends just before its time, where data that jump next still hold
_START = 1e-3  # of the first step: so short that its first order does not show


class ImplicitSystem(Protocol):
    """Equations u' = F(t, u) for a flat state."""

    tolerance: float  # of a step

    def norm(self, change: np.ndarray) -> float: ...

    def prepare(self, state: np.ndarray, tau: float) -> None:
        """Get ready for stages of length tau, near that state."""

    def solve_stage(self, start: np.ndarray, state: np.ndarray, tolerance: float, t: float) -> bool:
        """Solve u = start + tau F(t, u) in place from the guess `state`; False if that fails."""


def _predictor(stage: int) -> np.ndarray:
    """Weights that extrapolate the earlier slopes to a stage, by a fit of degree 2 at most."""
    powers = _ABSCISSAE[:, None] ** np.arange(min(stage, 3))
    return powers[stage] @ np.linalg.pinv(powers[:stage])


_PREDICTORS = [_predictor(stage) for stage in range(1, len(_ABSCISSAE))]


def integrate(
    system: ImplicitSystem,
    initial: np.ndarray,
    times: np.ndarray,
    steps: int | None,
    first_step: float,
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the time and state after each step, landing on each of the positive `times`.

    Steps keep their local error below the system's tolerance, or else about `steps` equal ones
    are taken. A step whose stages do not converge is shortened in either case.
    """
    tolerance = system.tolerance
    slopes = np.empty((len(_ABSCISSAE), len(initial)))
    longest = times[-1] / steps if steps else np.inf
    dt = longest if steps else first_step

    # The slope at t = 0 is of order 1/ε². A tiny backward Euler step gives a usable one.
    t = _START * min(first_step, longest, times[0])
    state = initial.copy()
    system.prepare(state, t)
    if not system.solve_stage(initial, state, _ITERATION_SHARE * tolerance, t):
        raise SolverError("the first time step did not converge")
    slopes[0] = (state - initial) / t

    failures = 0
    for target in times:
        while t < target:
            remaining = np.ceil((target - t) / dt * (1 - 1e-9))
            step = (target - t) / remaining
            new = _step(system, state, slopes, t, step)
            if new is None:
                error, dt = np.inf, step / _AFTER_FAILURE
            elif steps:
                error, dt = 0.0, min(2 * dt, longest)
            else:
                error = system.norm(step * _ERROR @ slopes) / tolerance
                proposal = step * max(_SAFETY * max(error, 1e-12) ** -0.25, _MOST_SHRINK)
                dt = min(proposal, dt * (1 if failures else _MOST_GROWTH))
            if new is None or not error <= 1:
                failures += 1
                if failures > _MOST_FAILURES or not t + dt > t:
                    raise SolverError("the time step collapsed")
                continue
            failures = 0
            t = target if remaining == 1 else t + step
            state, slopes[0] = new, slopes[-1]
            yield t, state


def _step(
    system: ImplicitSystem, state: np.ndarray, slopes: np.ndarray, t: float, dt: float
) -> np.ndarray | None:
    """The state after dt, or None if a stage fails. Fills in `slopes` from the second on."""
    tau, tolerance = _DIAGONAL * dt, _ITERATION_SHARE * system.tolerance
    system.prepare(state, tau)
    for stage, (row, predictor) in enumerate(zip(_ROWS, _PREDICTORS, strict=True), start=1):
        start = state + (dt * row) @ slopes[:stage]
        value = start + (tau * predictor) @ slopes[:stage]
        if not system.solve_stage(start, value, tolerance, (t + _ABSCISSAE[stage] * dt) * _SHORT):
            return None
        slopes[stage] = (value - start) / tau
    return value
