"""What the server finds at a place, which a `|` marks."""

import pytest
from editor.samples import TEXTS

from epilang._editor import words
from epilang._editor.completion import complete
from epilang._editor.hover import hover
from epilang._editor.outline import Outline
from epilang.compiler.ir.reading.expressions import FUNCTIONS
from epilang.compiler.syntax import parser
from epilang.compiler.syntax.tree import DAYS

BASE = """\
groups:
  age = child, "75+"
compartments:
  S[age], I = 1  "people"
parameters:
  day, stages = 2 in 0..3
flows:
  loss: I -> at day
scenario late:
"""


def place(marked):
    text = marked if marked.startswith("time") else BASE + marked
    return Outline(text.replace("|", "")), text.index("|")


def test_the_words_are_those_of_the_compiler():
    assert words.HEADINGS.keys() == parser._RULES.keys() and words.UNITS.keys() == DAYS.keys()
    assert words.FUNCTIONS.keys() == {*FUNCTIONS, "sum", "incidence"}
    assert {word.upper() for word in words.KEYWORDS} >= parser._contextual_keywords() - {"UNIT"}


@pytest.mark.parametrize(
    ("marked", "title"),
    [
        ("where:\n x = 2 * |day", "parameter `day`"),
        ("where:\n x = 2 |day", "unit `day`"),
        ("time |week", "unit `week`"),
        ("time|", "keyword `time`"),
        ("compartments:\n E = 1 |stages 2", "keyword `stages`"),
        ("compartments:\n E = |stages", "parameter `stages`"),
        ("wh|ere:", "section `where`"),
        ("where:\n x = |√(t)", "function `sqrt`"),
        ("where:\n x = |t", "built-in `t`"),
        ("where:\n x = S[|child]", "label `child` of `age`"),
        ('where:\n x = S["7|5+"]', "label `75+` of `age`"),
        ("where:\n x = sum(S[|a] for a in age)", "index `a` of `age`"),
        ("equations:\n |dS[age]/dt = 1", "compartment `S`: people"),
        ("equations:\n |I' = 1 / 2", "compartment `I`: people"),
        ("analysis:\n infections |loss", "flow `loss`"),
        ("observe:\n y ~ poisson(incidence(|loss))", "flow `loss`"),
        ("observe:\n y ~ |poisson(I)", "distribution `poisson`"),
        ("events:\n on 1: move 1 from I |to S[child]", "keyword `to`"),
        ("expect |late:", "scenario `late`"),
        ("expect:\n |R0 = 2", "built-in `R0`"),
        ("expect:\n R0 = |I0", "The start value of `I`."),
    ],
)
def test_hover(marked, title):
    outline, offset = place(marked)
    assert hover(outline, *outline.word_at(offset), {}).split("\n")[0] == title


@pytest.mark.parametrize(
    ("marked", "wanted", "unwanted"),
    [
        ("time day\n|", "until compartments: scenario", "exp"),
        ("time |", "day year", "until"),
        ("flows:\n |", "S I where:", "day exp"),
        ("flows:\n I -> |", "S at", "day"),
        ("flows:\n I -> at 2 *\n |\nwhere:", "I day t exp", "where: incidence"),
        ("flows:\n I -> at day e|", "each", "exp"),
        ("flows:\n I -> at day each\n fl|", "flows:", "each"),
        ("parameters:\n x = |\n y = 1", "y day csv", "I t"),
        ("parameters:\n x = 2 |", "days in per", "I"),
        ("parameters:\n x = 2 per |", "week", "stages"),
        ("where:\n x = sum(S[|] for a in age)", 'a child "75+"', "I"),
        ('where:\n x = S["|', '"75+"', "I"),
        ("where:\n x = sum(S[a] for a in |", "age", "I"),
        ('where:\n x = series "a.csv" |', "linear step", "I"),
        ("events:\n on 1: |", "move I day", "exp"),
        ("events:\n on 1: move 1 from |", "I", "day"),
        ("observe:\n y ~ |", "poisson negbin", "exp"),
        ("observe:\n y ~ poisson(incidence(|", "loss", "I"),
        ("analysis:\n infections |", "loss", "I"),
        ("analysis:\n infected I, |", "S", "loss"),
        ("expect |", "late", "I"),
        ("expect:\n endemic I = |", "N0 I0 R0 day", "I t"),
        ("where:\n x = 1 + # a|", "", "I where:"),
        ('where:\n x = 1 "a|"', "", "I per"),
    ],
)
def test_completion(marked, wanted, unwanted):
    found = {choice.text for choice in complete(*place(marked), {})[1]}
    assert found >= set(wanted.split()) and not found & set(unwanted.split())


def test_every_word_of_the_manual_has_a_hover():
    for name, text in TEXTS.items():
        for entry in (outline := Outline(text)).entries if name.startswith("language") else ():
            silent = [t for i, t in enumerate(entry.tokens) if t.type == "NAME" and not hover(outline, entry, i, {})]
            assert set(silent) <= {"dt"}
