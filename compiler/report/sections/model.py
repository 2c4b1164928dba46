"""The section that states the model: groups, equations and diagram, and then its events and values."""

import re
from collections.abc import Iterator
from functools import partial

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.results import Infection
from epilang.compiler.ir.groups import Series, Total, family_of
from epilang.compiler.ir.model import Move
from epilang.compiler.report.document import Block, Figure, Text, paragraph, prose
from epilang.compiler.report.families import by_family, family
from epilang.compiler.report.figures import plots
from epilang.compiler.report.figures.layout import Arrow
from epilang.compiler.report.sections import inputs, timeline
from epilang.compiler.report.typesetting.indexed import Indexed, Only
from epilang.compiler.report.typesetting.measure import width
from epilang.compiler.report.typesetting.notation import subscript
from epilang.compiler.report.wording import agree, counted, listing
from epilang.compiler.report.writer import Writer

Rates = dict[tuple[int | None, int | None], Expr]
_MAX_ARROWS = 80
_MAX_LABEL = 8.0  # ems
_MAX_LABELS = 20


def write(w: Writer) -> Iterator[Block]:
    model, indexed = w.written, Indexed(w.written)
    if model.citation:
        yield paragraph("Source of the model: ", Text(model.citation.rstrip(". ") + "."))
    boxes = list(by_family(model.states))
    arrows = indexed.arrows(boxes)
    rates = {ends: rate for ends, rate in arrows.items() if ends[0] != ends[1]}
    rates = rates if len(rates) <= _MAX_ARROWS else {}
    yield from _divisions(w, indexed)
    unit = f" Time $t$ is measured in {model.time_unit}s" if model.time_unit else ""
    unit += f" from {model.start.isoformat()}" if unit and model.start else ""
    flows = ", and @fig:flows shows the flows between them" if rates else ""
    lead = "Between events the equations are" if model.events else "The equations are"
    yield paragraph(f"@tab:compartments lists the compartments{flows}.{unit}{'.' * bool(unit)} {lead}")
    equations = list(indexed.equations())
    yield from w.equations([(_derivative(w.tex(left)), right) for left, right, _ in equations], "eq:model")
    notes = [f"The index ${k}$ runs over the stages between the first and the last." for _, _, k in equations if k][:1]
    if any(right.has(Only) for _, right, _ in equations):
        notes.append(r"A term with the factor $\mathbf{1}$ is there only where the condition beside it holds.")
    if notes:
        yield paragraph(" ".join(notes))
    yield from _definitions(w, indexed)
    yield from _conserved(w)
    if rates:
        yield from _diagram(w, indexed, boxes, rates, len(rates) < len(arrows))
    yield from timeline.write(w)
    yield from inputs.write(w, indexed)


def _divisions(w: Writer, indexed: Indexed) -> Iterator[Block]:
    model, parts = w.written, list[str | Text]()
    for group in model.groups:
        letters = dict.fromkeys(i.symbol for name in model.names for i in indexed.indices(name) if i.group == group)
        labels = group.labels if len(group.labels) <= _MAX_LABELS else (*group.labels[:3], "…", group.labels[-1])
        span = f"{labels[0]} to {labels[-1]}" if group.numbered else ", ".join(labels)
        parts += [
            f"The group `{group.name}`",
            f", with the {agree(len(letters), 'index', 'indices')} {w.names(letters)}," * bool(letters),
        ]
        parts += [f" has {counted(len(group.labels), 'member')}: ", Text(span), ". "]
    if model.groups:
        parts.append("A compartment without its index stands for its total over the groups. ")
    for total, stages in model.stages.items():
        parts.append(
            f"{w.math(indexed.typical(total))} is the sum of {counted(len(stages), 'stage')}, which are passed in turn"
            f"{' and numbered by the last subscript' * bool(model.indices[total])}. "
        )
    if parts:
        yield paragraph(*parts[:-1], str(parts[-1]).rstrip())


def _definitions(w: Writer, indexed: Indexed) -> Iterator[Block]:
    shown = [d for d in w.written.definitions if d.symbol not in w.written.stages and not isinstance(d.value, Series)]
    if shown:
        parts: list[str | Text] = ["Here "]
        for k, definition in enumerate(shown, 1):
            parts += [
                "" if k == 1 else " and " if k == len(shown) else ", ",
                w.math(indexed.typical(definition.symbol)),
            ]
            parts += [Text(f" ({definition.description})")] * bool(definition.description)
        yield paragraph(*parts, f" {agree(len(shown), 'is', 'are')} given by")
        yield from w.equations([(w.tex(indexed.typical(d.symbol)), indexed.value(d.symbol, d.value)) for d in shown])


def _derivative(name: str) -> str:
    gap = r"\," * name.startswith((r"\math", r"\text"))
    return rf"\frac{{\mathrm{{d}}{gap}{name}}}{{\mathrm{{d}}t}}"


def _diagram(w: Writer, indexed: Indexed, boxes: list[Symbol], rates: Rates, inner: bool) -> Iterator[Block]:
    labels = {rate: w.tex(_factored(rate), flat=True) for rate in rates.values()}
    # Beyond these commands matplotlib and LaTeX part ways, and a sum is too tall for an arrow.
    long = [r for r, tex in labels.items() if width(tex) > _MAX_LABEL or re.search(r"\\(begin|left|sum)", tex)]
    letter = w.tex.notation.letter("f", "g", "h") if long else ""
    labels |= {rate: subscript(letter, ",".join([str(k), *w.tex.indices(rate)])) for k, rate in enumerate(long, 1)}
    infected = by_family(w.analysis.infection.infected if isinstance(w.analysis.infection, Infection) else ())
    arrows = [Arrow(*ends, labels[rate]) for ends, rate in rates.items()]
    moves = (action for event in w.written.events for action in event.actions if isinstance(action, Move))
    pairs = (tuple(boxes.index(family(family_of(end))) for end in (move.source, move.target)) for move in moves)
    arrows += [Arrow(a, b, r"\mathrm{event}") for a, b in dict.fromkeys(pairs) if a != b and (a, b) not in rates]
    caption = "Flow diagram" + ", with one box for all the groups of a compartment" * bool(w.written.groups)
    caption += ". Each arrow carries the total flow per unit time"
    caption += ", or stands for a move at an event." if len(arrows) > len(rates) else "."
    caption += f" The infected {agree(len(infected), 'compartment is', 'compartments are')} shaded." * bool(infected)
    parts = listing(["groups"] * bool(w.written.groups) + ["stages"] * bool(w.written.stages), "or")
    caption += f" Moves between the {parts} of one compartment are not drawn." * bool(inner and parts)
    names = [w.tex(indexed.typical(box)) for box in boxes]
    yield Figure(
        "fig:flows", prose(caption), partial(plots.flow_diagram, names, arrows, list(map(boxes.index, infected)))
    )
    if long:
        yield paragraph("In the diagram,")
        yield from w.equations([(labels[rate], rate) for rate in long])


def _factored(rate: Expr) -> Expr:
    return sympy.factor_terms(rate) if rate.is_Add and not rate.has(Total, Only) else rate


def _conserved(w: Writer) -> Iterator[Block]:
    totals = list(map(Indexed(w.model).gathered, w.analysis.conserved))
    if totals:
        when = " between events" * bool(w.model.events)
        yield paragraph(f"The {agree(len(totals), 'following total is', 'following totals are')} conserved{when}:")
        letter = w.tex.notation.letter("T", "C", "H")
        names = [letter] if len(totals) == 1 else [subscript(letter, k + 1) for k in range(len(totals))]
        yield from w.equations(list(zip(names, totals, strict=True)))
