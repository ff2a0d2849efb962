"""Shakhov's model, shear, forces, air and mixed initial data, away from walls."""

import numpy as np
import pytest
from gases import gas, solved, tube
from scipy.integrate import solve_ivp
from scipy.special import erf

import kinetic
from kinetic.metrics import relative_error

WAVE = {"rho": "1 + 0.2*sin(2*pi*x)", "u": "0.2*cos(2*pi*x)", "T": "1 + 0.2*sin(2*pi*x + 1)"}
SHEARED = WAVE | {"uy": "0.3 + 0.5*cos(2*pi*x + 2)"}


def in_the_whole_plane(problem, eps, cells=32, count=32, reach=7.5):
    """f(x, v₁, v₂) by Fourier's method in all three, with no reduction."""
    x = problem.domain.centres(cells)["x"][:, None, None]
    nodes = np.linspace(-reach, reach, count, endpoint=False)
    v = np.array(np.meshgrid(nodes, nodes, indexing="ij"))[:, None]
    nu, prandtl = problem.physics.nu, problem.physics.prandtl or 1

    def mean(values):
        return values.sum((-2, -1), keepdims=True) * (nodes[1] - nodes[0]) ** 2

    def slope(f, axis, length):
        waves = 2j * np.pi * np.fft.fftfreq(f.shape[axis], length / f.shape[axis])
        return np.fft.ifft(np.fft.fft(f.swapaxes(axis, -1)) * waves).real.swapaxes(axis, -1)

    def moments(f):
        rho = mean(f)
        c = v - mean(v * f) / rho
        theta, square = mean(c * c[:, None] * f) / rho, (c * c).sum(0)
        return rho, c, theta, (theta[0, 0] + theta[1, 1]) / 2, mean(c * square * f) / 2

    def rate(t, flat):
        f = flat.reshape(cells, count, count)
        rho, c, theta, T, q = moments(f)
        (a, b), (_, d) = nu * theta + (1 - nu) * T * np.eye(2)[..., None, None, None]
        form = (d * c[0] ** 2 - 2 * b * c[0] * c[1] + a * c[1] ** 2) / (a * d - b * b)
        G = rho * np.exp(-form / 2) / (2 * np.pi * np.sqrt(a * d - b * b))
        G *= 1 + (1 - prandtl) * (c * q).sum(0) * ((c * c).sum(0) / T - 4) / (4 * rho * T * T)
        change = problem.physics.tau(x=x, rho=rho, T=T) / eps * (G - f) - v[0] * slope(f, 0, 1)
        for axis, force in enumerate(problem.forces, 1):
            change -= force(x=x, t=t) * slope(f, axis, 2 * reach)
        return change.ravel()

    start = 0
    for rho, u, T, uy in (part.at(x) for part in problem.initial.parts.values()):
        start += rho / (2 * np.pi * T) * np.exp(-((v[0] - u) ** 2 + (v[1] - uy) ** 2) / (2 * T))
    f = solve_ivp(rate, (0, problem.t_final), start.ravel(), rtol=1e-7, atol=1e-10).y[:, -1]
    rho, c, theta, T, q = moments(f.reshape(cells, count, count))
    u, uy = (v - c)[..., 0, 0]
    excess = np.sqrt(((theta - T * np.eye(2)[..., None, None, None]) ** 2).sum((0, 1))) / T
    found = {"rho": rho, "u": u, "uy": uy, "T": T, "shear_stress": rho * theta[0, 1]}
    return found | {"heat_flux": q[0] / eps, "anisotropy": excess}


@pytest.mark.parametrize("model", [{"prandtl": 0.5}, {"nu": -0.5}, {}], ids=str)
def test_the_reduced_equations_against_the_whole_plane(model):
    streams = [SHEARED, {"rho": 0.3, "u": -0.7, "uy": -0.4, "T": 0.8}]
    forces = {"force_x": "sin(2*pi*x) + 3*t", "force_y": "2*cos(2*pi*x) - 1"}
    physics = {"velocity_dims": 2, "tau": "rho*T^0.3*(1.2 + 0.5*sin(2*pi*x))"} | forces | model
    problem = gas("periodic", t=0.1, initial={"maxwellians": streams}, **physics)
    result = solved(problem, 0.1, points=32, tol=1e-5)
    for name, exact in in_the_whole_plane(problem, 0.1).items():
        assert relative_error(result[name].values, exact.ravel()) < 5e-5, name


@pytest.mark.parametrize(
    ("physics", "prandtl"),
    [
        ({"prandtl": "2/3"}, 2 / 3),
        ({"prandtl": 0.72, "gamma": 1.4}, 0.72),
        ({"nu": -0.39, "gamma": 1.4}, 1 / 1.39),
        ({"gamma": 1.3, "velocity_dims": 2}, 1),
    ],
)
@pytest.mark.parametrize("eps", [1e-5, 1e-8])
def test_viscosity_and_prandtl_number(physics, prandtl, eps):
    problem = gas("periodic", t=0.02, initial=SHEARED, tau="2*rho", **physics)
    result = solved(problem, eps, points=64, tol=1e-5)
    uy_x, T_x = np.fft.irfft(2j * np.pi * np.arange(33) * np.fft.rfft([result.uy, result.T]))
    T, capacity = result["T"].values, problem.gamma / (problem.gamma - 1)
    viscosity = -result.shear_stress.values @ uy_x / (eps * (T * uy_x) @ uy_x)
    conductivity = -result.heat_flux.values @ T_x / ((T * T_x) @ T_x)
    assert viscosity == pytest.approx(0.5 / (1 - problem.physics.nu), rel=2e-3)
    assert capacity * viscosity / conductivity == pytest.approx(prandtl, rel=2e-3)


@pytest.mark.parametrize("limit", [None, "navier-stokes", "euler"])
def test_air_falls_freely_and_slides(limit):
    """A uniform force only moves the frame."""
    still = gas("periodic", t=0.1, initial=SHEARED, gamma=1.4, nu=-0.3)
    pushed = still.replace(physics={"force_x": 4, "force_y": "-6*t"})
    x = np.linspace(0.1, 0.9, 17)
    exact, found = solved(still, 1e-4, x=x - 0.02, tol=1e-5), solved(pushed, 1e-4, x=x, limit=limit)
    for name, gain in {"rho": 0, "u": 0.4, "uy": -0.03, "T": 0}.items():
        error = relative_error(found[name].values, exact[name].values + gain)
        assert error < (2e-3 if limit == "euler" else 1e-4), name


def test_two_streams_relax_as_the_model_says():
    streams = [{"rho": 1, "u": 1, "T": 0.5}, {"rho": 0.5, "u": -0.5, "uy": 1, "T": 1}]
    problem = gas("periodic", t=0.3, initial={"maxwellians": streams}, prandtl=0.6, tau=2)
    result = kinetic.solve(problem, 0.5, [0, 0.3], points=4, v=[1.0]).isel(eps=0, x=0)
    assert result.u.values == pytest.approx([0.5, 0.5]) == result.uy.values * 1.5
    assert result.shear_stress.values == pytest.approx([-0.5, -0.5 * np.exp(-1.2)], rel=1e-4)
    assert result.heat_flux[1] / result.heat_flux[0] == pytest.approx(np.exp(-0.72), rel=1e-4)
    both = 1 / np.sqrt(np.pi) + 0.5 * np.exp(-1.125) / np.sqrt(2 * np.pi)
    assert result.f[0].item() == pytest.approx(both)


@pytest.mark.parametrize("eps", [0.1, 1e-3])
def test_mirrors_are_half_of_a_ring(eps):
    even = {"rho": "1 + 0.3*cos(pi*x)", "u": "0.3*sin(pi*x)", "uy": "cos(pi*x)", "T": 1}
    physics = {"prandtl": 0.7, "force_x": "sin(pi*x)"}
    x = np.linspace(0, 1, 11)
    half = solved(gas("mirror", t=0.2, initial=even, **physics), eps, x=x)
    whole = solved(gas("periodic", t=0.2, x=(-1, 1), initial=even, **physics), eps, x=x, tol=1e-6)
    for name in ("rho", "u", "uy", "T"):
        assert relative_error(half[name], whole[name]) <= min(1e-4, 3 * half.error_estimate)


def test_a_jump_of_uy_diffuses():
    problem = gas("outflow", t=0.2, initial=tube((1, 0, 1, 1e-3), (1, 0, 1, -1e-3)))
    result = solved(problem, 1e-4, x=np.linspace(0.48, 0.52, 21), tol=3e-3)
    exact = -1e-3 * erf((result.x.values - 0.5) / np.sqrt(4e-4 * 0.2))
    assert relative_error(result.uy.values, exact) < min(2e-3, 3 * result.error_estimate)
