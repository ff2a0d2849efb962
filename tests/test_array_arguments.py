"""Arrays and their scalars go wherever a list or a number does."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import kinetic
from kinetic.errors import InputError
from kinetic.neural.settings import Settings

LISTS = [
    np.array,
    np.float32,
    pd.Series,
    pd.Index,
    xr.DataArray,
    torch.tensor,
    lambda _: range(1, 3),
]
NUMBERS = [np.array, np.int64, np.uint8, xr.DataArray, torch.tensor]
LIMIT = {"problem": "transport-inflow", "limit": "diffusion", "points": 4}


@pytest.mark.parametrize("kind", LISTS, ids=range(len(LISTS)))
def test_a_list(kind):
    given = kind([1, 2])
    problem = kinetic.load_problem("transport-inflow").replace(domain={"x": given})
    assert json.loads(problem.to_json())["domain"] == {"x": [1, 2]}
    settings = Settings(eps_range=given, eps_values=given, method_options={"weights": given})
    stored = json.loads(json.dumps(settings.to_dict()))
    assert stored["eps_range"] == stored["eps_values"] == stored["method_options"]["weights"]
    assert stored["eps_range"] == [1, 2]
    assert Settings(**stored) == settings
    result = kinetic.solve(eps=given, times=given, **LIMIT)
    assert result.eps.values.tolist() == result.t.values.tolist() == [1, 2]


@pytest.mark.parametrize("kind", NUMBERS, ids=range(len(NUMBERS)))
def test_a_number(kind):
    def gas(two):
        changes = {"physics": {"velocity_dims": two}, "initial": {"T": two}, "t_final": two}
        return kinetic.load_problem("bgk-sod").replace(domain={"x": [0, two]}, **changes)

    def settings(two):
        return Settings(seed=two, steps=two, learning_rate=two, method_options={"a": {"b": two}})

    assert gas(kind(2)).to_json() == gas(2).to_json()
    assert json.dumps(settings(kind(2)).to_dict()) == json.dumps(settings(2).to_dict())
    result = kinetic.solve(**LIMIT | {"points": kind(2)}, eps=kind(2), tol=np.array(1e-2))
    assert (result.eps.item(), result.sizes["x"]) == (2, 2)


def test_a_flag_and_options_that_cannot_be_stored():
    assert Settings(focus=np.False_, method_options={"on": np.True_}).to_dict()["focus"] is False
    with pytest.raises(InputError, match=r"method_options: rule = .*cannot be stored"):
        Settings(method_options={"rule": np.mean})


@pytest.mark.parametrize(
    "table", [np.ones((2, 2)), np.array([[0.1], [1]]), [[0.1, 1]], pd.DataFrame({"eps": [0.1, 1]})]
)
def test_two_dimensions_are_refused(table):
    for key in ("eps", "times"):
        with pytest.raises(InputError, match=f"^{key}: .*more than one dimension"):
            kinetic.solve(**LIMIT | {"eps": 1, key: table})
    for key in ("eps_range", "eps_values"):
        with pytest.raises(InputError, match=f"^{key}: this has more than one dimension"):
            Settings(**{key: table})
    with pytest.raises(InputError, match=r"domain\.x: expected the two ends"):
        kinetic.load_problem("bgk-sod").replace(domain={"x": table})


@pytest.mark.parametrize(
    "values",
    [
        np.array([True]),
        np.array([1 + 1j]),
        np.ma.array([1, 2], mask=[0, 1]),
        np.array([1], "timedelta64[ns]"),
        b"1",
    ],
    ids=range(5),
)
def test_what_only_converts_to_numbers_is_refused(values):
    with pytest.raises(InputError, match="times: cannot read"):
        kinetic.solve(eps=1, times=values, **LIMIT)


def test_pasted_numbers():
    assert kinetic.solve(eps="1d-3, 1e−2", **LIMIT).eps.values.tolist() == [1e-3, 1e-2]
