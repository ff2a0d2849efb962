"""Error, error estimate and warm time of the gas solver on every oracle row, and its work against
its precision beside the NumPy MUSCL baseline. Writes docs/images/work-precision.png."""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gas_baseline import solve_muscl
from matplotlib.figure import Figure
from sizes import few, size, solve

from kinetic.errors import AccuracyWarning
from kinetic.problems import load_problem

ROOT = Path(__file__).parents[1]
PRIMARY = ["rho", "u", "T"]


def oracle_rows(name: str) -> list[dict[str, Any]]:
    return json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text())["cases"]


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the best wall time, of up to five calls within about half a second."""
    seconds: list[float] = []
    while len(seconds) < size(5, 1) and sum(seconds) < 0.5:
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def error(values: np.ndarray, row: dict[str, Any], norm: int = 2) -> float:
    """Relative, for the worst of ρ, u and T."""
    exact = np.array([row["fields"][name] for name in PRIMARY])
    return np.max(np.linalg.norm(values - exact, norm, 1) / np.linalg.norm(exact, norm, 1))


def solve_row(name: str, row: dict[str, Any], tol: float) -> tuple[np.ndarray, Any, float]:
    """The primary fields, the whole result and the seconds taken."""
    job = partial(
        solve, load_problem(name), row["eps"], times=row["t"], points=len(row["x"]), tol=tol
    )
    result, seconds = timed(job)
    result = result.squeeze()
    return result[PRIMARY].to_array().values, result, seconds


def oracle_table() -> None:
    print("| Problem | ε | tol | Cells × velocities | l2 error | l1 error | Estimate | Seconds |")
    print("|---|---|---|---|---|---|---|---|")
    smooth = [(name, tol) for name in ("bgk-smooth", "bgk-riemann") for tol in (1e-4, 1e-6)]
    for name, tol in [*smooth, ("bgk-sod", 1e-4), ("esbgk-riemann", 1e-4)]:
        for row in few(oracle_rows(name)):
            values, result, seconds = solve_row(name, row, tol)
            print(
                f"| {name} | {row['eps']:g} | {tol:.0e} "
                f"| {result.cells.item()} × {result.velocities.item()} "
                f"| {error(values, row):.1e} | {error(values, row, 1):.1e} "
                f"| {result.error_estimate.item():.1e} | {seconds:.3f} |"
            )


def work_precision() -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    rows = {row["eps"]: row for row in oracle_rows("bgk-smooth")}
    for eps in (1, 1e-3, 1e-6):
        runs = [solve_row("bgk-smooth", rows[eps], tol) for tol in (1e-4, 3e-6, 1e-6, 3e-7, 1e-7)]
        points = [(error(values, rows[eps]), seconds) for values, _, seconds in runs]
        axes.loglog(*zip(*points, strict=True), "o-", label=f"kinetic, ε = {eps:g}")

    row, problem = rows[1e-6], load_problem("bgk-smooth")
    values, result, own_seconds = solve_row("bgk-smooth", row, 1e-4)
    points, cells = [], 100
    while not points or points[-1][0] > size(1e-4, 1):
        if points:  # the error falls as 1/cells; aim just below the target
            cells = min(2 * cells, int(1.02 * cells * points[-1][0] / 1e-4))
        baseline, seconds = timed(partial(solve_muscl, problem, 1e-6, cells, np.array(row["x"])))
        points.append((error(baseline, row), seconds))
    axes.loglog(*zip(*points, strict=True), "ks--", label="NumPy MUSCL, ε = 1e-06")
    axes.set(xlabel="relative l2 error, worst of ρ, u, T", ylabel="seconds", title="bgk-smooth")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(size(ROOT / "docs" / "images", Path()) / "work-precision.png", dpi=130)

    print("\n| bgk-smooth to 1e-4 at ε = 1e-6 | Cells | l2 error | Seconds | Speed-up |")
    print("|---|---|---|---|---|")
    print(f"| NumPy MUSCL | {cells} | {points[-1][0]:.1e} | {seconds:.2f} | 1 |")
    print(
        f"| kinetic.solve | {result.cells.item()} | {error(values, row):.1e} "
        f"| {own_seconds:.4f} | {seconds / own_seconds:.0f} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    solve("bgk-sod", 1, tol=0.1)  # loads the compiled kernels
    oracle_table()
    work_precision()
