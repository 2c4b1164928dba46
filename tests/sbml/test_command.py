import sys

import pytest
from sbml.handmade import sbml

from epilang._cli import main

GOOD = sbml(reactions=["A -> B; 0.3 * A"])
NAME = "<ci> A </ci>"
DOUBLING = {"f0": "lambda(x, x + sin(x))"} | {f"f{k + 1}": f"lambda(x, f{k}(f{k}(x)))" for k in range(60)}
PACKAGE = 'xmlns:qual="http://www.sbml.org/sbml/level3/version1/qual/version1" qual:required="true" level='
BAD = {
    "DOCTYPE": GOOD.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml'),
    "not well-formed": "compartments:\n S = 1",
    "starts with <html>": "<html/>",
    "too large to convert": GOOD + " " * 20_000_000,
    "nested over": GOOD.replace(NAME, "<apply><sin/>" * 5000 + NAME + "</apply>" * 5000),
    "operands": GOOD.replace(NAME, NAME * 50_000),
    "functions are written out": sbml(functions=DOUBLING, reactions=["A -> B; f60(A)"]),
    "calls itself": sbml(functions={"f": "lambda(x, f(x))"}, reactions=["A -> B; f(A)"]),
    "cycle": sbml(parameters={"x": 1, "y": 1}, rules=["x = y", "y = x"]),
    "`k`, which the file does not declare": sbml(reactions=["A -> B; k"]),
    "not valid SBML": GOOD.replace("<times/>", "<gcd/>"),
    "`A` starts below 0": sbml({"A": -1}),
    "Infinity": sbml(reactions=["A -> B; A / k"], parameters={"k": float("inf")}),
    "package `qual`": sbml(level=(3, 1)).replace("level=", PACKAGE),
    "package `unheard`": sbml(level=(3, 1)).replace("level=", PACKAGE.replace("qual", "unheard")),
    "`0,3` is not a number": GOOD.replace("0.3", "0,3"),
    "base 10": GOOD.replace("<cn> 0.3", '<cn type="integer" base="8"> 17'),
    "attributes in one element": GOOD.replace("<model", "<model " + " ".join(f'a{k}=""' for k in range(300))),
    "`A` is declared twice": sbml(parameters={"A": 1}),
    "declares `k` twice": sbml(reactions=["A -> B; k; k=1; j=2"]).replace('"j"', '"k"'),
    "priority that changes": sbml(events=[("time > 1", {"A": 1}, {"priority": p}) for p in ("B", 2)]),
    "`A` and its volume": sbml(events=[("time > 1", {"A": 1, "c": 2})]),
    "too large or too small": sbml(reactions=["A -> B; A * 9^(9^9)"]),
}


@pytest.fixture
def convert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(content, *more):
        (tmp_path / "m.xml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(["convert", "m.xml", "-o", "m.epi", *more]), capsys.readouterr().err

    return run


@pytest.mark.parametrize("cause", BAD)
def test_bad_files_are_refused(cause, convert, tmp_path):
    status, message = convert(BAD[cause])
    assert status == 1 and cause in message and "m.xml" in message and not (tmp_path / "m.epi").exists()


def test_all_that_has_no_equal_is_named_at_once(convert):
    xml = sbml(reactions=["A -> B; delay(A, 1)", "B -> A; arctan(B)"], rules=["0 = A + B - 11"], level=(3, 1))
    status, message = convert(xml.replace('fast="false"', 'fast="true"', 1))
    assert status == 1
    assert all(words in message for words in ("`r0` uses `delay`", "`r1` uses `arctan`", "algebraic", "`r0` is fast"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings(encoding, convert, tmp_path):
    xml = GOOD.replace("UTF-8", encoding.removesuffix("-sig")).replace('id="m"', 'id="m" name="Grippe à Genève"')
    assert convert(xml.encode(encoding))[0] == 0 and "à Genève" in (tmp_path / "m.epi").read_text("utf-8")


def test_only_its_own_files_are_replaced(convert, tmp_path):
    (tmp_path / "m.epi").write_text("mine")
    assert convert(GOOD)[0] == 1 and (tmp_path / "m.epi").read_text() == "mine"
    assert convert(GOOD, "--force")[0] == 0 and convert(GOOD)[0] == 0


def test_an_epidemic_goes_out_and_in_and_gets_a_report(convert, tmp_path):
    assert main(["convert", "sir", "-o", "sir.xml", "--set", "beta=0.5", "--set", "gamma=0.125"]) == 0
    status, message = convert((tmp_path / "sir.xml").read_bytes())
    assert status == 0 and "the rates suggest `infected I`" in message
    assert main(["report", "m.epi", "-o", "m.md"]) == 0 and "= 4" in (tmp_path / "m.md").read_text("utf-8")


def test_a_missing_extra_is_one_line(convert, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    monkeypatch.delitem(sys.modules, "epilang.compiler.sbml.document")
    status, message = convert(GOOD)
    assert status == 1 and message.count("\n") == 1 and "pip install python-libsbml" in message
