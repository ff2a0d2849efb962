"""Classical solvers for the semiconductor Boltzmann–Poisson model and its drift–diffusion limit."""

from kinetic.reference.semiconductor.refinement import solve, solve_drift_diffusion

LIMITS = {"drift-diffusion": solve_drift_diffusion}

__all__ = ["LIMITS", "solve"]
