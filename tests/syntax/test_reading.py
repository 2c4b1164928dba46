"""The same model, however it is laid out, spelled or saved; and never a crash, whatever is typed."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, Symbol, exp, symbols

from epilang.compiler.ir.build import build_model, canonical_name, read_model
from epilang.compiler.syntax.diagnostics import ModelError
from epilang.compiler.syntax.formatting import format_text

S, I, beta, gamma = symbols("S I beta gamma")
ODES = {S: -beta * S * I, I: beta * S * I - gamma * I**2}
PLAIN = """model "Rubéole"
compartments:
  S = 99
  I = 1
parameters:
  beta, gamma = 0.1
flows:
  S -> I at beta * S * I
  I -> at gamma * I^2
"""
DECLARATIONS = PLAIN[: PLAIN.index("flows:")]


def codes(text):
    with pytest.raises(ModelError) as caught:
        build_model(text)
    return [(d.code, d.line) for d in caught.value.diagnostics if d.severity == "error"]


@pytest.mark.parametrize(
    "text",
    [
        "FLOWS:\nS->I at beta*S*I\nI->at gamma*I**2\nParameters:\nbeta\nCompartments:\nS\nI\nparameters:\ngamma",
        DECLARATIONS + "flows: # why\n\tS -> I at beta * # so\n\n\t  S * I\n I -> at (gamma\n * I\n * I)",
        DECLARATIONS + "flows:\n S ->\n I at\n beta * I each\n I -> at gamma * I * I",
        DECLARATIONS + "flows:\n S\u00a0→\u00a0I at β·𝑆×I\u200b\n I → at γ ÷ I⁻²",
        DECLARATIONS + "equations:\n S′ = −β·S·I\n dI/dt = β·S·I – γ·I²",
        DECLARATIONS + "equations:\n S’ = -beta*S*I\n dI / dt = beta*S*I -\n gamma*I^2",
    ],
)
def test_layout_and_spelling_do_not_matter(text):
    assert build_model(text).odes == ODES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "rubella.epi"
    path.write_bytes(PLAIN.replace("\n", newline).encode(encoding))
    model = read_model(path)
    assert (model.name, model.title, model.odes, model.flows[1].span.line) == ("rubella", "Rubéole", ODES, 9)


@pytest.mark.parametrize(("encoding", "name"), [("cp1253", "β"), ("cp1251", "б"), ("cp932", "β"), ("cp437", "α")])
def test_a_name_in_another_code_page_is_refused_and_not_misread(tmp_path, encoding, name):
    (tmp_path / "m.epi").write_bytes(PLAIN.replace("é", "e").replace("beta", name).encode(encoding))
    with pytest.raises(ModelError, match="save it as UTF-8"):
        read_model(tmp_path / "m.epi")


def test_spaces_and_accents_in_paths(tmp_path):
    folder = tmp_path / "Mes modèles"
    folder.mkdir()
    (folder / "a\u0302ges 2020.csv").write_text("age,S\nchild,1\nadult,2")  # as a Mac stores the name
    (folder / "grippe été.epi").write_bytes(
        'model "Grippe à Paris"\ngroups:\n k = csv "âges 2020.csv"\n'.encode("cp1252") + b"compartments:\n S[k]"
    )
    model = read_model(folder / "grippe été.epi")
    assert (model.name, model.title, model.groups[0].labels) == ("grippe été", "Grippe à Paris", ("child", "adult"))


@pytest.mark.parametrize(
    ("pasted", "value"),
    [
        ("2 × 10⁻³", 0.002),
        ("2·10^−3", 0.002),
        ("1.5e−3", 0.0015),
        ("2 · 3 − 1", 5),
        ("0.5·3", 1.5),
        ("2 × 100", 200),
        ("10-3", 7),
        ("7\u00a0week⁻¹", 1),
        ("ﬂoor(𝑒𝑥𝑝(1))", 2),
    ],
)
def test_a_pasted_number_has_its_value(pasted, value):
    assert float(build_model(f"time day\ncompartments:\n S = {pasted}").compartments[0].initial) == value


@pytest.mark.parametrize(
    "pasted",
    ["0·25", "2^0·5", "1·5 × 10⁻³", "2 × 105", "2×10-3", "2·10 − 3", "10−3", "3 day-1", "(70 years)−1", "1\u202f000"],
)
def test_a_pasted_number_in_doubt_is_refused_and_not_formatted_into_another(pasted):
    text = f"time day\ncompartments:\n S = {pasted}"
    assert codes(text) == [("E002", 3)]
    with pytest.raises(ModelError):
        format_text(text)


def test_labels_and_dates_are_no_pasted_powers():
    text = 'time day\nstart 2020–10–03\ngroups:\n k = "10–14", old\ncompartments:\n S[a in k] = if(a == 10–14, 1, 0)'
    assert build_model(f"{text}\n R = S[10–14]").start.isoformat() == "2020-10-03"


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "sheet.epi").write_bytes(b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)))
    for name, reason in (("absent.epi", "cannot read"), (".", "cannot read"), ("sheet.epi", "not a text file")):
        with pytest.raises(ModelError, match=reason):
            read_model(tmp_path / name)


def test_canonical_names():
    written = ["β", "μ₁", "µ", "λ", "Λ", "ϵ", "γ_h", "ℛ₀", "é"]
    assert [*map(canonical_name, written)] == ["beta", "mu1", "mu", "lambda", "Lambda", "epsilon", "gamma_h", "R0", "é"]


def test_strings_are_literal():
    model = build_model('model “β # \\n”\ncite "a “b” \\"\ncompartments:\n S "μ − 1"')
    assert (model.title, model.citation, model.compartments[0].description) == ("β # \\n", "a “b” \\", "μ − 1")


KEYWORDS = (
    "time day days year rate model cite until start lambda pi exp R0 N0 inf e E N np unit infected assume endemic "
    "disease_free stages series csv flows where scenario parameters from to on import"
)


@pytest.mark.parametrize("word", KEYWORDS.split())
def test_a_keyword_is_an_ordinary_name(word):
    name = Symbol(word)
    parameter = build_model(
        f'time day\ncompartments:\n I = {word}\nparameters:\n {word} = 2 weeks "text"\n'
        f"flows:\n {word}: I -> at {word} * exp(-{word}) per day each\nscenario {word}:\n {word} = 3\n until 5"
    )
    assert parameter.odes == {I: -name * exp(-name) * I}
    assert (parameter.scenarios[0].values, parameter.scenarios[0].until) == ({name: 3}, 5)
    compartment = build_model(f"compartments:\n {word}\nflows:\n {word} -> at 0.5 each\nanalysis:\n infected {word}")
    assert compartment.odes == {name: -Rational(1, 2) * name}
    assert build_model(f"compartments:\n {word}\nequations:\n d{word}/dt = -{word}").odes == {name: -name}


def test_an_unclosed_bracket_does_not_hide_the_lines_below():
    text = "compartments:\n I = (1 +\n 2\n R\nparameters:\n a = 2 b\nflows:\n I -> R at (a\n R -> I at c"
    assert codes(text) == [("E003", 2), ("E002", 6), ("E003", 8), ("E007", 9)]


def test_a_header_keyword_is_not_thereby_a_name():
    assert codes("start 2020-01-01\ntime day\ncompartments:\n I\nflows:\n I -> at start * time") == [("E007", 6)] * 2


def test_text_is_never_run(tmp_path):
    assert codes(f'compartments:\n S = open("{tmp_path}/x", "w")') == [("E002", 2)]
    assert not list(tmp_path.iterdir())


def test_a_file_of_something_else_gives_a_bounded_report():
    with pytest.raises(ModelError, match="stopped after 100 errors") as caught:
        build_model(("2020-01-01," + "17," * 200 + "3\n") * 120)
    assert max(map(len, str(caught.value).splitlines())) < 200


WORDS = (
    'time day\nstart 2020-01-01\nuntil 2 weeks\ncompartments:\nS = N - I "text"\nI = 1\nparameters:\nN = 10\n'
    "b = 1 / ( 2 days ) in 0 .. inf\nwhere:\nf = if ( t > 1 and not I < 2 , b , 0 ) * I ^ 2\nflows:\n"
    "x : S -> I at f per day each\nequations:\nR ' = b * ( I - R )\ncompartments:\nR\nscenario s :\nb = b / 2\n"
    "analysis:\ninfected I\ninfections x\nassume b > 0\nexpect s :\nR0 = 1.5\nendemic I = N0 / R0"
).replace("\n", " \n ")
WORDS = WORDS.split(" ")
edits = st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from([*sorted(set(WORDS)), "", "[", '"', "%", "²", "for"]))


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.lists(edits, max_size=4))
def test_a_damaged_model_compiles_or_is_refused_with_a_place(changes):
    text = " ".join(dict(changes).get(index, word) for index, word in enumerate(WORDS))
    try:
        model = build_model(text)
    except ModelError as error:
        assert changes and any(diagnostic.severity == "error" for diagnostic in error.diagnostics)
        assert all(d.hint and 1 <= d.column <= len(d.source_line) + 1 for d in error.diagnostics)
    else:
        assert all(rate.free_symbols <= {*model.names, Symbol("t")} for rate in model.odes.values())
