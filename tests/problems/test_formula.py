import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from kinetic.errors import FormulaError
from kinetic.problems import Formula, breakpoints, jumps
from kinetic.problems.syntax import ARITY, MAX_DEPTH, MAX_LENGTH, Call

seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)
X = np.linspace(-1.3, 1.7, 11)


def lifted(template, function):
    """A strategy step that combines (text, values) pairs."""
    return lambda parts: (template.format(*(p[0] for p in parts)), function(*(p[1] for p in parts)))


UNARY = {
    "sin({})": np.sin,
    "np.cos({})": np.cos,
    "tanh({})": np.tanh,
    "arctan({})": np.arctan,
    "abs({})": np.abs,
    "(-{})": np.negative,
    "({})^2": np.square,
    "erf({})": special.erf,
    "exp(-({})**2)": lambda a: np.exp(-(a**2)),
    "sqrt(1 + abs({}))": lambda a: np.sqrt(1 + np.abs(a)),
}
BINARY = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "({} / (2 + sin({})))": lambda a, b: a / (2 + np.sin(b)),
    "max({}, {})": np.maximum,
    "where(-0.5 < x <= 0.6, {}, {})": lambda a, b: np.where((X > -0.5) & (X <= 0.6), a, b),
}
leaves = st.sampled_from(
    [("x", X), ("pi", math.pi + 0 * X), ("2", 2 + 0 * X), ("0.25", 0.25 + 0 * X)]
)
expressions = st.recursive(
    leaves,
    lambda inner: st.one_of(
        *(st.tuples(inner).map(lifted(*item)) for item in UNARY.items()),
        *(st.tuples(inner, inner).map(lifted(*item)) for item in BINARY.items()),
    ),
    max_leaves=8,
)


@seeded
@given(expressions)
def test_agrees_with_numpy_on_arrays_and_tensors(case):
    text, expected = case
    np.testing.assert_allclose(Formula(text)(x=X), expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(Formula(text)(x=torch.tensor(X)), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ARITY)
def test_every_function_is_the_same_on_tensors(name):
    arguments = ["x + 1" if name == "acosh" else "x", "0.3", "0.6"][: ARITY[name]]
    formula, x = Formula(f"{name}({', '.join(arguments)})"), np.linspace(0.1, 0.9, 5)
    assert np.isfinite(formula(x=x)).all()
    np.testing.assert_allclose(formula(x=torch.tensor(x)), formula(x=x), rtol=1e-12)


def test_is_differentiable():
    x = torch.tensor(X, requires_grad=True)
    (slope,) = torch.autograd.grad(Formula("x^3 * sin(x)")(x=x).sum(), x)
    np.testing.assert_allclose(slope, 3 * X**2 * np.sin(X) + X**3 * np.cos(X), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2*3^2", 18), ("2^3^2", 512), ("(1 < 2) + (2 < 3)", 2), ("1 if 0 else 7", 7)],
)
def test_precedence(text, value):
    assert Formula(text).constant == value


FRAGMENTS = (
    "__import__ open eval exec os np . ( ) [ ] , ' lambda : x sin 1 __class__ * if for in = { }"
)


def operations(tree):
    return (
        {tree.operation}.union(*map(operations, tree.arguments))
        if isinstance(tree, Call)
        else set()
    )


@seeded
@given(st.lists(st.sampled_from([*FRAGMENTS.split(), " "]), max_size=10).map("".join) | st.text())
def test_any_text_is_refused_or_holds_only_listed_operations(text):
    arithmetic = "add sub mul div pow mod neg lt le gt ge eq ne and or not"
    try:
        formula = Formula(text)
    except FormulaError:
        return
    assert operations(formula.tree) <= {*ARITY, *arithmetic.split()}


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "__import__('pathlib').Path('ran').touch()",
        "np.save('ran', x)",
        "(lambda: open('ran', 'w'))()",
        "[open('ran', 'w') for x in (1,)]",
        "f\"{open('ran', 'w')}\"",
        "x.__class__",
        "sin(x, out=x)",
        "(y := 1)",
        "1j",
    ],
)
def test_nothing_outside_the_list_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FormulaError):
        Formula(text)(x=X)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9**9**9**9", "not finite"),
        ("1" + "0" * 400, "too large"),
        ("x+" * MAX_LENGTH + "x", "limit"),
        ("sin(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "nested"),
        ("(" * 900 + "x" + ")" * 900, "nested"),
        ("-" * 1900 + "x", "nested"),
        ("1/2x", "products"),
        ("0,5", "decimals"),
        ("sine(x)", "Did you mean 'sin'"),
        ("x > 0 & x < 1", "brackets"),
    ],
)
def test_errors_name_the_cause(text, cause):
    with pytest.raises(FormulaError, match=cause):
        Formula(text)


def test_finds_jumps_and_tells_them_from_kinks():
    formulas = [Formula("where(x^2 < 0.5, 1, 0)"), Formula("abs(x - 0.1)"), Formula("tanh(99*x)")]
    assert breakpoints(formulas, "x", (0, 1)) == pytest.approx([0.1, 0.5**0.5], abs=1e-12)
    assert jumps(formulas, "x", (0, 1)) == pytest.approx([0.5**0.5], abs=1e-12)
