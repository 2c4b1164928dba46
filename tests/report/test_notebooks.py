"""What a notebook shows, the cell magic, and the example notebook."""

import unicodedata
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import epilang
from epilang.compiler.report.formats.mathml import plain

TOUR = Path(__file__).resolve().parents[2] / "docs" / "tour.ipynb"
SIS = "compartments:\n  S = 99\n  I = 1\nflows:\n  S -> I at 0.004 * S * I\n  I -> S at 0.1 * I\n"
ODD = {
    "no values": "compartments:\n  S, I\nparameters:\n  b, g\nflows:\n  S -> I at b * S * I\n  I -> at g each\n",
    "no infection": "compartments:\n  A = 1\nflows:\n  A -> at 2 each\n",
    "50 stages": SIS.replace("I = 1", "I = 1 stages 50"),
    "100 groups": "groups:\n  age = 1..100\ncompartments:\n  S[age] = 99\n  I[age] = 1\nflows:\n"
    "  infection[a in age]: S[a] -> I[a] at 0.001 * S[a] * sum(I[b] for b in age)\n"
    "  recovery[a in age]: I[a] -> at 1 each\n",
}


def words(html):
    return unicodedata.normalize("NFKC", plain(html.partition("</style>")[2]))


@pytest.mark.parametrize("name", ODD)
def test_an_odd_model_shows_without_an_analysis(name, monkeypatch):
    model = epilang.parse(f'model "<i>{name}</i> $1"\n{ODD[name]}')
    monkeypatch.setattr("epilang.compiler.analysis.analyze.analyze", None)
    shown = model._repr_mimebundle_()
    assert shown["text/plain"].startswith(f"<i>{name}</i> $1\n") and f"<i>{name}</i> $1" in words(shown["text/html"])
    assert shown["text/html"].count("<img") == 1 and 1 <= words(shown["text/html"]).count("dt=") <= 4


@pytest.mark.parametrize(
    ("name", "finding"), [("no values", "formulas only"), ("no infection", "No basic"), ("100 groups", "is 10, above")]
)
def test_an_odd_analysis_shows(name, finding):
    shown = epilang.parse(ODD[name]).analyze()._repr_mimebundle_()
    assert finding in words(shown["text/html"]) and finding in " ".join(shown["text/plain"].split())


def test_the_formula_comes_with_the_totals_that_it_uses():
    assert "N0=S(0)+I(0)" in words(epilang.parse(SIS).analyze()._repr_mimebundle_()["text/html"])


def test_the_example_is_stored_without_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in nbformat.read(TOUR, 4).cells)


def test_the_example_runs_and_the_magic_reports_faults(tmp_path, monkeypatch):
    """One kernel serves both, since it takes seconds to start."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TOUR, 4)
    tour = [cell for cell in notebook.cells if cell.cell_type == "code"]
    sources = [f"%%epi\n{SIS}parameters:\n  unused = 1", f"%%epi\n{SIS}  I -> X at 1", f"%%epi 2x\n{SIS}", "model.r0"]
    warned, faulty, misnamed, bound = extra = list(map(nbformat.v4.new_code_cell, sources))
    faulty.metadata.tags = misnamed.metadata.tags = ["raises-exception"]
    notebook.cells += extra
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    _, model, analysis, needed, plot = (cell.outputs[-1].data if cell.outputs else None for cell in tour)
    assert "<img" in model["text/html"] and "dIdt=βSIN−γI" in words(model["text/html"])
    findings = words(analysis["text/html"])
    assert f"is {2 * 0.5 / (0.5 + 0.2):.4g}, above" in findings and "Equilibria" in findings and "Verdicts" in findings
    assert "<a " not in analysis["text/html"]
    assert needed["text/plain"] == "omega*(beta - gamma)/gamma" and "image/png" in plot

    assert "<cell>:9:3: warning" in warned.outputs[0].text and "text/html" in warned.outputs[-1].data
    ((error,), (refusal,)) = faulty.outputs, misnamed.outputs
    assert error.output_type == "error" and error.traceback[0].startswith("<cell>:8:8: error")
    assert len(error.traceback) == 4 and "`2x` cannot name" in refusal.traceback[0]
    assert "text/plain" in bound.outputs[0].data
