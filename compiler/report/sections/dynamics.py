"""The section with the bifurcation diagram and the phase portrait of the first case."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from sympy import Symbol

from epilang.compiler.analysis.equilibria.branches import Diagram, find_branches
from epilang.compiler.analysis.results import Absent, Case
from epilang.compiler.report.document import Block, Figure, paragraph, prose
from epilang.compiler.report.figures import plots_dynamics
from epilang.compiler.report.figures.plots import Array
from epilang.compiler.report.sections.orbits import find_portrait
from epilang.compiler.report.sections.runs import Curve, infectious
from epilang.compiler.report.typesetting.notation import R0, number
from epilang.compiler.report.wording import agree, capital, counted, listing, setting
from epilang.compiler.report.writer import Writer

_EVENTS = {"fold": "fold", "hopf": "Hopf point"}
_WIDE = 30  # an axis of R0 that goes further is logarithmic
_TALL = 10  # the same for orbits, as a multiple of the lowest endemic state


def write(w: Writer) -> Iterator[Block]:
    up = infectious(w)
    if up is None or not w.analysis.cases or not w.model.autonomous or w.model.groups:
        return
    case = w.analysis.cases[0]
    if w.analysis.endemic != "none":
        diagram = find_branches(w.analysis, case)
        if isinstance(diagram, Absent):
            yield paragraph(f"There is no bifurcation diagram {setting(case)}, because {w.reason(diagram)}.")
        else:
            yield from _bifurcation(w, case, diagram, up)
    yield from _portrait(w, case, up)


def _at(w: Writer, curve: Curve, point: Mapping[Symbol, Any]) -> Any:
    """A tally has no value at rest."""
    return sum(point.get(w.model.states[k], np.nan) for k in curve.columns)


def _bifurcation(w: Writer, case: Case, diagram: Diagram, up: Curve) -> Iterator[Block]:
    assert not isinstance(case.r0, Absent)
    varied = f"{w.names(diagram.scaled)} {agree(len(diagram.scaled), 'varies', 'vary in proportion')}"
    text = f"@fig:bifurcation shows the equilibria as {varied if diagram.scaled else 'all new infections are scaled'}"
    text += f", with all else as {setting(case)}. The branches were followed numerically from ${R0} = 1$ and from the"
    text += f" equilibria at the given values, for ${R0}$ between ${number(diagram.span[0], 2)}$ and"
    text += f" ${number(diagram.span[1], 3)}$; a branch that meets neither would be missed."
    for kind, name in _EVENTS.items():
        if levels := [f"${R0} = {number(event.r0)}$" for event in diagram.events if event.kind == kind]:
            text += f" There {agree(len(levels), 'is', 'are')} {counted(len(levels), name)}, at {listing(levels)}."
    if lacking := [name for kind, name in _EVENTS.items() if all(event.kind != kind for event in diagram.events)]:
        text += f" No {' or '.join(lacking)} was found."
    yield paragraph(text)
    limits, logarithmic = _window(diagram, case.r0)
    scale = plots_dynamics.Scale(limits[0] if logarithmic else None)
    arcs = [(arc.endemic, arc.stable, arc.r0, _at(w, up, arc.points)) for arc in diagram.arcs]
    marks = [(_EVENTS[e.kind], e.r0, _at(w, up, e.point)) for e in diagram.events if e.kind in _EVENTS]
    marks += [(e.stability, case.r0, _at(w, up, e.point)) for e in case.equilibria]
    caption = f"Bifurcation diagram: {up.label} at rest against ${R0}${', on a logarithmic axis' * logarithmic}."
    caption += f" Solid branches are stable and dashed ones unstable. The dotted line is at ${R0} = {number(case.r0)}$."
    draw = partial(plots_dynamics.bifurcation, arcs, marks, case.r0, limits, scale, (f"${R0}$", up.label))
    yield Figure("fig:bifurcation", prose(caption), draw)


def _window(diagram: Diagram, given: float) -> tuple[Array, bool]:
    """The ends of the axis of R0, and whether it is logarithmic."""
    levels = [given, *(event.r0 for event in diagram.events)]
    low, high = min(levels), max(levels)
    if high - low < 0.3 and any(event.kind == "fold" for event in diagram.events):
        return np.array([2 * low - high, 2 * high - low]), False  # or the bend would be too narrow to see
    top = min(max(1.25 * high, 2), diagram.span[1])
    return np.array([max(low / 2, diagram.span[0]) if top > _WIDE else 0, top]), top > _WIDE


def _portrait(w: Writer, case: Case, up: Curve) -> Iterator[Block]:
    found = find_portrait(w, case, up)
    if found is None:
        return
    if not found.orbits:
        yield paragraph("There is no phase portrait, because no orbit could be computed reliably.")
        return
    across, up = found.across, found.up
    orbits = [np.array([across(y), up(y)]) for y in found.orbits]
    marks = [(e.stability, _at(w, across, e.point), _at(w, up, e.point)) for e in case.equilibria]
    marks = [mark for mark in marks if np.isfinite(mark[1:]).all()]
    lowest = min((y for _, _, y in marks if y > 0), default=np.inf)
    logarithmic = max(y.max() for _, y in orbits) > _TALL * lowest and min(y.min() for _, y in orbits) >= 0
    least = min(y[y > 0].min(initial=lowest) for _, y in orbits)
    scale = plots_dynamics.Scale(min(max(least / 3, lowest / 1e3), lowest / 10) if logarithmic else None)
    text = f"@fig:portrait shows {counted(len(orbits), 'orbit')} {setting(case)}"
    text += ", with the same conserved totals" * bool(w.analysis.conserved and orbits[1:])
    text += f", up to $t = {number(found.duration)}$."
    if w.model.states[2:]:
        text += " The other compartments are not shown, so orbits may seem to cross."
    elif w.analysis.conserved:
        text += " The total confines them to one line."
    if found.dropped:
        text += f" {capital(counted(found.dropped, 'more orbit'))}"
        text += f"{'' if found.given else agree(found.dropped, ', from', ', with that from') + ' the given start,'}"
        text += f" could not be computed reliably and {agree(found.dropped, 'is', 'are')} left out."
    yield paragraph(text)
    caption = f"Phase portrait: {up.label} against {across.label}. Dots are starts, and circles are equilibria."
    if logarithmic:
        caption += f" The vertical axis is logarithmic; a state with {up.label[:-1]} = 0$ is drawn on its lower edge."
    draw = partial(plots_dynamics.portrait, orbits, found.given, marks, scale, (across.label, up.label))
    yield Figure("fig:portrait", prose(caption), draw)
