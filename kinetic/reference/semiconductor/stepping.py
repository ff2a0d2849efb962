"""Time stepping by the implicit half of Kennedy and Carpenter's ARK4(3)6L[2]SA.

It has order 4 and stage order 2, and is L-stable and stiffly accurate.
"""

from collections.abc import Iterator

import numpy as np

from kinetic.errors import SolverError
from kinetic.reference.semiconductor.systems import System

_DIAGONAL = 1 / 4
_ROWS = [
    [1 / 4],
    [8611 / 62500, -1743 / 31250],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
]
_EMBEDDED = [
    4586570599 / 29645900160,
    0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
]
_ERROR = np.array([*_ROWS[-1], _DIAGONAL]) - _EMBEDDED
_ABSCISSAE = np.array([0, *(sum(row) + _DIAGONAL for row in _ROWS)])
_ITERATION_SHARE = 0.1  # of the step's tolerance
_MOST_FAILURES = 25  # in a row


def _predictor(stage: int) -> np.ndarray:
    """Weights that extrapolate the earlier slopes to a stage, by a fit of degree 2 at most."""
    powers = _ABSCISSAE[:, None] ** np.arange(min(stage, 3))
    return powers[stage] @ np.linalg.pinv(powers[:stage])


_PREDICTORS = [_predictor(stage) for stage in range(1, len(_ABSCISSAE))]


def march(
    system: System, times: np.ndarray, tolerance: float, steps: int | None, first_step: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the time and state after each step, landing on each of the positive `times`.

    Steps keep their local error below `tolerance`, or else about `steps` equal ones are taken.
    A step whose stages do not converge is shortened in either case.
    """
    slopes = np.empty((len(_ABSCISSAE), system.size))
    longest = times[-1] / steps if steps else np.inf
    dt = longest if steps else first_step

    # The slope at t = 0 is of order 1/ε². A tiny backward Euler step gives a usable one.
    t = 1e-3 * min(first_step, longest, times[0])
    state = np.zeros(system.size)
    system.prepare(state, t)
    if not system.solve_stage(np.zeros(system.size), state, _ITERATION_SHARE * tolerance):
        raise SolverError("the first time step did not converge")
    slopes[0] = state / t

    failures = 0
    for target in times:
        while t < target:
            remaining = np.ceil((target - t) / dt * (1 - 1e-9))
            step = (target - t) / remaining
            new = _step(system, state, slopes, step, _ITERATION_SHARE * tolerance)
            if new is None:
                error, dt = np.inf, step / 3
            elif steps:
                error, dt = 0.0, min(2 * dt, longest)
            else:
                error = system.norm(step * _ERROR @ slopes) / tolerance
                proposal = step * max(0.85 * max(error, 1e-12) ** -0.25, 0.2)
                dt = min(proposal, dt * (1 if failures else 4))
            if new is None or error > 1:
                failures += 1
                if failures > _MOST_FAILURES or t + dt == t:
                    raise SolverError("the time step collapsed")
                continue
            failures = 0
            t = target if remaining == 1 else t + step
            state, slopes[0] = new, slopes[-1]
            yield t, state


def _step(
    system: System, state: np.ndarray, slopes: np.ndarray, dt: float, tolerance: float
) -> np.ndarray | None:
    """The state after dt, or None if a stage fails. Fills in `slopes` from the second on."""
    tau = _DIAGONAL * dt
    system.prepare(state, tau)
    for stage, (row, predictor) in enumerate(zip(_ROWS, _PREDICTORS, strict=True), start=1):
        start = state + (dt * np.array(row)) @ slopes[:stage]
        value = start + (tau * predictor) @ slopes[:stage]
        if not system.solve_stage(start, value, tolerance):
            return None
        slopes[stage] = (value - start) / tau
    return value
