"""The tables of a model's names and values, with one row for each family; arrays follow in tables or heat maps."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy
from sympy import Symbol

from epilang.compiler.ir.groups import Data
from epilang.compiler.ir.model import Parameter
from epilang.compiler.ir.values import resolve
from epilang.compiler.report.document import Block, Figure, Text, paragraph, prose
from epilang.compiler.report.families import Array, array, by_family, family
from epilang.compiler.report.figures import plots_groups
from epilang.compiler.report.typesetting.indexed import Indexed
from epilang.compiler.report.typesetting.notation import number
from epilang.compiler.report.wording import agree, listing, setting
from epilang.compiler.report.writer import NOTHING, Column, Writer, table

_MAX_ROWS = 24
_MAX_COLUMNS = 6
_MAX_LISTED = 4


def write(w: Writer, indexed: Indexed) -> Iterator[Block]:
    model, cases = w.written, w.analysis.cases
    first = cases[0].values if cases else resolve(w.model)
    where = f" {setting(cases[0])}" if cases and first.scenario else ""
    # A compartment with stages is described by its first, which holds the start value.
    heads = {parts[0] for parts in by_family(model.states).values()}
    compartments, parameters = [c for c in model.compartments if c.symbol in heads], model.parameters
    meanings = {d.symbol: d.description for d in model.definitions}
    values = {name: array(model, first, name) for name in (*by_family(model.states), *(p.symbol for p in parameters))}
    starts = [
        _cell(values[family(c.symbol)])
        if cases or c.initial.has(Data) or (c.indices and values[family(c.symbol)] is not None)
        else w.math(indexed.value(c.symbol, c.initial))
        for c in compartments
    ]
    yield table(
        "tab:compartments",
        f"Compartments and their start values{where}.",
        [
            ("Compartment", "l", [w.math(indexed.typical(family(c.symbol))) for c in compartments]),
            ("Meaning", "p", [Text(meanings.get(family(c.symbol), c.description)) for c in compartments]),
            ("Start value", "r", starts),
        ],
    )
    if parameters:
        unit = f" The unit of time is the {model.time_unit}." if model.time_unit else ""
        given = f" and their values{where}" if where else " and their baseline values"
        listed = table(
            "tab:parameters",
            f"Parameters{given * any(values[p.symbol] is not None for p in parameters)}.{unit}",
            [
                ("Parameter", "l", [w.math(indexed.typical(p.symbol)) for p in parameters]),
                ("Meaning", "p", [Text(p.description) for p in parameters]),
                ("Range", "l", list(map(_range, parameters))),
                ("Value", "r", [_cell(values[p.symbol]) for p in parameters]),
            ],
        )
        if len(listed.head) > 1:
            yield listed
        yield from _conditions(
            w, indexed, "of @tab:parameters" if len(listed.head) > 1 else w.names(p.symbol for p in parameters)
        )
    yield from _arrays(w, indexed, {name: x for name, x in values.items() if x is not None and np.ptp(x) > 0})
    yield from _scenarios(w, indexed)


def _cell(values: Array | None, listed: bool = False) -> str:
    """One number if they are all the same; else their range or, if they are few and `listed`, all of them."""
    if values is None:
        return NOTHING
    low, high, *each = (
        f"${number(float(x), 6)}$" for x in (values.min(), values.max(), *values.flat[: _MAX_LISTED + 1])
    )
    if low == high:
        return low
    return ", ".join(each) if listed and values.size <= _MAX_LISTED else f"{low} to {high}"


def _arrays(w: Writer, indexed: Indexed, arrays: dict[Symbol, Array]) -> Iterator[Block]:
    def head(name: Symbol) -> str:
        return f"${w.tex(indexed.typical(name))}{'(0)' * (name in by_family(w.written.states))}$"

    groups = {name: [index.group for index in w.written.indices[name]] for name in arrays}
    for k, group in enumerate(w.written.groups, 1):
        columns: list[Column] = [(head(n), "r", list(map(_cell, x))) for n, x in arrays.items() if groups[n] == [group]]
        if columns and len(group.labels) <= _MAX_ROWS:
            labels: Column = (Text(group.name), "l", list(map(Text, group.labels)))
            yield table(f"tab:group-{k}", f"Values by `{group.name}`.", [labels, *columns])
    for k, (name, x) in enumerate(((name, x) for name, x in arrays.items() if x.ndim == 2), 1):
        (down, across), letters = groups[name], [w.math(index.symbol) for index in indexed.indices(name)]
        caption = f"{head(name)}, with a row for each {letters[0]} and a column for each {letters[1]}."
        if len(across.labels) <= _MAX_COLUMNS and len(down.labels) <= _MAX_ROWS:
            columns = [(Text(label), "r", list(map(_cell, x[:, j]))) for j, label in enumerate(across.labels)]
            yield table(f"tab:array-{k}", caption, [(Text(down.name), "l", list(map(Text, down.labels))), *columns])
        if max(x.shape) > _MAX_COLUMNS or (down == across and len(x) > 2):
            yield Figure(f"fig:array-{k}", prose(caption), partial(plots_groups.heat_map, x, down, across))


def _range(parameter: Parameter) -> str:
    low, high = float(parameter.low), float(parameter.high)
    if parameter.low == 0 and parameter.high == sympy.oo:
        return ""
    left, right = "[" if parameter.low.is_finite else "(", "]" if parameter.high.is_finite else ")"
    return f"${left}{number(low)}, {number(high)}{right}$"


def _conditions(w: Writer, indexed: Indexed, which: str) -> Iterator[Block]:
    parameters = w.written.parameters
    text = f"The formulas below take the {agree(len(parameters), 'parameter', 'parameters')} {which} to be positive"
    text += ", or inside the range where one is given" * any(map(_range, parameters)) + "."
    assumed = [
        w.math((sympy.Gt if a.strict else sympy.Ge)(a.greater, a.lesser, evaluate=False))
        for a in w.model.overrides.assumptions
    ]
    text += f" It is also assumed that {listing(assumed)}." * bool(assumed)
    empty = {family(name) for case in w.analysis.cases for name, x in case.values.parameters.items() if x == 0}
    zeros = [p.symbol for p in parameters if p.symbol in empty]
    if zeros:
        text += f" The numbers are computed separately, and so also cover the value 0 given to {w.names(zeros)}."
    derived = [
        (w.tex(indexed.typical(p.symbol)), indexed.value(p.symbol, p.default))
        for p in parameters
        if p.default is not None and p.default.free_symbols & set(w.written.names)
    ]
    # A model that keeps its groups has no formulas below.
    text = text * (not w.model.groups) + " Unless a value is set for it, a parameter follows its default:" * bool(
        derived
    )
    if text:
        yield paragraph(text.lstrip())
    if derived:
        yield from w.equations(derived)


def _scenarios(w: Writer, indexed: Indexed) -> Iterator[Block]:
    cases, states = w.analysis.cases, by_family(w.written.states)
    columns: list[Column] = []
    for name in (*(p.symbol for p in w.written.parameters), *states):
        values = [array(w.written, case.values, name) for case in cases]
        if any(not np.array_equal(x, values[0]) for x in values):  # type: ignore[arg-type]
            head = f"${w.tex(indexed.typical(name))}{'(0)' * (name in states)}$"
            columns.append((head, "r", [_cell(x, listed=True) for x in values]))
    if columns:
        yield paragraph("The scenarios differ only in the values of @tab:scenarios.")
        yield table("tab:scenarios", "Values by scenario.", [w.scenarios(cases), *columns])
