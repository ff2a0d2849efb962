"""Orders of convergence, conservation, cost, and the caps of the transport solver."""

import threading
import tracemalloc

import numpy as np
import pytest
from test_transport_cases import error, periodic_mode, request, transport

from kinetic.errors import InputError, ProblemError
from kinetic.problems import load_problem
from kinetic.reference.transport import refinement, solve, stepping
from kinetic.reference.transport.kernels.cpu import CPU
from kinetic.reference.transport.planning import TransportPlanner
from kinetic.reference.transport.stepping import Stepper


def single_run(problem, eps, **grid):
    asked = request(problem, eps, **grid)
    return Stepper(problem, asked, TransportPlanner(problem, asked, eps)((1, 1, 1)), CPU, None)


def mode_error(eps, t, **grid):
    problem, rho = periodic_mode(eps, t)
    state = single_run(problem, eps, points=97, velocities=32, tol=1e-10, **grid)
    return error(state.run()[0].fields["rho"], rho(t, state.request.x))


@pytest.mark.parametrize("eps", [1, 0.05, 1e-8])  # the step is 0.05
def test_sixth_order_in_space(eps):
    coarse, fine = (mode_error(eps, 0.5, cells=cells, steps=10) for cells in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("eps", [1, 0.4, 1e-8])  # the steps are 0.5 and 0.25
def test_seventh_order_in_time(eps):
    coarse, fine = (mode_error(eps, 1.0, cells=64, steps=steps) for steps in (2, 4))
    assert np.log2(coarse / fine) == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize("eps", [1, 1e-8])
def test_fifth_order_in_a_rectangle(eps):
    b = eps * 2 * np.pi * np.sqrt(2) / 12
    a = np.sqrt(1 - b**2)
    phase, along = "2*pi*(x + y)", f"{b / np.sqrt(2)}*(vx + vy)"
    f = f"({a}*cos({phase}) + {along}*sin({phase})) / ({a}**2 + ({along})**2)"
    problem, errors = transport(f, y=(0, 1), sigma_s=12), []
    for cells in (6, 12):
        state = single_run(problem, eps, points=31, cells=cells, velocities=48, steps=2)
        wave = np.cos(2 * np.pi * np.add.outer(state.request.x, state.request.y))
        errors.append(
            error(state.run()[0].fields["rho"], np.exp(-0.8 * np.pi**2 / 12 / (1 + a)) * wave)
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("eps", [1e6, 1, 1e-2, 1e-8])
@pytest.mark.parametrize("y", [None, (0, 2)])
def test_mass_is_conserved_to_round_off(eps, y):
    v = "vx" if y else "v"
    problem = transport(f"(x < 0.3)*exp({v}) + x", y=y, sigma_s="1 + sin(2*pi*x)**2", source=2)
    state = single_run(problem, eps, cells=6, velocities=8, steps=2)
    before = state.grid.weights @ state.rho
    state.run()
    added = 2 * problem.t_final * state.grid.weights.sum()
    assert state.grid.weights @ state.rho == pytest.approx(before + added, rel=1e-13)


def test_work_does_not_grow_as_eps_falls():
    problem = load_problem("transport-boundary-layer")
    stiff, mild = (
        single_run(problem, eps, cells=40, velocities=32, steps=8).run()[0].work
        for eps in (1e-8, 1e-2)
    )
    assert stiff <= 1.2 * mild


def test_memory_is_proportional_to_the_unknowns():
    peaks = []
    for cells in (200, 2000):
        tracemalloc.start()
        single_run(load_problem("transport-inflow"), 0.1, cells=cells, velocities=32, steps=1).run()
        peaks.append(tracemalloc.get_traced_memory()[1] / cells)
        tracemalloc.stop()
    assert peaks[1] <= 1.1 * peaks[0]


@pytest.mark.parametrize(
    ("cells", "velocities", "steps", "share"),
    [
        (6, 32, 12, 1 / ((6 / 4) ** 6 - 1)),
        (12, 32, 12, 1 / ((12 / 8) ** 6 - 1)),
        (48, 32, 2, 1 / ((2 / 1) ** 7 - 1)),
        (48, 32, 3, 1 / ((3 / 2) ** 7 - 1)),
        (1, 8, 2, 1),  # there is no coarser grid, and the change to a finer one is the whole error
    ],
)
def test_fixed_grid_is_used_and_its_estimate_is_honest(cells, velocities, steps, share):
    """The estimate is the change from a grid r times as coarse, so at the order p the error is
    1/(r^p − 1) of it. One order less would raise that share by half or more."""
    problem, rho = periodic_mode(0.1, 0.5)
    grid = {"cells": cells, "velocities": velocities, "steps": steps}
    asked = request(problem, 0.1, points=97, tol=1e-10, **grid)
    solution = solve(problem, asked)
    assert solution.resolution == grid
    true_error = error(solution.fields["rho"], rho(0.5, asked.x))
    assert true_error / solution.error_estimate == pytest.approx(share, rel=0.2)


def test_cap_on_work_returns_an_honest_estimate(monkeypatch):
    problem = load_problem("transport-inflow")
    better = solve(problem, request(problem, 1, points=50, tol=2e-5))
    monkeypatch.setitem(refinement.WORK_CAP, 1, 1.0)
    capped = solve(problem, request(problem, 1, points=50, tol=1e-8))
    assert capped.error_estimate > 2e-5
    assert error(capped.fields["rho"], better.fields["rho"]) < 3 * capped.error_estimate


def test_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(stepping, "_THREADED_FROM", 0)
    problem = load_problem("transport-variable")
    one, two = (solve(problem, request(problem, 0.1, threads=n)) for n in (1, 2))
    np.testing.assert_array_equal(one.fields["rho"], two.fields["rho"])


@pytest.mark.parametrize("cells", [1, 10**12])
def test_unusable_grid_names_the_setting(cells):
    problem = transport(1, 0, sigma_s="1 + (x > 0.5)")
    with pytest.raises(InputError, match="cells"):
        solve(problem, request(problem, 1, cells=cells))


def test_data_that_fail_after_the_final_time_are_reported():
    problem = transport(0, "sqrt(1 - t)", t=1)
    with pytest.raises(ProblemError, match="not finite"):
        solve(problem, request(problem, 1, [2]))


def test_factors_are_released_by_the_thread_that_made_them(monkeypatch):
    """SciPy leaks their memory otherwise."""
    made, released = [], []

    class Watched(stepping.Stage):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append((id(self), threading.get_ident()))

        def __del__(self):
            released.append((id(self), threading.get_ident()))

    monkeypatch.setattr(stepping, "Stage", Watched)
    monkeypatch.setattr(stepping, "_THREADED_FROM", 0)
    single_run(load_problem("transport-inflow"), 0.01, times=[0.01, 0.1], threads=2).run()
    assert len({thread for _, thread in made}) == 2
    assert sorted(released) == sorted(made)
