"""A gas at chosen places and velocities, against closed forms."""

import numpy as np
import pytest

import kinetic
from kinetic.errors import InputError
from kinetic.problems import GasProblem

V = np.array([0.3, -2.1, 0, 1.234, -0.77, 50])


def gas(kind, t=0.1, **initial):
    return GasProblem(t_final=t, domain={"x": (0, 1)}, initial=initial, boundary={"kind": kind})


def maxwellian(rho, u, T, v):
    return rho / np.sqrt(2 * np.pi * T) * np.exp(-((v - u) ** 2) / (2 * T))


@pytest.mark.parametrize(
    ("kind", "rho", "cells", "atol"),
    [
        ("periodic", "1 + 0.5*sin(2*pi*x)", 48, 1e-5),
        ("outflow", "where(x < 0.5, 1, 0.25)", 200, 5e-3),  # f rings by 1% beside a jump
    ],
)
def test_free_flight(kind, rho, cells, atol):
    problem = gas(kind, rho=rho, u=0.2, T=0.8)
    result = kinetic.solve(problem, 1e6, [0, 0.1], cells=cells, x=[1, 0, 0.013, 0.55], v=V)
    origin = (result.x - result.v * result.t).transpose("t", "x", "v").values
    exact = maxwellian(problem.initial.rho(x=origin), 0.2, 0.8, V)
    np.testing.assert_allclose(result.f[0], exact, atol=atol)


def test_a_fluid_is_maxwellian_at_any_velocity():
    result = kinetic.solve("bgk-smooth", 1e-8, tol=1e-6, x=[0, 0.31], v=V)
    exact = maxwellian(result.rho, result.u, result["T"], result.v)
    np.testing.assert_allclose(result.f, exact, atol=1e-6)


def test_the_weights_give_the_density_after_a_long_free_flight():
    problem = gas("periodic", t=1, rho="1 + 0.5*sin(4*pi*x)", T=1)
    result = kinetic.solve(problem, 1e6, cells=32, x=[0.1, 1], distribution=True)
    np.testing.assert_allclose((result.f * result.weight).sum("v"), 1, atol=1e-3)


@pytest.mark.parametrize("limit", [None, "euler", "navier-stokes"])
def test_initial_data_on_the_ends_and_on_a_jump(limit):
    problem = gas("outflow", rho="where(x <= 0.5, 1, 0.25)", T=1)
    result = kinetic.solve(problem, 0.1, 0, x=[0, 0.5, 1], limit=limit)
    np.testing.assert_array_equal(result.rho.squeeze(), [1, 1, 0.25])


def test_the_ends_have_the_values_of_their_inner_sides():
    problem = gas("periodic", rho="where(x > 0, 1 + x, 7)", T=1)
    rho = kinetic.solve(problem, 1, [0, 0.05], tol=1e-2, x=[0, 1]).rho.squeeze()
    np.testing.assert_allclose(rho, [[1, 2], [1.5, 1.5]], rtol=1e-2)


def test_a_fluid_limit_has_no_distribution():
    with pytest.raises(InputError, match="a fluid limit has no f"):
        kinetic.solve("bgk-smooth", 0.1, v=0, limit="euler")
