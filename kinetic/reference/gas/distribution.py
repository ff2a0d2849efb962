"""f at the requested points and velocities."""

from collections.abc import Generator

import numpy as np

from kinetic.problems import GasProblem
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.planning import GasPlan, GasPlanner
from kinetic.reference.gas.refinement import Refined, first_positive
from kinetic.reference.gas.stepping import GasRun
from kinetic.reference.gas.velocities import VelocityNodes
from kinetic.results.coordinates import inner_side

_RESOLVED = 2  # the least T over the squared spacing at which the nodes hold a Maxwellian


def distribution(
    planner: GasPlanner, refined: Refined, v: np.ndarray
) -> Generator[GasPlan, GasRun, np.ndarray]:
    """(time, point, velocity). It takes one more run, on nodes close enough to interpolate."""
    plan, run, _ = yield from first_positive(planner.distribution_plans(refined.level))
    assert run.profiles is not None and run.distribution is not None
    snapshots = zip(run.distribution, run.profiles.at(planner.request.x), strict=True)
    f = [_interpolated(*each, plan.velocities, v) for each in snapshots]
    return np.maximum(f, 0)  # what is negative is a ripple of the scheme


def initial_distribution(problem: GasProblem, x: np.ndarray, v: np.ndarray) -> np.ndarray:
    x = inner_side(x, problem.domain.x)
    return np.sum(
        [maxwellian(np.array(part.at(x)), v) for part in problem.initial.parts.values()], 0
    )


def _interpolated(
    f: np.ndarray, states: np.ndarray, own: VelocityNodes, v: np.ndarray
) -> np.ndarray:
    """Only the distance from the Maxwellian is interpolated, so a fluid loses no accuracy."""
    rho, u, T, *_ = states
    known = np.array([rho * (_RESOLVED * own.spacing**2 < T), u, T])
    nodes = Mesh(own.lowest, own.nodes[-1], own.count, periodic=False)
    covered = (nodes.low <= v) & (v <= nodes.high)
    return maxwellian(known, v) + covered * nodes.sample(f - maxwellian(known, own.nodes), v)


def maxwellian(states: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(point, velocity), from (ρ u T, point)."""
    rho, u, T = states[:3, :, None]
    return rho / np.sqrt(2 * np.pi * T) * np.exp(-((v - u) ** 2) / (2 * T))
