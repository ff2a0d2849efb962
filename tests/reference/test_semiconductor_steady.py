"""A device's steady state, on cells in x and v and along the orbits."""

import math

import numpy as np
import pytest
from gases import solved

import kinetic
from kinetic.metrics import relative_error
from kinetic.reference.semiconductor import solver

DIODE = kinetic.load_problem("semiconductor-diode").replace(t_final=math.inf)
RAMP = DIODE.replace(physics={"doping": "where(x < 0.4, 1, 0.2 + x)", "bias": -1, "beta": 0.01})


def distance(one, other, names=("rho", "E", "phi")):
    return max(relative_error(one[name].values, other[name].values) for name in names)


@pytest.mark.parametrize("problem", [DIODE, RAMP], ids=["diode", "ramp"])
@pytest.mark.parametrize("eps", [1e-4, 0.1, 1, 100])
def test_it_meets_the_tolerance_with_one_current(problem, eps):
    result = solved(problem, eps)
    assert result.error_estimate <= 1e-4
    assert np.ptp(result.J.values) <= 1e-8 * abs(result.J).max()
    assert result.mass_balance < 1e-5


@pytest.mark.parametrize(("eps", "limit"), [(0.05, None), (1, "drift-diffusion")])
def test_time_leads_there(eps, limit):
    late, steady = (
        solved(DIODE.replace(t_final=t), eps, limit=limit, tol=1e-3) for t in (30, "inf")
    )
    assert distance(late, steady, ("rho", "E", "phi", "J")) < 1e-3


@pytest.mark.parametrize("problem", [DIODE, RAMP], ids=["diode", "ramp"])
def test_the_orbits_agree_with_the_cells(problem, monkeypatch):
    options = {"points": 50, "v": [-1.0, 0.9]}
    cells = solved(problem, 0.4, **options)
    monkeypatch.setattr(solver, "_BALLISTIC", 0)
    orbits = solved(problem, 0.4, **options)
    assert 0 < distance(orbits, cells) < 2 * (orbits.error_estimate + cells.error_estimate)
    assert distance(orbits, cells, ["J"]) < 1e-3
    assert distance(orbits, cells, ["f", "e_AP"]) < 3e-2


def test_without_bias_the_electrons_follow_boltzmann():
    result = solved(DIODE.replace(physics={"bias": 0}), 30)
    assert relative_error(result.rho, np.exp(result.phi / 0.5)) < 1e-4
