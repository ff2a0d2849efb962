"""Surrogates of a gas or a device whose data have a narrow feature."""

import warnings

import numpy as np
import pytest
import torch
from known_solutions import column
from pulses import SHAPES, Pulse

import kinetic
from kinetic.errors import AccuracyWarning, TrainingWarning
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.dual import Dual

X = (np.arange(40) + 0.5) / 40
FREE = 1e6


def ring(t_final=0.1, **initial):
    return kinetic.GasProblem(
        t_final=t_final,
        domain={"x": (0, 1)},
        initial={"rho": 1, "T": 1} | initial,
        boundary={"kind": "periodic"},
    )


def diode(doping):
    return kinetic.load_problem("semiconductor-diode").replace(physics={"doping": doping})


def design_of(problem, formulation="moments"):
    return new_design(problem, kinetic.Settings(formulation=formulation))


def warned_design(problem):
    with pytest.warns(AccuracyWarning, match="has a pulse in x"):
        return design_of(problem)


def untrained(problem, **settings):
    return kinetic.train(problem, preset="quick", steps=1, progress=False, **settings)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("t", "drift"), [(0.1, 0), (0.3, 7)], ids=["near", "several-laps"])
def test_a_thin_sheet_streams_as_in_free_flight(shape, t, drift):
    pulse = Pulse(shape, 0.6180339, 1e-5)
    problem = ring(t, rho=f"1 + 0.3*{pulse.formula('x')}", u=drift)
    with pytest.warns(AccuracyWarning, match="initial.rho has a pulse"):
        surrogate = untrained(problem, eps_range=(FREE / 2, FREE))
    found = surrogate.predict(FREE, x=X).squeeze()

    peculiar = (X - pulse.centre + np.arange(-9, 10)[:, None]) / t - drift
    sheet = 0.3 * np.exp(-(peculiar**2) / 2) / (np.sqrt(2 * np.pi) * t)
    rho = 1 + sheet.sum(0)
    np.testing.assert_allclose(found.rho, rho, rtol=3e-4)
    np.testing.assert_allclose(found.u, drift + (sheet * peculiar).sum(0) / rho, atol=3e-4)


def test_the_fast_particles_of_a_hot_sheet_are_not_cut_off():
    pulse, t, hot = Pulse("box", 0.4, 1e-5), 0.01, 400
    problem = ring(t, T=f"1 + {(hot - 1) * pulse.width}*{pulse.formula('x')}")
    with pytest.warns(AccuracyWarning):
        found = untrained(problem, eps_range=(FREE / 2, FREE)).predict(FREE, x=X).squeeze()

    v = (X - pulse.centre + np.arange(-3, 4)[:, None]) / t
    gained, lost = (np.exp(-(v**2) / (2 * T)) / np.sqrt(2 * np.pi * T) for T in (hot, 1))
    energy = (v**2 * (gained - lost)).sum(0) * pulse.width / t
    np.testing.assert_allclose(found.rho * (found["T"] + found.u**2) - 1, energy, atol=2e-5)


def test_a_spike_on_a_sample_point_sets_no_scale():
    spike = f"1e4*{Pulse('gauss', 1000.5 / 2048, 1e-5).formula('x')}*1e-5"
    wave = "1 + 0.2*sin(2*pi*x)"
    plain, spiked = design_of(ring(rho=wave)), warned_design(ring(rho=f"{wave} + {spike}"))
    assert spiked.units.density == pytest.approx(plain.units.density, rel=1e-3)
    assert spiked.wavenumber < 1.1 * plain.wavenumber
    assert warned_design(diode(f"1 + {spike}")).units.density == pytest.approx(1, rel=1e-2)


def test_the_velocity_nodes_reach_a_fast_sheet_only_if_it_holds_enough_gas():
    def reach(mass):
        inside = "abs(x - 0.3) < 5e-6"
        sheet = ring(rho=f"where({inside}, {mass / 1e-5}, 1)", u=f"where({inside}, 6, 0)")
        return warned_design(sheet).reach

    assert reach(1e-5) < 6 < reach(0.1) - 5


def test_the_weak_balance_counts_the_mass_of_a_sheet():
    """Ψ_x = U − U₀, so away from the sheet its integral over the ring is what the sheet holds."""
    problem = ring(rho=f"1 + 0.3*{Pulse('gauss', 0.4, 1e-5).formula('x')}")
    ansatz = formulate(problem, warned_design(problem), "cpu").ansatz
    x = column((np.arange(400) + 0.5) / 400)
    known = ansatz.scaffold(x * 0 + 1e-3, *Dual.coordinates([torch.full_like(x, 0.05), x]))
    np.testing.assert_allclose(known.potential_base.slope[1].mean(1)[0], [0.3, 0, 0.3], atol=1e-3)


def test_a_ripple_that_the_panels_cannot_hold_is_warned_of():
    with warnings.catch_warnings(action="error"):
        design_of(ring(rho="1 + 0.3*sin(20*pi*x)"))
    with pytest.warns(AccuracyWarning, match="not collided"):
        design_of(ring(1.0, rho="1 + 0.3*sin(60*pi*x)"))


@pytest.mark.parametrize("formulation", ["moments", "pointwise"])
@pytest.mark.parametrize("shape", SHAPES)
def test_thin_doping_is_warned_of(shape, formulation):
    with pytest.warns(AccuracyWarning, match="physics.doping has a pulse in x"):
        design_of(diode(f"1 + 0.1*{Pulse(shape, 0.43, 1e-5).formula('x')}"), formulation)
    with warnings.catch_warnings(action="error"):
        design_of(diode(f"1 + 0.1*{Pulse(shape, 0.43, 0.1).formula('x')}"), formulation)


def test_a_steep_junction_starts_as_it_is_and_then_spreads_as_a_jump_does():
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", TrainingWarning)
        steep, abrupt = (
            untrained(diode(doping))
            for doping in ("0.55 + 0.45*tanh((x - 0.4)/1e-5)", "where(x < 0.4, 0.1, 1)")
        )
    x = 0.4 + np.linspace(-3e-5, 3e-5, 6)
    start = steep.predict(0.01, times=0, x=x).rho.squeeze()
    np.testing.assert_allclose(start, 0.55 + 0.45 * np.tanh((x - 0.4) / 1e-5), atol=1e-5)
    later = [each.predict(0.01, times=1e-3, x=x).rho for each in (steep, abrupt)]
    np.testing.assert_allclose(*later, atol=1e-3)


def test_fine_tuning_on_another_quadrature_keeps_the_range_of_velocities():
    design = design_of(kinetic.load_problem("semiconductor-diode"), "pointwise")
    nodes = design.replace(quadrature=2 * design.quadrature).nodes()
    assert abs(len(nodes) - 2 * design.quadrature) <= 1
    np.testing.assert_allclose(nodes[[0, -1]], design.nodes()[[0, -1]], atol=design.spacing)
