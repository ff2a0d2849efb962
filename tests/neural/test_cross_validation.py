"""Networks trained from the equations alone, against the classical solver and the oracles."""

import numpy as np
import oracles
import pytest

import kinetic
from kinetic.metrics import relative_error

EPS = [1, 0.05, 1e-5]

# problem: (steps, bound on the relative l2 error in ρ)
BRIEF = {
    "bgk-smooth": (400, 3e-3),
    "esbgk-riemann": (500, 1e-1),
    "transport-periodic": (400, 2e-2),
    "transport-boundary-layer": (400, 3e-2),
    "semiconductor-diode": (800, 8e-2),
}
# problem: (norm, bound in ρ). The other primary fields may be 5 times larger.
FULL = {
    **dict.fromkeys(["bgk-smooth", "bgk-riemann", "transport-periodic"], ("l2", 2e-4)),
    **dict.fromkeys(
        ["transport-inflow", "transport-variable", "transport-boundary-layer", "transport-2d"],
        ("l2", 1e-3),
    ),
    **dict.fromkeys(["bgk-sod", "esbgk-riemann"], ("l1", 4e-3)),
    "semiconductor-diode": ("l2", 6e-3),
    **dict.fromkeys(["transport-cloud", "transport-reed", "fourier"], ("l2", 5e-3)),
    "bgk-mixed-regime": ("l2", 1e-3),
    "transport-line-source": ("l2", 1e-2),
    "sod-air": ("l1", 4e-3),
}


@pytest.mark.parametrize("name", BRIEF)
def test_a_brief_training_meets_a_bound_that_an_untrained_network_fails(name):
    steps, bound = BRIEF[name]
    trained = kinetic.validate(
        kinetic.train(name, preset="quick", steps=steps), EPS, points=50, tol=2e-3
    )
    untrained = kinetic.train(name, preset="quick", steps=1, learning_rate=1e-12)
    assert trained.worst() < bound
    assert kinetic.validate(untrained, reference=trained.reference).worst() > 2 * bound


def test_the_papers_networks_keep_the_mass_of_a_gas():
    small = {"width": 16, "depth": 2, "batch": 16, "quadrature": 24, "learning_rate": 5e-3}
    run = kinetic.train("bgk-smooth", preset="paper", steps=150, **small)
    assert float(run.predict(0.1, points=50).rho.mean()) == pytest.approx(1, rel=0.2)


def test_the_plain_residual_fails_at_small_eps_where_the_apnn_does_not():
    options = {
        "steps": 900,
        "eps_values": [1e-4],
        "width": 24,
        "depth": 2,
        "quadrature": 8,
        "optimizer": "soap",
        "learning_rate": 1e-2,
        "schedule": "linear",
    }
    errors = {
        preset: kinetic.validate(
            kinetic.train("transport-periodic", preset=preset, **options)
        ).worst()
        for preset in ("paper", "pinn")
    }
    assert errors["pinn"] > 0.3 > 3 * errors["paper"]


@pytest.mark.slow
@pytest.mark.parametrize("name", FULL)
def test_the_default_preset_meets_its_target(name):
    norm, bound = FULL[name]
    surrogate = kinetic.train(name)
    report = kinetic.validate(surrogate)
    for field in surrogate.problem.primary_fields:
        allowed = bound if field == "rho" else 5 * bound
        assert report.worst(field, norm) <= allowed
        for row in (row for row in oracles.rows(name) if field in row["fields"]):
            guess = surrogate.predict(row["eps"], row["t"], len(row["x"]))[field][0, 0]
            assert relative_error(guess, np.array(row["fields"][field]), int(norm[1])) <= allowed
