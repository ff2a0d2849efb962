"""The gas kernels: vector instructions, updates a second, cost against ε, memory, and threads."""

import re
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from gas_accuracy import timed
from numba import njit
from sizes import few, size, solve

from kinetic.errors import AccuracyWarning
from kinetic.problems import load_problem
from kinetic.reference.contract import Request
from kinetic.reference.cuda import FAST_MATH
from kinetic.reference.gas import stepping
from kinetic.reference.gas.integrator import HISTORY
from kinetic.reference.gas.kernels import cpu, cpu_engine, state
from kinetic.reference.gas.planning import GasPlan, GasPlanner, Level

# Arithmetic on doubles, on x86-64 and on AArch64.
PACKED = re.compile(
    r"\bv?(?:add|sub|mul|div|min|max|sqrt|fn?m\w+)pd\b|\bf(?:add|sub|mul|div|ml[as])\S*\s.*\.2d"
)
LOOP = re.compile(r"^(\.?LBB\w+):\n((?:(?!\.?LBB).*\n)*?)\s+(?:j\w+|b\.\w+)\s+\1$", re.MULTILINE)


def fixed_plan(name: str, eps: float, cells: int, velocities: int, t: float = 0.1) -> GasPlan:
    request = Request(eps, np.array([t]), np.zeros(1), cells=cells, velocities=velocities)
    return GasPlanner(load_problem(name), request).plans(Level(cells, None, 1e-4, True))[0]


def vector_instructions() -> None:
    plan = fixed_plan("bgk-smooth", 1, 32, 32)
    f, cells = (
        np.stack([stepping.initial_distribution(plan)] * (HISTORY + 1)),
        stepping.Coefficients(plan).initial_cells(),
    )
    step, run = stepping.plan_schedule(plan).table[0], state.constants(plan)
    print("| Kernel | Vectorised loops | Packed arithmetic instructions in them | Registers |")
    print("|---|---|---|---|")
    kernels = (
        (cpu.transport, (f, cells, step, run)),
        (cpu.relax, (f, cells, step, run)),
        (cpu.mix, (f[0], *cells[:5], run)),
    )
    for kernel, arguments in size(kernels, kernels[-1:]):  # the last compiles soonest
        fresh = njit(fastmath=FAST_MATH, error_model="numpy")(
            kernel.py_func
        )  # cached code is opaque
        fresh(*arguments)
        assembly = fresh.inspect_asm(fresh.signatures[0])
        counts = [n for _, body in LOOP.findall(assembly) if (n := len(PACKED.findall(body)))]
        bits = 512 if "zmm" in assembly else 256 if "ymm" in assembly else 128
        print(f"| {kernel.__name__} | {len(counts)} | {sum(counts)} | {bits} bit |")


def updates_a_second() -> None:
    print("\n| Problem | ε | Cells × velocities | Million updates a second, 1 thread | 2 threads |")
    print("|---|---|---|---|---|")
    for name, eps, cells, velocities, t in (
        ("bgk-smooth", 1, 100, 32, 1),
        ("bgk-smooth", 1, 400, 200, 0.05),
        ("bgk-smooth", 1e-8, 2000, 32, 0.01),
        ("esbgk-riemann", 1e-8, 1000, 32, 0.01),
    ):
        plan = fixed_plan(name, eps, size(cells, 16), velocities, size(t, 1e-3))
        updates = plan.unknowns * len(stepping.plan_schedule(plan).table)
        plans = [replace(plan, request=replace(plan.request, threads=n)) for n in (1, 2)]
        one, two = (updates / 1e6 / timed(partial(cpu_engine.execute, each))[1] for each in plans)
        print(f"| {name} | {eps:g} | {cells} × {velocities} | {one:.0f} | {two:.0f} |")


def cost_against_eps() -> None:
    print(
        "\n| Same grid: 200 cells, 40 velocities, 1,500 steps | Seconds, ε = 1e-2 | 1e-8 | Ratio |"
    )
    print("|---|---|---|---|")
    for name in ("bgk-smooth", "esbgk-riemann"):
        job = partial(solve, name, cells=200, velocities=40, steps=1500)
        mild, stiff = (timed(partial(job, eps))[1] for eps in (1e-2, 1e-8))
        print(f"| {name} | {mild:.3f} | {stiff:.3f} | {stiff / mild:.2f} |")


def slowest_solves() -> None:
    print("\n| Default tol and points | Slowest ε of 1e-8, 1e-4, 1e-3, 1e-2, 1, 1e6 | Seconds |")
    print("|---|---|---|")
    for name in ("bgk-smooth", "bgk-riemann", "bgk-sod", "esbgk-riemann"):
        knudsen = (1e-8, 1e-4, 1e-3, 1e-2, 1, 1e6)
        seconds, eps = max((timed(partial(solve, name, eps))[1], eps) for eps in few(knudsen))
        print(f"| {name} | {eps:g} | {seconds:.2f} |")


def memory() -> None:
    print("\n| Cells × velocities | Peak MB | Bytes an unknown |")
    print("|---|---|---|")
    for cells in (2000, 20000):
        tracemalloc.start()
        solve("bgk-smooth", 1e-2, times=1e-6, cells=cells, velocities=64, steps=10)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {cells} × 64 | {peak / 1e6:.1f} | {peak / (64 * cells):.0f} |")


def several_eps() -> None:
    knudsen = [1e-3, 1.1e-3, 1.2e-3, 1.3e-3]
    job = partial(solve, "bgk-riemann", cells=400)  # too small to be split among threads
    apart = sum(timed(partial(job, eps))[1] for eps in knudsen)
    together = timed(partial(job, knudsen))[1]
    print("\n| Four ε | Seconds, one by one | In one call | Speed-up |")
    print("|---|---|---|---|")
    print(f"| bgk-riemann, 400 cells | {apart:.2f} | {together:.2f} | {apart / together:.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    solve("bgk-sod", 1, tol=0.1)  # loads the compiled kernels
    for table in (
        vector_instructions,
        updates_a_second,
        cost_against_eps,
        slowest_solves,
        memory,
        several_eps,
    ):
        table()
