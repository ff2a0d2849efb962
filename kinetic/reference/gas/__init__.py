"""The BGK and ES-BGK solver, and the fluid limits."""

from kinetic.reference.gas.solver import solve, solve_cuda

LIMITS: dict = {}

__all__ = ["LIMITS", "solve", "solve_cuda"]
