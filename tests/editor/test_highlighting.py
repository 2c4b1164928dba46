"""The lexer runs the rules of the TextMate grammar, so these tests cover both."""

import json
import pkgutil
import tomllib

import pytest
from editor.samples import ROOT, TEXTS

pytest.importorskip("pygments")

from pygments.token import Comment, Error, Keyword, Name, Number, String, Text

from epilang._editor import words
from epilang.grammar.lexer import EpiLexer

AWKWARD = """\
time Day
until 2 years
compartments:
  stages = 1 stages 3  "a # b"  # "c"
  from, to, move
parameters:
  time = 2 days in 0..inf
  model "a name"
  day, rate, start, until, every, csv, max, β₁ = 1e-3 per week
  x = csv "a description"
Flows:
  events: from -> to at day * time * max(max, t²) each
events:
  on 2020-03-23, every every: move move from from to to; move = 1
scenario late:
  until = 3
  until 4
"""


def marked(text, kind):
    return [value for token, value in EpiLexer().get_tokens(text) if token is kind]


@pytest.mark.parametrize("name", TEXTS)
def test_every_character_is_kept_and_known(name):
    tokens = list(EpiLexer().get_tokens(TEXTS[name]))
    assert "".join(value for _, value in tokens) == TEXTS[name]
    unknown = (Error,) if name.startswith("errors") else (Error, Text)
    assert [value for token, value in tokens if token in unknown] == []


def test_words_are_keywords_only_where_no_name_could_stand():
    assert marked(AWKWARD, Keyword) == "time until stages in per at each on every move from to until".split()  # noqa: SIM905
    assert marked(AWKWARD, Keyword.Type) == ["Day", "years", "days", "week"]
    assert marked(AWKWARD, Keyword.Namespace) == ["compartments", "parameters", "Flows", "events", "scenario"]
    assert marked(AWKWARD, Name.Label) == ["events"]
    assert marked(AWKWARD, Name.Builtin) == ["max"]
    assert "β₁" in marked(AWKWARD, Name)
    assert marked(AWKWARD, Comment.Single) == ['# "c"'] and '"a # b"' in marked(AWKWARD, String)
    assert {"2020-03-23", "1e-3", "0", "²"} <= set(marked(AWKWARD, Number))


def test_all_headings_and_functions_are_known():
    assert marked("".join(f"{word}:\n" for word in words.HEADINGS), Keyword.Namespace) == [*words.HEADINGS]
    calls = [*words.FUNCTIONS, *words.DISTRIBUTIONS]
    assert marked("observe:\n y ~ " + " + ".join(f"{word}(x)" for word in calls), Name.Builtin) == calls


def test_the_entry_point_leads_to_the_lexer():
    points = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["entry-points"]
    assert pkgutil.resolve_name(points["pygments.lexers"]["epi"]) is EpiLexer


def test_the_extension_names_files_that_exist():
    def read(name):
        return json.loads((ROOT / "grammar" / name).read_text(encoding="utf-8"))

    manifest = read("package.json")
    (language,), (grammar,) = manifest["contributes"]["languages"], manifest["contributes"]["grammars"]
    assert read(grammar["path"])["scopeName"] == grammar["scopeName"] and grammar["language"] == language["id"]
    assert read(language["configuration"])["comments"] == {"lineComment": "#"}
    assert (ROOT / "grammar" / manifest["main"]).is_file()
