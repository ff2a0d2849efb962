"""The built-in gas problems against the oracle tables."""

import numpy as np
import oracles
import pytest
from test_gas_cases import PRIMARY, error, primary, solve

from kinetic.problems import load_problem


def rows(*names):
    return [
        pytest.param(load_problem(name), row, id=f"{name}-{row['eps']:g}")
        for name in names
        for row in oracles.rows(name)
    ]


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize(("problem", "row"), rows("bgk-smooth", "bgk-riemann"))
def test_smooth_problems(problem, row, tol):
    result = solve(problem, row["eps"], times=[row["t"]], tol=tol)
    true_error = error(primary(result), [row["fields"][name] for name in PRIMARY])
    assert result.error_estimate <= tol
    assert true_error <= min(2 * tol, 3 * result.error_estimate)


@pytest.mark.parametrize(("problem", "row"), rows("bgk-sod", "esbgk-riemann"))
def test_problems_with_jumps(problem, row):
    result = solve(problem, row["eps"], times=[row["t"]])
    exact = [row["fields"][name] for name in PRIMARY]
    assert error(primary(result), exact, norm=1) <= 1e-3
    assert error(primary(result), exact) <= 3 * result.error_estimate
    if row["eps"] >= 0.1:
        assert result.error_estimate <= 1e-4
    if "heat_flux" in row["fields"]:
        assert error(result.fields["heat_flux"], np.array([row["fields"]["heat_flux"]])) <= 2e-4
