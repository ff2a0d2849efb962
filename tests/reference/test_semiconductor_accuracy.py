"""The semiconductor solver against the oracle table and against closed forms."""

import numpy as np
import oracles
import pytest
from scipy.integrate import solve_bvp
from scipy.special import ndtr

import kinetic
from kinetic.metrics import relative_error
from kinetic.problems import SemiconductorProblem

PRIMARY = ("rho", "E", "phi")
ROWS = oracles.rows("semiconductor-diode")


def device(doping, t_final, x=(0, 1), **physics):
    return SemiconductorProblem(
        t_final=t_final, domain={"x": x}, physics={"doping": doping, **physics}
    )


def last(problem, eps, **options):
    return kinetic.solve(problem, eps, **options).isel(eps=0, t=-1)


@pytest.mark.parametrize(
    ("row", "limit"),
    [*((row, None) for row in ROWS), (ROWS[-1], "drift-diffusion")],
    ids=lambda value: f"{value['eps']:g}" if isinstance(value, dict) else value,
)
def test_oracle_row_is_met_within_the_estimate(row, limit):
    result = last("semiconductor-diode", row["eps"], points=50, limit=limit)
    error = max(relative_error(result[name], row["fields"][name]) for name in PRIMARY)
    assert error <= 1e-4
    assert result.error_estimate <= 1e-4
    assert result.error_estimate / 30 <= error <= 3 * result.error_estimate


@pytest.mark.parametrize("limit", [None, "drift-diffusion"])
def test_poisson_sign_makes_a_charge_relax(limit):
    # A small mode obeys a' = −θπ²a − (a − a₀)/β. With the paper's sign it would grow as exp(t/β).
    theta, beta, size = 2.0, 0.02, 1e-4
    problem = device(f"1 + {size}*sin(pi*x)", 0.1, temperature=theta, beta=beta)
    result = kinetic.solve(problem, 1e-8, times=[0.01, 0.1], limit=limit).isel(eps=0)
    rate = theta * np.pi**2 + 1 / beta
    charge = -size * theta * np.pi**2 / rate * (1 - np.exp(-rate * result.t))
    charge = charge * np.sin(np.pi * result.x)
    assert relative_error(result.rho - 1 - size * np.sin(np.pi * result.x.values), charge) < 3e-4
    assert relative_error(result.phi, -charge / (beta * np.pi**2)) < 3e-4


@pytest.mark.parametrize("eps", [0.2, 1e-8])
def test_unbiased_device_settles_to_poisson_boltzmann(eps):
    theta, beta = 1.5, 0.1
    problem = device("3 - 2*cos(pi*x/2)**2", 200, x=(-1, 1), temperature=theta, beta=beta)
    result = last(problem, eps)

    def slopes(x, y):
        return [y[1], (3 * np.exp(y[0] / theta) - problem.physics.doping(x=x)) / beta]

    x = np.linspace(-1, 1, 50)
    exact = solve_bvp(slopes, lambda a, b: [a[0], b[0]], x, np.zeros((2, 50)), tol=1e-8)
    phi, force = exact.sol(result.x.values)
    for name, values in {"rho": 3 * np.exp(phi / theta), "E": -force, "phi": phi}.items():
        assert relative_error(result[name], values) <= 3 * result.error_estimate
    assert result.e_AP < 1e-4


@pytest.mark.parametrize("eps", [0.03, 1e-2, 1e-3])
def test_knudsen_layers_give_the_known_slip(eps):
    # Without a field, each wall adds Kramers' slip length 1.016191 √(2θ) ε to the device.
    theta = 0.5
    problem = device("2 - x", 20, temperature=theta, beta=1e14)
    slip = (theta / last(problem, eps).J_over_eps - 1) / 2
    np.testing.assert_allclose(slip, 1.016191 * np.sqrt(2 * theta) * eps, rtol=1e-3)


def test_doping_jump_spreads_by_free_flight():
    theta, eps, t = 2.0, 1e4, 500.0
    problem = device("where(x < 0.437, 3, 1)", t, temperature=theta, beta=1e14)
    result = last(problem, eps)
    spread = np.sqrt(theta) * t / eps
    s = (result.x.values - 0.437) / spread
    assert relative_error(result.rho, 3 - 2 * ndtr(s)) <= 3 * result.error_estimate <= 3e-4
    assert relative_error(result.J, np.sqrt(2 * theta / np.pi) * np.exp(-(s**2) / 2)) < 2e-3


def test_uniform_field_heats_electrons_as_the_moment_equations_say():
    # Far from the walls f is uniform, with ε² u' = εF − u and ε² m' = 2εFu + θ − m for m = ⟨v²⟩.
    theta, force, eps, t = 0.5, -3.0, 0.5, 0.25
    problem = device(2, t, x=(-20, 20), temperature=theta, beta=1e14, bias=40 * force)
    middle = last(problem, eps, points=5, distribution=True).isel(x=2)
    s = t / eps**2
    drift = eps * force * (1 - np.exp(-s))
    energy = theta + 2 * (eps * force) ** 2 * (1 - (1 + s) * np.exp(-s))
    assert float(middle.J) == pytest.approx(2 * drift, rel=1e-4)
    assert middle.J_over_eps == pytest.approx(2 * drift / eps, rel=1e-4)
    moments = [(middle.f * middle.v**n).integrate("v") for n in range(3)]
    np.testing.assert_allclose(moments, [2, 2 * drift, 2 * energy], rtol=2e-3)
    maxwellian = np.exp(-(middle.v**2) / (2 * theta)) / np.sqrt(2 * np.pi * theta)
    distance = abs(middle.f / 2 - maxwellian).integrate("v")
    assert middle.e_AP == pytest.approx(float(distance), rel=0.03)


def test_reversed_bias_mirrors_the_device():
    physics = {"temperature": 0.7, "beta": 0.05}
    forward = last(device("exp(-3*x)", 0.2, bias=2, **physics), 0.3, cells=16)
    backward = last(device("exp(3*x - 3)", 0.2, bias=-2, **physics), 0.3, cells=16)
    for name, mirrored in {"rho": forward.rho, "E": -forward.E, "phi": forward.phi - 2}.items():
        assert relative_error(backward[name], mirrored[::-1]) < 1e-6


@pytest.mark.parametrize("eps", [3, 0.3, 1e-2])
def test_estimate_covers_the_error_on_another_device(eps):
    problem = device("3 + 2*sin(x)", 2, x=(-2, 5), temperature=2, beta=0.3, bias=-4)
    result, finer = (last(problem, eps, tol=tol) for tol in (3e-4, 2e-5))
    error = max(relative_error(result[name], finer[name]) for name in PRIMARY)
    assert result.error_estimate / 30 <= error <= 3 * result.error_estimate
