"""Launches and synchronisations of a training step on a GPU. They are counted, and need none."""

from device_work import counting
from sizes import few, size

import kinetic
from kinetic._support.summaries import format_table
from kinetic.neural.catalogue import formulate
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import from_preset
from kinetic.neural.training.planning import describe
from kinetic.neural.training.processes import Team
from kinetic.neural.training.trainer import Trainer

PROBLEMS = ["transport-periodic", "transport-2d", "esbgk-riemann", "couette", "semiconductor-diode"]
FIRST, STEPS = size(200, 4), size(200, 2)  # one whole round of the sampler, after the warm-up


def row(name: str) -> list[str]:
    run = describe(kinetic.load_problem(name), from_preset("gpu"))
    formulation = formulate(run.problem, run.design, "meta")
    trainer = Trainer(formulation, Network(formulation.architecture, run.settings, "meta"), Team())
    with counting() as work:
        for _ in range(4):
            trainer.advance()
        work.launches.clear()
        work.waits.clear()
        work.replayed = 0
        for trainer.step in range(FIRST, FIRST + STEPS):
            trainer.advance()
    launches = work.launches.total()
    plain = launches + work.replayed - 2 * work.launches["graph"]  # one copies its inputs
    counts = round(plain / STEPS), round(launches / STEPS), work.waits.total() / STEPS
    return [f"`{name}`", *(f"{count:g}" for count in counts)]


HEADER = ["Problem", "Launches a step", "With CUDA graphs", "Synchronisations"]
print(format_table(HEADER, [row(name) for name in few(PROBLEMS)]))
