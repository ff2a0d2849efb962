"""Each residual vanishes on a known solution, and tends to the limit equation's."""

import math
from functools import partial

import numpy as np
import pytest
import torch
from known_solutions import column, dual_of, size, spectral_gas

import kinetic
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.gas import losses, shocks
from kinetic.neural.gas.ansatz import Collided
from kinetic.neural.gas.scaled import halves, moment_matrix
from kinetic.neural.parts.dual import Dual, TanhLayer
from kinetic.neural.semiconductor.ansatz import DeviceState
from kinetic.neural.transport import ansatz as transport

SINGLE = torch.float32
X = column(np.linspace(0.03, 0.97, 32))
TIME = torch.full_like(X, 0.05)


def formulation_of(problem, kind="moments"):
    return formulate(problem, new_design(problem, kinetic.Settings(formulation=kind)), "cpu")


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
    formulation, time = formulation_of(problem), 0.05
    data = formulation.gas
    x, f = spectral_gas(problem, solved_at, time, formulation.velocities)
    w, t = torch.tensor(formulation.ansatz.w), like(x, time)
    a = (Dual.coordinates([t, x])[0] * (-formulation.design.frequency / eps)).exp()
    streamed = formulation.ansatz.free.distribution
    free = dual_of(lambda t, x: halves(*streamed(t, x, w), data.dims), [t, x])
    h = (scaled(data, f) - a * free) / (1 - a)
    rho, u, T, _ = moments_of(h, w.numpy(), data.dims)
    equilibrium = ((u - w).square() / T * -0.5).exp() * rho / (T * (2 * math.pi)).sqrt()
    deviation = h - Dual.cat([equilibrium, equilibrium * T][: min(data.dims, 2)])
    state = Collided(Dual.cat([rho.log(), u, T.log()]).to(SINGLE), deviation.to(SINGLE), None)
    return formulation.equations(formulation.prepare(like(x, eps), [t, x]), state)


@pytest.mark.parametrize("kind", GASES)
def test_gas_residuals_vanish_on_a_spectral_solution(kind):
    assert size(gas_residuals(gas(kind), eps=0.05, solved_at=0.05)) < 1e-3
    assert size(gas_residuals(gas(kind), eps=0.05, solved_at=0.1)) > 3e-2


@pytest.mark.parametrize("kind", GASES)
def test_pointwise_gas_residuals_vanish_on_a_spectral_solution(kind):
    formulation = formulation_of(gas(kind), "pointwise")
    data = formulation.gas
    f = scaled(data, spectral_gas(gas(kind), 0.05, 0.05, formulation.velocities)[1])
    w = (formulation.velocities - data.drift) / data.speed
    state = f.to(SINGLE), [q.to(SINGLE) for q in moments_of(f, w, data.dims)]
    assert size(formulation.equations(torch.tensor(0.05), *state)) < 1e-4
    assert size(formulation.equations(torch.tensor(0.1), *state)) > 1e-2


@pytest.mark.parametrize("kind", GASES)
def test_gas_loss_tends_to_that_of_the_euler_equations(kind):
    formulation = formulation_of(gas(kind))
    data, (t, x) = formulation.gas, Dual.coordinates([TIME, X - 0.5])
    rho, u, T = (
        (x * 6 + t).sin() * 0.2 + 1,
        (x * 5 - t * 9).cos() * 0.3,
        (x * t * 9).sin() * 0.2 + 1,
    )
    velocity, pressure = u.value * data.speed + data.drift, rho * T
    rho_t, u_t, T_t = (q.slope[0] + velocity * q.slope[1] for q in (rho, u, T))
    stretching = data.speed * u.slope[1]
    euler = [  # in primitive form, as changes of ρ, of u over √T and of log T
        rho_t + rho.value * stretching,
        (rho.value * u_t + data.speed * pressure.slope[1]),
        rho.value * (data.dims * T_t + 2 * T.value * stretching),
    ]
    heat = T.value + losses._COLDEST
    euler[2] += data.dims * (T.value - heat) * euler[0]
    euler = torch.cat(
        [euler[0], euler[1] / heat.sqrt(), euler[2] / heat / (2 * data.dims) ** 0.5], -1
    )

    points = formulation.prepare(like(X, 1e-8), [t.value, x.value])
    none = x.constant(torch.zeros(len(formulation.ansatz.basis))).to(SINGLE)
    state = Collided(Dual.cat([rho.log(), u, T.log()]).to(SINGLE), none, None)
    found = formulation.equations(points, state)
    expected = euler * points.balance_weight / (rho.value + losses._THINNEST).sqrt()
    torch.testing.assert_close(found["conservation"], expected.float(), atol=3e-4, rtol=0)
    assert size(found, "conservation") > 0.05
    assert size(found, "kinetic") < 1e-4


def test_weak_balance_holds_across_a_shock_only_at_its_true_speed():
    """A Mach 2 shock in a gas with γ = 3, from the Rankine–Hugoniot relations."""
    speed, rho, pressure = 2 * 3**0.5, 1.6, 5.5
    left = {"rho": rho, "u": speed * (1 - 1 / rho), "T": pressure / rho}
    right = {"rho": 1, "u": 0, "T": 1}
    initial = {key: f"where(x < 0, {left[key]}, {right[key]})" for key in left}
    formulation = formulation_of(kinetic.load_problem("bgk-sod").replace(initial=initial))
    data, (t, x) = formulation.gas, Dual.coordinates([TIME, X - 0.5])
    points = formulation.prepare(like(X, 1e-8), [t.value, x.value])

    def residual(shock_speed):
        moments = data.maxwellian_moments(*data.initial(x.value - shock_speed * t.value)).float()
        behind, ahead = (data.maxwellian_moments(*data.initial(column([s]))) for s in (-1, 1))
        flux = data.drift * ahead[..., :3] + data.speed * ahead[..., [1, 3, 4]]
        travelled = x - t * shock_speed
        ramp = ((travelled - travelled.abs()) - (x - x.abs())) * 0.5
        potential = ramp * (behind - ahead)[..., :3] - t * flux
        balance = shocks.weak_balance(
            formulation.ansatz,
            points.near_shocks,
            potential.to(SINGLE),
            moments,
            like(X, 0).float(),
        )
        return float(balance.abs().max())

    assert residual(speed) < 1e-5
    assert residual(0.9 * speed) > 1e-2


def transport_residuals(problem, eps, solution):
    formulation = formulation_of(problem)
    rays, coordinates = formulation.ansatz, [TIME * 1.7, X, X.flip(1) ** 2][: 1 + problem.dims]

    def collided(t, *position):
        remainder, free = rays.tracer.trace(like(t, eps), t, list(position), rays.directions)
        h = (solution(t, *position, *rays.directions) - free) / (1 - remainder)
        return torch.where(remainder < 1, h, 0)  # it is free on a ray that has only met a void

    h = dual_of(collided, coordinates)
    mean = h @ rays.weights[:, None]
    points = formulation.prepare(like(X, eps), coordinates)
    return formulation.equations(points, transport_state(rays, mean, h - mean))


def transport_state(rays, mean, deviation):
    currents = deviation @ torch.stack([rays.weights * v for v in rays.directions], -1)
    return transport.Collided(*(part.to(SINGLE) for part in (mean, deviation, currents)))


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


@pytest.mark.parametrize("eps", [0.3, 0.02, 1e-4])
def test_slab_residuals_vanish_across_a_void_between_two_scatterers(eps):
    """f = 1 + τ(x) − εv is a steady state."""
    depth = "minimum(x, 0.3)*5 + maximum(x - 0.6, 0)*40"
    f = f"1 + {depth} - {eps}*v"
    sigma = "where(x < 0.3, 5, where(x < 0.6, 0, 40))"
    problem = kinetic.load_problem("transport-inflow").replace(
        physics={"sigma_s": sigma}, initial={"f": f}, boundary={"left": f, "right": f}
    )

    def steady(t, x, v, current=1):
        return 1 + x.clamp(max=0.3) * 5 + (x - 0.6).relu() * 40 - current * eps * v

    assert size(transport_residuals(problem, eps, steady)) < 1e-4
    assert size(transport_residuals(problem, eps, partial(steady, current=2))) > 1e-2


@pytest.mark.parametrize(("name", "kappa"), [("transport-inflow", 1 / 3), ("transport-2d", 1 / 2)])
def test_transport_loss_tends_to_that_of_the_diffusion_equation(name, kappa):
    problem = kinetic.load_problem(name).replace(physics={"sigma_s": 2, "sigma_a": 3, "source": 1})
    formulation, eps = formulation_of(problem), 1e-8
    coordinates = [TIME, X, X.flip(1)][: 1 + problem.dims]
    (t, x, *_), points = (
        Dual.coordinates(coordinates),
        formulation.prepare(like(X, eps), coordinates),
    )

    def residuals(rate, current=1):
        """Of ρ = 1/3 + exp(−rate t) sin 3x, with `current` times the g of Fick's law."""
        decay = (t * -rate).exp()
        fick = decay * (x * 3).cos() * (-1.5 * eps * current * formulation.ansatz.directions[0])
        state = decay * (x * 3).sin() + 1 / 3, fick
        return formulation.equations(points, transport_state(formulation.ansatz, *state))

    exact = 3 + 9 * kappa / 2
    assert size(residuals(exact)) < 1e-5
    assert size(residuals(exact, current=2), "micro") > 1e-2
    # A wrong rate leaves (exact − rate) exp(−rate t) sin 3x, times a weight that the state lacks.
    slow, fast = (residuals(exact + change)["macro"] for change in (-1, 2))
    assert size({"macro": slow}) > 1e-3
    torch.testing.assert_close(fast, -2 * math.exp(-3 * 0.05) * slow, atol=1e-6, rtol=1e-3)


def test_even_odd_residuals_vanish_on_a_closed_form():
    problem = kinetic.load_problem("transport-inflow").replace(
        physics={"sigma_s": "1 + 2*x", "source": 1}
    )
    formulation = formulation_of(problem, "pointwise")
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
    formulation = formulation_of(equilibrium_device())
    coordinates = formulation.place(like(X, eps), torch.cat([X.flip(1), X], -1))
    points, x = formulation.prepare(like(X, eps), coordinates), Dual.coordinates(coordinates)[1]
    g = (x * 0 * formulation.scales.nodes).to(SINGLE)
    right, wrong = (DeviceState(*thermal_state(formulation.scales, x, s), g) for s in (1, -1))
    assert size(formulation.equations(points, right, 0)) < 1e-4
    assert size(formulation.equations(points, wrong, 0), "kinetic") > 1e-2


def test_pointwise_semiconductor_residuals_vanish_in_thermal_equilibrium():
    formulation = formulation_of(equilibrium_device(), "pointwise")
    x = Dual.coordinates([TIME.float(), X.float()])[1]
    g, eps = x * 0 * formulation.scales.nodes, torch.tensor(0.1)
    assert (
        size(formulation.equations(eps, x.value, *thermal_state(formulation.scales, x), g)) < 1e-5
    )
    assert (
        size(formulation.equations(eps, x.value, *thermal_state(formulation.scales, x, -1), g))
        > 0.1
    )


@pytest.mark.parametrize("eps", [1e-4, 1e-8])
def test_semiconductor_loss_tends_to_that_of_drift_diffusion(eps):
    """In uniform doping c, a faint wave of charge relaxes at the rate c/β + θk² (Debye)."""
    doping, theta, beta, k, height = 2.0, 0.5, 0.02, 4 * math.pi, 1e-3
    physics = {"doping": doping, "temperature": theta, "beta": beta, "bias": 0}
    formulation = formulation_of(
        kinetic.load_problem("semiconductor-diode").replace(physics=physics)
    )
    coordinates = [like(X, 1e-3), X**2]
    points = formulation.prepare(like(X, eps), coordinates)
    scales, (t, x) = formulation.scales, Dual.coordinates(coordinates)

    def residuals(rate, mobility=1):
        wave = (t * -rate).exp() * height
        rho, field = wave * (x * k).sin() + doping, wave * (x * k).cos() / (beta * k)
        potential = wave * (x * k).sin() / (-beta * k**2)
        current = -(wave * (x * k).cos() * (theta * k) + rho * field) * mobility
        v = torch.tensor(formulation.velocities)
        g = current * (eps * v / theta * (-(v**2) / (2 * theta)).exp() / math.sqrt(2 * math.pi))
        state = rho / doping, field / scales.field, potential / scales.potential, g / doping
        return formulation.equations(points, DeviceState(*(q.to(SINGLE) for q in state)), 0)

    debye = doping / beta + theta * k**2
    right, without_diffusion = residuals(debye), residuals(doping / beta)
    assert size(right, "conservation") < 1e-2 * size(without_diffusion, "conservation")
    assert size(right, "kinetic") < 1e-2 * size(residuals(debye, mobility=2), "kinetic")
    assert size(right, "poisson") < 1e-2 * height
