"""Errors and warm times of the classical solvers on the field's benchmarks: walls, beams, steady
states, strong shocks, and transport on the sphere."""

import json
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from sizes import few, size

import kinetic
from kinetic._support.summaries import format_table
from kinetic.errors import AccuracyWarning
from kinetic.metrics import relative_error

ROOT = Path(__file__).parents[1]
STEADY = ["couette", "poiseuille", "fourier", "transport-cloud", "transport-reed"]
IN_TIME = ["sod-air", "bgk-mixed-regime", "transport-line-source"]
FINER = 8  # times the work, for a solve that stands in for an exact solution
# The two states (ρ, u, T), where they meet on [0, 1], and the time
TUBES = {
    "T = 1000 and 0.01": ((1, 0, 1000), (1, 0, 0.01), 0.5, 0.011),
    "LeBlanc": ((1, 0, 1 / 15), (1e-3, 0, 2e-7 / 3), 1 / 3, 2 / 3),
    "Noh": ((1, 1, 1e-6), (1, -1, 1e-6), 0.5, 0.6),
}


def timed(*arguments: Any, **options: Any) -> tuple[xr.Dataset, float]:
    """A short solve is repeated, since its first call may load kernels."""
    for _ in range(size(2, 1)):
        start = time.perf_counter()
        result = kinetic.solve(*arguments, **options).isel(eps=0, t=-1)
        if (seconds := time.perf_counter() - start) > 3:
            break
    return result, seconds


def oracle_row(name: str) -> list[object]:
    problem, errors, ratios, seconds = kinetic.load_problem(name), [], [], []
    for row in few(json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())["cases"]):
        result, taken = timed(problem, row["eps"], row["t"], len(row["x"]))
        found = {
            k: relative_error(result[k].values, v, row["norm"]) for k, v in row["fields"].items()
        }
        estimate = float(result.error_estimate if row["norm"] == 2 else result.error_estimate_l1)
        errors += found.values()
        ratios += [error / estimate for k, error in found.items() if k in problem.primary_fields]
        seconds.append(taken)
    return [f"`{name}`", max(errors), f"{max(ratios):.2f}", f"{max(seconds):.2f}"]


def steady_row(name: str) -> list[object]:
    problem = kinetic.load_problem(name).replace(t_final=math.inf)
    results, seconds = zip(
        *(timed(problem, eps) for eps in few(np.logspace(2, -4, 7))), strict=True
    )
    estimate = max(float(result.error_estimate) for result in results)
    return [f"`{name}`", estimate, f"{min(seconds):.2f} to {max(seconds):.2f}"]


def gas(initial: dict[str, Any], t: float, kind: str, **physics: float) -> kinetic.GasProblem:
    tables = {"physics": {"velocity_dims": 3, **physics}, "boundary": {"kind": kind}}
    return kinetic.GasProblem(t_final=t, domain={"x": [0, 1]}, initial=initial, **tables)


def shock_row(name: str) -> list[object]:
    fields = "rho", "u", "T"
    if name in TUBES:
        left, right, at, t = TUBES[name]
        jumps = {
            k: f"where(x < {at}, {a}, {b})" for k, a, b in zip(fields, left, right, strict=True)
        }
        result, seconds = timed(gas(jumps, t, "outflow"), 1e-8, work=size(1, 0.01))
        exact = kinetic.exact_riemann(left, right, 5 / 3, result.x - at, t)
    else:
        T = "where(x < 0.1, 1000, where(x < 0.9, 0.01, 100))"
        problem = gas({"rho": 1, "T": T}, 0.038, "mirror", gamma=1.4)
        result, seconds = timed(problem, 1e-8)
        exact = timed(problem, 1e-8, work=FINER)[0][list(fields)].to_array().values
    error = max(relative_error(result[k].values, v, 1) for k, v in zip(fields, exact, strict=True))
    return [name, error, float(result.error_estimate_l1), f"{seconds:.1f}"]


def plane_row(name: str) -> list[object]:
    path = ROOT / "examples" / f"{name}.toml"
    result, seconds = timed(path, 1, points=40, tol=1e-2)
    return [name, float(result.error_estimate), f"{seconds:.1f}"]


warnings.simplefilter("ignore", AccuracyWarning)
TABLES = [
    (["Problem", "Error", "Error over estimate", "Seconds"], oracle_row, few(STEADY + IN_TIME)),
    (["Steady state", "Estimate", "Seconds"], steady_row, few([*STEADY, "semiconductor-diode"])),
    (
        ["Tube", "l1 error", "l1 estimate", "Seconds"],
        shock_row,
        few([*TUBES, "Woodward and Colella"]),
    ),
    (
        ["Plane", "Estimate", "Seconds"],
        plane_row,
        size(["lattice", "hohlraum"], []),
    ),
]
for header, row_of, names in TABLES:
    print(format_table(header, [row_of(name) for name in names]), end="\n\n", flush=True)
