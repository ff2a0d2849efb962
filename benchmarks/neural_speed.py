"""The milliseconds of a step with HRGrad and with the plain sum, of `predict`, and of `--help`."""

import statistics
import subprocess
import sys
import timeit
import warnings
from collections.abc import Callable
from functools import partial

from sizes import few, size

import kinetic
from kinetic.errors import TrainingWarning
from kinetic.neural.catalogue import formulate
from kinetic.neural.parts.devices import one_blas_thread, one_thread
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import from_preset
from kinetic.neural.training.planning import describe
from kinetic.neural.training.processes import Team, assemble
from kinetic.neural.training.trainer import Trainer
from kinetic.results.tables import format_table

STEPS = size(200, 1)  # in a turn, which so draws new points once


def milliseconds(call: Callable[[], object], repeats: int) -> float:
    return 1e3 * statistics.median(timeit.repeat(call, number=1, repeat=size(repeats, 1)))


def trainer(name: str, team: Team, **settings: object) -> Trainer:
    """A full-length training, where few steps do the extra work of recording the history."""
    problem = kinetic.load_problem(name)
    run = describe(problem, from_preset("default", **settings))
    formulation = formulate(problem, run.design, "cpu")
    return Trainer(formulation, Network(formulation.architecture, run.settings, "cpu"), team)


def step_milliseconds(name: str) -> list[float]:
    """For LS, for HRGrad, for that on one thread, and for that with 5 layers of 40. They are timed
    in turns, so that all meet the same machine."""
    with assemble("cpu") as team, one_thread(), one_blas_thread():
        runs = [trainer(name, team, method="ls"), trainer(name, team), trainer(name, Team())]
        runs.append(trainer(name, team, width=40, depth=5))
        turns = [
            [timeit.timeit(run.advance, number=STEPS) / STEPS for run in runs]
            for _ in range(size(3, 1))
        ]
    return [1e3 * statistics.median(times) for times in zip(*turns, strict=True)]


rows = []
for name in few(kinetic.list_problems()):
    steps = step_milliseconds(name)
    with warnings.catch_warnings(action="ignore", category=TrainingWarning):
        surrogate = kinetic.train(name, steps=10)
    points = 1000 if len(surrogate.problem.domain.axes) == 1 else 32
    calls = [partial(surrogate.predict, eps, points=points) for eps in (1, 0.1, 1e-4)]
    figures = *steps, max(milliseconds(call, 40) for call in calls)
    rows.append([f"`{name}`", *(f"{figure:.2f}" for figure in figures)])
print(
    format_table(["Problem", "LS", "HRGrad", "On one thread", "5 layers of 40", "`predict`"], rows)
)

show_help = partial(subprocess.check_output, [sys.executable, "-m", "kinetic", "--help"])
print(f"\nkinetic --help: {milliseconds(show_help, 9):.0f} ms")
