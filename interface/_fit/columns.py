"""A model's observations and the rows of a table, to the values that each observation is compared with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from epilang._fit.data import Rows, column_of
from epilang._fit.distributions import DISTRIBUTIONS
from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.expand import members, written_out
from epilang.compiler.ir.groups import Incidence, Member, choices
from epilang.compiler.ir.model import Compartment, Definition, Model, Observation
from epilang.compiler.syntax.data.cells import is_number
from epilang.compiler.syntax.data.tables import DataError, clock_columns

SD = Symbol("(sd)")  # that of a model without `observe:`; no model can declare it


@dataclass(frozen=True)
class Column:
    heading: str
    distribution: str
    arguments: tuple[Expr, ...]  # over members of compartments and parameters, time and `Incidence`
    text: str
    rows: Any  # the positions of the rows that are used
    y: Array

    @property
    def counted(self) -> bool:
        """Whether it depends on the interval before each row."""
        return any(argument.has(Incidence) for argument in self.arguments)

    def without(self, unusable: Any, rows: Rows, reason: str, notes: list[str]) -> "Column":
        if not unusable.any():
            return self
        notes.append(f"`{self.heading}` is left out on {rows.place(self.rows[unusable])}, {reason}")
        if unusable.all():
            raise _nothing(rows, notes)
        return replace(self, rows=self.rows[~unusable], y=self.y[~unusable])


def _nothing(rows: Rows, notes: list[str]) -> DataError:
    """The first cause may lie in any of the notes."""
    return DataError("\n  ".join([f"{rows.table.name} has no value to fit:", *notes]))


def families(expression: Expr) -> set[Symbol]:
    """The names whose members an expression uses that is written out."""
    return {Symbol(symbol.name.partition("[")[0]) for symbol in expression.free_symbols}


def read_columns(model: Model, rows: Rows, notes: list[str]) -> list[Column]:
    columns = []
    for observation, position in _stated(model, rows) if model.observations else _by_name(model, rows):
        values, heading = rows.values(position), rows.table.heading(position)
        if not len(given := np.flatnonzero(~np.isnan(values))):
            notes.append(f"`{heading}` has no values, and is left out")
            continue
        arguments = tuple(written_out(model, model.inline(part), {}) for part in observation.arguments)
        column = Column(heading, observation.distribution, arguments, observation.text, given, values[given])
        columns.append(_usable(column, rows, notes))
    if not columns:
        raise _nothing(rows, notes)
    if any(column.counted for column in columns):
        lengths = rows.times - rows.begins
        if (uneven := abs(np.log(lengths / (usual := np.median(lengths)))) > 0.3).any():
            notes.append(
                f"most rows are {usual:g} apart in time, but not {rows.place(uneven)}; each incidence is taken to "
                "cover all the time since the row before, so give a time without data a row with an empty cell"
            )
    return columns


def _stated(model: Model, rows: Rows) -> Iterator[tuple[Observation, int]]:
    taken = {rows.clock: "the time"}
    for observation in model.observations:
        name = observation.column
        position = column_of(rows.table, name, name.removesuffix("]").replace("[", "_").replace(",", "_"))
        if taken.setdefault(position, f"`{name}`") != f"`{name}`":
            cause = f"the column `{rows.table.heading(position)}` cannot be both {taken[position]} and `{name}`"
            raise DataError(f"{rows.table.name}: {cause}")
        yield observation, position


def _by_name(model: Model, rows: Rows) -> Iterator[tuple[Observation, int]]:
    table, found = rows.table, False
    positions = {table.heading(i): i for i in range(table.width) if i != rows.clock}
    records: tuple[Compartment | Definition, ...] = (*model.compartments, *model.definitions)
    for record in records:
        for name, at in zip(members(model, record.symbol), choices(record.indices), strict=True):
            if name.name in positions:
                place, found = Member(record.symbol, *at.values()) if at else name, True
                text = f"{name} ~ normal({name}, sd)"
                yield Observation(name.name, "normal", (place, SD), text, record.span), column_of(table, name.name)
    if not found:
        numeric = [h for h, i in positions.items() if i not in clock_columns(table) and is_number(table.rows[-1][i])]
        heading = next((h for h in numeric if "case" in h.lower()), numeric[0] if numeric else "cases")
        heading = heading if heading.isidentifier() else f'"{heading}"'
        label = next((flow.label for flow in model.flows if flow.label and flow.source and flow.target), "infection")
        state = next((c for c in model.compartments if c.symbol.name == "I"), model.compartments[-1])
        example = members(model, state.symbol)[0] if not state.indices else "..."
        raise DataError(
            f"the model has no `observe:` section, and no column of {table.name} is named as a compartment or a "
            "definition",
            f"add one of these to the model:\n\nobserve:\n  {heading} ~ poisson(incidence({label}))  # new since the "
            f"row before\n\nobserve:\n  {heading} ~ poisson({example})  # present at the time",
        )


def _usable(column: Column, rows: Rows, notes: list[str]) -> Column:
    column = column.without(rows.times[column.rows] < 0, rows, "before the model starts at t = 0", notes)
    if column.counted:
        if np.isnan(rows.begins[0]):
            raise DataError(f"{rows.table.name} has one row, which does not tell how long its incidence took")
        reason = "whose interval begins before t = 0; start the model earlier to use it"
        column = column.without(rows.begins[column.rows] < 0, rows, reason, notes)
        if len(column.rows) > 2 and np.diff(column.rows).min() > 1:
            notes.append(
                f"`{column.heading}` never has values in two rows running, yet each covers only the time since the row "
                "before; if they are totals over longer times, keep only their rows in the table"
            )
    if column.distribution == "lognormal":
        reason = "since `lognormal` takes only values above 0; for counts, `negbin` takes zeros too"
        column = column.without(column.y <= 0, rows, reason, notes)
    if DISTRIBUTIONS[column.distribution].counts:
        column = column.without(column.y < 0, rows, "since a count below 0 is a correction of earlier rows", notes)
        if (fractional := column.y % 1 != 0).any():
            notes.append(
                f"`{column.heading}` is no whole number on {rows.place(column.rows[fractional])}; it is used as it is, "
                f"but the intervals of `{column.distribution}` hold only for counts, not for rates or averages"
            )
    return column
