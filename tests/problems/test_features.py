"""The finder of features: bounds against samples, places and integrals against closed forms."""

import math

import numpy as np
import pytest

from kinetic.problems import Formula, breakpoints, jumps
from kinetic.problems.features import find
from kinetic.problems.features.calculus import derivative
from kinetic.problems.features.integrals import integral
from kinetic.problems.features.intervals import bounds
from kinetic.problems.formula import evaluate
from kinetic.problems.syntax import ARITY

ARGUMENTS = {1: "x", 2: "x, y", 3: "x, y, y + 1"}
OPERATIONS = [f"{name}({ARGUMENTS[count]})" for name, count in ARITY.items() if count in ARGUMENTS]
OPERATIONS += [
    f"x {sign} y"
    for sign in ["+", "-", "*", "/", "%", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
]
OPERATIONS += ["-x", "not x", "x^2", "x^3", "x^-1", "x^-2", "x^0.5", "x^-1.5", "2^x", "x % 0.7"]
UNIT = {"x": (0, 1), "y": (0, 1), "t": (0, 1)}


def on_unit_box(text):
    formula = Formula(text)
    return find(formula, {name: UNIT[name] for name in sorted(formula.variables)})


@pytest.mark.parametrize("text", OPERATIONS)
def test_bounds_hold_every_sample_and_close_in_on_a_point(text):
    tree, random = Formula(text).tree, np.random.default_rng(0)
    low = random.normal(0, 2, (2, 2000)).round(1)  # so that ends fall on 0 and on poles too
    high = low + 10 ** random.uniform(-3, 1, low.shape)
    least, most = bounds(tree, dict(zip("xy", zip(low, high, strict=True), strict=True)))
    x, y = low[:, None] + (high - low)[:, None] * random.random((2, 50, 2000))
    values = evaluate(tree, {"x": x, "y": y})
    slack = 1e-12 * (1 + np.abs(values))
    with np.errstate(invalid="ignore"):
        held = (least - slack <= values) & (values <= most + slack)
    assert held[np.isfinite(values)].all()

    x, y = np.abs(x[0]), y[0]
    values = evaluate(tree, {"x": x, "y": y})
    for end in bounds(tree, {"x": (x, x + 1e-13), "y": (y, y + 1e-13)}):
        sound = np.isfinite(values)
        np.testing.assert_allclose(end[sound], values[sound], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("text", OPERATIONS)
@pytest.mark.parametrize("name", "xy")
def test_derivatives_agree_with_differences(text, name):
    tree = Formula(text).tree
    at = {"x": np.array([0.31, 0.83, 1.57, -0.62]), "y": np.array([0.74, -0.29, 1.13, 0.45])}
    after, before = (evaluate(tree, at | {name: at[name] + step}) for step in (1e-7, -1e-7))
    wanted = (after - before) / 2e-7
    found = evaluate(derivative(tree, name), at)
    sound = np.isfinite(wanted)
    assert sound.any()
    np.testing.assert_allclose(found[sound], wanted[sound], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "abs(x - 0.3) < 1e-6",
        "(x - 0.3)^2 < 1e-12",
        "x*x - 0.6*x + 0.09 < 1e-12",
        "exp(-((x - 0.3)/1e-6)^2) > exp(-1)",
        "(x + 0.700001) % 1 < 2e-6",
        "sign(x - 0.299999) - sign(x - 0.300001)",
    ],
)
def test_both_edges_of_a_thin_pulse_are_found_however_it_is_written(text):
    assert jumps([Formula(text)], "x", (0, 1)) == pytest.approx([0.299999, 0.300001], abs=1e-10)


def test_a_comb_finer_than_any_sample_has_all_its_breaks():
    found = breakpoints([Formula("sin(10000*pi*x) > 0")], "x", (0, 1))
    np.testing.assert_allclose(found, np.arange(1, 10000) / 10000, atol=1e-13)


def test_a_jump_counts_beside_the_variation_and_not_the_background():
    assert jumps([Formula("1 + 1e-8*(x > 0.4)")], "x", (0, 1)) == [0.4]
    assert jumps([Formula("1 + max(0, x - 0.4)^0.5")], "x", (0, 1)) == []


ROOT_PI = math.sqrt(math.pi)
# A formula in its centre a, b and width w, and its integral over the unit box.
SHAPES = {
    "where(abs(x - {a}) < {w}, 1, 0)": lambda w: 2 * w,
    "max(0, 1 - abs(x - {a})/{w})": lambda w: w,
    "exp(-((x - {a})/{w})^2)": lambda w: ROOT_PI * w,
    "exp(-abs(x - {a})/{w})": lambda w: 2 * w,
    "1/cosh((x - {a})/{w})^2": lambda w: 2 * w,
    "1/(1 + ((x - {a})/{w})^2)^3": lambda w: 3 * math.pi / 8 * w,
    "tanh((x - {a})/{w} + 2) - tanh((x - {a})/{w} - 2)": lambda w: 8 * w,
    "sin(2*pi*x) + exp(-((x - {a})/{w})^2)": lambda w: ROOT_PI * w,
    "exp(-((x - {a})^2 + (y - {b})^2)/{w}^2)": lambda w: math.pi * w**2,
    "((x - {a})*(y - {b})/{w}^2)^2*exp(-((x - {a})^2 + (y - {b})^2)/{w}^2)": (
        lambda w: math.pi / 4 * w**2
    ),
    "hypot(x - {a}, y - {b}) < {w}": lambda w: math.pi * w**2,
    "(x - {a} > abs(y - {b})) & (x + 0.0*y < {a} + {w})": lambda w: w**2,
    "(abs(x - {a}) < {w})*exp(-((y - {b})/{w})^2)*(abs(t - {a}) < {w})": (
        lambda w: 4 * ROOT_PI * w**3
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_integral_of_a_narrow_feature_anywhere(shape, seed):
    random = np.random.default_rng([seed, len(shape)])
    (a, b), w = random.uniform(0.03, 0.97, 2), 10.0 ** random.uniform(-6, -3)
    features = on_unit_box(shape.format(a=a, b=b, w=w))
    found = integral(features)
    assert found.value == pytest.approx(
        SHAPES[shape](w), rel=2e-3 if "abs(y" not in shape else 2e-2, abs=0
    )
    assert found.lost < 1e-3 * found.size
    assert all(w / 8 < along.narrowest.width < 8 * w for along in features.along.values())


@pytest.mark.parametrize(
    "text",
    ["abs(x - t) < 1e-5", "exp(-((x - t)/1e-5)^2)", "abs(hypot(x - 0.5, y - 0.5) - 0.3) < 1e-5"],
)
def test_a_thin_feature_that_no_knots_can_follow_is_owned_up_to(text):
    found = integral(on_unit_box(text))
    assert found.lost > 0.3 * found.size > 0


@pytest.mark.parametrize(
    "text", ["sin(6*x)*cos(4*y)", "x < t", "hypot(x - 0.5, y - 0.5) < 0.3", "sin(x)^2 + cos(x)^2"]
)
def test_wide_features_need_no_knots(text):
    features = on_unit_box(text)
    assert all(not len(a.knots) and a.narrowest.width > 1e-2 for a in features.along.values())
    assert integral(features).lost < 1e-5
