"""The one reader of data files: a CSV file to labels, a vector, a matrix or a series. What is in doubt is an error."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epilang.compiler.syntax.data.cells import is_date, is_number, key, plain
from epilang.compiler.syntax.data.grid import DataError, Table, read_table
from epilang.compiler.syntax.text import closest, listing

__all__ = [
    "DataError", "Table", "clock_columns", "heading_unit", "read_labels", "read_matrix", "read_series", "read_table",
    "read_times", "read_vector",
]  # fmt: skip

_LABELS = re.compile(r"(age|risk)?(group|class|band)s?|ages?|labels?|names?|id|region|patch|city|country|sex")
_TOTALS = re.compile(r"(grand)?totals?|sum|allages")
_UNITS = ("hour", "day", "week", "month", "year")
_TIMES = re.compile(rf"t|time|date|(?:t|time)?[(\[]?(?:in)?({'|'.join(_UNITS)})s?[)\]]?")


def read_labels(path: Path, group: str | None = None) -> list[str]:
    """The first column, unless it holds numbers and another holds labels. The `group`'s name heads labels."""
    table = read_table(path)
    if table.header is None and _starts_with_header(table, group):
        table = table.headed()
    names = _label_column(table, group)
    labels = [plain(label) for label in table.text(names)]
    seen: dict[str, int] = {}
    for row, label in enumerate(labels):
        if not label:
            raise table.error(row, names, "the label is missing")
        if "\ufffd" in label:
            raise table.error(row, names, f"`{label}` has a character that cannot be read", "save the file as UTF-8")
        if _TOTALS.fullmatch(key(label)):
            raise table.error(row, names, f"`{label}` looks like a total, not a group", "remove the row, or rename it")
        if table.width > 1 and sum(map(bool, table.rows[row])) == 1:
            raise table.error(
                row, names, f"`{label}` has no value beside it", "fill in the row, or start a note with `# `"
            )
        if seen.setdefault(key(label), row) != row:
            raise table.error(row, names, f"`{label}` is also on line {table.lines[seen[key(label)]]}")
    return labels


def _label_column(table: Table, group: str | None) -> int:
    def headed(column: int) -> bool:
        heading = key(table.heading(column))
        return bool(table.header and (_LABELS.fullmatch(heading) or heading == key(group or "")))

    if headed(0) or not all(map(is_number, table.text(0))):
        return 0
    # Numbers in the first column may be labels, but also values or the row numbers of R and pandas.
    others = [i for i in range(1, table.width) if headed(i)]
    if len(others) == 1:
        return others[0]
    if others or any(not any(map(is_number, table.text(i))) for i in range(1, table.width)):
        raise DataError(f"{table.name} has several columns that could be the labels", "head the right one `label`")
    return 0


def _starts_with_header(table: Table, group: str | None) -> bool:
    (corner, *rest), below = table.rows[0], table.text(0)[1:]
    if _LABELS.fullmatch(key(corner)) or key(corner) == key(group or ""):
        return True
    if rest and sorted(map(key, rest)) == sorted(map(key, below)):
        return not is_number(corner)
    if below and all(re.search(r"\d", label) for label in below):
        if re.search(r"\d", corner):
            return False
        if not any(map(is_number, rest)):
            return True
    if any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", cell) for cell in rest):
        return False
    hint = "head the first column `label`"
    raise table.error(0, 0, f"`{corner}` could be a heading or the first label", hint)


def read_vector(path: Path, labels: Sequence[str], column: str | None = None) -> NDArray[np.float64]:
    """A value for each label, in the order of `labels`. `column` chooses among several columns of values."""
    table = read_table(path)
    wanted = set(map(key, labels))
    if table.width == 1:
        if len(table.rows) != len(labels):
            cause = f"has no column of labels, and {len(table.rows)} values for {len(labels)} labels"
            raise DataError(f"{table.name} {cause}", "write each label with its value beside it")
        return np.array(table.numbers(0))
    if table.header and len(table.rows) == 1 and len(labels) > 1 and wanted <= set(map(key, table.header)):
        across = range(key(table.header[0]) not in wanted, table.width)
        return np.array(table.numbers(*_match(table, labels, across=across)))
    if _LABELS.fullmatch(key(table.rows[0][0])) and key(table.rows[0][0]) not in wanted:
        table = table.headed()
    holding = [i for i in range(table.width) if wanted <= set(map(key, table.text(i)))]
    # Row numbers, as R and pandas write them, have no heading.
    names = next((i for i in holding if not table.header or table.header[i]), holding[0] if holding else 0)
    table = table.only(_match(table, labels, down=names))
    return np.array(table.numbers(_value_column(table, [names], column)))


def read_matrix(path: Path, rows: Sequence[str], columns: Sequence[str]) -> NDArray[np.float64]:
    """The entry for each pair of labels. A side without labels is taken in order, if the other side is in order."""
    table = read_table(path)
    if len(table.rows) == len(rows) + 1 or sorted(map(key, table.rows[0][1:])) == sorted(map(key, columns)):
        corner = table.rows[0][0]
        if len(table.rows) != len(rows) or not (is_number(corner) or key(corner) in map(key, rows)):
            table = table.headed()
    wanted = set(map(key, columns))
    others = [i for i, heading in enumerate(table.header or ()) if key(heading) not in wanted]
    names = next((i for i in others if set(map(key, rows)) <= set(map(key, table.text(i)))), 0)
    labelled = table.width != len(columns) or not all(map(is_number, table.text(0)))
    remarks = [i for i in others if not any(map(is_number, table.text(i)))]
    free = [i for i in range(table.width) if not (labelled and i == names) and i not in remarks]
    down = _match(table, rows, down=names) if labelled else list(range(len(table.rows)))
    across = _match(table, columns, across=free) if table.header else free
    if (len(down), len(across)) != (len(rows), len(columns)):
        cause = f"has {len(down)} rows of {len(across)} values, but {len(rows)} rows of {len(columns)} are needed"
        raise DataError(f"{table.name} {cause}")
    if not (labelled and table.header) and (down != sorted(down) or across != sorted(across)):
        cause = "labels only one side of the matrix, and not in the model's order"
        raise DataError(f"{table.name} {cause}", "label both the rows and the columns")
    return np.array(table.only(down).numbers(*across)).reshape(len(rows), len(columns))


def _match(table: Table, labels: Sequence[str], down: int | None = None, across: Sequence[int] = ()) -> list[int]:
    """Where each label is: in the column `down`, or else in the header of the columns `across`."""
    found = [(i, (table.header or [])[i]) for i in across] if down is None else list(enumerate(table.text(down)))
    side = "column" if down is None else "row"

    def fault(position: int, cause: str, hint: str | None = None) -> DataError:
        if down is None:
            return DataError(f"{table.name}, the header of column {position + 1}: {cause}", hint)
        return table.error(position, down, cause, hint)

    # Labels that differ only in case or spacing have to be spelled exactly.
    spell = key if len(set(map(key, labels))) == len(labels) else plain
    wanted = set(map(spell, labels))
    places: dict[str, int] = {}
    for position, label in found:
        if not label:
            raise fault(position, "the label is missing")
        if places.setdefault(spell(label), position) != position:
            raise fault(position, f"there is more than one {side} for `{label}`")
    extra = {label: position for position, label in found if spell(label) not in wanted}
    if missing := [label for label in labels if spell(label) not in places]:
        near = closest(missing[0], extra)
        hint = f"is `{near}` meant?" if near else f"its {side}s are {listing(label for _, label in found)}"
        if any(re.fullmatch(r"\d+-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d+", label) for label in extra):
            hint += "; a spreadsheet seems to have turned labels such as 5-9 into dates"
        raise DataError(f"{table.name} has no {side} for {listing(missing)}", hint)
    for label, position in extra.items():
        if not _TOTALS.fullmatch(key(label)):
            raise fault(
                position, f"`{label}` is not a label of the group", f"add it to the group, or remove the {side}"
            )
    return [places[spell(label)] for label in labels]


def _value_column(table: Table, taken: Sequence[int], name: str | None) -> int:
    free = [i for i in range(table.width) if i not in taken]
    if name is not None and (found := table.find(name)) in free:
        return found
    if len(free) > 1 and table.header and not table.header[0]:
        free = [i for i in free if i]
    # A column of remarks is no candidate, but one with a single number is: it may be the values, spoiled.
    free = [i for i in free if any(map(is_number, table.text(i)))] or free
    if len(free) == 1:
        return free[0]
    if not free:
        raise DataError(f"{table.name} has no column of values")
    hint = f"head the one to use `{name}`, or remove the others" if name else "remove all but one"
    raise DataError(f"{table.name} has several columns of values: {listing(map(table.heading, free))}", hint)


def read_series(
    path: Path, column: str | None = None, start: date | None = None, unit: str | None = None
) -> tuple[list[float] | list[date], NDArray[np.float64]]:
    """Times or dates in rising order, and the value at each. `start` and `unit` are as for `read_times`."""
    table = read_table(path)
    clock, times = read_times(table, start, unit)
    clocks = [clock, *(i for i in clock_columns(table) if key(table.heading(i)) != key(column or ""))]
    values = np.array(table.numbers(_value_column(table, clocks, column)))
    order = np.argsort(np.array(times))
    times.sort()
    return times, values[order]


def clock_columns(table: Table) -> list[int]:
    """Those that are headed as times."""
    return [i for i in range(table.width) if _TIMES.fullmatch(key(table.heading(i)))]


def heading_unit(table: Table, column: int) -> str | None:
    """The unit of time in a heading such as `week` or `time (days)`."""
    heading = _TIMES.fullmatch(key(table.heading(column)))
    return heading[1] if heading else None


def read_times(
    table: Table, start: date | None = None, unit: str | None = None
) -> tuple[int, list[float] | list[date]]:
    """The column that holds the time, and its entries in the file's order. Dates come before numbers.

    The model's `start` settles the century of a two-digit year, and its time `unit` is checked against the heading.
    """
    if table.header is None and _TIMES.fullmatch(key(table.rows[0][0])):
        raise DataError(f"{table.name} has a header but no times below it")
    named = clock_columns(table)
    dated = [
        i
        for i in range(table.width)
        if key(table.heading(i)) == "date" or any(is_date(c) and not is_number(c) for c in table.text(i)[:20])
    ]
    found = [i for i in dated if i in named] or dated or named or [0]
    if len(found) > 1:
        cause = f"has several columns that could be the time: {listing(map(table.heading, found))}"
        raise DataError(f"{table.name} {cause}", "remove or rename all but one")
    clock = found[0]
    if not dated and not named and table.header and (table.width > 2 or not table.header[0]):
        raise DataError(f"{table.name} has no column of times", "head it `time` or `date`")
    times = table.dates(clock, start) if dated else table.numbers(clock)
    if not dated and unit and (own := heading_unit(table, clock)) not in (None, unit):
        cause = f"counts time in {own}s, but the model counts it in {unit}s"
        raise DataError(f"{table.name} {cause}", f"give dates, or times in {unit}s under the heading `time`")
    seen: dict[object, int] = {}
    for row, time in enumerate(times):
        if seen.setdefault(time, row) != row:
            cause = f"the time `{table.rows[row][clock]}` is also on line {table.lines[seen[time]]}"
            raise table.error(row, clock, cause, "keep one row for each time")
    return clock, times
