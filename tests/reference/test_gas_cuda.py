"""The gas's CUDA back end: simulated, compiled, and compared with the CPU where there is a GPU."""

from dataclasses import replace

import numpy as np
import pytest
from cuda_support import compile_for_sm86, has_gpu, needs_gpu, needs_numba_cuda, run_simulated
from test_gas_cases import error, gas, primary, request, shock_tube
from test_gas_scheme import WAVE

from kinetic.errors import DeviceError, MissingExtraError
from kinetic.problems import load_problem
from kinetic.reference.gas import integrator, solve, solve_cuda
from kinetic.reference.gas.kernels import cpu_engine
from kinetic.reference.gas.planning import GasPlanner, Level
from kinetic.reference.gas.velocities import VelocityNodes


def batches_match_the_cpu():
    """Members that differ in cells, velocities, steps and scheme."""
    from kinetic.reference.gas.kernels import gpu_engine

    integrator._RAMP = 1  # the simulator starts a Python thread for each CUDA thread
    outflow = gas(
        "1 + (x > 0.1)", "0.3*x", "1 + x*x", "outflow", velocity_dims=2, nu=-0.5, tau="rho"
    )
    walled = gas(*WAVE, velocity_dims=3).replace(
        model="shakhov",
        physics={"force_x": "1 + t", "force_y": "x", "tau": "rho", "gamma": 1.4},
        boundary={
            "left": {"kind": "wall", "T": "1 + t", "uy": 1, "accommodation": 0.6},
            "right": "mirror",
        },
    )
    for problem in (gas(*WAVE), outflow, walled):
        plans = []
        for scheme, (eps, cells, count, steps) in enumerate(
            [(1, 9, 13, 5), (1e-2, 10, 8, 4), (1e-8, 8, 6, 4)]
        ):
            planner = GasPlanner(problem, request(problem, eps, [0.004, 0.01]))
            plan = planner.plans(Level(cells, None, 1e-4))[0]
            velocities = VelocityNodes(-4.0, 8.3 / (count - 1), count)
            if problem is walled:  # the simulator has time for one
                plans[:], velocities = [], VelocityNodes.dividing(-4.5, 4.5, 10)
            plans.append(replace(plan, velocities=velocities, steps=steps, scheme=scheme))
        for plan, run in zip(plans, gpu_engine.execute(plans), strict=True):
            expected = cpu_engine.execute(plan)
            np.testing.assert_allclose(run.profiles.values, expected.profiles.values, atol=1e-9)
            np.testing.assert_allclose(run.envelope, expected.envelope, atol=1e-9)


def solves_match_the_cpu():
    integrator._RAMP = 1
    problem = gas(*WAVE)
    requests = [request(problem, eps, [0, 1e-3], cells=16, velocities=12) for eps in (1, 1e-6)]
    requests.append(request(problem, 0.1, [0]))  # finishes before the others
    for one, result in zip(requests, solve_cuda(problem, requests), strict=True):
        expected = solve(problem, one)
        assert error(primary(result), primary(expected)) < 1e-11
        assert result.error_estimate == pytest.approx(expected.error_estimate, rel=1e-6)


@needs_numba_cuda
@pytest.mark.parametrize("check", [batches_match_the_cpu, solves_match_the_cpu])
def test_on_the_simulator(check):
    run_simulated(check)


@needs_numba_cuda
@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("combine", "433"),
        ("emit", "3323"),
        ("stream", "433323"),
        ("moments", "4323"),
        ("relax", "43323"),
    ],
)
def test_kernel_compiles_for_sm86(name, ranks):
    from numba import types

    from kinetic.reference.gas.kernels import gpu

    arrays = [types.Array(types.float64, int(rank), "C") for rank in ranks]
    assert "fma.rn.f64" in compile_for_sm86(getattr(gpu, name), (*arrays, types.int64))


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
def test_message_without_a_gpu():
    problem = gas(*WAVE)
    with pytest.raises((DeviceError, MissingExtraError), match=r"backend 'cpu'|pip install"):
        solve_cuda(problem, [request(problem, 1)])


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize(
    "problem",
    [
        load_problem("bgk-smooth"),
        load_problem("esbgk-riemann"),
        shock_tube((1, 0, 1000), (1, 0, 0.01), t=0.005),
    ],
)
def test_gpu_matches_cpu(problem):
    requests = [request(problem, eps, cells=128) for eps in (1, 1e-2, 1e-8)]
    for one, result in zip(requests, solve_cuda(problem, requests), strict=True):
        assert error(primary(result), primary(solve(problem, one))) < 1e-7
