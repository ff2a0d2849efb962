"""From a request to a solution."""

import contextlib
from dataclasses import replace

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.norms import relative_distance
from kinetic.problems import SemiconductorProblem
from kinetic.reference.budget import Budget
from kinetic.reference.contract import Request, Solution
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.orbits import MOST_VOLTAGE, Orbits, Profile
from kinetic.reference.semiconductor.planning import SemiconductorPlanner
from kinetic.reference.semiconductor.refinement import STEADY_CAP, SemiconductorRefinement
from kinetic.reference.semiconductor.round_off import faintness
from kinetic.reference.semiconductor.stage import Boltzmann

_BALLISTIC = 0.6  # mean free paths over the device, from which on the orbits converge faster
_LEAST_DENSITY = 1e-2  # of the least doping, in a first guess
_FIRST_CELLS, _RATIO = 8, 2  # linear ones for each cubic cell, and their growth
_ORDER = 1.5  # that is trusted; ρ has square-root cusps
_ITERATION_SHARE = 3e-3  # of the tolerance


def solve(problem: SemiconductorProblem, request: Request) -> Solution:
    """The Boltzmann–Poisson solution at one Knudsen number."""
    if problem.steady and not request.cells:
        device = DeviceData(problem, request)
        if (
            device.eps > _BALLISTIC
            and abs(device.bias) + device.built_in < MOST_VOLTAGE
            and faintness(device) == 1
        ):
            with contextlib.suppress(SolverError):
                return _along_orbits(problem, request, device)
    return SemiconductorRefinement(problem, request, Boltzmann).converge()


def _along_orbits(problem: SemiconductorProblem, request: Request, device: DeviceData) -> Solution:
    planner = SemiconductorPlanner(device, kinetic=True)
    cells = _FIRST_CELLS * planner.in_x.cells(1)
    x = planner.in_x.edges(cells)
    rough = replace(request, x=problem.domain.x[0] + device.length * x, distribution=False)
    start = SemiconductorRefinement(problem, rough, Boltzmann).first_fields()
    rho = np.maximum(start["rho"][0] / device.density, _LEAST_DENSITY * np.exp(-device.built_in))
    profile = Profile(x, start["phi"][0] / device.voltage, np.log(rho))
    budget, found, refinement, error = Budget(STEADY_CAP, request), [], 1, np.inf
    while True:
        orbits = Orbits(device, planner.in_x.edges(cells * refinement), refinement)
        profile = orbits.solve(profile, _ITERATION_SHARE * max(request.tol, 1e-8))
        found.append(orbits.fields())
        budget.spent += orbits.work
        if len(found) > 1:
            change = max(
                relative_distance(found[-2][k], found[-1][k]) for k in problem.primary_fields
            )
            error = max(change / (_RATIO**_ORDER - 1), device.misfit(orbits.x))
            if error <= request.tol or not budget.affords(_RATIO**2 * orbits.work):
                v = None if device.v is None else device.speed * device.v
                return Solution(found[-1], error, orbits.resolution, v, budget.exhausted)
        refinement *= _RATIO
