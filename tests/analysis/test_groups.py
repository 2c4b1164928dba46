"""The analysis of models with groups, written out and in numbers."""

import numpy as np
import pytest
import reference

import epilang
from epilang.compiler.analysis.networks import grouped

AGES = """
groups:
  age = {groups}
compartments:
  S[age] = {sizes}
  I[age] = 1e-6
  R[age] = 0
parameters:
  q = 0.05
  gamma = 0.2
  C[age, age] = {matrix}
  {parameters}
where:
  N[a in age] = S[a] + I[a] + R[a]
flows:
  infection[a in age]: S[a] -> I[a] at q * S[a] * sum(C[a, b] * I[b] / N[b] for b in age)
  recovery[a in age]: I[a] -> R[a] at gamma each
  {flows}
"""
VITAL = {
    "parameters": "mu = 0.01",
    "flows": "birth[a in age]: -> S[a] at mu * N[a]\n  death[a in age]: S[a], I[a], R[a] -> at mu each",
}


def ages(groups="child, adult", sizes="1000, 3000", matrix="[2, 6], [2, 4]", parameters="", flows=""):
    return epilang.parse(AGES.format(groups=groups, sizes=sizes, matrix=matrix, parameters=parameters, flows=flows))


def test_two_groups_have_a_formula_and_shares():
    r0 = ages().analyze().to_dict()["r0"]
    assert r0["value"] == pytest.approx(0.25 * (3 + 13**0.5))
    assert "sqrt" in r0["formula"] and "C[child,adult]" in r0["formula"].replace(", ", ",")
    # The leading eigenvector of [[2, 2], [6, 4]].
    assert r0["shares"] == pytest.approx({"child": 2 / (3 + 13**0.5), "adult": 1 - 2 / (3 + 13**0.5)})


def test_a_member_or_a_whole_array_can_be_set():
    model = ages()
    assert model.analyze(parameters={"C": [[4, 0], [0, 1]]}).r0 == pytest.approx(1)
    assert model.analyze(parameters={"C[child,adult]": 0}).r0 == pytest.approx(1)
    assert model.analyze(parameters={"C": 1}).r0 == pytest.approx(0.5)


def test_numbers_agree_with_symbols(monkeypatch):
    exact = ages(**VITAL).analyze().to_dict()
    monkeypatch.setattr(grouped, "is_small", lambda model: False)
    found = ages(**VITAL).analyze().to_dict()
    assert found["r0"]["formula"] is None and found["r0"]["value"] == pytest.approx(exact["r0"]["value"], rel=1e-8)
    assert found["r0"]["sensitivity"] == pytest.approx({"q": 1, "C": 1, "gamma": -20 / 21, "mu": -1 / 21}, abs=1e-5)
    assert len(found["equilibria"]) == len(exact["equilibria"]) == 2
    for mine, theirs in zip(found["equilibria"], exact["equilibria"], strict=True):
        assert (mine["kind"], mine["stability"]) == (theirs["kind"], theirs["stability"])
        assert mine["point"] == pytest.approx(theirs["point"], rel=1e-8)
        assert np.array(mine["eigenvalues"]) == pytest.approx(np.array(theirs["eigenvalues"]), abs=1e-7)


def test_equal_groups_are_plain_sir():
    found = ages("1..40", "25", "0.3", **VITAL).analyze()
    r0 = 0.05 * 12 / 0.21
    assert found.r0 == pytest.approx(r0, rel=1e-8)
    free, endemic = found.equilibria
    assert (free["stability"], endemic["stability"]) == ("unstable", "stable")
    assert endemic["point"]["S[7]"] == pytest.approx(25 / r0, rel=1e-6)
    assert free["eigenvalues"][0] == pytest.approx([0.6 - 0.21, 0])


def test_ageing_settles_before_r0_is_taken():
    flows = "-> S[1] at 10\n" + "".join(
        f"[k in 1..19]: {x}[k] -> {x}[k + 1] at mu each\n{x}[20] -> at mu each\n" for x in "SIR"
    )
    found = ages("1..20", "1", "1", "mu = 0.01", flows.replace("[k in", "ageing[k in")).analyze()
    V = 0.21 * np.eye(20) - 0.01 * np.eye(20, k=-1)
    assert found.equilibria[0]["point"]["S[20]"] == pytest.approx(1000)
    assert found.r0 == pytest.approx(
        abs(np.linalg.eigvals(0.05 * np.ones((20, 20)) @ np.linalg.inv(V))).max(), rel=1e-7
    )


@reference.needs_shared
def test_the_uk_matrix(tmp_path):
    for name in ("population_uk_2020.csv", "contacts_uk_prem2021.csv"):
        (tmp_path / name).write_bytes((reference.SHARED / "reference" / "data" / name).read_bytes())
    population = 'csv "population_uk_2020.csv"'
    text = AGES.format(
        groups=population, sizes=population, matrix='csv "contacts_uk_prem2021.csv"', parameters="", flows=""
    )
    (tmp_path / "uk.epi").write_text(text)
    model = epilang.load(tmp_path / "uk.epi")
    found = model.analyze()
    assert model.warnings == () and found.r0 == pytest.approx(14.38089 * 0.05 / 0.2, rel=1e-6)
    assert found.theorems["endemic_unique"] is None and "75+" in found.to_dict()["r0"]["shares"]


@pytest.mark.parametrize(
    "mixing", ["sum(I[b] / N[b] for b in age) / 8", "sum(I[b] for b in age) / sum(N[b] for b in age)"]
)
def test_mixing_without_a_matrix(mixing):
    text = AGES.format(groups="1..8", sizes="100", matrix="1", parameters="", flows="")
    text = text.replace("C[age, age] = 1", "").replace("sum(C[a, b] * I[b] / N[b] for b in age)", mixing)
    assert epilang.parse(text).analyze().r0 == pytest.approx(0.25)
