"""What the report says about the theorems."""

import re

import pytest
import textbook

import epilang


def markdown(model, tmp_path):
    model.report(tmp_path / "report.md")
    return (tmp_path / "report.md").read_text(encoding="utf-8").replace("$`", "").replace("`$", "")


def test_the_lyapunov_function_of_seir_has_the_published_brackets(tmp_path):
    text = markdown(epilang.load("seir_demography"), tmp_path)
    assert r"\lambda S^* \Bigl(2 - \frac{S^*}{S} - \frac{S}{S^*}\Bigr) + \beta S^* I^* \Bigl(3 - " in text
    assert "S = S^*; I = I^*, from S' = 0; E = E^*" in text
    assert text.count("**Theorem ") == text.count("*Proof.*") == 8


def test_a_false_theorem_gets_a_counterexample_and_no_proof(tmp_path):
    text = markdown(epilang.load("seirc"), tmp_path)
    section = text[text.index("### Global stability of the endemic state") :].split("\n## ")[0]
    assert "not true in general" in section and "*Proof.*" not in section
    assert re.search(r"unstable: it has the eigenvalues 0\.\d+ \\pm", text)


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("SEIRS", "It was not proved that wherever an endemic equilibrium exists"),
        ("SVIRS", "The bifurcation is backward if"),
        ("saturated SIRS", "By Dulac's criterion"),
        ("SIRS", "(R - R^*)^2"),
    ],
)
def test_each_outcome_is_put_into_words(name, phrase, tmp_path):
    assert phrase in markdown(epilang.parse(textbook.MODELS[name]), tmp_path)


def test_a_theorem_with_several_conditions_claims_only_what_each_gives(tmp_path):
    text = markdown(epilang.parse(textbook.MODELS["saturated treatment"]), tmp_path)
    statement = text.partition("### Existence and uniqueness")[2].partition("*Proof.*")[0]
    assert ", or that " in statement and "and none if" in statement
    assert "The nonlinear terms become" in text and r"\ge 0, by the relations above and the hypothesis." in text
