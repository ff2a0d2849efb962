"""Each residual vanishes on a known solution, and tends to the limit equation's."""

import math

import numpy as np
import pytest
import torch
from known_solutions import column, dual_of, size, spectral_gas

import kinetic
from kinetic.neural.gas.ansatz import GasFormulation
from kinetic.neural.gas.data import halves, moment_matrix
from kinetic.neural.gas.pointwise import PointwiseGas
from kinetic.neural.parts.dual import Dual, TanhLayer
from kinetic.neural.semiconductor.ansatz import SemiconductorFormulation
from kinetic.neural.semiconductor.pointwise import PointwiseSemiconductor
from kinetic.neural.transport.ansatz import TransportFormulation
from kinetic.neural.transport.pointwise import PointwiseTransport

SINGLE = torch.float32
X = column(np.linspace(0.03, 0.97, 32))
TIME = torch.full_like(X, 0.05)


def like(x, value):
    return torch.full_like(x, value)


def test_the_written_out_backward_of_a_layer():
    z = torch.randn(2, 3, 4, 5, dtype=torch.float64, requires_grad=True)
    bias = torch.randn(2, 1, 5, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(TanhLayer.apply, (z, bias))


def test_duals_carry_the_right_slopes():
    def function(t, x):
        a = ((t * x).sin() / (x.square() + 1) - x.cos().exp()).tanh() + (2 - t).sqrt().log()
        return a * (1 / (x + 1)).tan() + (x - 0.5).abs()

    exact, dual = dual_of(function, [TIME, X]), function(*Dual.coordinates([TIME, X]))
    torch.testing.assert_close(dual.slope, exact.slope, atol=1e-8, rtol=0)


GASES = {
    "bgk": {},
    "esbgk-2": {"model": "esbgk", "physics": {"velocity_dims": 2, "nu": -0.5, "tau": "rho"}},
    "esbgk-3": {"model": "esbgk", "physics": {"velocity_dims": 3, "nu": 0.4, "tau": "2*sqrt(T)"}},
}


def gas(kind):
    return kinetic.load_problem("bgk-smooth").replace(
        initial={"u": "0.3*cos(2*pi*x) + 1"}, **GASES[kind]
    )


def scaled(data, f):
    """Reduced distributions in the units of the formulation."""
    units = halves(torch.ones(f.value.shape[-1] // min(data.dims, 2)), data.speed**-2, data.dims)
    return f * (units * data.speed / data.density)


def moments_of(h, w, dims):
    rho, momentum, energy, stress, _ = (h @ torch.tensor(moment_matrix(w, dims))).split(1)
    u = momentum / rho
    return rho, u, (energy / rho - u.square()) / dims, stress / rho - u.square()


def gas_residuals(problem, eps, solved_at):
    formulation, time = GasFormulation(problem, "cpu"), 0.05
    data = formulation.data
    x, f = spectral_gas(problem, solved_at, time, formulation.velocities)
    w, t = torch.tensor(data.nodes), like(x, time)
    a = (Dual.coordinates([t, x])[0] * (-data.frequency / eps)).exp()
    free = dual_of(lambda t, x: halves(*data.streamed(t, x, w), data.dims), [t, x])
    h = (scaled(data, f) - a * free) / (1 - a)
    rho, u, T, _ = moments_of(h, data.nodes, data.dims)
    equilibrium = ((u - w).square() / T * -0.5).exp() * rho / (T * (2 * math.pi)).sqrt()
    deviation = h - Dual.cat([equilibrium, equilibrium * T][: min(data.dims, 2)])
    state = Dual.cat([rho.log(), u, T.log()]).to(SINGLE), deviation.to(SINGLE)
    return formulation.equations(formulation.prepare(like(x, eps), [t, x]), *state, None)


@pytest.mark.parametrize("kind", GASES)
def test_gas_residuals_vanish_on_a_spectral_solution(kind):
    assert size(gas_residuals(gas(kind), eps=0.05, solved_at=0.05)) < 1e-3
    assert size(gas_residuals(gas(kind), eps=0.05, solved_at=0.1)) > 3e-2


@pytest.mark.parametrize("kind", GASES)
def test_pointwise_gas_residuals_vanish_on_a_spectral_solution(kind):
    formulation = PointwiseGas(gas(kind), False, None, "cpu")
    data = formulation.data
    f = scaled(data, spectral_gas(gas(kind), 0.05, 0.05, formulation.velocities)[1])
    w = (formulation.velocities - data.drift) / data.speed
    state = f.to(SINGLE), [q.to(SINGLE) for q in moments_of(f, w, data.dims)]
    assert size(formulation.equations(torch.tensor(0.05), *state)) < 1e-4
    assert size(formulation.equations(torch.tensor(0.1), *state)) > 1e-2


@pytest.mark.parametrize("kind", GASES)
def test_gas_loss_tends_to_that_of_the_euler_equations(kind):
    formulation = GasFormulation(gas(kind), "cpu")
    data, (t, x) = formulation.data, Dual.coordinates([TIME, X - 0.5])
    rho, u, T = (
        (x * 6 + t).sin() * 0.2 + 1,
        (x * 5 - t * 9).cos() * 0.3,
        (x * t * 9).sin() * 0.2 + 1,
    )
    energy, velocity = rho * (u.square() + T * data.dims), u * data.speed + data.drift
    conserved = Dual.cat([rho, rho * u, energy])
    flux = conserved * velocity + Dual.cat([rho * 0, rho * T, rho * T * u * 2]) * data.speed
    euler = conserved.slope[0] + flux.slope[1]

    points = formulation.prepare(like(X, 1e-8), [t.value, x.value])
    none = x.constant(torch.zeros(len(formulation.basis))).to(SINGLE)
    found = formulation.equations(points, Dual.cat([rho.log(), u, T.log()]).to(SINGLE), none, None)
    expected = euler * points["balance_weight"] / rho.value.sqrt()
    torch.testing.assert_close(found["conservation"], expected.float(), atol=3e-4, rtol=0)
    assert size(found, "conservation") > 0.05
    assert size(found, "kinetic") < 1e-4


def test_weak_balance_holds_across_a_shock_only_at_its_true_speed():
    """A Mach 2 shock in a gas with γ = 3, from the Rankine–Hugoniot relations."""
    speed, rho, pressure = 2 * 3**0.5, 1.6, 5.5
    left = {"rho": rho, "u": speed * (1 - 1 / rho), "T": pressure / rho}
    right = {"rho": 1, "u": 0, "T": 1}
    initial = {key: f"where(x < 0, {left[key]}, {right[key]})" for key in left}
    formulation = GasFormulation(kinetic.load_problem("bgk-sod").replace(initial=initial), "cpu")
    data, (t, x) = formulation.data, Dual.coordinates([TIME, X - 0.5])
    points = formulation.prepare(like(X, 1e-8), [t.value, x.value])

    def residual(shock_speed):
        moments = data.maxwellian_moments(*data.initial(x.value - shock_speed * t.value)).float()
        behind, ahead = (data.maxwellian_moments(*data.initial(column([s]))) for s in (-1, 1))
        flux = data.drift * ahead[..., :3] + data.speed * ahead[..., [1, 3, 4]]
        travelled = x - t * shock_speed
        ramp = ((travelled - travelled.abs()) - (x - x.abs())) * 0.5
        potential = ramp * (behind - ahead)[..., :3] - t * flux
        return float(formulation._weak_balance(points, potential.to(SINGLE), moments).abs().max())

    assert residual(speed) < 1e-5
    assert residual(0.9 * speed) > 1e-2


def transport_residuals(problem, eps, solution):
    formulation = TransportFormulation(problem, "cpu")
    rays, coordinates = formulation.rays, [TIME * 1.7, X, X.flip(1) ** 2][: 1 + problem.dims]

    def collided(t, *position):
        remainder, free = rays.trace(like(t, eps), t, list(position), rays.directions)
        return (solution(t, *position, *rays.directions) - free) / (1 - remainder)

    h = dual_of(collided, coordinates)
    mean = h @ rays.weights[:, None]
    points = formulation.prepare(like(X, eps), coordinates)
    return formulation.equations(points, mean.to(SINGLE), (h - mean).to(SINGLE))


def fourier_mode(eps, sigma, absorption):
    """The solution from f = cos 2π(x + y) (1 + vx) on given directions, by a matrix exponential."""

    def solution(t, x, y, vx, vy):
        count = len(vx)
        rates = -2j * math.pi * (vx + vy) / eps - sigma / eps**2 - absorption
        propagator = torch.matrix_exp((rates.diag() + sigma / eps**2 / count) * t[0, 0])
        return (torch.exp(2j * math.pi * (x + y)) * (propagator @ (1 + vx + 0j))).real

    return solution


@pytest.mark.parametrize("eps", [1, 0.2, 0.01])
def test_plane_transport_residuals_vanish_on_a_fourier_mode(eps):
    problem = kinetic.TransportProblem(
        t_final=0.1,
        domain={"x": [0, 1], "y": [0, 1]},
        physics={"sigma_s": 2, "sigma_a": 0.5},
        initial={"f": "cos(2*pi*(x + y)) * (1 + vx)"},
        boundary={"kind": "periodic"},
    )
    assert size(transport_residuals(problem, eps, fourier_mode(eps, 2, 0.5))) < 1e-4
    assert size(transport_residuals(problem, eps, fourier_mode(eps, 3, 0.5))) > 3e-3


@pytest.mark.parametrize("eps", [0.3, 0.02, 1e-4])
def test_slab_residuals_vanish_on_a_closed_form_with_walls_and_a_source(eps):
    """f = t + τ(x) − εv, with τ the optical depth, solves the equation with Q = 1."""
    f = f"x + x^2 - {eps}*v"
    problem = kinetic.load_problem("transport-inflow").replace(
        physics={"sigma_s": "1 + 2*x", "source": 1},
        initial={"f": f},
        boundary={"left": f"t + {f}", "right": f"t + {f}"},
    )
    assert size(transport_residuals(problem, eps, lambda t, x, v: t + x + x * x - eps * v)) < 1e-3
    assert size(transport_residuals(problem, eps, lambda t, x, v: t + 2 * x - eps * v)) > 1e-2


@pytest.mark.parametrize(("name", "kappa"), [("transport-inflow", 1 / 3), ("transport-2d", 1 / 2)])
def test_transport_loss_tends_to_that_of_the_diffusion_equation(name, kappa):
    problem = kinetic.load_problem(name).replace(physics={"sigma_s": 2, "sigma_a": 3, "source": 1})
    formulation, eps = TransportFormulation(problem, "cpu"), 1e-8
    coordinates = [TIME, X, X.flip(1)][: 1 + problem.dims]
    t, x, *_ = Dual.coordinates(coordinates)
    rho, rho_x = (x * 3).sin() * t.exp(), (x * 3).cos() * t.exp() * 3
    fick = rho_x * (-eps * formulation.rays.directions[0] / 2)
    points = formulation.prepare(like(X, eps), coordinates)
    found = formulation.equations(points, rho.to(SINGLE), fick.to(SINGLE))
    diffusion = rho.slope[0] - kappa * rho_x.slope[1] / 2 + 3 * rho.value - 1
    torch.testing.assert_close(
        found["macro"], (diffusion * points["macro_weight"]).float(), atol=1e-5, rtol=1e-4
    )
    assert size(found, "micro") < 1e-5
    assert (
        size(formulation.equations(points, rho.to(SINGLE), (fick * 2).to(SINGLE)), "micro") > 1e-2
    )


def test_even_odd_residuals_vanish_on_a_closed_form():
    problem = kinetic.load_problem("transport-inflow").replace(
        physics={"sigma_s": "1 + 2*x", "source": 1}
    )
    formulation = PointwiseTransport(problem, False, None, "cpu")
    t, x = coordinates = Dual.coordinates([TIME.float(), X.float()])
    rho, v = t + x + x * x, formulation.directions[0]
    state = rho * torch.ones_like(v), x.constant(-v), rho
    assert size(formulation.equations(torch.tensor(0.3), coordinates, *state)) < 1e-5
    assert (
        size(formulation.equations(torch.tensor(0.3), coordinates, state[0], state[1] * 2, rho))
        > 0.1
    )


def equilibrium_device():
    """φ = 0.3 sin πx and ρ = exp(φ/θ) are a steady state for the doping that Poisson then asks."""
    doping = "exp(0.6*sin(pi*x)) + 0.02*0.3*pi^2*sin(pi*x)"
    problem = kinetic.load_problem("semiconductor-diode")
    return problem.replace(physics={"doping": doping, "beta": 0.02, "bias": 0})


def thermal_state(scales, x, sign=1):
    potential, field = (x * math.pi).sin() * 0.3, (x * math.pi).cos() * (-0.3 * math.pi * sign)
    state = (
        (potential * 2).exp() / scales.density,
        field / scales.field,
        potential / scales.potential,
    )
    return [part.to(SINGLE) for part in state]


@pytest.mark.parametrize("eps", [1, 1e-2, 1e-6])
def test_semiconductor_residuals_vanish_in_thermal_equilibrium(eps):
    formulation = SemiconductorFormulation(equilibrium_device(), "cpu")
    coordinates = formulation.place(like(X, eps), torch.cat([X.flip(1), X], -1))
    points, x = formulation.prepare(like(X, eps), coordinates), Dual.coordinates(coordinates)[1]
    g = (x * 0 * formulation.scales.nodes).to(SINGLE)
    assert size(formulation.equations(points, *thermal_state(formulation.scales, x), g)) < 1e-4
    assert (
        size(formulation.equations(points, *thermal_state(formulation.scales, x, -1), g), "kinetic")
        > 1e-2
    )


def test_pointwise_semiconductor_residuals_vanish_in_thermal_equilibrium():
    formulation = PointwiseSemiconductor(equilibrium_device(), False, None, "cpu")
    x = Dual.coordinates([TIME.float(), X.float()])[1]
    g, eps = x * 0 * formulation.scales.nodes, torch.tensor(0.1)
    assert (
        size(formulation.equations(eps, x.value, *thermal_state(formulation.scales, x), g)) < 1e-5
    )
    assert (
        size(formulation.equations(eps, x.value, *thermal_state(formulation.scales, x, -1), g))
        > 0.1
    )


def test_semiconductor_loss_tends_to_that_of_drift_diffusion():
    problem, eps = kinetic.load_problem("semiconductor-diode"), 1e-8
    formulation, (t, x) = SemiconductorFormulation(problem, "cpu"), Dual.coordinates([TIME, X])
    scales, theta, beta = formulation.scales, 0.5, 0.002
    rho, field = (x * 4).sin() * 0.3 + 0.5, (x * 2 + t * 50).cos() * 4
    current = -((x * 4).cos() * (1.2 * theta) + rho * field)
    g = current * (eps / scales.speed) * (scales.nodes * scales.maxwellian)
    state = [
        q.to(SINGLE)
        for q in (rho / scales.density, field / scales.field, x * 0, g / scales.density)
    ]
    points = formulation.prepare(like(X, eps), [TIME, X])
    found = formulation.equations(points, *state)
    total = (field.slope[0] - current.value / beta) / scales.field
    ampere = (total - total.flip(1)) * points["charge_weight"]
    torch.testing.assert_close(found["conservation"], ampere.float(), atol=1e-4, rtol=1e-3)
    assert size(found, "kinetic") < 1e-5
    assert size(formulation.equations(points, *state[:-1], state[-1] * 2), "kinetic") > 1e-2
