"""A CSV file or a DataFrame to rows in order of time, on the model's clock. Faults are `DataError`s."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.model import Model
from epilang.compiler.syntax.data.cells import is_date, is_missing, is_number, key
from epilang.compiler.syntax.data.tables import DataError, Table, clock_columns, heading_unit, read_table
from epilang.compiler.syntax.text import closest, listing
from epilang.compiler.syntax.tree import DAYS

_FRAME = "the DataFrame"


@dataclass(frozen=True)
class Rows:
    table: Table
    clock: int  # the column of times
    times: Array
    begins: Array  # of the interval that ends at each row; NaN if there is only one row
    start: date | None  # the date of t = 0
    reading: str  # how the column became the times

    def values(self, column: int) -> Array:
        """NaN where a cell is missing."""
        values = np.full(len(self.times), np.nan)
        if given := [row for row, cell in enumerate(self.table.text(column)) if not is_missing(cell)]:
            values[given] = self.table.only(given).numbers(column)
        return values

    def place(self, chosen: Any) -> str:
        """The lines of the rows that are marked, or whose positions are listed."""
        lines = np.sort(np.array(self.table.lines)[chosen]).tolist()
        more = f" and {len(lines) - 6} more" * (len(lines) > 6)
        noun = "row" if self.table.name == _FRAME else "line"
        return f"{noun}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:6]))}{more}"


def explain(error: DataError) -> str:
    message = error.message.replace(f"{_FRAME}, line", f"{_FRAME}, row")
    return f"{message}; {error.hint}" if error.hint else message


def column_of(table: Table, *names: str) -> int:
    """The column that is headed by the first of these names that heads one."""
    for name in names:
        if (found := table.find(name)) is not None:
            return found
    headings = table.header or []
    close = closest(names[0], headings)
    hint = f"did you mean `{close}`?" if close else f"its columns are {listing(headings)}"
    raise DataError(f"{table.name} has no column `{names[0]}`", hint)


def read_rows(model: Model, data: Any, time: str | None, until: float | None, notes: list[str]) -> Rows:
    table = read_table(Path(data)) if isinstance(data, str | os.PathLike) else _from_frame(data)
    if table.header is None and is_number(table.rows[0][0]):
        raise DataError(f"{table.name} has no header", "name the columns in a first line such as `time,cases`")
    table = table.headed()
    clock = _clock(model, table) if time is None else column_of(table, str(time))
    times, start, reading = _times(model, table, clock, notes)
    if (back := np.flatnonzero(np.diff(times) < 0)).size == 1 and len(times) > 3 and times[-1] < times[0]:
        notes.append(
            f"`{table.heading(clock)}` starts again at `{table.rows[back[0] + 1][clock]}`, and the rows from there on "
            "are taken to come first; if it is the week or month of the year, count on instead"
        )
    order = np.argsort(times, kind="stable")
    table, times = table.only(order.tolist()), times[order]
    for row in np.flatnonzero(np.diff(times) == 0).tolist():
        cause = f"the time `{table.rows[row][clock]}` comes a second time"
        raise table.error(row + 1, clock, cause, "keep one row for each time, and give each series its own column")
    begins = np.append(2 * times[0] - times[1] if len(times) > 1 else np.nan, times[:-1])
    begins[abs(begins) < 1e-9 * (times - begins)] = 0
    kept = len(times) if until is None else int(times.searchsorted(until * (1 + 1e-12), "right"))
    if not kept or times[kept - 1] < 0:
        span = "from t = 0 on" if until is None else f"between t = 0 and {until:g}"
        raise DataError(f"{table.name} has no rows {span}", f"its times run from {times[0]:g} to {times[-1]:g}")
    if kept > 2 and times[0] > 10 * (times[kept - 1] - times[0]):
        notes.append(
            f"the model starts at t = 0, long before the first row at t = {times[0]:g}; if that is not meant, count "
            "the times from the start of the model"
        )
    return Rows(table.only(range(kept)), clock, times[:kept], begins[:kept], start, reading)


def _from_frame(frame: Any) -> Table:
    """Its rows count from 1. Each level of the index that has a name or holds dates is a column too."""
    frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
    if not hasattr(frame, "items") or getattr(frame, "ndim", 2) != 2:
        raise ValueError(f"the data must be the path of a CSV file or a DataFrame, not {type(frame).__name__}")
    columns = [(str(name), _cells(name, values)) for name, values in frame.items()]
    index: Any = getattr(frame, "index", None)
    for level in map(index.get_level_values, range(index.nlevels)) if hasattr(index, "nlevels") and len(index) else ():
        cells = _cells(level.name, level)
        dated = hasattr(level[0], "year") or (is_date(cells[0]) and not is_number(cells[0]))
        name = level.name or ("date" if dated else None)
        if name is not None and str(name) not in dict(columns):
            columns.insert(0, (str(name), cells))
    if len({len(cells) for _, cells in columns}) != 1 or not columns[0][1]:
        raise DataError(f"{_FRAME} is empty, or its columns differ in length")
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    table = Table(_FRAME, [name for name, _ in columns], rows, list(range(1, len(rows) + 1)), commas=True)
    return table.only([k for k, row in enumerate(rows) if any(row)] or [0])


def _cells(name: Any, values: Any) -> list[str]:
    if isinstance(values, Mapping | Set | str) or not isinstance(values, Iterable):
        raise DataError(f"the column `{name}` must be a sequence of values, not {type(values).__name__}")
    return list(map(_cell, values))


def _cell(value: Any) -> str:
    text = str(value).strip()
    if isinstance(value, float | np.floating) and re.search(r"\.\d{3}$", text):
        return f"{text}0"  # so that 1.234 cannot be read as 1234
    return "" if text in ("nan", "<NA>", "NaT", "None") else text


def _is_dated(table: Table, column: int) -> bool:
    cells = table.text(column)[:20]
    if key(table.heading(column)) == "date":
        return not all(is_number(cell) and len(cell) < 8 for cell in cells)
    return any(not cell.replace(".", "", 1).isdigit() and is_date(cell) and not is_number(cell) for cell in cells)


def _clock(model: Model, table: Table) -> int:
    """Of dates and times, a model with a `start` takes the dates and one without takes the times."""
    named = clock_columns(table)
    dated = [i for i in range(table.width) if _is_dated(table, i)]
    counted = [i for i in named if i not in dated and is_number(table.rows[0][i])]
    if dated and len(counted) == 1 and model.start is None and not _in_step(table, dated[0], counted[0]):
        counted = []
    if [table.heading(i) for i in counted] == ["time"]:  # as `epi run` writes them, dates may have a time of day
        dated = [i for i in dated if not any(re.search(r"\dT(?!00:00:00)\d", cell) for cell in table.text(i))]
    dated = [i for i in dated if i in named] or dated
    found = (dated or counted) if model.start else (counted or dated)
    found = found or named[:1]  # whose first cell then gets the blame
    hint = "name it with --time, or with `time=` in Python"
    if len(found) > 1:
        raise DataError(f"{table.name} has several columns that could be the time: {_headings(table, found)}", hint)
    if not found:
        cause = f"has no column of times or dates among {_headings(table, range(table.width))}"
        raise DataError(f"{table.name} {cause}", f"head it `time` or `date`, or {hint}")
    return found[0]


def _in_step(table: Table, dates: int, numbers: int) -> bool:
    """Whether the numbers count the time, which a day of the month or a week of the year does not."""
    try:
        days, counts = [day.toordinal() for day in table.dates(dates)], table.numbers(numbers)
    except DataError:
        return True
    return bool((np.diff(np.array(counts)[np.argsort(days)]) > 0).all())


def _headings(table: Table, columns: Sequence[int]) -> str:
    return listing(map(table.heading, columns))


def _times(model: Model, table: Table, clock: int, notes: list[str]) -> tuple[Array, date | None, str]:
    reading, unit = f"time from `{table.heading(clock)}`", model.time_unit
    if not _is_dated(table, clock):
        if key(table.heading(clock)) == "date":
            cause = f"`{table.rows[0][clock]}` is not a date"
            raise table.error(0, clock, cause, "write it as in 2020-03-23, or head a column of numbers `time`")
        times = np.array(table.numbers(clock))
        if unit and (own := heading_unit(table, clock)) not in (None, unit):
            scale = DAYS[own or unit] / DAYS[unit]
            return times * scale.numerator / scale.denominator, model.start, f"{reading}, converted to {unit}s"
        return times, model.start, reading
    dates = table.dates(clock, model.start)
    start = model.start or min(dates)
    if model.start is None:
        notes.append(f"the model has no `start` line, so t = 0 is taken to be the first date, {start}")
    if unit is None:
        notes.append("the model has no `time` line, so its unit of time is taken to be the day")
    length = DAYS[unit or "day"]
    times = np.array([(day - start).days for day in dates], float) * length.denominator / length.numerator
    return times, start, f"{reading}, with t = 0 on {start}"
