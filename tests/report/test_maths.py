import re

import pytest
import sympy
from sympy import Symbol, symbols

from epilang.compiler.ir.build import build_model
from epilang.compiler.report.document import Equations
from epilang.compiler.report.typesetting.displays import Displays
from epilang.compiler.report.typesetting.maths import Printer
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import Notation, number

HEAD = "compartments:\nS = 1\nI = 1\nparameters:\nbeta = 1\ngamma = 1\nmu = 1\np = 1\nrate = 1\nflows:\nS -> I at "


@pytest.mark.parametrize(
    ("name", "tex"),
    [
        ("beta", r"\beta"),
        ("Lambda", r"\Lambda"),
        ("mu12", r"\mu_{12}"),
        ("S_h", "S_h"),
        ("betaH", r"\beta_H"),
        ("bW", "b_W"),
        ("beta_hv", r"\beta_{\mathrm{hv}}"),
        ("r1_alpha", r"r_{1,\alpha}"),
        ("mutation", r"\mathrm{mutation}"),
    ],
)
def test_names(name, tex):
    assert Notation([Symbol(name)])(Symbol(name)) == tex


def test_no_two_names_print_alike():
    names = symbols(
        "lambda lambda_ lambda__ Lambda mu1 mu_1 mu__1 _mu1 epsilon varepsilon betaH beta_H R0 R_0 R0_ é é_"
    )
    notation = Notation(names, Symbol("R0_"))
    assert len(set(map(notation, names))) == len(names)
    assert notation.letter("R", "W") == "W"
    assert notation.letter("W") == r"\tilde{W}"


@pytest.mark.parametrize(
    ("value", "tex"),
    [
        (2.597402, "2.597"),
        (123456.7, "123457"),
        (-0.0, "0"),
        (1.00002, "1.00002"),
        (0.999997, "0.999997"),
        (-2.5e-7, r"-2.5 \times 10^{-7}"),
        (1e9, "10^{9}"),
        (-1 - 2j, r"-1 \pm 2\,\mathrm{i}"),
    ],
)
def test_numbers(value, tex):
    assert number(value) == tex


@pytest.mark.parametrize(
    ("rate", "tex"),
    [
        ("I * S * beta / (S + I)", r"\frac{\beta S I}{S + I}"),
        ("S * (mu + gamma) * p", r"p (\gamma + \mu) S"),
        ("(1 - p) * rate * S", r"\mathrm{rate}\,(1 - p) S"),
        ("0.35 * S^2 - I / 3", r"0.35 S^2 - \frac{I}{3}"),
        ("3 * 2^p * S", r"3 \cdot 2^p S"),
        ("S * (beta + mu)^(1 / p)", r"(\beta + \mu)^{1/p} S"),
        ("S * exp(-mu * t)", r"S \exp(-\mu t)"),
    ],
)
def test_expressions(rate, tex):
    model = build_model(HEAD + rate)
    assert Printer(model)(model.flows[0].rate) == tex


def test_a_slash_keeps_its_denominator_together():
    beta, gamma, mu = symbols("beta gamma mu")
    tex = Printer(build_model(HEAD + "S"))
    assert tex(beta / (gamma * mu), flat=True) == r"\beta/(\gamma \mu)"
    assert tex(-beta / (gamma + mu) ** 2, flat=True) == r"-\beta/(\gamma + \mu)^2"


def evaluate(tex, known):
    """Reads back the TeX of a rational formula."""
    tex = (
        re.sub(r"\\(quad \{\}|left|right)", "", tex).replace(r"\times", "*").replace(r"\frac", "").replace("}{", ")/(")
    )
    tex = re.sub(r"([xA])_(\d|\{\d+\})", lambda m: f"({m[1]}{m[2].strip('{}')})", tex)
    return sympy.sympify(re.sub(r"\)\s*\(", ")*(", tex.replace("{", "(").replace("}", ")"))).xreplace(known)


def test_a_long_formula_is_broken_and_named_but_keeps_its_value():
    x = symbols("x1:61")
    value = sum(x[:40]) * x[0] / (sum(x[20:50]) * (x[1] + x[2] / sum(x[30:]))) - sympy.Mul(*x[:55]) / sympy.Mul(*x[55:])
    blocks = Displays(Printer(build_model(HEAD + "S"))).equations([("y", value)])
    rows = [row for block in blocks if isinstance(block, Equations) for row in block.rows]
    assert max(width(left + right) for left, right in rows) <= LINE
    definitions = re.findall(r"(y|A_\d) = ([^,.]*)", " ".join(f"{left} {right}" for left, right in rows))
    known = {name: sympy.Rational(k + 2, 31) for k, name in enumerate(x)}
    found = {Symbol(name.replace("_", "")): evaluate(tex, known) for name, tex in definitions}
    result = found[Symbol("y")]
    for _ in found:
        result = result.xreplace(found)
    assert len(found) > 1
    assert result == value.xreplace(known)
