"""The section on an epidemic with no endemic state: growth rate, herd immunity and final size."""

from collections.abc import Iterator

import sympy

from epilang.compiler.analysis.checker.certificates import FinalSize
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.typesetting.notation import R0, F, V
from epilang.compiler.report.writer import DISEASE_FREE, Column, Writer, table


def write(w: Writer) -> Iterator[Block]:
    closed = w.analysis.proofs.closed if w.analysis.proofs else None
    if closed is None:
        return
    r, v = w.tex.notation.letter("r", r"\rho", "g"), w.tex.notation.letter("v", "u", "x")
    opening = (
        f"While the uninfected are near ${DISEASE_FREE}$, the number of cases changes exponentially. Its growth rate "
        f"is the largest eigenvalue of ${F} - {V}$"
    )
    yield paragraph(f"{opening}, called ${r}$ below." if closed.growth is None else f"{opening},")
    if closed.growth is not None:
        yield from w.equations([(r, closed.growth)])
    yield paragraph(
        f"Making a share ${v}$ of every population immune multiplies ${R0}$ by $1 - {v}$, if it scales all new "
        f"infections alike. For ${R0} > 1$ the herd-immunity threshold is then $1 - 1/{R0}$."
    )
    if closed.final_size is not None:
        yield from _final_size(w, closed.final_size)
    if any(outbreak.growth is not None for outbreak in closed.outbreaks):
        cases, outbreaks = w.analysis.cases, closed.outbreaks
        last = f"${w.tex(closed.final_size.susceptible)}(\\infty)$" if closed.final_size else ""
        columns: list[Column] = [
            w.scenarios(cases),
            (f"Growth rate ${r}$", "r", [w.cell(o.growth) for o in outbreaks]),
            ("Herd-immunity threshold", "r", [w.cell(o.herd_immunity) for o in outbreaks]),
            (last, "r", [w.cell(o.survivors) for o in outbreaks]),
        ]
        yield paragraph("@tab:outbreak gives the values.")
        yield table("tab:outbreak", "The course of the outbreak.", columns)


def _final_size(w: Writer, relation: FinalSize) -> Iterator[Block]:
    state, S = relation.susceptible, w.tex(relation.susceptible)
    lost = sympy.Symbol("all who are infected")
    named = {x: f"{w.tex(x)}(0)" for x in relation.weights} | {lost: rf"\bigl({S}(0) - {S}(\infty)\bigr)"}
    total = sympy.Add(*(weight * x for x, weight in relation.weights.items()))
    yield paragraph(f"By @eq:model, $\\ln {S}$ has the same derivative as")
    yield from w.equations([(w.tex.notation.letter("H", "Q", "G"), total)])
    yield paragraph(
        f"Nothing refills ${S}$, so the number of infections is finite and the infected compartments tend to zero. "
        "The final size therefore obeys [@arino2007]"
    )
    yield from w.equations(
        [(rf"\ln \frac{{{S}(0)}}{{{S}(\infty)}}", total.xreplace({state: lost}))], "eq:final-size", named=named
    )
