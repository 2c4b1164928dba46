"""The section on the normalised sensitivity indices of R0, and on the response of the solution."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from sympy import Symbol

from epilang.compiler.analysis.results import Threshold
from epilang.compiler.report.document import Block, Equations, Figure, paragraph, prose
from epilang.compiler.report.families import family, summed
from epilang.compiler.report.figures import plots
from epilang.compiler.report.sections import responses
from epilang.compiler.report.typesetting.notation import R0, number
from epilang.compiler.report.wording import agree, setting
from epilang.compiler.report.writer import NOTHING, Column, Writer, table

_MAX_BARS = 20
_MAX_FORMULAS = 16


def write(w: Writer) -> Iterator[Block]:
    yield from _indices(w)
    yield from responses.write(w)


def _indices(w: Writer) -> Iterator[Block]:
    # The formulas are for the rates at t = 0 and for single members; the numbers may be for neither.
    plain = not any(case.period for case in w.analysis.cases)
    formulas = {name: index for name, index in w.analysis.sensitivity.items() if plain and name == family(name)}
    cases = [replace(c, sensitivity=summed(c.sensitivity)) for c in w.analysis.cases if any(c.sensitivity.values())]
    if not formulas and not cases:
        return
    p = w.tex.notation.letter("p", "q", "x")
    yield paragraph(f"The normalised sensitivity index of ${R0}$ to a parameter ${p}$ [@chitnis2008] is")
    yield Equations(((_index(p), rf"= \frac{{{p}}}{{{R0}}} \frac{{\partial {R0}}}{{\partial {p}}},"),))
    threshold = w.analysis.threshold
    constants = threshold.disease_free.constants if isinstance(threshold, Threshold) else {}
    text = f"with all other parameters{f', and {w.names(constants)},' * bool(constants)} held fixed. "
    text += f"To first order, a rise of 1% in ${p}$ changes ${R0}$ by ${_index(p)}$ per cent."
    if any(p.indices for p in w.written.parameters):
        text += " The index of a parameter with groups is that for a rise in all of them at once."
    if 0 < len(formulas) <= _MAX_FORMULAS:
        yield paragraph(f"{text} The indices that have a short formula are")
        yield from w.equations([(_index(w.tex(name)), index) for name, index in formulas.items()])
    else:
        yield paragraph(text)
    if not cases:
        return
    first = cases[0].sensitivity
    names = sorted(first, key=lambda name: -round(abs(first[name]), 9))
    felt = [name for name in names if any(case.sensitivity.get(name) for case in cases)]
    idle = [name for name in names if name not in felt]
    text = "@tab:sensitivity and @fig:sensitivity give the values."
    if idle:
        text += f" The {agree(len(idle), 'index', 'indices')} of {w.names(idle)} {agree(len(idle), 'is', 'are')} zero."
    yield paragraph(text)

    def cell(indices: Mapping[Symbol, float], name: Symbol) -> str:
        return (
            f"${indices[name]:+.4f}$"
            if abs(indices[name]) >= 1e-3
            else f"${'+' * (indices[name] > 0)}{number(indices[name], 2)}$"
        )

    columns: list[Column] = [
        (
            w.case(case) if w.analysis.cases[1:] else "Index",
            "r",
            [cell(case.sensitivity, n) if n in case.sensitivity else NOTHING for n in felt],
        )
        for case in cases
    ]
    yield table(
        "tab:sensitivity", f"Sensitivity indices of ${R0}$.", [("Parameter", "l", list(map(w.math, felt))), *columns]
    )
    shown = {w.tex(name): first[name] for name in felt[:_MAX_BARS]}
    which = f"The {_MAX_BARS} largest sensitivity" if felt[_MAX_BARS:] else "Sensitivity"
    caption = f"{which} indices of ${R0}$ {setting(cases[0])}."
    yield Figure("fig:sensitivity", prose(caption), partial(plots.bars, shown, "sensitivity index"))


def _index(parameter: str) -> str:
    return rf"\Upsilon^{{{R0}}}_{{{parameter}}}"
