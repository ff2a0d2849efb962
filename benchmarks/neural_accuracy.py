"""The default preset on the built-in problems and those in problems/, or on the ones given.

Two trainings run side by side, one a core. Runs and reference solves are kept in --out, and are
not repeated.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from sizes import few, size

import kinetic
from kinetic._support import parallel
from kinetic._support.summaries import format_table
from kinetic.errors import ExtrapolationWarning, TrainingWarning
from kinetic.metrics import relative_error
from kinetic.neural.validation import reference_for, validation_eps

HERE = Path(__file__).parent
ORACLES = HERE.parent / "tests" / "data"
PROBLEMS = [*kinetic.list_problems(), *map(str, sorted((HERE / "problems").glob("**/*.toml")))]
# Shocks, interfaces and local features are measured in l1, and all else in l2.
IN_L1 = {"bgk-sod", "esbgk-riemann", "blast", "box-pulse", "breaking-wave", "two-materials"}
IN_L1 |= {"sod-air"}
IN_L1 |= {path.stem for path in (HERE / "problems" / "field").glob("*.toml")}
SMOOTH = {"bgk-smooth", "bgk-riemann", "transport-periodic", "drifting-wave"}


class Result(NamedTuple):
    rho: float
    others: float  # the worst of the other primary fields
    ratios: list[float]  # of the indicator to the larger of the l1 and l2 errors, at each ε
    seconds: float


def reference(problem: kinetic.Problem, eps: np.ndarray, out: Path) -> xr.Dataset:
    path = out / f"{problem.name}-{eps[-2]:.0e}.nc"
    if not path.exists():
        tol = 1e-5 if problem.name in SMOOTH else 1e-4 if problem.model == "transport" else 3e-4
        tol = size(1e-3 if problem.name == "transport-line-source" else tol, 1e-2)
        kinetic.save_result(reference_for(problem, eps, None, tol=tol), path)
    return kinetic.open_result(path)


def measure(source: str, seed: int, options: argparse.Namespace) -> Result:
    """The worst errors over the validation's Knudsen numbers and the oracle rows."""
    problem, settings = kinetic.load_problem(source), {"steps": options.steps, "seed": seed}
    folder = options.out / f"{problem.name}-seed{seed}-labels{options.labels}"
    with warnings.catch_warnings(action="ignore", category=TrainingWarning):
        surrogate = kinetic.train(
            problem, out=folder, labels=options.labels, resume=True, **settings
        )
    eps = validation_eps(surrogate.settings)[: size(None, 2)]
    report = kinetic.validate(surrogate, reference=reference(problem, eps, options.out))
    order = 1 if problem.name in IN_L1 else 2
    worst = {field: report.worst(field, f"l{order}") for field in problem.primary_fields}
    oracle = ORACLES / f"{problem.name}.json"
    for row in json.loads(oracle.read_text())["cases"] if oracle.exists() else []:
        if row["eps"] > surrogate.settings.trained_range[1]:
            continue
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):  # to 1e-8
            guess = surrogate.predict(row["eps"], row["t"], len(row["x"]))
        for field in worst.keys() & row["fields"]:
            error = relative_error(guess[field][0, 0], np.array(row["fields"][field]), order)
            worst[field] = max(worst[field], error)
    covered = [field for field in problem.primary_fields if field in ("rho", "uy")]
    ratios = report.neural.error_indicator / report.errors.sel(field=covered).max(["norm", "field"])
    return Result(
        worst.pop("rho"), max(worst.values(), default=0), ratios.values.tolist(), surrogate.seconds
    )


def row(source: str, results: list[Result]) -> list[object]:
    name, ratios = kinetic.load_problem(source).name, np.ravel([r.ratios for r in results])
    return [
        f"`{name}`",
        "l1" if name in IN_L1 else "l2",
        *(result.rho for result in results),
        max(result.others for result in results) or None,
        f"{ratios.min():.2g} to {ratios.max():.0f}",
        round(max(result.seconds for result in results)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=few(PROBLEMS))
    parser.add_argument("--out", type=Path, default=Path(size("runs/benchmark", "runs/small")))
    parser.add_argument("--seeds", type=int, default=size(3, 1))
    parser.add_argument("--steps", type=int, default=size(None, 2))
    parser.add_argument("--labels", type=int, default=0)
    parser.add_argument("--small", action="store_true", help="two steps on one problem")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    jobs = [(source, seed, options) for seed in range(options.seeds) for source in options.problems]
    found: dict[str, list[Result]] = {source: [] for source in options.problems}
    outcomes = dict(parallel.run_jobs(measure, jobs, size("processes", "threads")))
    for index, (source, *_) in enumerate(jobs):
        if isinstance(outcome := outcomes[index], Exception):
            raise outcome
        found[source].append(outcome)
    seeds = (f"ρ, seed {seed}" for seed in range(options.seeds))
    header = ["Problem", "Norm", *seeds, "Other fields", "Indicator / error", "Seconds"]
    print(format_table(header, [row(*entry) for entry in found.items()]))
    ratios = np.ravel([result.ratios for results in found.values() for result in results])
    print(f"\nIndicator over error: least {ratios.min():.2g}, median {np.median(ratios):.2g}")
