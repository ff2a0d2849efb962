"""Linear transport in a slab or a rectangle, at any Knudsen number."""

from kinetic.reference.transport.limits.diffusion import solve_diffusion
from kinetic.reference.transport.solver import solve, solve_cuda

LIMITS = {"diffusion": solve_diffusion}

__all__ = ["LIMITS", "solve", "solve_cuda"]
