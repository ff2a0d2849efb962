"""A surrogate whose capped velocity grid cannot hold the data says so."""

import warnings

import pytest

from kinetic import Settings, load_problem
from kinetic.errors import AccuracyWarning
from kinetic.neural.catalogue import formulate, new_design


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("bgk-sod", {"initial": {"T": "where(x < 0, 1000, 1)"}}),
        ("semiconductor-diode", {"physics": {"bias": 1e4}}),
    ],
)
def test_only_extreme_data_are_warned_of(name, change):
    problem = load_problem(name)
    with warnings.catch_warnings(action="error"):
        new_design(problem, Settings())
    with pytest.warns(AccuracyWarning, match="thermal speeds apart"):
        design = new_design(problem.replace(**change), Settings())
    with warnings.catch_warnings(action="error"):  # as on loading
        formulate(problem.replace(**change), design, "cpu")
