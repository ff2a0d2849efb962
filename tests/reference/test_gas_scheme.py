"""Order, conservation and transport coefficients of the gas scheme, and what a request may ask."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from test_gas_cases import PRIMARY, error, gas, primary, request, shock_tube, solve

from kinetic.errors import InputError, ProblemError
from kinetic.problems import load_problem
from kinetic.reference.gas import refinement
from kinetic.reference.gas.kernels import cpu, cpu_engine
from kinetic.reference.gas.planning import GasPlanner, Level
from kinetic.reference.gas.velocities import decay

WAVE = ("1 + 0.3*sin(2*pi*x)", "0.2*cos(2*pi*x)", "1 + 0.2*sin(2*pi*x + 1)")
SMOOTH = load_problem("bgk-smooth")


@pytest.mark.parametrize("eps", [1, 1e-3, 3e-4, 1e-8])
def test_fourth_order_in_time(eps):
    """The steps are 1e-3 and 5e-4, so two of these ε are about Δt."""
    problem = gas(*WAVE, velocity_dims=2, nu=-0.5, tau="rho")
    coarse, fine, exact = (
        primary(solve(problem, eps, cells=24, velocities=40, steps=steps, tol=1e-9))
        for steps in (100, 200, 1600)
    )
    assert np.log2(error(coarse, exact) / error(fine, exact)) > 3.7


@pytest.mark.parametrize(("eps", "order"), [(1, 6), (1e-3, 3.7), (1e-8, 3.7)])
def test_order_in_space_and_time_together(eps, order):
    coarse, fine, exact = (
        primary(solve(SMOOTH, eps, cells=cells, tol=1e-9)) for cells in (64, 128, 384)
    )
    assert np.log2(error(coarse, exact) / error(fine, exact)) > order


@pytest.mark.parametrize("limit", [None, "navier-stokes"])
@pytest.mark.parametrize("eps", [1, 1e-3, 1e-8])
def test_conservation_to_round_off(eps, limit):
    """Also through the shocks that have formed by t = 1, and on a coarse velocity grid."""
    problem = gas(*WAVE, velocity_dims=3, nu=0.5, tau="rho*sqrt(T)")
    result = solve(problem, eps, limit, times=[0, 0.3, 1], points=48, cells=48, velocities=14)
    rho, u, T = (result.fields[name] for name in PRIMARY)
    totals = np.array([rho, rho * u, rho * (u * u + 3 * T) / 2]).mean(axis=2)
    assert np.ptp(totals, axis=1).max() < 1e-12


@pytest.mark.parametrize(("dims", "nu"), [(2, -0.5), (3, -0.5), (3, 0), (3, 0.7)])
@pytest.mark.parametrize("eps", [1e-5, 1e-8])
def test_prandtl_number(dims, nu, eps):
    """Viscosity and conductivity, read off the anisotropy and the heat flux."""
    problem = gas(*WAVE, t=0.05, velocity_dims=dims, nu=nu, tau="2*rho")
    fields = {k: v[0] for k, v in solve(problem, eps, points=64, tol=1e-6).fields.items()}
    rho, u, T = (fields[name] for name in PRIMARY)
    u_x, T_x = np.fft.irfft(2j * np.pi * np.arange(33) * np.fft.rfft([u, T]))
    stress = fields["anisotropy"] * rho * T * np.sqrt(1 - 1 / dims) / eps
    viscosity = stress.sum() / (2 * (1 - 1 / dims) * T * np.abs(u_x)).sum()
    conductivity = -fields["heat_flux"] @ T_x / ((T * T_x) @ T_x)
    assert conductivity == pytest.approx((dims + 2) / 4, rel=1e-3)
    assert (dims + 2) / 2 * viscosity / conductivity == pytest.approx(1 / (1 - nu), rel=2e-3)


def test_decay_is_the_exponential():
    z = np.linspace(0, 256, 1001)
    np.testing.assert_allclose([decay(a) for a in z], np.exp(-z), rtol=1e-11)


def test_output_times_do_not_disturb_each_other():
    times = [0, 1e-9, 0.03, 0.03 + 1e-13, 0.1]
    several = solve(SMOOTH, 1e-3, times=times, cells=64)
    assert error(primary(several), primary(solve(SMOOTH, 1e-3, cells=64))) < 1e-12
    assert error(primary(several, 2), primary(solve(SMOOTH, 1e-3, times=[0.03], tol=1e-7))) < 1e-5
    x = SMOOTH.domain.centres(50)["x"]
    np.testing.assert_array_equal(several.fields["rho"][0], SMOOTH.initial.rho(x=x))
    assert solve(SMOOTH, 1, times=[0]).error_estimate == 0


def test_distribution_has_the_moments_and_the_same_nodes_for_every_eps():
    results = [solve(SMOOTH, eps, times=[0, 0.1], distribution=True) for eps in (1, 1e-8)]
    v = results[0].velocities
    np.testing.assert_array_equal(v, results[1].velocities)
    for result in results:
        f, (rho, u, T) = result.fields["f"] * (v[1] - v[0]), (result.fields[k] for k in PRIMARY)
        np.testing.assert_allclose(f.sum(axis=2), rho, atol=2e-5)
        np.testing.assert_allclose(f @ v**2, rho * (u * u + T), atol=5e-5)


def test_fixed_grid_is_used_and_its_estimate_sees_too_few_velocities():
    result = solve(SMOOTH, 1, cells=80, velocities=14, steps=300)
    assert result.resolution == {"cells": 80, "velocities": 14, "steps": 300}
    assert 1e-4 < error(primary(result), primary(solve(SMOOTH, 1))) <= 3 * result.error_estimate


def test_cap_on_work_is_deterministic_and_grows_with_the_demand(monkeypatch):
    monkeypatch.setattr(refinement, "WORK_CAP", 1e7)
    problem = load_problem("bgk-sod")
    first, again, tighter = (solve(problem, 1e-6, tol=tol) for tol in (1e-4, 1e-4, 1e-6))
    assert first.error_estimate == again.error_estimate > 1e-4
    assert tighter.resolution["cells"] > 1.5 * first.resolution["cells"]


@pytest.mark.parametrize(
    "problem",
    [gas(*WAVE, t=0.01), shock_tube((1, 1, 1), (0.5, 0, 2), t=0.01, velocity_dims=2, tau="rho")],
)
def test_threads_give_the_same_result(problem):
    def slabs_and_values(threads):
        planner = GasPlanner(problem, request(problem, 1e-2, [4e-4, 1e-3], threads=threads))
        plan = planner.plans(Level(1500, None, 1e-4))[0]
        return len(cpu_engine.CpuEngine(plan, None, None)._slabs), cpu_engine.execute(
            plan
        ).profiles.values

    (one, alone), (three, together) = slabs_and_values(1), slabs_and_values(3)
    assert (one, three) == (1, 3)
    np.testing.assert_allclose(together, alone, atol=1e-9)


def threaded_density(eps):
    return solve(SMOOTH, eps, times=[0.002], cells=1500, threads=2).fields["rho"]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threaded_solves_from_threads_and_after_a_fork():
    with ThreadPoolExecutor(2) as pool:
        here = list(pool.map(threaded_density, [1e-2, 1e-3]))
    with multiprocessing.get_context("fork").Pool(1) as processes:
        there = processes.map_async(threaded_density, [1e-2, 1e-3]).get(timeout=120)
    np.testing.assert_array_equal(here, there)


def test_a_new_tau_compiles_nothing():
    for tau in ("rho", "1 + T**2", 3):
        solve(gas(*WAVE, tau=tau), 0.1)
    assert len(cpu.relax.signatures) == len(cpu.transport.signatures) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 5}, "cells: .* at least 16"),
        ({"cells": 10**8}, "cells: .* memory limit"),
        ({"cells": 32, "velocities": 2}, "velocities: .* at least 4"),
        ({"cells": 32, "velocities": 10**9}, "memory limit"),
        ({"cells": 64, "steps": 3}, "steps: .* unstable"),
        ({"times": [1e9]}, "times: .* cap on work"),
    ],
)
def test_impossible_requests_name_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        solve(SMOOTH, 1, **options)


def test_tau_that_turns_negative_later_is_named():
    with pytest.raises(ProblemError, match=r"physics\.tau"):
        solve(gas(1, "-sin(2*pi*x)", 1, tau="1.2 - rho"), 0.1)
