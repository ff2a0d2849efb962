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


def a_step(name: str, graphs: bool) -> tuple[float, float]:
    run = describe(kinetic.load_problem(name), from_preset("gpu", cuda_graph=graphs))
    formulation = formulate(run.problem, run.design, "meta")
    trainer = Trainer(formulation, Network(formulation.architecture, run.settings, "meta"), Team())
    with counting() as work:
        for _ in range(4):
            trainer.advance()
        work.launches.clear()
        work.waits.clear()
        for trainer.step in range(FIRST, FIRST + STEPS):
            trainer.advance()
    return work.launches.total() / STEPS, work.waits.total() / STEPS


def row(name: str) -> list[str]:
    (plain, waits), (captured, captured_waits) = a_step(name, False), a_step(name, True)
    return [f"`{name}`", f"{plain:.0f}", f"{captured:.0f}", f"{max(waits, captured_waits):g}"]


HEADER = ["Problem", "Launches a step", "With CUDA graphs", "Synchronisations"]
print(format_table(HEADER, [row(name) for name in few(PROBLEMS)]))
