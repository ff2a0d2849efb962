"""A refinement that ends above its tolerance names the true cause, and its advice works."""

import pytest
from test_gas_cases import gas
from test_transport_cases import transport

import kinetic
from kinetic.errors import AccuracyWarning
from kinetic.reference.gas import refinement as of_gas
from kinetic.reference.semiconductor import refinement as of_semiconductor
from kinetic.reference.transport import refinement as of_transport

DIODE = "semiconductor-diode"


def warned(cause, problem, eps, **options):
    with pytest.warns(AccuracyWarning, match=cause):
        return kinetic.solve(problem, eps, points=20, **options).error_estimate.item()


@pytest.mark.parametrize(
    ("problem", "module", "cap"),
    [
        ("bgk-sod", of_gas, 3e6),
        ("transport-inflow", of_transport, {1: 1e7}),
        (DIODE, of_semiconductor, 4e6),
    ],
)
def test_a_smaller_tol_raises_the_cap_until_it_is_said_not_to(problem, module, cap, monkeypatch):
    monkeypatch.setattr(module, "WORK_CAP", cap)
    usual = warned("raises the cap, as does a tol below", problem, 0.1, tol=1e-6)
    assert warned("highest cap on work", problem, 0.1, tol=5e-9) < 0.8 * usual


def test_the_memory_limit_is_named(monkeypatch):
    monkeypatch.setenv("KINETIC_MEMORY_GB", "0.003")
    warned("too much memory", DIODE, 0.1, tol=1e-7)
    monkeypatch.setattr(of_transport, "MEMORY_CAP", 1)
    warned("too much memory", "transport-inflow", 0.1, tol=1e-7)


def test_data_that_the_grid_misses_are_named(monkeypatch):
    monkeypatch.setitem(of_transport.WORK_CAP, 1, 1e7)
    moving = transport(1, t=1, source="2.5e5*(abs(x - 0.31 - 0.3*t) < 2e-6)")
    assert warned("misses part of the data", moving, 1, limit="diffusion") > 0.1
    monkeypatch.setattr(of_gas, "WORK_CAP", 1e6)
    assert warned("misses part of the data", gas("1 + 1e-3*sin(30*pi*x)", 1, 1), 1e-3) > 1e-4


def test_a_tolerance_below_the_solvers_floor_does_not_blame_the_cap():
    at_rest = kinetic.load_problem(DIODE).replace(physics={"doping": 1, "bias": 0})
    assert warned("can do no better", at_rest, 0.1, tol=1e-10) == pytest.approx(1e-9)
