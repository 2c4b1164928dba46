"""What a section writes with: the analysis, and its notation in the markup that `document.prose` reads."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from sympy import Basic, Expr, Symbol

from epilang.compiler.analysis.results import Absent, Analysis, Case, EndemicForm, Equilibrium, Threshold
from epilang.compiler.ir.model import Flow
from epilang.compiler.ir.values import Values
from epilang.compiler.report.clock import date_at
from epilang.compiler.report.document import Block, Inline, Table, Text, literal, prose, quoted
from epilang.compiler.report.families import by_family, columns, family
from epilang.compiler.report.typesetting.displays import Displays
from epilang.compiler.report.typesetting.indexed import Indexed
from epilang.compiler.report.typesetting.maths import Printer
from epilang.compiler.report.typesetting.notation import R0, number, subscript
from epilang.compiler.report.wording import listing

Simulate = Callable[[Values, NDArray[np.float64]], NDArray[np.float64]]
Column = tuple[str | Inline, str, Sequence[str | Inline]]
DISEASE_FREE = r"\mathcal{E}_0"
NOTHING = "–"


class Writer:
    def __init__(self, analysis: Analysis, simulate: Simulate, effective: Simulate | None = None) -> None:
        self.analysis, self.model, self.simulate = analysis, analysis.model, simulate
        self.effective = effective
        self.written = analysis.grouped or self.model  # the model with its groups, as its author wrote it
        self.tex = Printer(self.model, analysis.r0_symbol, analysis.grouped)
        notation = self.tex.notation
        if isinstance(analysis.threshold, Threshold):
            for constant in analysis.threshold.disease_free.constants:
                notation.introduce(constant, "M", "L", "U")
        if isinstance(analysis.endemic, EndemicForm):
            notation.introduce(analysis.endemic.unknown, r"\ell", "x", "u")
        if analysis.linearisation is not None:
            notation.introduce(analysis.linearisation.variable, "s", r"\zeta")
        self.variable = (
            notation(analysis.linearisation.variable) if analysis.linearisation else notation.letter("z", "s")
        )
        displays = Displays(self.tex)
        self.equations, self.matrix = displays.equations, displays.matrix

    def math(self, item: Basic | complex) -> str:
        """An expression or a rounded number, for use inside a sentence."""
        return f"${self.tex(item, flat=True) if isinstance(item, Basic) else number(item)}$"

    def cell(self, value: float | None) -> str:
        return NOTHING if value is None else self.math(value)

    def constants(self, constants: Mapping[Symbol, Expr]) -> list[Block]:
        """The display that defines totals such as N0 by the start values."""
        starts = {name: f"{self.tex(name)}(0)" for name in (*self.model.states, *self.model.stages)}
        gathered = Indexed(self.model).gathered
        return self.equations([(self.tex(name), gathered(x)) for name, x in constants.items()], named=starts)

    def names(self, items: Iterable[Basic]) -> str:
        """A large family that is there in full is given by its first and last member."""
        whole, parts = by_family(self.model.names), []
        for name, same in groupby(items, lambda item: family(item) if item.is_Symbol else item):
            run = list(same)
            full = len(run) > 4 and run == [member for member in whole.get(name, ()) if member not in self.model.stages]
            parts += [f"{self.math(run[0])} to {self.math(run[-1])}"] if full else list(map(self.math, run))
        return listing(parts)

    def reason(self, absent: Absent) -> str:
        """A clause that can follow "because". It may hold a user's labels, so none of it is taken as markup."""
        ticked = [re.escape(label) for group in self.written.groups for label in group.labels if "`" in label]
        inside = "".join(rf"(?<=[\[,\"]){label}(?=[\],\"])|" for label in ticked) + "[^`]"
        parts = re.split(f"`((?:{inside})++)`", absent.reason)
        return "".join(
            self._quoted(part) if k % 2 else re.sub(r"\bR0\b", lambda _: f"${R0}$", literal(part))
            for k, part in enumerate(parts)
        )

    def _quoted(self, text: str) -> str:
        name = Symbol(text)
        known = name in (*self.written.names, *self.model.names) or name in columns(self.model)
        return self.math(name) if known else quoted(text)

    def moment(self, time: float) -> str:
        day = date_at(self.model, time)
        return f"$t = {number(time, 6)}$" + (f" ({day})" if day else "")

    def span(self, length: float | Basic) -> str:
        """A length of time, with its unit."""
        amount = self.math(length) if isinstance(length, Basic) else f"${number(length, 6)}$"
        unit = self.model.time_unit
        return f"{amount} {unit}{'s' * (length != 1)}" if unit else f"{amount} {'unit' + 's' * (length != 1)} of time"

    def flow(self, flow: Flow) -> str:
        """A phrase that can follow "the flow"."""
        ends = (("from", flow.source), ("into" if flow.source is None else "to", flow.target))
        return " ".join(f"{word} {self.math(end)}" for word, end in ends if end is not None)

    def case(self, case: Case) -> Text:
        """Its name in a table."""
        taken = any(scenario.name == "baseline" for scenario in self.model.scenarios)
        return Text(case.values.scenario or ("(baseline)" if taken else "baseline"))

    def scenarios(self, cases: Sequence[Case]) -> Column:
        """The first column of a table with a row for each of these; it is empty if the model has no other case."""
        return "Scenario", "l", [self.case(case) if self.analysis.cases[1:] else "" for case in cases]

    def equilibria(self, case: Case) -> list[tuple[str, Equilibrium]]:
        """Each with its symbol in TeX."""
        endemic = [e for e in case.equilibria if e.kind == "endemic"]
        names = [subscript(r"\mathcal{E}", k + 1) if len(endemic) > 1 else r"\mathcal{E}" for k in range(len(endemic))]
        free = [(DISEASE_FREE, e) for e in case.equilibria if e.kind == "disease-free"]
        return free + [(f"{name}^*", e) for name, e in zip(names, endemic, strict=True)]

    def identify(self) -> list[Column]:
        """The first columns of a table with a row for each equilibrium of each case."""
        cases = self.analysis.cases
        rows = [(case, k, name) for case in cases for k, (name, _) in enumerate(self.equilibria(case))]
        scenarios = [self.case(case) if k == 0 and cases[1:] else "" for case, k, _ in rows]
        return [("Scenario", "l", scenarios), ("State", "l", [f"${name}$" for _, _, name in rows])]


def table(label: str, caption: str, given: Sequence[Column]) -> Table:
    """Each column is its heading, its letter for `Table.align`, and its cells. Empty columns are left out."""
    filled = [column for column in given if any(cell not in ("", NOTHING, Text("")) for cell in column[2])]
    rows = zip(*(map(prose, cells) for _, _, cells in filled), strict=True)
    head = tuple(prose(heading) for heading, _, _ in filled)
    return Table(label, prose(caption), "".join(letter for _, letter, _ in filled), head, tuple(rows))
