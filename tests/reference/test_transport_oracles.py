"""The transport solver against every row of the oracle tables."""

import numpy as np
import pytest
from oracles import rows
from test_transport_cases import error, request

from kinetic.problems import load_problem
from kinetic.reference.transport import solve

NAMES = ["periodic", "inflow", "boundary-layer", "variable", "2d"]


def cases(names):
    return [
        pytest.param(f"transport-{name}", row, id=f"{name}-eps{row['eps']:g}-t{row['t']:g}")
        for name in names
        for row in rows(f"transport-{name}")
    ]


def compare(name, row, tol):
    problem = load_problem(name)
    solution = solve(problem, request(problem, row["eps"], [row["t"]], len(row["x"]), tol=tol))
    return error(solution.fields["rho"], np.array(row["fields"]["rho"])), solution.error_estimate


@pytest.mark.parametrize(("name", "row"), cases(NAMES))
def test_default_tolerance(name, row):
    true, estimate = compare(name, row, 1e-4)
    assert estimate <= 1e-4
    assert true <= min(2e-4, 3 * estimate)


@pytest.mark.parametrize(("name", "row"), cases(["periodic"]))
def test_tight_tolerance(name, row):
    true, estimate = compare(name, row, 1e-6)
    assert estimate <= 1e-6
    assert true <= min(2e-6, 3 * estimate)
