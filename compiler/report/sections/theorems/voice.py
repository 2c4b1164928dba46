"""What the writers of one proof share: its notation, and its exact values as formulas where they are short."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget, Ratio
from epilang.compiler.analysis.algebra.shorten import as_inequality, length, shorten
from epilang.compiler.analysis.checker.certificates import Curve, Frame, star, unit
from epilang.compiler.report.document import Block, Equations
from epilang.compiler.report.typesetting.displays import chain, pack
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.wording import listing
from epilang.compiler.report.writer import Writer

_MAX_TERMS = 150


def formula(value: Ratio, limit: int = 90) -> Expr | None:
    """None if it has more names and numbers than a reader would follow."""
    value.field.budget = 3_000_000
    try:
        short = shorten(value) if value.size <= _MAX_TERMS else None
    except OverBudget:
        return None
    return short if short is not None and length(short) <= limit else None


def formulas(values: Iterable[Ratio], limit: int = 90) -> list[Expr] | None:
    """All of them, or None."""
    found = []
    for value in values:
        if (short := formula(value, limit)) is None:
            return None
        found.append(short)
    return found


def inequality(w: Writer, margin: Expr) -> str:
    return f"${as_inequality(margin, partial(w.tex, flat=True))}$"


def settled(expression: Expr, curve: Curve) -> Expr:
    """At the endemic state each force equals its formula."""
    return expression.xreplace({unit(force): sympy.S.One for force in curve.forces})


class Voice:
    """A shifted compartment has a tilde."""

    def __init__(self, w: Writer, frame: Frame, conditional: bool = False) -> None:
        self.w, self.frame, self.conditional = w, frame, conditional
        self.named: dict[Expr, str] = {state: rf"\tilde{{{w.tex(state)}}}" for state in frame.shift}
        self.named |= {star(state): self.tex(state) + "^*" for state in w.model.states}
        if not frame.shift:
            totals = {d.symbol: w.model.inline(d.symbol) for d in w.model.definitions}
            stars = {state: star(state) for state in w.model.states}
            for name, total in totals.items():
                if total.is_Add and set(total.args) <= stars.keys():
                    self.named |= {total: w.tex(name), total.xreplace(stars): w.tex(name) + "^*"}

    def tex(self, item: Expr, flat: bool = False) -> str:
        return self.w.tex(item, self.named, flat)

    def math(self, item: Expr) -> str:
        return f"${self.tex(item, flat=True)}$"

    def grounds(self, *reasons: str) -> str:
        """What a sign rests on, to end its sentence."""
        found = [*filter(None, reasons), *["the hypothesis"] * self.conditional]
        return f", by {listing(found)}" * bool(found)

    def names(self, items: Iterable[Expr]) -> str:
        return listing(map(self.math, items))

    def equations(self, rows: Sequence[tuple[str, Expr]], label: str | None = None, end: str = ".") -> list[Block]:
        return self.w.equations(rows, label, end, self.named)

    def at_most(self, rows: Sequence[tuple[str, Expr]]) -> list[Block]:
        return self.w.equations(rows, named=self.named, relation=r"\le")

    def total(self, members: Sequence[Symbol]) -> str:
        """A sum of compartments, by its name if it has one, and with dots if it is long."""
        total = sympy.Add(*members)
        if total in self.named or len(members) < 7:
            return self.tex(total)
        return rf"{self.tex(members[0])} + \cdots + {self.tex(members[-1])}"

    def dot(self, total: Expr) -> str:
        tex = self.total([state for state in self.w.model.states if total.has(state)])
        return f"({tex})'" if " + " in tex else f"{tex}'"

    def starred(self) -> Mapping[Symbol, Symbol]:
        return {state: star(state) for state in self.w.model.states}


def long_sum(left: str, pieces: Sequence[str], end: str, relation: str = "=") -> Equations:
    """The pieces carry their own signs, and a line may break between any two."""
    return Equations(tuple(chain(left, pack(pieces, LINE - width(left) - 5), end, relation)))
