"""The one test for a jump where the ends of a periodic axis meet."""

import pytest

from kinetic.problems import Formula
from kinetic.problems.features import find, torn


def is_torn(text, x=(0, 1)):
    return torn(find(Formula(text), {"x": x, "y": (0, 1), "t": (0, 1)}), "x")


@pytest.mark.parametrize(
    "text",
    [
        "x",
        "1 + 1e-10*x",
        "1e-30*sin(3*x)",
        "x % 1",
        "(x > 0)*(x < 0.5)",
        "sin(2*pi*x) + 1e-4*x",
        "x*sin(2*pi*y)*t",
        "x*(abs(y - 0.3) < 1e-4)",
        "0.1*x + 1e6*(abs(x - 0.3) < 1e-6)",
    ],
)
def test_a_jump_is_seen(text):
    assert is_torn(text)


@pytest.mark.parametrize(
    "text",
    [
        "2",
        "y",
        "sin(2*pi*x)",
        "1e8 + sin(2*pi*x)",
        "1 + 1e-12*sin(2*pi*x)",
        "sin(2000*pi*x)*y",
        "sqrt(x)*(1 - x)",
        "x < 1",
        "exp(-((x - 0.1)/1e-3)**2)",
        "exp(-200*(x - 0.4)**2)",
    ],
)
def test_round_off_tails_and_cusps_are_no_jump(text):
    assert not is_torn(text)


def test_far_from_the_origin():
    assert not is_torn("sin(2*pi*x)", (1e6, 1e6 + 1))
    assert is_torn("sin(pi*x/2)", (1e6, 1e6 + 1))
