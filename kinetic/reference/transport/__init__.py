"""Linear transport in a slab or a rectangle, at any Knudsen number."""

from dataclasses import replace

from kinetic.problems import TransportProblem
from kinetic.reference.contract import Request, Solution
from kinetic.reference.cuda import array_module
from kinetic.reference.transport.diffusion import solve_diffusion
from kinetic.reference.transport.driver import solve

__all__ = ["LIMITS", "solve", "solve_cuda"]

LIMITS = {"diffusion": solve_diffusion}


def solve_cuda(problem: TransportProblem, requests: list[Request]) -> list[Solution]:
    """As `solve`, one request after another, with all work over directions on the GPU."""
    array_module()  # says what is missing before numba's CUDA target is imported
    from kinetic.reference.transport.gpu import backend

    return [solve(problem, replace(request, threads=1), backend()) for request in requests]
