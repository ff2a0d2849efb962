"""The problems with walls, air, beams and steady states, against every field of their tables."""

import numpy as np
import oracles
import pytest
from gases import solved

import kinetic
from kinetic.metrics import relative_error

SMOOTH = ["couette", "fourier", "poiseuille", "bgk-mixed-regime", "transport-cloud"]
ROUGH = ["sod-air", "transport-reed", "transport-line-source"]


@pytest.mark.parametrize(
    ("name", "row"),
    [
        pytest.param(name, row, id=f"{name}-{row['eps']:g}")
        for name in SMOOTH + ROUGH
        for row in oracles.rows(name)
    ],
)
def test_every_field(name, row):
    problem = kinetic.load_problem(name)
    result = solved(problem, row["eps"], row["t"], len(row["x"]))
    estimate = float(result.error_estimate if row["norm"] == 2 else result.error_estimate_l1)
    for field, exact in row["fields"].items():
        error = relative_error(result[field].values, np.array(exact), row["norm"])
        assert error <= (2e-4 if name in SMOOTH else 2e-3), field
        assert field not in problem.primary_fields or error <= 3 * estimate, field
