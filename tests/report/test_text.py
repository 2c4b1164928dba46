"""A stranger's text stays text in every format, wherever in the model it stands."""

import base64
import csv
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest
from cmarkgfm import cmark  # GitHub's own library

import epilang
from epilang import _pdf
from epilang._notebook import show_model
from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.results import Absent
from epilang.compiler.ir.build import read_model
from epilang.compiler.ir.groups import Group
from epilang.compiler.report.document import Cite, Code, Document, Math, Ref, Text, literal, prose, walk
from epilang.compiler.report.figures import plots, plots_groups
from epilang.compiler.report.formats import mathml
from epilang.compiler.report.formats.markdown import Markdown
from epilang.compiler.report.render import compose, publish
from epilang.compiler.report.writer import Writer

LABEL = r"a`$\errmessage{ran}$` @nobody <svg/> | 5% #1"
NAME = "__été_疫__"  # as much markup as the name of a scenario or a flow can hold
TEX = r"^^5crelax \catcode`\%=9 }]\\ #&_~ $$ ?` << -- ,,"
MARKDOWN = r"![a](b) <i>x</i> HTTP://a.example WWW.a.example me@a.example \| | ``` ~~a~~ :+1: &lt; [^1] @eq:model"
CONTROL = "a\x1b\x07\u202e\u2066\ufffeb"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """One group never recovers, so that the analysis names it in a reason."""
    folder = tmp_path_factory.mktemp("text")
    with open(folder / "kinds.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["kind", "size"], [LABEL, 50], ["plain", 70]])
    (folder / "m.epi").write_text(
        f'model "{TEX}"\ncite "{MARKDOWN}"\ngroups:\nkind = csv "kinds.csv"\n'
        f'parameters:\n{NAME} = 0.1 "{MARKDOWN}"\nscenario {NAME}:\n{NAME} = 0.2\n'
        f'compartments:\nS[kind] = csv "kinds.csv" "{MARKDOWN}"\nI[kind] = 1 "{TEX}"\n'
        f"flows:\n{NAME}[a in kind]: S[a] -> I[a] at sum(I[b] for b in kind) / 500 each\nI[plain] -> at {NAME} each\n",
        encoding="utf-8",
    )
    return folder / "m.epi"


@pytest.fixture(scope="module")
def document(path):
    found = analyze(read_model(path), all_scenarios=True)
    return compose(found, lambda _, times: np.exp(-np.outer(times / times[-1], [1, 2, 3, 4])))


def test_a_label_in_a_reason_is_no_markup(document):
    nodes = list(walk(document.summary[0]))
    assert "nobody ever leaves" in "".join(node.text for node in nodes if isinstance(node, Text))
    assert any(isinstance(node, Math) and node.tex.startswith(r"I_{\text{a[U+0060]") for node in nodes)
    assert not any(isinstance(node, Cite | Ref) or r"\errmessage" in getattr(node, "tex", "") for node in nodes)


def test_a_reason_quotes_a_formula_whole(path):
    w = Writer(analyze(read_model(path)), None)
    found = prose(w.reason(Absent("`S[plain] - I[plain]` and `I` cost $5 or $6")))
    assert found[:3] == (Code("S[plain] - I[plain]"), Text(" and "), Math("I"))
    assert "".join(node.text for node in found[3:]) == " cost $5 or $6"


@pytest.mark.parametrize("text", [LABEL, TEX, MARKDOWN, "[@gantmacher1959] \\"])
def test_literal_markup(text):
    assert "".join(node.text for node in prose(literal(text)) if isinstance(node, Text)) == text


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and poppler")
def test_the_pdf_shows_the_text(document):
    pdf = _pdf.typeset(publish(document, "report", ["tex"]))
    shown = subprocess.run(["pdftotext", "-raw", "-", "-"], input=pdf, capture_output=True, check=True).stdout.decode()
    assert all("".join(text.split()) in "".join(shown.split()) for text in (LABEL, TEX, MARKDOWN, "__été_"))


def test_the_markdown_shows_the_text(document):
    page = cmark.github_flavored_markdown_to_html(Markdown(document, "f").write(), cmark.Options.CMARK_OPT_UNSAFE)
    blocks = {"h1", "h2", "h3", "p", "pre", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert set(re.findall(r"<(\w+)", page)) <= blocks | {"code", "em", "img", "span", "strong"}
    assert all(source.startswith("f/") for source in re.findall(r'src="(.*?)"', page))
    cells = [unescape(re.sub("</?span>", "", cell)) for cell in re.findall(r"<td[^>]*>(.*?)</td>", page)]
    assert {LABEL, TEX, MARKDOWN, NAME} <= set(cells)


def test_html_its_figures_and_notebooks_show_the_text(document, path):
    model = epilang.load(path)
    page = publish(document, "m", ["html"])["m.html"].decode()
    diagram, findings = (shown._repr_mimebundle_()["text/html"] for shown in (model, model.analyze()))
    for markup, texts in ((page, (LABEL, TEX, MARKDOWN, NAME)), (diagram, (LABEL, TEX, MARKDOWN)), (findings, (TEX,))):
        assert "<svg" not in markup and "<i>x" not in markup
        assert all(text in mathml.plain(markup) for text in texts)
    figures = [base64.b64decode(svg) for svg in re.findall(r"svg\+xml;base64,([^\"]+)", page)]
    assert figures and all(len(ElementTree.fromstring(svg).findall(".//{*}svg")) == 0 for svg in figures)


def test_a_heat_map_is_well_formed_whatever_its_labels():
    group = Group("kind", (CONTROL, r"$\undefined$", "--><i>"))
    with plots.style():
        svg = plots.save(plots_groups.heat_map(np.eye(3), group, group), "svg")
    assert not any(node.tag.endswith("}i") for node in ElementTree.fromstring(svg).iter())


def test_a_notebook_sends_no_control_characters():
    model = epilang.parse("compartments:\nX = 1\nflows:\nX -> at X")._model
    shown = show_model(replace(model, title=CONTROL))
    assert shown["text/plain"].startswith("ab\n") and '"title">ab<' in shown["text/html"]


def test_a_very_long_title_and_a_line_break_in_the_file_name(pdflatex):
    files = publish(Document("≈" * 10_000, (), ()), "a\n\nb", ["tex"])
    assert pdflatex(files) == []


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_the_engine_reads_nothing_outside_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(_pdf, "engines", lambda: {"pdflatex": shutil.which("pdflatex")})
    (tmp_path / "outside.tex").write_text("text")
    source = rf"\documentclass{{article}}\begin{{document}}\input{{{tmp_path}/outside.tex}}\end{{document}}"
    with pytest.raises(ValueError, match="not found"):
        _pdf.typeset({"report.tex": source.encode()})
