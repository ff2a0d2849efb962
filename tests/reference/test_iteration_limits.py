"""An iteration that reaches its limit, or a factorisation that fails, does not pass in silence."""

import numpy as np
import pytest
from scipy import sparse
from test_transport_cases import request, transport

import kinetic
from kinetic.errors import SolverError
from kinetic.reference import esdirk
from kinetic.reference.gas.limits.diffusion import Diffusion
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.semiconductor.limits.drift_diffusion import DriftDiffusion
from kinetic.reference.transport import algebra, boundaries
from kinetic.reference.transport.data import project
from kinetic.reference.transport.kernels.cpu import CPU
from kinetic.reference.transport.planning import START, TransportPlanner
from kinetic.reference.transport.sweeper import Sweeper

SHIFT, REMOVAL = 2 + 3j, 0.5


def ring_sweep(dims, eps, source):
    """⟨g⟩ from one sweep of an even medium, the x of its nodes, and the directions."""
    problem = transport(1, y=(0, 1) if dims == 2 else None)
    level = TransportPlanner(problem, request(problem, 1, cells=8, velocities=8), 1)(START)
    grid = level.grid
    x = project(grid, kinetic.problems.Formula("x"))[:, 0]
    sweeper = Sweeper(grid, level.ordinates, eps, np.full(grid.size, REMOVAL), CPU)
    fields = np.r_[source(x), np.zeros(2 * dims * grid.size)].astype(complex)
    return sweeper.sweep(SHIFT, fields, 1e-9).mean, x, level.ordinates


@pytest.mark.parametrize("dims", [1, 2])
@pytest.mark.parametrize("eps", [1, 1e-2, 1e-4, 1e-7])
def test_periodic_sweep_closes_however_little_a_lap_loses(dims, eps):
    """A lap loses about eps of the particles, so plain repetition would take 1/eps of them."""
    mean, x, ordinates = ring_sweep(dims, eps, lambda x: 1 + np.cos(2 * np.pi * x))
    total, turning = SHIFT + REMOVAL, 2 * np.pi * ordinates.speeds[0] / eps
    wave = np.average(total / (total**2 + turning**2), weights=ordinates.weights)
    np.testing.assert_allclose(mean, 1 / total + wave * np.cos(2 * np.pi * x), rtol=1e-4)


def test_particles_that_go_round_a_million_times():
    problem = transport("1 + v*v", t=1, sigma_s=1e-12, sigma_a="1 + 0.5*sin(2*pi*x)", source=1)
    result = kinetic.solve(problem, 1e-6, points=5, cells=4, velocities=64, steps=4)
    np.testing.assert_allclose(result.rho, 1 + np.exp(-1) / 3, rtol=1e-5)


def test_periodic_sweep_that_does_not_close_is_an_error(monkeypatch):
    monkeypatch.setattr(boundaries, "_MOST_LAPS", 2)
    with pytest.raises(SolverError, match="did not settle"):
        ring_sweep(1, 1e-3, np.ones_like)


def test_scattering_iteration_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(algebra, "_MAX_ITERATIONS", 1)
    with pytest.raises(SolverError, match="scattering iteration did not converge"):
        kinetic.solve("transport-periodic", 0.1)


def test_singular_diffusion_matrix_is_an_error():
    with pytest.raises(SolverError, match="rescale"):
        algebra.factorise(sparse.csr_array(np.ones((2, 2))))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_density_whose_square_is_no_float_is_an_error(size):
    """Its norms would be 0, which ends every iteration at once, or NaN, which ends none."""
    with pytest.raises(SolverError, match="rescale"):
        kinetic.solve(transport(f"{size}*(1 + sin(2*pi*x))"), 0.1)


def test_singular_band_matrix_is_an_error():
    grid = Diffusion(Mesh(0, 1, 8, periodic=True), monotone=False)
    with pytest.raises(SolverError, match="singular"):
        grid.solve(np.r_[0, np.ones(7)], np.zeros(11), np.arange(8.0))


def test_viscosity_that_swamps_the_inertia_is_an_error():
    with pytest.raises(SolverError, match="this limit is for small eps"):
        kinetic.solve("bgk-smooth", 1e16, limit="navier-stokes")


def test_newton_iteration_that_never_converges_is_an_error(monkeypatch):
    monkeypatch.setattr(DriftDiffusion, "_MOST_ITERATIONS", 0)
    with pytest.raises(SolverError, match="did not converge"):
        kinetic.solve("semiconductor-diode", 1, limit="drift-diffusion")


def test_step_whose_error_is_not_a_number_is_not_accepted(monkeypatch):
    monkeypatch.setattr(esdirk, "_ERROR", np.nan * esdirk._ERROR)
    with pytest.raises(SolverError, match="time step collapsed"):
        kinetic.solve("semiconductor-diode", 1, limit="drift-diffusion")
