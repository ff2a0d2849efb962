"""Classical solves at falling ε, and their approach to the Euler and Navier–Stokes limits."""

import sys

import kinetic
from kinetic.metrics import field_errors

EPS = [1e-2, 1e-3] if "--small" in sys.argv else [1, 1e-1, 1e-2, 1e-3, 1e-4]

gas = kinetic.solve("bgk-smooth", EPS, tol=1e-6)
kinetic.plot(gas, "fluid_limit.png")

# The distance falls like ε to Euler, and like ε² to Navier–Stokes.
for limit in ("euler", "navier-stokes"):
    fluid = kinetic.solve("bgk-smooth", EPS, tol=1e-6, limit=limit)
    print(f"distance to {limit}\n{field_errors(gas, fluid).sel(norm='l2').to_pandas()}\n")
