"""PDF reports, with real engines and with small programs that stand in for them."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import epilang
from epilang import _pdf
from epilang.compiler.report.document import Document
from epilang.compiler.report.render import publish

DECAY = Path(__file__).parent / "models" / "decay.epi"
PLAIN = {"report.tex": b""}


@pytest.fixture
def engine(tmp_path, monkeypatch):
    """Empties PATH, and puts on it an engine that runs the given Python. Returns the file that lists its calls."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(name, code):
        calls = tmp_path / f"{name}.calls"
        record = f"import sys; print(*sys.argv[1:], file=open({str(calls)!r}, 'a'), flush=True)"
        (tmp_path / name).write_text(f"#!{sys.executable} -S\n{record}\n{code}\n")
        (tmp_path / name).chmod(0o755)
        return calls

    return install


def text_of(pdf):
    if shutil.which("pdftotext") is None:
        pytest.skip("pdftotext is not installed")
    return subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True, check=True).stdout.decode()


def needs(name):
    return pytest.mark.skipif(shutil.which(name) is None, reason=f"{name} is not installed")


@needs("pdflatex")
def test_only_the_pdf_is_written_and_its_references_have_settled(tmp_path):
    path = tmp_path / "é 50% #1.pdf"
    epilang.load(DECAY).report(path)
    assert list(tmp_path.iterdir()) == [path]
    text = text_of(path.read_bytes())
    assert "Figure 1 shows" in text and "??" not in text


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs(name)) for name in ("pdflatex", "lualatex")])
def test_each_engine_sets_the_same_signs(name, monkeypatch):
    monkeypatch.setattr(_pdf, "engines", lambda: {name: shutil.which(name)})
    files = publish(Document("Straße – «œ»", (), ()), "report", ["tex"])
    assert "Straße – «œ»" in text_of(_pdf.typeset(files))


@needs("pdflatex")
def test_a_missing_package_is_named_in_one_line():
    with pytest.raises(ValueError, match=r"^pdflatex [^\n]*File `absent-package.sty' not found[^\n]*\Z"):
        _pdf.typeset({"report.tex": rb"\documentclass{article}\usepackage{absent-package}\begin{document}"})


def test_without_an_engine_nothing_is_analysed(engine, tmp_path, monkeypatch):
    monkeypatch.setattr("epilang.compiler.analysis.analyze.analyze", None)
    with pytest.raises(ValueError, match=r"^[^\n]*install TeX Live[^\n]*\.html or \.tex[^\n]*\Z"):
        epilang.load(DECAY).report(tmp_path / "m.pdf")
    assert list(tmp_path.iterdir()) == []


def test_the_next_engine_is_tried_and_none_may_run_commands(engine):
    first = engine("xelatex", "sys.exit(1)")
    second = engine("tectonic", "open('report.pdf', 'w').write('%PDF'); print('Rerun to get')")
    assert _pdf.typeset(PLAIN) == b"%PDF"
    assert "-no-shell-escape" in first.read_text() and second.read_text() == "--untrusted report.tex\n"


def test_other_scripts_go_to_an_engine_that_has_them(engine):
    for name in ("pdflatex", "xelatex"):
        engine(name, f"open('report.pdf', 'w').write('{name}')")
    made = [_pdf.typeset(publish(Document(title, (), ()), "report", ["tex"])) for title in ("Grippe é β", "Грипп")]
    assert made == [b"pdflatex", b"xelatex"]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("", "it wrote none"),
        ("print('noise\\n! Undefined control sequence.\\nnoise'); sys.exit(1)", "PDF: Undefined control sequence;"),
        ("open('report.pdf', 'w'); print('Rerun to get cross-references right')", "did not settle"),
    ],
)
def test_a_failure_is_explained(engine, code, message):
    engine("pdflatex", code)
    with pytest.raises(ValueError, match=message):
        _pdf.typeset(PLAIN)


def test_an_engine_that_hangs_is_stopped(engine, monkeypatch):
    engine("pdflatex", "import signal; signal.pause()")
    monkeypatch.setattr(_pdf, "_SECONDS", 0.1)
    with pytest.raises(ValueError, match="did not finish"):
        _pdf.typeset(PLAIN)
