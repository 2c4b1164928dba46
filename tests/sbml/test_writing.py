from xml.etree import ElementTree

import numpy as np
import pytest
from sbml.handmade import assert_close, converted, libsbml, simulate, solve

import epilang
from epilang._files import bundled
from epilang.compiler.ir.build import build_model, read_model
from epilang.compiler.sbml.writing import write_sbml

BASE = """
compartments:
  S = N - I
  I = 5
  V
parameters:
  N = 1000
  beta = 0.3
  half = beta / 2
  when = 2.3
flows:
  S -> I at (beta + half) * S * I / N * extra
  I -> S at 1/7 each
"""
PLAIN = BASE + "where:\n extra = 1\n"
MODELS = {
    "functions": BASE + "where:\n extra = if(t < 3 or not I < 900, 1, 0.5) + mod(-t, 4) / 9 + abs(floor(-t / 3)) / 9",
    "series": BASE + 'where:\n a = series "m.csv" linear\n b = series "m.csv" step\n extra = min(a, 2) * max(b, 0.6)',
    "in turn": PLAIN + "events:\n on when: beta = 2 * beta; I = I + 99 * half; move 2 * I from I to V; I = V / 9",
    "following": PLAIN + "events:\n on 1.2: beta = 0.5; when = 1\n on 2 * when: half = 0.1\n on 7.1: beta = 0.1",
    "periodic": PLAIN + "events:\n on 0, every 3.1: move S / 9 from S to V\n every 3.1: V = V / 2",
    "equality": PLAIN + "events:\n when I == 20: beta = 0.1\n when t == 8.2: I = 2",
    "stages": "compartments:\n E = 9 stages 3\n E_1, time\nflows:\n E -> time at 0.3 each\n time -> E_1 at 0.1 each",
}


def check(model, text_or_path, until, round_trip):
    xml, _ = write_sbml(model)
    document = libsbml.readSBMLFromString(xml)
    document.checkConsistency()
    errors = [document.getError(k) for k in range(document.getNumErrors())]
    assert document.getLevel() == 3 and [e.getMessage() for e in errors if e.isError() or e.isFatal()] == []
    times = np.linspace(0, until, 21)
    ours = epilang.load(text_or_path).compile().solve(times, engine="scipy").y.T
    for expected, (key, found) in zip(ours, simulate(xml, times).items(), strict=True):
        assert_close(found, expected, key)
    if round_trip:
        for expected, found in zip(ours, solve(converted(xml), times).y.T, strict=True):
            assert_close(found, expected)


@pytest.mark.parametrize("name", bundled())
def test_libroadrunner_runs_the_bundled_models(name):
    model = read_model(bundled()[name])
    check(model, name, float(model.until or 100), round_trip=name in ("sir", "malaria", "age_campaign"))


@pytest.mark.parametrize("name", MODELS)
def test_libroadrunner_and_the_round_trip_keep_the_curves(name, tmp_path):
    (tmp_path / "m.csv").write_text("time,m\n1,1\n3,2.5\n6.2,0.5\n")
    (path := tmp_path / "m.epi").write_text(MODELS[name])
    check(read_model(path), path, 10, round_trip=True)


def test_values_come_from_the_scenario_and_the_overrides():
    model = build_model(PLAIN + "scenario big:\n N = 2 * N\nscenario other:\n N = 9")
    xml, notes = write_sbml(model, "big", {"I": 7})
    assert [column[0] for column in simulate(xml, [0, 1]).values()] == [1993, 7, 0]
    assert notes == ["SBML has no place for the other scenarios"]


def test_a_member_can_be_set():
    model = build_model("groups:\n g = a, b\ncompartments:\n S[g] = 1\nflows:\n [g]: S[g] -> at 1 each")
    curves = simulate(write_sbml(model, None, {"S[b]": 7, "S": [2, 3]})[0], [0, 1])
    assert {key: column[0] for key, column in curves.items()} == {"S_a": 2, "S_b": 7}


def test_text_that_looks_like_an_entity_stays_text():
    words = "a &#1; &lt; <b> & c"
    root = ElementTree.fromstring(write_sbml(build_model(f'model "{words}"\ncite "{words}"\n{PLAIN}'))[0])
    assert root[0].get("name") == words and root.findtext(".//{*}p") == f"Source: {words}"


def test_a_parameter_without_a_value_stays_without():
    xml, notes = write_sbml(build_model(PLAIN.replace("beta = 0.3", 'beta "a <b> & c"')))
    assert "`beta`" in notes[0] and 'beta "a <b> & c"' in " ".join(converted(xml).split())
