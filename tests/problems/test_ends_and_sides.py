"""The keys for walls, beams, forces, phase functions and steady states."""

import json
import math

import pytest

import kinetic
from kinetic.errors import ProblemError

WALL = {"kind": "wall", "T": 1}


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("couette", {"boundary": {"left": {"kind": "wall"}}}, "boundary.left: T must be given"),
        ("couette", {"boundary": {"left": {"rho": 2}}}, "rho has no meaning.*T, uy, accommodation"),
        ("couette", {"boundary": {"left": {"T": -1}}}, "boundary.left.T.*positive"),
        ("couette", {"boundary": {"left": {"T": "1 + t"}}}, "left.T.*steady state cannot depend"),
        ("couette", {"boundary": {"left": {"T": "1 + x"}}}, "left.T: 'x'.*in terms of t"),
        ("couette", {"boundary": {"left": {"accommodation": 2}}}, "between 0 and 1"),
        ("couette", {"boundary": {"left": {"acommodation": 1}}}, "Did you mean 'accommodation'"),
        ("couette", {"boundary": {"left": 1}}, "is a table"),
        ("couette", {"boundary": {"left": "periodic"}}, "one end cannot be periodic"),
        ("couette", {"boundary": {"right": None}}, "'right' is missing"),
        ("couette", {"physics": {"velocity_dims": 1}}, "left.uy.*velocity_dims to 2 or 3"),
        ("couette", {"physics": {"gamma": 1.7}}, 'gamma.*at most "5/3"'),
        ("couette", {"physics": {"prandtl": 0.7}}, 'set model = "shakhov"'),
        ("couette", {"physics": {"tau": "x"}}, "physics.tau.*positive"),
        ("couette", {"t_final": -math.inf}, "t_final"),
        ("fourier", {"physics": {"nu": 0.1}}, "Shakhov has physics.prandtl"),
        ("bgk-mixed-regime", {"initial": {"rho": 1}}, "not both"),
        ("bgk-mixed-regime", {"initial": {"maxwellians": []}}, "list is empty"),
        ("bgk-mixed-regime", {"initial": {"maxwellians": [{"rho": 1}]}}, "maxwellians.T' is miss"),
        ("bgk-mixed-regime", {"initial": {"maxwellians": [{"rho": 0, "T": 1}] * 2}}, "every rho"),
        ("transport-cloud", {"physics": {"g": 1}}, "physics.g.*less than 1"),
        ("transport-cloud", {"physics": {"legendre": [1, 1]}}, "not both"),
        ("transport-reed", {"physics": {"legendre": [2, 1]}}, "start it with 1"),
        ("transport-reed", {"physics": {"legendre": [1, 3.5]}}, "degree 1.*below 3"),
        ("transport-2d", {"physics": {"legendre": [1, 1]}}, 'set directions = "sphere"'),
        ("transport-reed", {"physics": {"directions": "circle"}}, "a slab has those of the sphere"),
        ("transport-cloud", {"boundary": {"left": {"v": -0.5}}}, "does not enter"),
        ("transport-cloud", {"boundary": {"left": {"v": None}}}, "give a beam's direction"),
        ("transport-cloud", {"boundary": {"left": {"flux": "v"}}}, "left.flux: 'v'"),
        ("transport-cloud", {"boundary": {"right": {"albedo": 1.1}}}, "right.albedo"),
        ("transport-cloud", {"boundary": {"right": {"kind": "wall"}}}, "albedo must be given"),
        ("transport-cloud", {"boundary": {"right": {"kind": "vacuum"}}}, "write 0"),
        ("transport-cloud", {"boundary": {"right": {"albdo": 1}}}, "Did you mean 'albedo'"),
        (
            "transport-2d",
            {"boundary": {"top": {"kind": "beam", "flux": 1, "vx": 0.5, "vy": -0.5}}},
            "length",
        ),
    ],
)
def test_a_mistake_names_its_key_and_remedy(name, changes, message):
    with pytest.raises(ProblemError, match=message):
        kinetic.load_problem(name).replace(**changes)


def test_a_kind_sets_both_ends_and_a_table_one():
    ring = kinetic.load_problem("bgk-smooth")
    both = ring.replace(boundary=WALL)
    assert both.ends == ring.replace(boundary={"left": WALL, "Right": WALL}).ends
    assert [end.kind for end in both.replace(boundary={"left": "Mirror"}).ends] == [
        "mirror",
        "wall",
    ]
    assert both.replace(boundary={"kind": "periodic"}) == ring


def test_an_inflow_table_is_its_formula():
    slab = kinetic.load_problem("transport-reed")
    assert slab.replace(boundary={"right": {"kind": "inflow", "f": 0}, "left": "mirror"}) == slab


def test_uy_is_primary_where_something_moves_along_y():
    assert kinetic.load_problem("couette").primary_fields == ("rho", "u", "T", "uy")
    assert kinetic.load_problem("fourier").primary_fields == kinetic.GasProblem.primary_fields


def test_a_steady_result_is_stored_with_valid_json(tmp_path):
    result = kinetic.solve("couette", 1, points=4)
    assert json.loads(result.attrs["problem"], parse_constant=pytest.fail)["t_final"] == "inf"
    for suffix in ("csv", "nc"):
        kinetic.save_result(result, tmp_path / f"steady.{suffix}")
    assert kinetic.open_result(tmp_path / "steady.nc").identical(result)
    kinetic.plot(result, tmp_path / "steady.png")
