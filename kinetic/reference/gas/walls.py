"""What an outflow end does to the error once a wave reaches it.

Zero gradient sends a small part of a subsonic wave back. How much is settled in a layer one mean
free path thick. Meshes too coarse for that layer agree with each other on a slightly different
part, so their differences do not show this error and it is estimated on its own.
"""

import numpy as np

from kinetic.reference.gas.arithmetic import LINEAR
from kinetic.reference.gas.estimate import relative_speed, round_off
from kinetic.reference.gas.planning import Plan
from kinetic.reference.gas.refinement import Run
from kinetic.reference.gas.state import EXTREMES, TEMPERATURE, U

# The error in u over the swing at the end. Runs that do resolve the layer give about 1%.
_MISREFLECTED = 0.015


def wall_swing(plan: Plan, cells: np.ndarray) -> float:
    """By how much, as a speed, the state at a subsonic outflow end has changed so far."""
    if plan.mesh.periodic:
        return 0.0
    gamma, ends = plan.problem.gamma, cells[:, [0, -1]]
    _, u, T = plan.data(np.array(plan.data.ends))
    subsonic = (u**2 < 1.5 * gamma * T) | (ends[U] ** 2 < 1.5 * gamma * ends[TEMPERATURE])
    cooling = np.sqrt(T) - np.sqrt(np.abs(ends[EXTREMES + 2]))
    speeding = ends[EXTREMES + 3] - np.abs(u) - np.sqrt(gamma * T)
    swing = float(np.max(np.maximum(2 * cooling, speeding), initial=0, where=subsonic))
    return swing if swing > round_off(plan.steps) * plan.data.wave_speed else 0.0


def reflection_error(plan: Plan, run: Run) -> float:
    """The relative l2 error at the requested points that comes from an unresolved layer."""
    envelope, request, mesh = run.envelope, plan.request, plan.mesh
    if plan.scheme == LINEAR or not envelope.wall_swing or run.profiles is None:
        return 0.0
    free_path = request.eps * envelope.wave_speed / envelope.rarest
    unresolved = mesh.spacing / (mesh.spacing + 2 * free_path)
    distance = np.abs(request.x[:, None] - plan.data.ends).min(axis=1)
    reached = np.mean(distance < envelope.wave_speed * request.times[-1])
    error = _MISREFLECTED * envelope.wall_swing * unresolved * np.sqrt(reached)
    return relative_speed(error, run.profiles, request.x)
