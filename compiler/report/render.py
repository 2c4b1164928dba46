"""The driver: an analysis to the files of its report."""

import re
from collections.abc import Sequence

from epilang.compiler.analysis.results import Analysis
from epilang.compiler.report.document import Document, Figure, Section, paragraph, walk
from epilang.compiler.report.figures import plots
from epilang.compiler.report.findings import sentences
from epilang.compiler.report.formats.base import Format
from epilang.compiler.report.formats.html import Html
from epilang.compiler.report.formats.latex import Latex
from epilang.compiler.report.formats.markdown import Markdown
from epilang.compiler.report.sections import (
    chance,
    claims,
    dynamics,
    equilibria,
    model,
    outbreak,
    sensitivity,
    solutions,
    stability,
)
from epilang.compiler.report.sections.r0 import section as r0
from epilang.compiler.report.sections.theorems import section as theorems
from epilang.compiler.report.writer import Simulate, Writer

FORMATS: dict[str, type[Format]] = {"md": Markdown, "tex": Latex, "html": Html}
# A section that writes nothing is left out.
SECTIONS = (
    ("sec:model", "The model", model.write),
    ("sec:r0", "The basic reproduction number", r0.write),
    ("sec:equilibria", "Equilibria", equilibria.write),
    ("sec:stability", "Jacobian and local stability", stability.write),
    ("sec:theorems", "Theorems", theorems.write),
    ("sec:outbreak", "The course of an outbreak", outbreak.write),
    ("sec:chance", "The chance of a major outbreak", chance.write),
    ("sec:dynamics", "Bifurcations and orbits", dynamics.write),
    ("sec:sensitivity", "Sensitivity", sensitivity.write),
    ("sec:solutions", "Numerical solutions", solutions.write),
    ("sec:claims", "Checked claims", claims.write),
)


def compose(analysis: Analysis, simulate: Simulate, effective: Simulate | None = None) -> Document:
    """`effective` gives the effective reproduction number at each time, or raises ValueError or RuntimeError."""
    w = Writer(analysis, simulate, effective)
    summary = " ".join(opening(w))
    sections = (Section(label, title, tuple(write(w))) for label, title, write in SECTIONS)
    return Document(
        w.model.title or w.model.name,
        (paragraph(summary), *theorems.summary(w)),
        tuple(s for s in sections if s.body),
    )


def opening(w: Writer) -> list[str]:
    """The findings as markup, with each equation as one formula."""
    return [text.replace("$ = $", " = ") for text in sentences(w.analysis, w.math, w.reason)]


def publish(document: Document, stem: str, formats: Sequence[str]) -> dict[str, bytes]:
    """The contents of each file by its relative path. `formats` holds keys of `FORMATS`."""
    # TeX cannot open a file with a double quote or a control character in its path.
    folder = re.sub(r"[\x00-\x1f\x7f]", "_", stem.replace('"', "'")) + "_figures"
    outputs = [FORMATS[name](document, folder) for name in dict.fromkeys(formats)]
    drawn = zip(outputs, pictures(document, outputs), strict=True)
    return {name: content for out, figures in drawn for name, content in out.files(stem, figures).items()}


def pictures(document: Document, outputs: Sequence[Format]) -> list[dict[str, bytes]]:
    """The figures of each output, by file name."""
    found: list[dict[str, bytes]] = [{} for _ in outputs]
    with plots.style():
        for node in walk(document):
            if isinstance(node, Figure):
                figure = node.draw()
                for out, files in zip(outputs, found, strict=True):
                    files[out.file(node)] = plots.save(figure, out.image)
    return found
