"""The semiconductor solver on the diode: error, estimate and warm time for each ε, the cost on a
fixed grid, memory, the use of both cores, and the vector instructions of its kernels."""

import json
import re
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numba
import numpy as np
from sizes import few, size, solve

import kinetic
from kinetic.metrics import relative_error
from kinetic.reference.contract import Request
from kinetic.reference.semiconductor.kernels import streaming
from kinetic.reference.semiconductor.refinement import SemiconductorRefinement
from kinetic.reference.semiconductor.stage import Boltzmann

PROBLEM = kinetic.load_problem("semiconductor-diode")
ORACLE = Path(__file__).parents[1] / "tests" / "data" / "semiconductor-diode.json"
KNUDSEN = [1e6, 1e3, 10, 1, 0.5, 0.3, 0.27, 0.2, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8]
GRID = size({"cells": 48, "velocities": 112}, {"cells": 16, "velocities": 24, "steps": 2})


def timed(eps: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = solve(PROBLEM, eps, **options)
    return result.squeeze(), time.perf_counter() - start


def table(title: str, header: str, rows: list[str]) -> None:
    rule = "|".join("---" for _ in header.split("|"))
    print(f"\n{title}\n", f"| {header} |", f"|{rule}|", *(f"| {row} |" for row in rows), sep="\n")


def oracle_rows() -> None:
    rows = []
    cases = json.loads(ORACLE.read_text())["cases"]
    for case, limit in [*((case, None) for case in few(cases)), (cases[-1], "drift-diffusion")]:
        result, seconds = timed(case["eps"], times=case["t"], points=len(case["x"]), limit=limit)
        error = max(relative_error(result[name], exact) for name, exact in case["fields"].items())
        name = limit or f"{case['eps']:g}"
        rows.append(f"{name} | {error:.1e} | {float(result.error_estimate):.1e} | {seconds:.2f}")
    table("Oracle rows at the default tol", "ε | Error | Estimate | Seconds", rows)


def every_regime() -> None:
    rows = []
    for eps in few(KNUDSEN):
        result, seconds = timed(eps)
        grid = " × ".join(str(int(result[name])) for name in ("cells", "velocities", "steps"))
        estimate, balance = float(result.error_estimate), float(result.mass_balance)
        rows.append(f"{eps:g} | {grid} | {estimate:.1e} | {balance:.0e} | {seconds:.2f}")
    header = "ε | Cells × velocities × steps | Estimate | Mass balance | Seconds"
    table("Default tol, 200 points", header, rows)


def fixed_grid() -> None:
    rows = []
    for eps in (1e-2, 1e-8):
        request = Request(eps, np.array([PROBLEM.t_final]), np.array([0.5]), **GRID)
        ladder = SemiconductorRefinement(PROBLEM, request, Boltzmann)
        start = time.perf_counter()
        ladder.converge()
        seconds = time.perf_counter() - start
        rows.append(f"{eps:g} | {seconds:.2f} | {ladder.budget.spent / seconds:.1e}")
    title = f"{GRID['cells']} cells (4 nodes each) and {GRID['velocities']} velocities"
    table(title, "ε | Seconds | Node-velocity updates a second", rows)


def memory() -> None:
    rows = []
    for more_cells, more_velocities in ((1, 1), (10, 1), (1, 10)):
        cells, velocities = more_cells * GRID["cells"], more_velocities * GRID["velocities"]
        tracemalloc.start()
        timed(0.1, times=1e-3, cells=cells, velocities=velocities, steps=2)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = peak / (4 * cells * velocities)
        rows.append(f"{cells} × {velocities} | {peak / 1e6:.1f} | {each:.0f}")
    table("Peak memory", "Cells × velocities | MB | Bytes an unknown", rows)


def both_cores() -> None:
    knudsen = [0.1, 0.05, 0.03, 1e-2]
    apart, together = sum(timed(eps)[1] for eps in knudsen), timed(knudsen)[1]
    row = f"{apart:.2f} | {together:.2f} | {apart / together:.2f}"
    table("Four values of ε", "Four calls, s | One call, s | Speed-up", [row])


def vector_instructions() -> None:
    rows = []
    space, grid, force, _, inverses = streaming.factor_cells.signatures[0]
    f = numba.float64[:, :, ::1]
    signatures = {
        streaming.stream: (space, grid, force, f),
        streaming.factor_cells: streaming.factor_cells.signatures[0],
        streaming.sweep: (space, grid, force, inverses, f),
    }
    for kernel, signature in few(list(signatures.items())):
        # Code loaded from the cache cannot be inspected, so it is compiled afresh.
        options = {name: kernel.targetoptions[name] for name in ("fastmath", "error_model")}
        fresh = numba.njit(**options)(kernel.py_func)
        fresh.compile(signature)
        code = fresh.inspect_asm(fresh.signatures[0])
        packed = len(re.findall(r"vfn?m(?:add|sub)\d+p[sd].*%[yz]mm", code))
        rows.append(f"`{kernel.__name__}` | {packed}")
    table("Vector instructions (x86)", "Kernel | Multiply-adds of 256 bits or more", rows)


if __name__ == "__main__":
    for model in (None, "drift-diffusion"):
        timed(1, tol=0.1, limit=model)  # compile, or load the cache
    for section in (oracle_rows, every_regime, fixed_grid, memory, both_cores, vector_instructions):
        section()
