"""The milliseconds of a step with HRGrad and with the plain sum, of `predict`, and of commands."""

import statistics
import subprocess
import sys
import timeit
import warnings
from collections.abc import Callable
from functools import partial

from neural_accuracy import PROBLEMS
from sizes import ARGUMENTS, few, size

import kinetic
from kinetic._support.summaries import format_table
from kinetic.errors import TrainingWarning
from kinetic.neural.catalogue import formulate
from kinetic.neural.parts.devices import one_blas_thread, one_thread
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import from_preset
from kinetic.neural.training.planning import describe
from kinetic.neural.training.processes import Team, assemble
from kinetic.neural.training.trainer import Trainer

STEPS = size(200, 1)  # in a turn, which so draws new points once


def milliseconds(call: Callable[[], object], repeats: int) -> float:
    return 1e3 * statistics.median(timeit.repeat(call, number=1, repeat=size(repeats, 1)))


def trainer(source: str, team: Team, **settings: object) -> Trainer:
    """A full-length training, where few steps do the extra work of recording the history."""
    problem = kinetic.load_problem(source)
    run = describe(problem, from_preset("default", **settings))
    formulation = formulate(problem, run.design, "cpu")
    return Trainer(formulation, Network(formulation.architecture, run.settings, "cpu"), team)


def step_milliseconds(source: str) -> tuple[list[float], int]:
    """For LS, for HRGrad, and for that with 5 layers of 40, and the steps of a training. They are
    timed in turns, so that all meet the same machine."""
    with assemble("cpu") as team, one_thread(), one_blas_thread():
        variants: list[dict[str, object]] = [{"method": "ls"}, {}, {"width": 40, "depth": 5}]
        runs = [trainer(source, team, **settings) for settings in variants]
        turns = [
            [timeit.timeit(run.advance, number=STEPS) / STEPS for run in runs]
            for _ in range(size(3, 1))
        ]
    medians = [1e3 * statistics.median(times) for times in zip(*turns, strict=True)]
    return medians, runs[1].settings.steps or 0


rows = []
for source in ARGUMENTS or few(PROBLEMS):
    steps, count = step_milliseconds(source)
    with warnings.catch_warnings(action="ignore", category=TrainingWarning):
        surrogate = kinetic.train(source, steps=10)
    points = 1000 if len(surrogate.problem.domain.axes) == 1 else 32
    calls = [partial(surrogate.predict, eps, points=points) for eps in (1, 0.1, 1e-4)]
    figures = *steps, max(milliseconds(call, 15) for call in calls)
    training = round(count * steps[1] / 1e3)
    rows.append([f"`{surrogate.problem.name}`", *(f"{one:.2f}" for one in figures), training])
header = ["Problem", "LS", "HRGrad", "5 layers of 40", "`predict`", "Seconds of training"]
print(format_table(header, rows))

for words in "solve bgk-smooth --eps 1e-6", "--help":
    command = partial(subprocess.check_output, [sys.executable, "-m", "kinetic", *words.split()])
    print(f"\nkinetic {words}: {milliseconds(command, 9):.0f} ms")
