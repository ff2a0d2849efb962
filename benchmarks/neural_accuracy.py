"""The default preset on the built-in problems, or on the problems given as arguments.

Two trainings run side by side, one a core. Runs are kept in --out, and not repeated.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from sizes import few, size

import kinetic
from kinetic._support import parallel
from kinetic.metrics import relative_error
from kinetic.problems import GasProblem, jumps
from kinetic.results.tables import format_table

ORACLES = Path(__file__).parents[1] / "tests" / "data"


def measure(source: str, out: Path, steps: int | None) -> list[object]:
    """The worst errors over the validation's Knudsen numbers and the oracle rows."""
    problem = kinetic.load_problem(source)
    folder = out / problem.name
    surrogate = kinetic.train(problem, out=folder, steps=steps, resume=True)
    report = kinetic.validate(surrogate, eps=size(None, 1))
    report.save(folder)
    order = 2
    if isinstance(problem, GasProblem):
        data = problem.initial
        order = 1 if jumps([data.rho, data.u, data.T], "x", problem.domain.x) else 2
    worst = {field: report.worst(field, f"l{order}") for field in problem.primary_fields}
    oracle = ORACLES / f"{problem.name}.json"
    for row in json.loads(oracle.read_text())["cases"] if oracle.exists() else []:
        guess = surrogate.predict(row["eps"], row["t"], len(row["x"]))
        for field in worst:
            error = relative_error(guess[field][0, 0], np.array(row["fields"][field]), order)
            worst[field] = max(worst[field], error)
    rho = worst.pop("rho")
    others = ", ".join(f"{field} {error:.1e}" for field, error in worst.items()) or None
    return [
        f"`{problem.name}`",
        f"l{order}",
        rho,
        others,
        surrogate.steps,
        round(surrogate.seconds),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=few(kinetic.list_problems()))
    parser.add_argument("--out", type=Path, default=Path(size("runs/benchmark", "runs/small")))
    parser.add_argument("--steps", type=int, default=size(None, 2))
    parser.add_argument("--small", action="store_true", help="two steps on one problem")
    options = parser.parse_args()
    jobs = [(problem, options.out, options.steps) for problem in options.problems]
    rows = []
    for _, row in sorted(parallel.run_jobs(measure, jobs, size("processes", "threads"))):
        if isinstance(row, Exception):
            raise row
        rows.append(row)
    print(format_table(["Problem", "Norm", "Error in ρ", "Other fields", "Steps", "Seconds"], rows))
