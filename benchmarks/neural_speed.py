"""The cost of a step with HRGrad and with the plain sum, of `predict`, and of `--help`."""

import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial

import kinetic
from kinetic.tables import format_table


def milliseconds(call: Callable[[], object], repeats: int) -> float:
    return 1e3 * statistics.median(timeit.repeat(call, number=1, repeat=repeats))


STEPS = 200
rows = []
kinetic.train("bgk-smooth", steps=50)  # loads the compiled kernels
for name in kinetic.list_problems():
    runs = {method: kinetic.train(name, method, steps=STEPS) for method in ("ls", "hrgrad")}
    step = {method: 1e3 * run.seconds / STEPS for method, run in runs.items()}
    surrogate = runs["hrgrad"]
    points = 1000 if len(surrogate.problem.domain.axes) == 1 else 32
    predict = max(
        milliseconds(partial(surrogate.predict, e, points=points), 40) for e in (1, 0.1, 1e-4)
    )
    figures = step["ls"], step["hrgrad"], step["hrgrad"] / step["ls"], predict
    rows.append([f"`{name}`", *(f"{figure:.2f}" for figure in figures)])
print(format_table(["Problem", "LS step, ms", "HRGrad step, ms", "Ratio", "`predict`, ms"], rows))

show_help = partial(subprocess.check_output, [sys.executable, "-m", "kinetic", "--help"])
print(f"\nkinetic --help: {milliseconds(show_help, 9):.0f} ms")
