"""What a design finds of a gas's waves and a slab's materials, against closed forms."""

import numpy as np
import pytest
import torch
from field_problems import FIELD
from known_solutions import column
from scipy.integrate import quad

import kinetic
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.dual import Dual
from kinetic.reference.gas.limits.riemann import exact_riemann


def design_of(problem):
    return new_design(kinetic.load_problem(problem), kinetic.Settings())


@pytest.mark.parametrize("name", ["bgk-sod", "esbgk-riemann", "lax", "two-rarefactions"])
def test_fronts_start_where_the_exact_solution_jumps_or_bends(name):
    problem = kinetic.load_problem(FIELD.get(name, name))
    states = np.transpose(problem.initial_state(np.array(problem.domain.x))[:3])
    speeds = np.linspace(-4, 4, 8001) + 1e-7
    rho = exact_riemann(*states, problem.gamma, speeds, 1)[0]
    constant = np.diff(rho) == 0
    ends = speeds[1:-1][constant[1:] != constant[:-1]]
    found = np.array([front.speed for front in design_of(problem).fronts])
    assert np.abs(ends[:, None] - found).min(1).max() < 2e-3
    assert np.abs(ends[:, None] - found).min(0).max() < 2e-3


def test_a_smooth_wave_has_a_front_where_and_when_it_breaks():
    """With γ = 3, u ± c obey Burgers' equation: here each is 0.6 sin 2πx ± √1.5."""
    fronts = design_of(FIELD["breaking-wave"]).fronts
    assert sorted(front.speed for front in fronts) == pytest.approx(
        [-(1.5**0.5), 1.5**0.5], abs=2e-3
    )
    for front in fronts:
        assert (front.start, front.breaks) == pytest.approx((0.5, 1 / (1.2 * np.pi)), abs=1e-3)


def test_refracted_waves_start_near_those_of_the_classical_solution():
    problem = kinetic.load_problem(FIELD["shu-osher"]).replace(
        t_final=1.0,
        initial={
            "rho": "where(x < -4, 3.857143, 1 + 0.02*sin(5*x))",
            "T": "where(x < -4, 2.679, 1/(1 + 0.02*sin(5*x)))",
        },
    )
    ansatz = formulate(problem, design_of(problem), "cpu").ansatz
    x = np.linspace(-1.2, -0.4, 40)  # between the contact and the shock
    duals = Dual.coordinates([column(0 * x + 1), column(x)], differentiate=False)
    swept = ansatz.scaffold(column(0 * x + 1e-8), *duals).swept
    outputs = duals[0].constant(torch.tensor([1.0, 1, *[0] * 6], dtype=torch.float64))
    guess = ansatz._ripples.changes(swept, outputs)[0].value[0, :, 0].numpy()
    true = np.log(kinetic.solve(problem, 1e-8, x=x, cells=1600, limit="euler").rho.values.ravel())
    assert np.std(true - guess) < 0.3 * np.std(true)


def slab(sigma_s, kind="inflow", f="x"):
    walls = {"left": 0, "right": 0} if kind == "inflow" else {}
    return kinetic.TransportProblem(
        t_final=1,
        domain={"x": [0, 3]},
        physics={"sigma_s": sigma_s},
        initial={"f": f},
        boundary={"kind": kind, **walls},
    )


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (slab("4*(abs(x - 1.5) > 0.5)"), [(1, 2, 1.5)]),
        (slab("4*(abs(x - 1.5) > 0.5)", f="x > 1.75"), [(1, 2, 0.25)]),
        (slab("4*(x > 1)"), []),
        (slab("4*(abs(x - 1.5) < 0.5)", "periodic", f="x < 0.5"), [(2, 4, 0.25)]),
    ],
    ids=["enclosed", "with a jump inside", "open", "across the seam"],
)
def test_an_enclosed_void_starts_from_its_mean(problem, expected):
    found = [(c.low, c.high, c.density) for c in design_of(problem).cavities]
    np.testing.assert_allclose(np.reshape(found, (-1, 3)), np.reshape(expected, (-1, 3)), atol=2e-3)


def test_an_untrained_network_keeps_the_mass_of_an_enclosed_void():
    surrogate = kinetic.train(slab("4*(abs(x - 1.5) > 0.5)"), preset="quick", steps=1)
    early = surrogate.predict(1e-6, 1e-4, x=[1.1, 1.5, 1.9]).rho
    np.testing.assert_allclose(early, 1.5, rtol=5e-3)


def test_the_uncollided_density_in_a_plane_follows_the_front_from_a_wall():
    """Particles from the left wall with f = 1 reach x only at angles with cos θ > x/t."""
    problem = kinetic.load_problem("transport-2d").replace(
        physics={"source": 0, "sigma_s": 3}, boundary={"left": 1}
    )
    ansatz, x = formulate(problem, design_of(problem), "cpu").ansatz, np.linspace(0.005, 0.095, 10)
    found = ansatz.uncollided(
        column(0 * x + 1), column(0 * x + 0.1), [column(x), column(0 * x + 0.5)], sparing=True
    )
    exact = [quad(lambda a, d=d: np.exp(-3 * d / np.cos(a)), 0, np.arccos(d / 0.1))[0] for d in x]
    np.testing.assert_allclose(found.density.ravel(), np.divide(exact, np.pi), rtol=2e-3)
