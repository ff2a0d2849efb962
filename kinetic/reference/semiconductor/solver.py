"""From a request to a solution."""

from kinetic.problems import SemiconductorProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.semiconductor.refinement import SemiconductorRefinement
from kinetic.reference.semiconductor.stage import Boltzmann


def solve(problem: SemiconductorProblem, request: Request) -> Solution:
    """The Boltzmann–Poisson solution at one Knudsen number."""
    return SemiconductorRefinement(problem, request, Boltzmann).converge()
