"""The BGK and ES-BGK solver, its fluid limits, and the exact Riemann solution.

Modules here say `import scipy`, which loads a subpackage only if a solve comes to need it.
"""

from kinetic.reference.gas.limits.fluid import solve_euler, solve_navier_stokes
from kinetic.reference.gas.limits.riemann import exact_riemann
from kinetic.reference.gas.solver import solve, solve_cuda

LIMITS = {"euler": solve_euler, "navier-stokes": solve_navier_stokes}

__all__ = ["LIMITS", "exact_riemann", "solve", "solve_cuda"]
