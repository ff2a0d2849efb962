from .limits.fluid import LIMITS as LIMITS
from .limits.riemann import exact_riemann as exact_riemann
from .solver import solve as solve
from .solver import solve_cuda as solve_cuda
