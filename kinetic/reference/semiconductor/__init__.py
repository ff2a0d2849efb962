"""Classical solvers for the semiconductor Boltzmann–Poisson model and its drift–diffusion limit."""

from kinetic.reference.semiconductor.limits.drift_diffusion import solve_drift_diffusion
from kinetic.reference.semiconductor.solver import solve

LIMITS = {"drift-diffusion": solve_drift_diffusion}

__all__ = ["LIMITS", "solve"]
