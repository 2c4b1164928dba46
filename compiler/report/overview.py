"""The parts of a report that a notebook shows: a model's diagram and equations, and an analysis's findings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NoReturn

from epilang.compiler.analysis.networks.wiring import collapse
from epilang.compiler.analysis.reproduction.infection import find_infection
from epilang.compiler.analysis.results import Absent, Analysis, Threshold
from epilang.compiler.analysis.structure import fresh
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import resolve
from epilang.compiler.report.document import Block, Document, Figure, Items, Prose, Ref, Table, Text, prose, walk
from epilang.compiler.report.formats.html import Html
from epilang.compiler.report.render import opening, pictures
from epilang.compiler.report.sections import equilibria as section_equilibria
from epilang.compiler.report.sections import model as section_model
from epilang.compiler.report.sections.theorems import section as section_theorems
from epilang.compiler.report.typesetting.notation import R0
from epilang.compiler.report.writer import Writer


def of_model(model: Model) -> str:
    """The section on the model up to its tables. Of the analysis it needs only which compartments are infected."""
    unknown, infection = Absent("the model has not been analysed"), find_infection(collapse(model))
    bare = Analysis(model, (), infection, unknown, fresh("R0", model.names), {}, unknown, None, (), (), resolve(model))
    blocks = takewhile(lambda block: not isinstance(block, Table), section_model.write(Writer(bare, _unsolved)))
    kept = [block for block in blocks if Ref("tab:compartments") not in walk(block)]
    return _html(model, sorted(kept, key=lambda block: not (isinstance(block, Figure) and block.label == "fig:flows")))


def of_analysis(analysis: Analysis) -> str:
    return _html(analysis.model, list(_findings(Writer(analysis, _unsolved))))


def _findings(w: Writer) -> Iterator[Block]:
    threshold = w.analysis.threshold
    yield Items(tuple(map(prose, opening(w))))
    # Where the rates change with time, the formula is not that of the number above.
    if isinstance(threshold, Threshold) and threshold.formula is not None and w.model.autonomous:
        used = {name: x for name, x in threshold.disease_free.constants.items() if threshold.formula.has(name)}
        yield from w.equations([(R0, threshold.formula)], end="," if used else ".")
        if used:
            yield from w.constants(used)
    for block in (*section_equilibria.write(w), *section_theorems.summary(w)):
        if isinstance(block, Table):
            yield replace(block, rows=tuple(tuple(map(_without_reference, row)) for row in block.rows))


def _without_reference(cell: Prose) -> Prose:
    """A verdict ends by pointing to its proof, which only the report has."""
    match cell:
        case (*start, Text(text), Ref(), Text(")")):
            return (*start, Text(text.removesuffix(" (")))
    return cell


def _unsolved(*_: object) -> NoReturn:
    raise RuntimeError("an overview solves nothing")


def _html(model: Model, blocks: list[Block]) -> str:
    out = Html(Document(model.title or model.name, tuple(blocks), ()), "")
    return out.fragment(pictures(out.document, [out])[0])
