"""Walls and inflow, steady and in time: published values, closed forms and the fluid limit."""

import numpy as np
import pytest
from gases import gas, inflow, solved, tube, wall
from scipy.special import erfc

import kinetic
from kinetic.errors import InputError, ProblemError
from kinetic.metrics import relative_error
from kinetic.numerics.quadrature import gauss_panels
from kinetic.reference.gas import solver
from kinetic.reference.gas.elements import stepping

ROOT2 = np.sqrt(2)
X, WEIGHTS = gauss_panels(
    np.r_[0, np.geomspace(1e-6, 0.5, 16), 1 - np.geomspace(0.2, 1e-6, 15), 1], 8
)


@pytest.mark.parametrize(
    ("delta", "ratio"), [(0.1, 0.9258), (1, 0.6007), (2, 0.4436), (10, 0.1473)]
)
def test_couette_stress(delta, ratio):
    result = solved("couette", 1 / (ROOT2 * delta), points=5)
    assert -result.shear_stress.values * np.sqrt(2 * np.pi) / 0.01 == pytest.approx(
        [ratio] * 5, abs=1e-4
    )
    assert not result.u.values.any()


@pytest.mark.parametrize(("knudsen", "share"), [(0.03, 0.48000587), (0.3, 0.36721257)])
def test_couette_velocity_on_the_wall(knudsen, share):
    problem = gas(wall(uy=-5e-4), wall(uy=5e-4))
    assert solved(problem, knudsen / ROOT2, x=1, tol=1e-6).uy / 1e-3 == pytest.approx(
        share, abs=1e-6
    )


@pytest.mark.parametrize(("delta", "rate"), [(0.1, 1.0164), (1, 0.7693), (10, 1.3843)])
def test_poiseuille_flow_rate_also_in_half_a_channel(delta, rate):
    for problem in (gas(wall(), force_y=1e-3), gas(wall(), "mirror", x=(0, 0.5), force_y=1e-3)):
        result = solved(problem, 1 / (ROOT2 * delta), x=X * problem.domain.x[1])
        assert result.uy.values @ WEIGHTS / (ROOT2 * 1e-3) == pytest.approx(rate, abs=1e-4)


@pytest.mark.parametrize(("nu", "share", "slip"), [(0, 1, 1.01619), (0, 0.5, 2.86119)])
def test_slip_coefficient(nu, share, slip):
    eps, ends = 0.01, (wall(uy=uy, accommodation=share) for uy in (0, 1e-3))
    stress = -solved(gas(*ends), eps, x=0.5, tol=1e-6).shear_stress.item()
    assert (1e-3 * eps / stress - 1) / (2 * ROOT2 * eps) == pytest.approx(slip, abs=2e-4)


def test_free_molecules_between_partly_specular_walls():
    a, b, cold, hot = 0.6, 0.8, 1.0, 3.0
    ends = wall(cold, accommodation=a), wall(hot, accommodation=b)
    result = solved(gas(*ends, gamma=1.4), 1e8, x=[0, 0.4], v=[-1.0, 1.0])
    # Each direction is a mixture of both walls' Maxwellians, by shares of the same mass flux.
    shares = np.array([[a, (1 - a) * b], [(1 - b) * a, b]]) / (a + b - a * b)
    flux = 1 / (shares @ np.sqrt(np.pi / 2 / np.array([cold, hot]))).sum()
    heat = 3 * flux * (shares[0] - shares[1]) @ [cold, hot]
    assert 1e8 * result.heat_flux.values == pytest.approx([heat] * 2, rel=1e-4)
    f = flux * shares[::-1] @ (np.exp(-0.5 / np.array([cold, hot])) / [cold, hot])
    np.testing.assert_allclose(result.f, [f, f], rtol=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        gas(wall(1), wall(2), prandtl="2/3", tau="rho*T^0.19"),
        gas(wall(uy=-1), wall(1.5, uy=1, accommodation=0.7), nu=-0.4, gamma=1.4, tau="rho"),
        gas(wall(uy=0.1), wall(1.2), force_x=-1, tau="where(x < 0.3, 1, 3)"),
        gas("mirror", wall(), force_y="1e-3*x", prandtl=0.8, velocity_dims=2),
    ],
    ids=range(4),
)
@pytest.mark.parametrize(("eps", "gap"), [(1e-3, 3e-4), (1e-6, 2e-5)])
def test_the_limit_is_navier_stokes_with_slip(problem, eps, gap):
    found, limit = (solved(problem, eps, points=20, limit=name) for name in (None, "navier-stokes"))
    assert found.error_estimate <= 1e-4
    for name in ("rho", "T", "uy", "shear_stress", "heat_flux"):
        assert relative_error(found[name], limit[name]) < gap, name


@pytest.mark.parametrize("eps", [10, 1e-2, 1e-5])
def test_a_gas_at_the_walls_temperature_follows_the_barometric_formula(eps):
    result = solved(gas(wall(2), force_x=-3, prandtl=0.7, initial={"rho": "2*x + 1", "T": 1}), eps)
    exact = 3 * np.exp(-1.5 * result.x) / -np.expm1(-1.5)
    assert max(relative_error(result.rho, exact), relative_error(result["T"], 2 + 0 * exact)) < 2e-5


def test_mirrors_keep_mass_energy_and_sliding():
    initial = {"rho": "1 + x", "u": 0.5, "uy": "x", "T": 1}
    result = solved(gas("mirror", initial=initial, force_x=-2), 0.1, x=X)
    rho, T, uy = (result[name].values for name in ("rho", "T", "uy"))
    assert rho == pytest.approx(rho[0] * np.exp(-2 * (X - X[0]) / T))
    before = (1 + X) * np.array([1 + 0 * X, X, (3 + 0.25 + X**2) / 2 + 2 * X])
    after = rho * np.array([1 + 0 * X, uy, (3 * T + uy**2) / 2 + 2 * X])
    np.testing.assert_allclose(after @ WEIGHTS, before @ WEIGHTS, rtol=1e-9)


def test_a_standing_shock_stays_where_its_mass_puts_it():
    ahead, behind = (1, 15**0.5, 1), (3, 15**0.5 / 3, 11 / 3)
    physics = {
        "x": (-40, 40),
        "initial": tube(ahead, behind, 3),
        "prandtl": "2/3",
        "tau": "rho*sqrt(T)",
    }
    result = solved(gas(inflow(*ahead), inflow(*behind), **physics), 1, points=800)
    rho, u, T, q, excess = (result[k].values for k in ("rho", "u", "T", "heat_flux", "anisotropy"))
    along = T * (1 + excess * np.sqrt(2 / 3))
    assert rho.mean() == pytest.approx((43 + 3 * 37) / 80, rel=1e-5)
    np.testing.assert_allclose(rho * (u * u + along), 16, rtol=1e-4)
    np.testing.assert_allclose(rho * u * (u * u / 2 + 1.5 * T + along) + q, 10 * 15**0.5, rtol=1e-4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (gas("periodic", force_x=1), "force_x: there is no steady state"),
        (gas("mirror", force_y="x - 0.5"), "force_y: there is no steady state"),
        (gas(wall(accommodation=0), force_y=1), "force_y: there is no steady state"),
        (gas(wall(), "outflow"), "outflow end fixes no steady state"),
    ],
)
def test_without_a_steady_state_it_says_so(problem, message):
    with pytest.raises(ProblemError, match=message):
        kinetic.solve(problem, 0.1)


def test_a_steady_problem_has_one_time_and_no_euler_limit():
    assert kinetic.solve("fourier", 1, "inf").t.values.tolist() == [np.inf]
    with pytest.raises(InputError, match="times: t_final = inf"):
        kinetic.solve("fourier", 1, 0.5)
    with pytest.raises(InputError, match="only navier-stokes"):
        kinetic.solve("fourier", 1, limit="euler")


def test_a_wall_that_starts_to_slide_in_free_molecules():
    result = solved(gas(wall(uy=1e-3), "outflow", t=0.1), 1e6, points=20, tol=1e-3)
    error = relative_error(result.uy.values, 5e-4 * erfc(result.x.values / (0.1 * ROOT2)))
    assert error <= min(1e-3, 3 * result.error_estimate)


@pytest.mark.parametrize("limit", [None, "navier-stokes"])
def test_an_oscillating_wall_drives_stokes_layer_with_slip(limit):
    eps, wavenumber = 1e-4, np.sqrt(1j / 1e-4)
    height = 1e-4 / (1 + 1.01619 * ROOT2 * eps * wavenumber)
    k, phase = wavenumber.real, np.angle(height)
    initial = {"rho": 1, "T": 1, "uy": f"{abs(height)}*exp(-{k}*x)*cos({phase} - {k}*x)"}
    problem = gas(wall(uy="1e-4*cos(t)"), "mirror", t=1, x=(0, 0.2), initial=initial)
    result = solved(
        problem, eps, x=np.linspace(0.003, 0.05, 12), limit=limit, work=0.3 if limit else 0.1
    )
    exact = (height * np.exp(1j - wavenumber * result.x.values)).real
    assert relative_error(result.uy.values, exact) < 1e-3


def test_time_leads_to_the_steady_state():
    problem = gas(wall(uy=-0.5), wall(1.5, accommodation=0.8), nu=-0.5, force_x=0.3)
    late, steady = (
        solved(problem.replace(t_final=60), 0.2, points=10, tol=3e-3),
        solved(problem, 0.2, points=10),
    )
    for name in ("rho", "T", "uy", "heat_flux"):
        assert relative_error(late[name], steady[name]) < 2e-4


HEATED = gas(wall("1 + 0.5*t"), wall(uy="t", accommodation=0.5), t=0.3, prandtl=0.7, force_x=1)


def test_elements_keep_the_mass_to_rounding(monkeypatch):
    masses, snapshot = [], stepping.snapshot

    def weighed(grid, request, time, f, swept):
        masses.append(grid.axis.weights @ grid.moments(f)[:, 0])
        return snapshot(grid, request, time, f, swept)

    monkeypatch.setattr("kinetic.reference.gas.elements.stepping.snapshot", weighed)
    solved(HEATED, 0.03, [0.1, 0.3], tol=1e-2)
    np.testing.assert_allclose(masses, 1, rtol=1e-13)


@pytest.mark.parametrize("problem", [HEATED, HEATED.replace(boundary={"left": inflow(1, "t", 1)})])
def test_the_even_mesh_agrees_with_the_elements_at_walls(problem, monkeypatch):
    monkeypatch.setattr("kinetic.reference.gas.stepping.without_ripple", lambda *given: given[-1])
    request = kinetic.Request(0.1, np.array([0.3]), np.linspace(0, 1, 81), cells=81)
    refined = solver.drive(
        solver.refine(solver.GasPlanner(problem, request)), solver.cpu_engine.execute
    )
    even, exact = refined.run.profiles.values[0], solved(problem, 0.1, x=request.x[1:-1], tol=1e-2)
    for row, name in enumerate(problem.primary_fields):
        assert relative_error(even[row, 1:-1], exact[name].values) < min(2e-2, 3 * refined.error)
    assert not problem.closed or np.trapezoid(even[0], request.x) == pytest.approx(1, rel=1e-13)


def test_a_fixed_grid_of_elements_is_used():
    result = solved("fourier", 0.1, cells=12, velocities=64)
    assert result.cells == 12
    assert (
        relative_error(result["T"], solved("fourier", 0.1, tol=1e-7)["T"])
        < 3 * result.error_estimate
        < 1e-3
    )
