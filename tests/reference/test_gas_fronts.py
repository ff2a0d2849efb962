"""Strong shocks on the moving mesh, against the exact solutions of Euler's equations."""

import numpy as np
import pytest
from gases import gas, inflow, solved, tube, wall

import kinetic
from kinetic.errors import InputError
from kinetic.metrics import relative_error
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.fronts.stepping import FrontStepper

LESS = 0.15  # of the usual work, to keep the tests short


def assert_exact(result, exact, names=("rho", "u", "T"), within=1e-3):
    for name, values in zip(names, exact, strict=True):
        l1, l2 = (relative_error(result[name].values, values, order) for order in (1, 2))
        assert l1 <= min(within, 3 * result.error_estimate_l1), name
        assert l2 <= 3 * result.error_estimate, name
    assert result.error_estimate_l1 < 10 * within


@pytest.mark.parametrize(
    ("left", "right", "t", "gamma"),
    [
        ((1, 0, 1000), (1, 0, 0.01), 0.011, 5 / 3),
        ((1, 0, 1 / 15), (1e-3, 0, 2e-7 / 3), 0.5, 5 / 3),
        ((1, 1, 1e-6), (1, -1, 1e-6), 0.6, 1.4),
        ((1, -19.6, 1000), (1, -19.6, 0.01), 0.008, 1.4),
        ((1, -2, 0.4), (1, 2, 0.4), 0.1, 1.2),
    ],
    ids=["blast", "leblanc", "noh", "standing-contact", "rarefactions"],
)
def test_strong_tubes(left, right, t, gamma):
    result = solved(gas("outflow", t=t, initial=tube(left, right), gamma=gamma), 1e-9, work=LESS)
    assert_exact(result, kinetic.exact_riemann(left, right, gamma, result.x - 0.5, t))


@pytest.mark.parametrize("end", ["mirror", wall(5)])
@pytest.mark.parametrize("limit", [None, "euler"])
def test_a_stream_is_reflected_as_a_shock(end, limit):
    state = (1, 3, 1)
    problem = gas(
        inflow(*state), end, t=0.3, initial=dict(zip(("rho", "u", "T"), state, strict=True))
    )
    result = solved(problem, 1e-8, limit=limit, work=LESS)
    assert_exact(result, kinetic.exact_riemann(state, (1, -3, 1), 5 / 3, result.x - 1, 0.3))


def test_a_supersonic_inflow_drives_two_shocks_and_carries_uy():
    sent, still = (2, 6, 1), (1, 0, 1)
    result = solved(gas(inflow(*sent, uy=2), "outflow", t=0.15), 1e-8)
    exact = kinetic.exact_riemann(sent, still, 5 / 3, result.x, 0.15)
    contact = 0.15 * exact[1, np.argmax(exact[0] * exact[2])]
    assert_exact(result, [*exact, 2.0 * (result.x.values < contact)], ("rho", "u", "T", "uy"))


def test_blast_waves_between_mirrors_keep_mass_and_energy():
    initial = {"rho": 1, "T": "where(x < 0.1, 1000, where(x < 0.9, 0.01, 100))"}
    problem = gas("mirror", t=0.038, initial=initial, gamma=1.4)
    stepper = FrontStepper(
        InitialData(problem, 0.038), kinetic.Request(1e-8, np.array([0.038]), np.zeros(1)), 128
    )
    (snapshot,) = stepper.run(np.inf).snapshots
    np.testing.assert_allclose(stepper.held[0:3:2].sum(axis=1), [1, 2.5 * 110.008], rtol=1e-12)
    assert snapshot.rows[0].max() == pytest.approx(6.47, rel=0.04)  # Woodward and Colella's peak


def test_where_the_free_path_is_longer_the_estimate_owns_up_to_it():
    """The fluid equations against a kinetic mesh that resolves the shock."""
    from kinetic.reference.gas.fronts.refinement import converge

    problem, x = kinetic.load_problem("bgk-sod"), np.linspace(-0.3, 0.3, 100)
    data = InitialData(problem, problem.t_final)
    fluid = converge(data, kinetic.Request(1e-3, np.array([problem.t_final]), x), kinetic=True)
    exact = solved(problem, 1e-3, x=x, cells=1000)
    error = max(
        relative_error(fluid.values[0, k], exact[n].values)
        for k, n in enumerate(problem.primary_fields)
    )
    assert fluid.error / 30 < error < fluid.error


def test_work_raises_the_cap():
    little, more = (solved("bgk-sod", 1e-8, work=work) for work in (0.1, 0.5))
    assert more.cells > 1.3 * little.cells
    with pytest.raises(InputError, match="work: 0 cannot be used"):
        kinetic.solve("bgk-sod", 1, work=0)
