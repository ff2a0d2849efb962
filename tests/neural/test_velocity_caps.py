"""A surrogate whose capped velocity grid cannot hold the data says so."""

import warnings

import pytest

from kinetic import load_problem
from kinetic.errors import AccuracyWarning
from kinetic.neural.gas.data import GasData
from kinetic.neural.semiconductor.data import Device


@pytest.mark.parametrize(
    ("scales", "name", "change"),
    [
        (GasData, "bgk-sod", {"initial": {"T": "where(x < 0, 1000, 1)"}}),
        (Device, "semiconductor-diode", {"physics": {"bias": 1e4}}),
    ],
)
def test_only_extreme_data_are_warned_of(scales, name, change):
    problem = load_problem(name)
    with warnings.catch_warnings(action="error"):
        scales(problem, "cpu")
    with pytest.warns(AccuracyWarning, match="thermal speeds apart"):
        scales(problem.replace(**change), "cpu")
