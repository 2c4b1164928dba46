"""Reports of models with groups, stages, events, series and dates."""

from datetime import date, timedelta
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
import sympy

from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.ir.build import build_model, read_model
from epilang.compiler.ir.expand import expand, size, written_out
from epilang.compiler.ir.values import resolve
from epilang.compiler.report.clock import date_ticks, occasions
from epilang.compiler.report.families import by_group, totals
from epilang.compiler.report.figures.plots import trajectory
from epilang.compiler.report.findings import findings
from epilang.compiler.report.formats.markdown import Markdown
from epilang.compiler.report.horizon import horizon
from epilang.compiler.report.render import compose, publish
from epilang.compiler.report.typesetting.indexed import Indexed, Only
from epilang.compiler.report.typesetting.notation import Notation

AGEING = """time day
groups:
  k = 1..3
  kind = "<5 & x_1", "75+ 50% $é"
compartments:
  S[k, kind] = 100
  I[k, kind] = 1
parameters:
  beta[j in k] = 0.001 * j
  gamma = 0.2
  alpha = 0.001
flows:
  birth[s in kind]: -> S[1, s] at 0.1
  infection[i in k, s in kind]: S[i, s] -> I[i, s] at S[i, s] * sum(sum(beta[j] * I[j, r] for r in kind) for j in k)
  recovery[j in k, r in kind]: I[j, r] -> S[j, r] at gamma * I[j, r] / (1 + sum(I[i, r] for i in k) / 1000)
  ageing[i in 1..2, s in kind]: S[i, s] -> S[i + 1, s] at alpha each
  change[i in k, s in kind, r in kind]: S[i, s] -> S[i, r] at alpha * i each
  death[s in kind]: S[3, s], I[3, s] -> at alpha each
"""
LARGE = """groups:
  k = 1..30
  sex = female, male
compartments:
  S[k, sex] = 100
  I[k, sex] = 1
parameters:
  beta = 0.005
  alpha = 0.4
flows:
  birth[s in sex]: -> S[1, s] at 40
  infection[i in k, s in sex]: S[i, s] -> I[i, s] at beta * S[i, s] * sum(sum(I[j, r] for r in sex) for j in k)
  recovery[i in k, s in sex]: I[i, s] -> S[i, s] at 10 each
  ageing[i in 1..29, s in sex]: S[i, s] -> S[i + 1, s] at alpha each
  ageing_ill[i in 1..29, s in sex]: I[i, s] -> I[i + 1, s] at alpha each
  death[s in sex]: S[30, s], I[30, s] -> at alpha each
"""
STAGED = """time day
start 2020-01-01
compartments:
  S = 990
  E = 0 stages 6
  I = 10
parameters:
  beta = 0.5
  mu = 0.001
where:
  m = series "m.csv" step
flows:
  S -> E at beta * m * S * I / 1000
  E -> I at 0.25 each
  E -> at mu each
  I -> at 0.2 each
events:
  when I > 50: beta = beta / 2
  on 2020-01-31, every 200: move S / 10 from S to I
"""


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    (folder / "m.csv").write_text("date,m\n2020-01-01,1\n2020-02-15,0.4\n")
    texts = {"staged": STAGED, "large": LARGE}

    @cache
    def analysed(name):
        path = folder / "m.epi" if name in texts else files("epilang.models") / f"{name}.epi"
        if name in texts:
            path.write_text(texts[name], "utf-8")
        return analyze(read_model(path), all_scenarios=True)

    return analysed


def solvers(found):
    """Stand-ins for the solution and the effective reproduction number."""
    shape = np.arange(1, size(found.model) + 1)
    return lambda _, t: np.outer(1 + t / t[-1], shape), lambda _, t: 2 - t / t[-1]


def test_indexed_equations_are_those_of_every_member():
    model = build_model(AGEING)
    expected, indexed = expand(model).equations, Indexed(model)
    point = {name: sympy.prime(k + 1) for k, name in enumerate(expand(model).names)}
    for left, right, _ in indexed.equations():
        for place in ((age, kind) for age in (1, 2, 3) for kind in (0, 1)):
            bound = dict(zip(left.subscripts, map(sympy.Integer, place), strict=True))
            present = right.xreplace({only: int(bool(only.args[0].xreplace(bound))) for only in right.atoms(Only)})
            found = written_out(model, present, bound) - expected[written_out(model, left, bound)]
            assert found.xreplace(point) == 0


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        (
            "age_campaign",
            [
                r"q m S_a \sum_{b \in \text{age}} \frac{C_{a,b} I_b}{N_b}",
                "| adult | 2 | 8 | 1 |",
                r"At $`t = 51`$ (2020-03-23): set $`m`$ to",
                r"from $`S_{\text{senior}}`$ to $`V_{\text{senior}}`$",
                "frozen at $`t = 0`$ (2020-02-01), before any event",
                "no equilibria or theorems are sought",
                "effective.svg",
                "groups-1.svg",
                "array-1.svg",
            ],
        ),
        ("measles", ["Wang and Zhao (2008)", r"\mathcal{R}_0(0) =", "| baseline | 16.94 | 16.99 |"]),
        ("staged", ["E_{k-1}", "m(t)", "Each time that", "and then every 200 days", "series-1.svg"]),
        ("large", [r"\alpha S_{i-1,s} \mathbf{1}_{i \geq 2}", "the total of a family", "groups-2.svg"]),
    ],
)
def test_the_report_says_and_compiles(name, phrases, analysis, pdflatex):
    simulate, effective = solvers(analysis(name))
    text = Markdown(compose(analysis(name), simulate, effective), "figures").write()
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert ("**Theorem" in text) == (name == "measles")
    assert pdflatex(publish(compose(analysis(name), simulate, effective), name, ["tex"])) == []


def test_a_failed_effective_number_is_explained(analysis):
    def fail(values, times):
        raise ValueError("V is singular")

    text = Markdown(compose(analysis("staged"), solvers(analysis("staged"))[0], fail), "figures").write()
    assert "is not drawn at the baseline values: V is singular." in text
    assert "effective.svg" not in text


def test_findings_of_the_bundled_models(analysis):
    # With reciprocal contacts, the new infections are the leading eigenvector of the transposed matrix.
    roots, vectors = map(np.real, np.linalg.eig(np.array([[8, 6, 1], [2, 8, 1], [1, 3, 3]]).T))
    leading = vectors[:, roots.argmax()]
    text = " ".join(findings(analysis("age_campaign")))
    assert f"R0 is {0.04 * 5 * roots.max():.4g}" in text
    assert f"adult has the largest share of new infections, {100 * leading[1] / leading.sum():.3g}%" in text
    assert "periodic basic reproduction number R0 is 16.94" in findings(analysis("measles"))[1]


def test_totals_by_family_and_by_group():
    model = build_model(AGEING)
    y = np.arange(12.0)[None, :]
    for form in (model, expand(model)):
        assert {name.name: total.tolist() for name, total in totals(form, y).items()} == {"S": [15], "I": [51]}
        assert trajectory(form, np.array([0.0, 1.0]), np.vstack([y, y]), "svg").startswith(b"<?xml")
    found = {index.group.name: x.tolist() for index, x in by_group(model, [sympy.Symbol("I")], y).items()}
    assert found == {"k": [[13, 17, 21]], "kind": [[24, 27]]}


def test_members_never_print_alike():
    names = ["S[1]", "S1", "S_1", "S[a]", "S_a", "S_a[b]", "S[a,b]", "S[a b]", "S[$]", "S[[U+0024]]"]
    notation = Notation(map(sympy.Symbol, names))
    assert len({notation(sympy.Symbol(name)) for name in names}) == len(names)


def test_the_horizon_covers_events_and_they_are_marked(analysis):
    model = analysis("staged").model
    assert horizon(model, resolve(model)) == 1000
    assert occasions(model, resolve(model), 500) == [30, 230, 430]


@pytest.mark.parametrize("end", [3, 40, 100, 366, 9000])
def test_dates_stand_at_their_times(end, analysis):
    ticks = date_ticks(analysis("staged").model, 0, end, 4)
    assert 2 <= len(ticks) <= 4
    for time, label in ticks.items():
        assert 0 <= time <= end
        assert date.fromisoformat((label + "-01-01")[:10]) == date(2020, 1, 1) + timedelta(time)
