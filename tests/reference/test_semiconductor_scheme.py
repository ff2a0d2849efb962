"""Order, conservation, the limit and the cost of the semiconductor solver."""

import tracemalloc

import numpy as np
import pytest

import kinetic
from kinetic.errors import AccuracyWarning, InputError, SolverError
from kinetic.metrics import relative_error
from kinetic.problems import SemiconductorProblem
from kinetic.reference.contract import Request
from kinetic.reference.semiconductor import refinement
from kinetic.reference.semiconductor.refinement import SemiconductorRefinement
from kinetic.reference.semiconductor.stage import Boltzmann

DIODE = "semiconductor-diode"
# Flat and field-free at the walls, so that the solution stays smooth.
BUMP = SemiconductorProblem(
    t_final=0.05,
    domain={"x": (-2, 2)},
    physics={"temperature": 0.5, "beta": 0.05, "doping": "1 + 2*exp(-8*x**2)"},
)


def order(eps, grids):
    """The observed order from three grids, each twice as fine as the last."""
    a, b, c = (kinetic.solve(BUMP, eps, points=1000, tol=1e-7, **grid).rho for grid in grids)
    return np.log2(relative_error(a, b) / relative_error(b, c))


@pytest.mark.parametrize("eps", [1, 5e-3, 1e-8])
def test_fourth_order_in_space(eps):
    grids = [{"cells": cells, "velocities": 32, "steps": 10} for cells in (64, 128, 256)]
    assert order(eps, grids) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("eps", [1, 0.1, 5e-3, 1e-8])  # Δt is about ε² at 0.1, and ε at 5e-3
def test_fourth_order_in_time(eps):
    grids = [{"cells": 24, "velocities": 48, "steps": steps} for steps in (4, 8, 16)]
    assert order(eps, grids) > 3.7


def test_at_least_fourth_order_in_velocity():
    grids = [{"cells": 24, "velocities": count, "steps": 10} for count in (32, 64, 128)]
    assert order(0.2, grids) > 4


@pytest.mark.parametrize(("eps", "bound"), [(1e6, 1e-14), (1, 1e-13), (1e-2, 1e-12), (1e-8, 1e-9)])
def test_mass_changes_by_the_wall_fluxes(eps, bound):
    result = kinetic.solve(DIODE, eps, times=[0.01, 0.1], cells=16, velocities=32)
    assert result.mass_balance.max() < bound


def test_reported_density_and_current_obey_the_continuity_equation():
    result = kinetic.solve(DIODE, 0.1, times=[0.0199, 0.02, 0.0201], points=2000, tol=1e-3)
    rate = result.rho.differentiate("t").isel(t=1)
    assert relative_error(-result.J_over_eps.differentiate("x").isel(t=1), rate) < 3e-3


def test_solution_tends_to_drift_diffusion_at_first_order():
    result = kinetic.solve(DIODE, [1e-3, 1e-4, 1e-8], cells=48, velocities=96).isel(t=0)
    limit = kinetic.solve(DIODE, 1e-8, cells=48, limit="drift-diffusion").isel(t=0, eps=0)
    far, near, there = (relative_error(field, limit.E) for field in result.E)
    assert far / near == pytest.approx(10, rel=0.15)
    assert there < 1e-5
    assert relative_error(result.J_over_eps[-1], limit.J_over_eps) < 1e-5
    np.testing.assert_allclose(result.e_AP / result.eps, result.e_AP[-1] / 1e-8, rtol=0.02)


def test_poisson_residual_is_small_and_describes_the_reported_fields():
    problem = kinetic.load_problem(DIODE)
    result = kinetic.solve(problem, 1e-2, points=20_000, cells=30, velocities=24).squeeze()
    charge = result.rho - problem.physics.doping(x=result.x.values)
    measured = -problem.physics.beta * result.E.differentiate("x") - charge
    assert 0 < abs(result.poisson_residual).max() < 2e-3
    assert relative_error(measured[1:-1], result.poisson_residual[1:-1]) < 0.05
    assert relative_error(-result.phi.differentiate("x"), result.E) < 1e-5


@pytest.mark.parametrize("times", [[0], [0, 0.05]])
def test_time_zero_gives_the_initial_data(times):
    start = kinetic.solve(DIODE, 1, times=times, tol=1e-3).isel(eps=0, t=0)
    doping = kinetic.load_problem(DIODE).physics.doping(x=start.x.values)
    np.testing.assert_allclose(start.rho, doping, rtol=1e-13)
    np.testing.assert_allclose(start.phi, 5 * start.x)
    assert not start.J.any()
    assert start.e_AP == 0


def test_output_times_do_not_change_the_solution():
    times = [0.05, np.nextafter(0.05, 1), 0.1]
    often, once = (kinetic.solve(DIODE, 0.1, t, cells=16, velocities=32) for t in (times, 0.1))
    assert relative_error(often.rho.isel(t=-1), once.rho.isel(t=-1)) < 1e-5


@pytest.mark.parametrize("eps", [1e-8, 1e-60])
def test_steady_state_is_reached_in_few_steps(eps):
    result = kinetic.solve(DIODE, eps, times=[10, 1e9], cells=20, velocities=32).isel(eps=0)
    assert result.steps < 100
    assert relative_error(result.rho[1], result.rho[0]) < 1e-6
    assert result.J_over_eps.std() < 1e-5 * result.J_over_eps.mean()


def test_device_at_rest_stays_at_rest():
    problem = SemiconductorProblem(
        t_final=10, domain={"x": (0, 1)}, physics={"temperature": 1, "beta": 1e-3, "doping": 2}
    )
    result = kinetic.solve(problem, [1, 1e-8])
    np.testing.assert_allclose(result.rho, 2, rtol=1e-12)
    assert abs(result.E).max() < 1e-10


def test_work_does_not_grow_toward_the_limit():
    def work(eps):
        request = Request(eps, np.array([0.1]), np.array([0.5]), cells=24, velocities=32)
        ladder = SemiconductorRefinement(kinetic.load_problem(DIODE), request, Boltzmann)
        ladder.converge()
        return ladder.budget.spent

    assert work(1e-8) < 1.5 * work(1e-2)


def test_memory_is_in_proportion_to_the_unknowns():
    def peak(cells, velocities):
        tracemalloc.start()
        kinetic.solve(DIODE, 1, times=1e-3, cells=cells, velocities=velocities, steps=2)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(8, 24)  # loads the kernels
    usual = peak(40, 100)
    assert peak(400, 100) < 11 * usual
    assert peak(40, 1000) < 11 * usual


def test_cap_on_work_warns_and_keeps_the_estimate_honest(monkeypatch):
    accurate = kinetic.solve(DIODE, 0.1)
    monkeypatch.setattr(refinement, "WORK_CAP", 4e6)
    with pytest.warns(AccuracyWarning):
        capped = kinetic.solve(DIODE, 0.1)
    assert 1e-4 < capped.error_estimate < 1e-2
    assert relative_error(capped.rho, accurate.rho) < 3 * capped.error_estimate


def test_cap_on_work_before_any_estimate_is_an_error(monkeypatch):
    monkeypatch.setattr(refinement, "WORK_CAP", 1e4)
    with pytest.raises(SolverError, match="cap on work"):
        kinetic.solve(DIODE, 0.1)


def test_fixed_grid_is_used_and_its_error_estimated():
    fixed = kinetic.solve(DIODE, 1, cells=20, velocities=48, steps=8).squeeze()
    assert (fixed.cells, fixed.velocities, fixed.steps) == (20, 48, 8)
    error = relative_error(fixed.E, kinetic.solve(DIODE, 1).E.squeeze())
    assert fixed.error_estimate / 30 < error < 3 * fixed.error_estimate


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"cells": 3}, "cells"),
        ({"cells": 20, "velocities": 8}, "velocities"),
        ({"cells": 20, "steps": 1}, "steps"),
        ({"cells": 10**8}, "memory limit"),
    ],
)
def test_unusable_grid_is_refused(grid, message):
    with pytest.raises(InputError, match=message):
        kinetic.solve(DIODE, 1, **grid)
