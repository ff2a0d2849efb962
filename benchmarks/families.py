"""One network for each family in families/: its error, its derivatives, its speed and its fits.

Runs are kept in runs/families, and are not repeated.
"""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sizes import ARGUMENTS, few, size

import kinetic
from kinetic._support.summaries import format_table
from kinetic.errors import KineticWarning
from kinetic.metrics import relative_error

FAMILIES = sorted((Path(__file__).parent / "families").glob("*.toml"), reverse=True)
EPS = size([1, 0.3, 0.1, 1e-2, 1e-4], [0.1])
AT, NOISE, VALUES = 0.1, 5e-3, 60  # the ε of derivatives, timings and fits; their observations
SETS, TIMED, REPEATS = size(8, 1), size(1000, 2), size(100, 1)
RANDOM = np.random.default_rng(0)


def drawn(problem: kinetic.Problem, count: int, margin: float = 0.0) -> pd.DataFrame:
    shares = RANDOM.uniform(margin, 1 - margin, (len(problem.ranges), count))
    pairs = zip(problem.ranges.items(), shares, strict=True)
    return pd.DataFrame({name: low + (high - low) * share for (name, (low, high)), share in pairs})


def derivative_error(surrogate: kinetic.Surrogate) -> float:
    """Of ρ in each parameter, against central differences of classical solves."""
    problem, module, errors = surrogate.problem, surrogate.module(), []
    for name, (low, high) in few(list(problem.ranges.items())):
        value, step = problem.parameters[name].value, (high - low) / 50
        pair = {name: [value - step, value + step]}
        rho = kinetic.solve(
            problem, AT, points=50, tol=size(1e-6, 1e-2), parameters=pair
        ).rho.squeeze()
        x = torch.tensor(rho.x.values)
        given = torch.full_like(x, value, requires_grad=True)
        (slope,) = torch.autograd.grad(module(AT, x=x, **{name: given})["rho"].sum(), given)
        errors.append(relative_error(slope.numpy(), rho.diff(name).values[0] / (2 * step)))
    return max(errors)


def seconds_a_set(surrogate: kinetic.Surrogate) -> tuple[float, float]:
    """Of one prediction for many sets, and of a sweep of solves to 2e-3, both on all cores."""
    problem, found = surrogate.problem, []
    for count, call in (
        (TIMED, lambda sets: surrogate.predict(AT, parameters=sets)),
        (2 * SETS, lambda sets: kinetic.solve(problem, AT, tol=2e-3, parameters=sets)),
    ):
        call(drawn(problem, size(4, 1)))
        sets, start = drawn(problem, count), time.perf_counter()
        call(sets)
        found.append((time.perf_counter() - start) / count)
    return found[0], found[1]


def fits(surrogate: kinetic.Surrogate) -> tuple[float, float]:
    """The median seconds, and the share of the estimates within 2 standard errors of the truth."""
    problem, seconds, within = surrogate.problem, [], []
    fields = list(problem.primary_fields)
    for truth in drawn(problem, SETS, margin=0.2).to_dict("records"):
        exact = kinetic.solve(problem, AT, points=VALUES // len(fields), parameters=truth)[fields]
        for _ in range(-(-REPEATS // SETS)):
            noisy = exact.map(lambda f: f * (1 + NOISE * RANDOM.normal(size=f.shape)))
            start = time.perf_counter()
            found = kinetic.fit(surrogate, noisy, list(truth))
            seconds.append(time.perf_counter() - start)
            within += [abs(found.values[k] - v) <= 2 * found.errors[k] for k, v in truth.items()]
    return float(np.median(seconds)), float(np.mean(within))


def row(path: Path) -> list[object]:
    folder = Path(size("runs/families", "runs/small")) / path.stem
    surrogate = kinetic.train(path, out=folder, resume=True, steps=size(None, 2))
    report = kinetic.validate(
        surrogate, EPS, parameters=drawn(surrogate.problem, SETS), tol=size(1e-4, 1e-2)
    )
    (neural, classical), (fitting, covered) = seconds_a_set(surrogate), fits(surrogate)
    return [
        f"`{path.stem}`",
        round(surrogate.seconds),
        report.worst(),
        derivative_error(surrogate),
        f"{1e3 * neural:.2f}, {1e3 * classical:.0f}",
        round(surrogate.seconds / abs(classical - neural)),
        f"{fitting:.2f}",
        f"{covered:.0%}",
    ]


warnings.simplefilter("ignore", KineticWarning)
HEADER = ["Family", "Training, s", "Error in ρ", "In a derivative", "ms a set: network, solver"]
HEADER += ["Repaid after", "A fit, s", "Within 2 errors"]
print(format_table(HEADER, [row(Path(path)) for path in ARGUMENTS or few(FAMILIES)]))
