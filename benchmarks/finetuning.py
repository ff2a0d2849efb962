"""Steps that fine-tuning and training from scratch need to reach an error at one ε.

Usage: python benchmarks/finetuning.py RUN EPS, with a run of the default preset.
Each budget is a training of its own, because the learning rate decays over the budget.
"""

import warnings

from sizes import ARGUMENTS, size

import kinetic
from kinetic._support.summaries import format_table
from kinetic.errors import ExtrapolationWarning, TrainingWarning

warnings.simplefilter("ignore", ExtrapolationWarning)
warnings.simplefilter("ignore", TrainingWarning)
parent, eps = kinetic.load(ARGUMENTS[0]), float(ARGUMENTS[1])
reference = kinetic.solve(parent.problem, eps, tol=size(1e-6, 1e-2))


def error(surrogate: kinetic.Surrogate) -> float:
    return kinetic.validate(surrogate, reference=reference).worst()


rows: list[list[object]] = [[0, None, error(parent), error(parent)]]
for steps in size((50, 200, 1000), (2,)):
    scratch = kinetic.train(parent.problem, eps_values=[eps], batch=512, steps=steps)
    tuned = [kinetic.finetune(parent, eps, mode=mode, steps=steps) for mode in ("mad-l", "mad-lm")]
    rows.append([steps, *map(error, [scratch, *tuned])])
print(format_table(["Steps", "From scratch", "MAD-L", "MAD-LM"], rows))
