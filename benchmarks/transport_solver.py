"""Accuracy, speed and memory of the classical transport solver, as Markdown tables.

Run `python benchmarks/transport_solver.py`; add a file name for the work-precision plot.
"""

import json
import os
import re
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from sizes import ARGUMENTS, SMALL, few, solve

from kinetic.errors import AccuracyWarning
from kinetic.metrics import relative_error
from kinetic.reference.transport.kernels.cpu import sweep_cells
from kinetic.reference.transport.kernels.state import Sweep, SweepCells

ORACLES = Path(__file__).parents[1] / "tests" / "data"
SLABS = [f"transport-{name}" for name in ("periodic", "inflow", "boundary-layer", "variable")]
SQUARE = "transport-2d"


def oracle(name: str) -> list[dict[str, Any]]:
    return json.loads((ORACLES / f"{name}.json").read_text())["cases"]


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def table(title: str, header: str, rows: Iterable[Iterable[Any]]) -> None:
    print(f"\n### {title}\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        cells = (f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def against(name: str, row: dict[str, Any], tol: float = 1e-4) -> tuple[float, float, float]:
    """The error, its estimate and the seconds."""
    data, seconds = timed(solve, name, row["eps"], times=row["t"], points=len(row["x"]), tol=tol)
    error = relative_error(data.rho[0, 0], row["fields"]["rho"])
    return error, float(data.error_estimate[0]), seconds


def accuracy() -> None:
    rows = ((n, r["eps"], r["t"], *against(n, r)) for n in [*SLABS, SQUARE] for r in few(oracle(n)))
    table("Oracle rows at the default tol", "problem | ε | t | error | estimate | s", rows)


def across_knudsen_numbers() -> None:
    knudsen = few([1e6, 1, 0.3, 0.03, 1e-2, 1e-3, 1e-8])

    def cell(name: str, eps: float) -> str:
        data, seconds = timed(solve, name, eps)
        return f"{seconds:.2f} ({float(data.error_estimate[0]):.0e})"

    rows = ((name, *(cell(name, eps) for eps in knudsen)) for name in [*SLABS, SQUARE])
    header = "problem | " + " | ".join(f"{eps:g}" for eps in knudsen)
    table("Seconds (and estimate) for each ε, at the default tol and points", header, rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"\nPeak memory of the process: {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB"
    )


def scaling() -> None:
    grid = {"cells": 200, "velocities": 64, "steps": 20, "points": 20}
    square = {"cells": 12, "velocities": 48, "steps": 4, "points": 20}
    rows = [
        (name, *(timed(solve, name, eps, **fixed)[1] for eps in (1e-2, 1e-8)))
        for name, fixed in ((SLABS[2], grid), (SQUARE, square))
    ]
    table("Seconds on one fixed grid", "problem | ε = 1e-2 | ε = 1e-8", rows)

    def arrays(cells: int) -> tuple[int, float, int]:
        tracemalloc.start()
        solve(SLABS[2], 1e-2, **grid | {"cells": cells, "steps": 2})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return cells, peak / 1e6, peak // (cells * 6 * grid["velocities"])

    table("Memory in arrays", "cells | MB | bytes an unknown", map(arrays, (200, 2000)))

    pair, large = (1e-2, 2e-2), grid | {"cells": 400}
    rows = []
    for name, fixed in ((SLABS[2], large), (SQUARE, square | {"cells": 16})):
        start = sum(os.times()[:4])  # CPU seconds, with those of worker processes
        seconds = timed(solve, name, pair, **fixed, scheduler="threads" if SMALL else None)[1]
        rows.append((name, seconds, (sum(os.times()[:4]) - start) / seconds))
    table("Two ε in one call", "problem | s | cores busy", rows)


def kernel() -> None:
    # Cached code cannot be inspected, and compiling it afresh takes a while.
    compiled = sweep_cells if SMALL else numba.jit(**sweep_cells.targetoptions)(sweep_cells.py_func)
    draw = np.random.default_rng(0).random

    def rate(directions: int, side: int = 16, size: int = 5) -> tuple[int, int]:
        count, modes = 4 * side**2, size**2
        rates, exits = draw((2, size)) + 1j, draw((2, size)) / 10 + 0j
        uniform = np.ones(count), np.empty((0, 2 * modes, 2 * modes))
        cells = SweepCells(draw((2, directions)), draw((count, 2)), rates, exits, *uniform)
        sources, shape = draw((3, count, modes)) + 0j, (2, modes, directions)
        faces = draw((2, 4, side, 2, size, directions))
        sweep = Sweep(sources, np.empty((0, *shape)), np.zeros(count, int), *faces)
        rest = 1 + 1j, draw((3, directions)), np.empty((1, *shape)), np.empty_like(sources)
        seconds = min(timed(compiled, cells, sweep, *rest)[1] for _ in range(10))
        return 4 * directions, round(count * modes * directions / seconds / 1e6)

    header = "directions | million complex node-direction updates a second"
    table("The sweep kernel on one core", header, map(rate, (12, 32, 128)))
    assembly = "" if SMALL else compiled.inspect_asm(compiled.signatures[0])
    packed = re.findall(r"v(?:fn?m(?:add|sub)\d+|mul|div)pd.*%[yz]mm|fml[as].*\.2d", assembly)
    print(f"\nVector multiplications and divisions in its machine code: {len(packed)}")


def work_precision(plot: str | None) -> None:
    cases = [(SLABS[0], oracle(SLABS[0])[6]), (SLABS[2], oracle(SLABS[2])[1])]
    curves = {
        f"{name}, ε = {row['eps']:g}": [
            (tol, *against(name, row, tol)) for tol in 10.0 ** -np.r_[3:7]
        ]
        for name, row in cases
    }
    rows = ((label, *point) for label, curve in curves.items() for point in curve)
    table("Work and precision", "case | tol | error | estimate | s", rows)
    print("\nThe oracles themselves are accurate to", *(row["accuracy"] for _, row in cases))
    if plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "seconds", "ylabel": "relative l2 error in ρ"})
        for label, curve in curves.items():
            _, errors, _, seconds = zip(*curve, strict=True)
            axes.loglog(seconds, errors, "o-", label=label)
        axes.legend()
        figure.savefig(plot)


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    solve(SLABS[0], 1)  # loads the compiled kernel
    accuracy()
    across_knudsen_numbers()
    scaling()
    kernel()
    work_precision(ARGUMENTS[0] if ARGUMENTS else None)
