"""The `epi` command, as a user calls it."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import epilang
from epilang._files import bundled


def rows(text):
    return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(io.StringIO(text))]


def test_build_writes_a_solver_that_runs_without_epilang(epi):
    status, out, _ = epi("build", "sir", "-o", "out")
    assert status == 0 and "R0" in out
    assert {path.name for path in Path("out").iterdir()} == {"sir.py", "sir.md", "sir.tex", "sir_figures"}
    block = "import sys, runpy; sys.modules.update(epilang=None, sympy=None);"
    block += "runpy.run_path('out/sir.py', run_name='__main__')"
    run = subprocess.run([sys.executable, "-c", block, "--until", "1000"], capture_output=True, text=True, check=True)
    assert rows(run.stdout)[-1]["S"] == pytest.approx(59.448, abs=1e-3)


@pytest.mark.parametrize("name", bundled())
def test_bundled_models_are_clean_and_their_claims_hold(epi, name):
    status, out, _ = epi("check", name, "--json")
    (result,) = json.loads(out)["models"]
    assert status == 0 and result["claims"] and all(claim["holds"] for claim in result["claims"])
    # Rahman's births truly go on when nobody is susceptible.
    assert name == "sir_vertical" or result["diagnostics"] == []


@pytest.mark.parametrize(
    ("name", "right", "wrong", "shown"),
    [("seie", "1.5625", "1.29", "1.5625"), ("seir_demography", "0.636", "0.35", "0.63616")],
)
def test_check_rejects_a_wrong_number_and_prints_the_right_one(epi, name, right, wrong, shown):
    Path("paper.epi").write_text(bundled()[name].read_text().replace(f"R0 = {right}", f"R0 = {wrong}"))
    status, _, err = epi("check", "paper.epi")
    assert status == 1 and "E101" in err and shown in err


def test_check_goes_on_after_a_bad_file(epi):
    Path("bad.epi").write_text("compartments:\n S, I = 1\nparameters:\n gamma = 1\nflows:\n I -> S at gama * I\n")
    status, out, err = epi("check", "bad.epi", "missing.epi", "sir")
    assert status == 1 and "bad.epi:6:12" in err and "`gamma`" in err
    assert out.splitlines()[-1].startswith("sir: ok")


def test_run_takes_a_scenario_and_overrides(epi):
    status, out, _ = epi(
        "run", "sir", "--scenario", "distancing", "--set", "β=0", "--set", "I=50", "--until", "2 weeks", "--points", "3"
    )
    assert status == 0
    assert [(row["time"], round(row["I"], 3)) for row in rows(out)] == [(0, 50), (7, 24.829), (14, 12.33)]


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF"), ("a.csv", b"time,")]
)
def test_run_writes_the_format_that_is_named(epi, name, start):
    assert epi("run", "sis", "-o", name)[0] == 0
    assert Path(name).read_bytes().startswith(start)


def test_analyze_takes_overrides(epi):
    found = json.loads(epi("analyze", "sis", "--json", "--set", "gamma=1/20")[1])
    assert found["r0"]["value"] == pytest.approx(6) and found["parameters"] == {"beta": 0.3, "gamma": 0.05}
    assert "R0 = beta / gamma" in epi("analyze", "sis")[1]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run", "sir", "--set", "Inf=3"], 1, "did you mean `I`"),
        (["run", "sir", "--set", "beta=-1"], 1, "outside its range"),
        (["run", "sir", "--scenario", "distance"], 1, "did you mean `distancing`"),
        (["run", "sir", "--until", "0"], 1, "after 0"),
        (["run", "sirr"], 1, "did you mean `sir`"),
        (["run", "."], 1, "is a folder"),
        (["run", "sir", "--set", "beta"], 2, "NAME=VALUE"),
        (["run", "sir", "--points", "1"], 2, "whole number"),
        (["report", "sir", "-o", "sir.doc"], 2, ".md, .tex"),
        (["explain", "E999"], 2, "no diagnostic"),
        (["new", "nothing"], 1, "seirc"),
        ([], 2, "usage"),
    ],
)
def test_faults_get_a_message_and_a_status(epi, arguments, status, message):
    found = epi(*arguments)
    assert found[:2] == (status, "") and message in found[2]


def test_new_and_explain_list_what_there_is(epi):
    assert [line.split()[0] for line in epi("new")[1].splitlines()] == list(bundled())
    assert "E101" in epi("explain")[1] and "/ N" in epi("explain", "w101")[1]


def test_the_python_api():
    model = epilang.load("sir")
    assert str(model.r0) == "beta/gamma" and str(model.odes["R"]) == "I*gamma" and model.jacobian.shape == (3, 3)
    assert model.analyze("distancing", {"gamma": 0.05}).r0 == pytest.approx(3)
    assert model.compile("solver.py").r0({"beta": 0.5}) == pytest.approx(5) and Path("solver.py").is_file()
    model.report("paper/sir.tex")
    assert r"\begin{document}" in Path("paper/sir.tex").read_text(encoding="utf-8")
    with pytest.raises(epilang.ModelError) as failure:
        epilang.parse("flows:\n  S -> I at beta\n")
    assert failure.value.diagnostics[0].line in (1, 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda model: model.analyze({"beta": 1}), TypeError, "give values as parameters="),
        (lambda model: model.analyze(parameters=[1, 2]), TypeError, "maps names to values"),
        (lambda model: model.analyze(parameters={"beta": model.r0}), epilang.ModelError, "not the formula"),
        (lambda model: epilang.parse(Path("sir.epi")), TypeError, "`load` reads a file"),
        (lambda model: epilang.load("compartments:\n  S = 1"), epilang.ModelError, "`parse` reads"),
    ],
)
def test_the_api_names_a_wrong_argument(call, error, message):
    with pytest.raises(error, match=message):
        call(epilang.load("sir"))


def test_values_may_come_as_a_series_or_by_symbol():
    import pandas
    import sympy

    for given in (pandas.Series({"beta": 0.5, "gamma": 0.25}), {sympy.Symbol("beta"): 0.5, "gamma": 0.25}):
        assert epilang.load("sir").analyze(parameters=given).r0 == pytest.approx(2, rel=0.02)
