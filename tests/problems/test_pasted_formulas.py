"""Formulas from papers and other languages: the right value, or the cause and the remedy."""

import json

import numpy as np
import pytest
import torch
from numpy import cos, cosh, exp, pi, sin, sqrt

import kinetic
from kinetic.errors import FormulaError
from kinetic.problems import Formula, jumps
from kinetic.problems.syntax import Call, parse

x = np.array([0.1, 0.25, 0.5, 0.8, 1.7])

PASTED = {
    "x² + x⁻¹ – 1.5×10⁻³": x**2 + 1 / x - 0.0015,
    "e⁻²ˣ + e^-x² + 2e^(-3*x)": exp(-2 * x) + exp(-(x**2)) + 2 * exp(-3 * x),
    "sin²(2πx) — ½cos(πx)": sin(2 * pi * x) ** 2 - cos(pi * x) / 2,
    "2(x+1) + (x)(x‑1) + x(1−x) + 2x": 4 * x + 2,
    "[1 + x]^2 ÷ √(2π) + √x": (1 + x) ** 2 / sqrt(2 * pi) + sqrt(x),
    "1 - 2|x - 1| + 1": 2 - 2 * abs(x - 1),
    "||x - 1| - 0.5| + exp(-3|x|)": abs(abs(x - 1) - 0.5) + exp(-3 * x),
    "(0.25 ≤ x ≤ 0.8)·(x ≠ 0.5)": [0, 1, 0, 1, 0],
    "（１\u3000＋\xa0ｘ\u200b）＊𝑥": (1 + x) * x,
    "log₁₀(x) + log_2(x)": np.log10(x) + np.log2(x),
    "ρ₀(x) = 1 + x;": 1 + x,
    "x > 0.2\tand x < 1": [0, 1, 1, 1, 0],
    "(x > 0.2) & (x < 1) == 0": [1, 0, 0, 0, 1],
    "f = @(x) 2.^x.*x.^2./(1.+x) + 1./x + 1.e1;": 2**x * x**2 / (1 + x) + 1 / x + 10,
    "x > 0.2 && x ~= 0.5 || x < 0": [0, 1, 0, 1, 1],
    "(x < 0.2) | (x > 1) | (x == 0.5)": [1, 0, 1, 0, 1],
    "1d-3*DEXP(-X**2.D0) + 1.5_dp*dsqrt(x)": 1e-3 * exp(-(x**2)) + 1.5 * sqrt(x),
    "merge(2., 3., x.gt.0.2.and.x.lt.1.and..not.x/=0.5)": [3, 3, 2, 3, 3],
    "MAX(x, 0.3, 1 - x)": [0.9, 0.75, 0.5, 0.8, 1.7],
    "E^(-x) Sin[2 Pi x] + If[x < 1, 1*^-2, 0]": exp(-x) * sin(2 * pi * x) + 0.01 * (x < 1),
    "x^2 (1 - x) UnitStep[x - 0.5]": x**2 * (1 - x) * (x >= 0.5),
    r"$\frac{1}{\sqrt{2\pi}}\,\mathrm{e}^{-x^2/2}$": exp(-(x**2) / 2) / sqrt(2 * pi),
    r"\left|x - 1\right| \cdot \log_{10}\left(x\right)": abs(x - 1) * np.log10(x),
    "\frac{x}{2}\times\tanh(x)": x / 2 * np.tanh(x),  # with its backslashes taken as escapes
    "sech(3x) + sinc(x)": 1 / cosh(3 * x) + sin(pi * x) / (pi * x),
    "sec(x) + 2csc(x) + 3cot(x)": 1 / cos(x) + (2 + 3 * cos(x)) / sin(x),
    "csch(x) + 2coth(x)": (1 + 2 * cosh(x)) / np.sinh(x),
    "heaviside(x - 0.5)": [0, 0, 0.5, 1, 1],
    "np.heaviside(x - 0.5, 0.2)": np.heaviside(x - 0.5, 0.2),
}


@pytest.mark.parametrize("text", PASTED, ids=range(len(PASTED)))
def test_one_meaning_is_read_and_stored(text):
    problem = kinetic.load_problem("transport-periodic").replace(
        domain={"x": [0.1, 2]}, initial={"f": text}
    )
    stored = kinetic.load_problem(json.loads(problem.to_json()))
    assert stored == problem
    for points in (x, torch.tensor(x)):
        np.testing.assert_allclose(stored.initial.f(x=points), PASTED[text], atol=1e-13)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1/2x", "1/2(x+1)", "x/2π", "1/2 x", "1/2|x|"], r"\(a/b\)\*c or a/\(b\*c\)"),
        (["e^2x", "e^-2(x+1)", "x^2t"], r"a\^b\*c or a\^\(b\*c\)"),
        (["√2x", "√x²"], "sqrt"),
        (["1e^-3", "1e^-3*x", "2E⁻³", "2e-x", "2e-3x"], "power of ten"),
        (["(x+1)2", "1 000", "1.5 x 10^3", "1½", "x½"], "no operator"),
        (["2.^3.^2", "x.^2.^3", "x²^3"], "power of a power"),
        (["(x>0) & x<1", "x>0 & (x<1)", "x<0 | x>1 | v>0", "!x>0"], "put brackets"),
        (["|2|x|-1|", "2||x|-1|", "|x"], r"abs\(\.\.\.\)"),
        (["0·5", "heaviside(x-0,5)", "max(0,5,x)", "1,05"], "point"),
        (["1.0_8", "0.5_4*x"], "Fortran kind"),
        (["sin⁻¹(x)", "tan^-1(x)"], "inverse"),
        (["sin x", r"\sin 2\pi x", "sinx", "cos2x"], "in brackets"),
        (["T(x)", "x[0]", "e(-x)"], "no function or array"),
        (["Sinc[x]"], r"sinc\(a/pi\)"),
        ([r"\sqrt[3]{x}", "∛x"], r"\^\(1/3\)"),
        (["x = 0.5"], "=="),
        (["1 + x\nx + 1"], "a line starts"),
        (["xt"], r"x\*t"),
        (["x³⁄₂"], "a power or a factor"),
        (["x2"], r"x\^2"),
        (["1 + х"], "cyrillic"),
        (["cos(30°)"], "pi/180"),
        (["step(x)", "H(x)", "heavyside(x)"], r"heaviside(\(|'\?)"),
        (["heaviside(" * 40 + "x" + ", 0)" * 40], "nested"),
    ],
    ids=lambda value: value[0][:12] if isinstance(value, list) else "",
)
def test_two_meanings_are_refused_with_the_remedy(texts, message):
    for text in texts:
        with pytest.raises(FormulaError, match=message):
            Formula(text)


@pytest.mark.parametrize("name", ["gamma", "step", "erfi", "sind", "asech", "lg", "exp2", "Si"])
def test_no_function_is_suggested_for_its_spelling(name):
    with pytest.raises(FormulaError, match=f"unknown function '{name}'") as caught:
        Formula(f"{name}(x)")
    assert "Did you mean" not in str(caught.value)


def test_trees_nest_as_in_python():
    assert parse("x and y and t") == Call("and", ("x", Call("and", ("y", "t"))))
    assert parse("x & y & t") == Call("and", (Call("and", ("x", "y")), "t"))
    assert parse("x ** -y * t") == Call("mul", (Call("pow", ("x", Call("neg", ("y",)))), "t"))
    assert parse("not x < y") == Call("not", (Call("lt", ("x", "y")),))


@pytest.mark.parametrize("text", ["heaviside(x - 0.3)", "heaviside(x - 0.3, 1)", "UnitStep[x-.3]"])
def test_the_jump_of_a_step_is_found(text):
    assert jumps([Formula(text)], "x", (0, 1)) == pytest.approx([0.3], abs=1e-12)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("name", "curvature"), [("sech", -1), ("sinc", -(pi**2) / 3)])
def test_sech_and_sinc_have_two_finite_derivatives(name, curvature, dtype):
    most = torch.finfo(dtype).max
    points = torch.tensor([0, 1e-30, -1e-5, 1e3, -1e20, most], dtype=dtype, requires_grad=True)
    value = Formula(f"{name}(x)")(x=points)
    (slope,) = torch.autograd.grad(value.sum(), points, create_graph=True)
    (second,) = torch.autograd.grad(slope.sum(), points)
    assert torch.stack([value, slope, second]).isfinite().all()
    np.testing.assert_allclose(value.detach(), [1, 1, 1, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(second[:3], curvature, rtol=1e-5)


def test_sinc_is_exact_across_the_end_of_its_series():
    points = np.linspace(-0.3, 0.3, 601)
    np.testing.assert_allclose(Formula("sinc(x)")(x=points), np.sinc(points), rtol=2e-15)
