"""`groups:`, and what follows a `=`: a formula, a list, a table from a file or a series."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr

from epilang.compiler.ir.groups import Group, Index, data_function, listed, positions, series_function
from epilang.compiler.ir.model import TIME
from epilang.compiler.ir.reading.families import Bound
from epilang.compiler.ir.reading.scope import CONSTANT, RATE, Place, Scope
from epilang.compiler.syntax.data import tables
from epilang.compiler.syntax.data.grid import MAX_BYTES, DataError
from epilang.compiler.syntax.data.locations import locate
from epilang.compiler.syntax.diagnostics import Fault, Span
from epilang.compiler.syntax.text import canonical_label
from epilang.compiler.syntax.tree import Node

MAX_LABELS = 100_000
_MAX_DATA = 5 * MAX_BYTES
LISTS = ("list", "row")


def read_groups(scope: Scope) -> tuple[Group, ...]:
    groups = scope.families.groups
    for entry in scope.file.entries("groups"):
        name, members = entry.children[:2]
        with scope.entry():
            if name.text in groups:
                raise Fault("E008", name.span, f"the group `{name.text}` is declared twice", "rename one")
            groups[name.text] = _group(scope, name.text, members)
        if name.text not in groups:
            scope.excuse(name.text)
    return tuple(groups.values())


def _group(scope: Scope, name: str, node: Node) -> Group:
    if node.kind == "extent":
        ends = re.sub(r"[−–‐‑‒]", "-", "".join(node.written.split())).split("..")
        if not all(re.fullmatch(r"-?\d{1,15}", end) for end in ends) or int(ends[0]) > int(ends[1]):
            raise Fault(
                "E017", node.span, "this is no range of whole numbers", "write it like `1..20`, lower end first"
            )
        values = range(int(ends[0]), int(ends[1]) + 1)
        _check_count(len(values), node)
        return Group(name, tuple(map(str, values)), values[0], numbered=True)
    if node.kind == "csv":
        with _reading(scope, node) as path:
            labels = [(label, node) for label in tables.read_labels(path, name)]
    else:
        labels = [(part.text[1:-1].strip() if part.kind == "STRING" else part.text, part) for part in node.children]
    _check_count(len(labels), node)
    seen = {""}
    for label, part in labels:
        if "\ufffd" in label:
            raise Fault("E001", part.span, f"`{label}` has a character that cannot be read", "save the file as UTF-8")
        if canonical_label(label) in seen:
            message = f"the label `{label}` is given twice" if label else "this label is empty"
            raise Fault("E008", part.span, message, "give each member a label of its own")
        seen.add(canonical_label(label))
    return Group(name, tuple(label for label, _ in labels))


def _check_count(count: int, node: Node) -> None:
    if count > MAX_LABELS:
        message = f"this group has {count:,} members, and at most {MAX_LABELS:,} are allowed"
        raise Fault("E006", node.span, message, "use a coarser group")


@contextmanager
def _reading(scope: Scope, node: Node) -> Iterator[Path]:
    name = node.children[1]
    try:
        scope.inputs.append(path := locate(name.text[1:-1], scope.folder))
        with suppress(OSError):  # the reader says what is wrong with the file
            hint = "a file counts each time that it is named; cut it down to the columns that are needed"
            scope.spend("bytes of data", min(path.stat().st_size, MAX_BYTES), _MAX_DATA, node, hint)
        yield path
    except DataError as error:
        place = replace(node.span, end_line=name.span.end_line, end_column=name.span.end_column)
        raise Fault("E022", place, error.message, error.hint or "correct the file, or name another") from None


def read_given(scope: Scope, node: Node, place: Place, name: Node, bound: Bound, itself: Expr | None = None) -> Expr:
    """The value of `name` over the bound indices, definitions left in. Its bare name stands for `itself`, if given."""
    indices = list(bound.values())
    if node.kind == "series":
        if place is not RATE:
            raise Fault("E010", node.span, f"{place.noun} cannot be a series", "a series belongs under `where:`")
        return _series(scope, node, name.text)
    if node.kind == "csv":
        return _table(scope, node, name, indices)
    if node.kind in LISTS:
        translator = scope.translator(node, place)
        if not indices:
            raise needless_list(node)
        return listed([translator.number(entry) for entry in _with_unit(_entries(node, indices))], indices)
    translator = scope.translator(node, place, bound=bound)
    if itself is not None:
        translator.aliases[name.text] = itself
    return translator.number(node)


def read_numbers(scope: Scope, node: Node) -> list[Any]:
    """A list or rows of plain numbers, whose shape is for the caller to check."""
    rows = any(part.kind in LISTS for part in node.children)
    parts = node.children if rows else _with_unit(list(node.children))
    return [read_numbers(scope, part) if part.kind in LISTS else float(scope.value(part, CONSTANT)) for part in parts]


def needless_list(node: Node) -> Fault:
    parts = node.children
    if node.kind == "row":
        return Fault("E002", node.span, "square brackets make a list", "group with round brackets, `(` and `)`")
    for before, after in pairwise(parts):
        left, right = list(before.walk())[-1], next(part for part in after.walk() if not part.children)
        if left.kind == "NUMBER" == right.kind and left.span.end_column + 1 == right.span.column:
            hint = "write decimals with a point and thousands with no mark, and give one value to a line"
            place = Span(left.span.line, left.span.column, right.span.end_line, right.span.end_column)
            return Fault("E002", place, "a number cannot hold a comma", hint)
    hint = "a list gives the members of a name with groups, such as `S[age]`; other names each need a line"
    return Fault("E020", node.span, f"there are {len(parts)} values here, but one is needed", hint)


def _entries(node: Node, indices: Sequence[Index]) -> list[Node]:
    """Row by row."""
    if not indices:
        if node.kind in LISTS:
            raise Fault("E020", node.span, "this is a list, but one value is needed", "remove its square brackets")
        if re.match(r"0\d\d\b", node.text):
            raise Fault("E002", node.span, "a number cannot hold a comma", "write thousands with no mark")
        return [node]
    group, rows = indices[0].group, len(indices) > 1
    parts = node.children if node.kind in LISTS else (node,)
    if rows and len(indices[0].values) == 1 and len(parts) > 1:
        parts = (node,)
    if rows and any(part.kind not in LISTS for part in parts):
        hint = f"write a row in square brackets for each of `{group.name}`, as in `[2, 6], [2, 4]`"
        raise Fault("E020", node.span, "these values are not in rows", hint)
    if len(parts) != len(indices[0].values):
        noun = ("row" if rows else "value") + "s" * (len(parts) > 1)
        message = f"this list has {len(parts)} {noun}, but `{group.name}` needs {len(indices[0].values)}"
        raise Fault("E020", node.span, message, "give one for each member, in the order of the group")
    return [entry for part in parts for entry in _entries(part, indices[1:])]


def _with_unit(entries: list[Node]) -> list[Node]:
    """In `5, 7 days` and `0.1, 0.2 per week` the unit is meant for all."""
    *others, last = entries
    if last.kind not in ("quantity", "per") or any(p.kind in ("UNIT", "NAME") for e in others for p in e.walk()):
        return entries
    return [*(replace(last, children=(entry, last.children[1])) for entry in others), last]


def _table(scope: Scope, node: Node, name: Node, indices: Sequence[Index]) -> Expr:
    if len(indices) not in (1, 2):
        message = f"a file gives values for one or two groups, but `{name.text}` has {len(indices) or 'none'} here"
        hint = "read parts of it under other names, and combine them in a formula"
        raise Fault("E020", node.span, message, hint if indices else "for a value in time, use `series` under `where:`")
    labels = [[index.group.labels[value - index.group.first] for value in index.values] for index in indices]
    with _reading(scope, node) as path:
        array = (
            tables.read_matrix(path, labels[0], labels[1])
            if labels[1:]
            else tables.read_vector(path, labels[0], name.text)
        )
    starts = (index.values[0] - index.group.first for index in indices)
    value = data_function(name.text, array)(*(p - start for p, start in zip(positions(indices), starts, strict=True)))
    for unit in node.children[2:]:
        value /= scope.translator(unit, CONSTANT).unit(unit)
    return value


def _series(scope: Scope, node: Node, name: str) -> Expr:
    with _reading(scope, node) as path:
        times, levels = tables.read_series(path, name, scope.start, scope.time_unit)
    if days := [time for time in times if isinstance(time, date)]:
        start = scope.start_date(node, "this series has dates, which have")
        day = scope.translator(node, CONSTANT).days(Fraction(1), node)
        times = [(time - start).days * int(day.p) / int(day.q) for time in days]
    return series_function(name, np.array(times, dtype=float), levels, node.children[2].kind == "LINEAR")(TIME)
