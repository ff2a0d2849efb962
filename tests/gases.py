"""Short ways to state gases with ends of their own, and to solve them."""

import math
import warnings

import kinetic
from kinetic.errors import AccuracyWarning

STEADY = math.inf


def gas(left, right=None, t=STEADY, x=(0, 1), initial=None, **physics):
    """`left` may be "periodic". Without `right`, both ends are alike."""
    model = "esbgk" if "nu" in physics else "shakhov" if "prandtl" in physics else "bgk"
    return kinetic.GasProblem(
        model=model,
        t_final=t,
        domain={"x": x},
        physics={"velocity_dims": 3} | physics,
        initial=initial or {"rho": 1, "T": 1},
        boundary={"kind": left} if left == "periodic" else {"left": left, "right": right or left},
    )


def wall(T=1, **values):
    return {"kind": "wall", "T": T, **values}


def inflow(rho, u, T, **values):
    return {"kind": "inflow", "rho": rho, "u": u, "T": T, **values}


def tube(left, right, at=0.5):
    pairs = zip(("rho", "u", "T", "uy"), left, right, strict=False)
    return {name: f"where(x < {at}, {a}, {b})" for name, a, b in pairs}


def solved(problem, eps, *arguments, **options):
    """At its one ε and its last time."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        return kinetic.solve(problem, eps, *arguments, **options).isel(eps=0, t=-1)
