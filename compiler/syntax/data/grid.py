"""A data file to a `Table` of text: its encoding, separator, title and header are found here, and nowhere else."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby, islice, pairwise, takewhile
from pathlib import Path

from epilang.compiler.syntax.data import cells
from epilang.compiler.syntax.data.cells import CellError, is_date, is_missing, is_number, key
from epilang.compiler.syntax.text import INVISIBLE, decode_surely, listing, printable, tidy

MAX_BYTES = 100_000_000
MAX_LINES = 1_000_000
MAX_CELLS = 10_000_000


class DataError(Exception):
    def __init__(self, message: str, hint: str | None = None) -> None:
        self.message, self.hint = printable(message), hint and printable(hint)
        super().__init__(self.message)


@dataclass(frozen=True)
class Table:
    """Rows of equal length, each with its line in the file. `header` is None if the first row may well be data."""

    name: str
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    commas: bool

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def headed(self) -> "Table":
        """The table with its first row as the header, unless it has one."""
        if self.header is not None:
            return self
        if len(self.rows) == 1:
            raise DataError(f"{self.name} has a header but no data")
        return replace(self, header=self.rows[0], rows=self.rows[1:], lines=self.lines[1:])

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def heading(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else str(column + 1)

    def find(self, name: str) -> int | None:
        """The column with this heading."""
        found = [i for i, heading in enumerate(self.header or ()) if key(heading) == key(name)]
        if len(found) > 1:
            found = [i for i in found if self.heading(i) == name] or found
        if len(found) > 1:
            raise DataError(f"{self.name}: columns {listing(i + 1 for i in found)} are all called `{name}`")
        return found[0] if found else None

    def error(self, row: int, column: int, cause: str, hint: str | None = None) -> DataError:
        named = f" (`{self.header[column]}`)" if self.header and self.header[column] else ""
        return DataError(f"{self.name}, line {self.lines[row]}, column {column + 1}{named}: {cause}", hint)

    def numbers(self, *columns: int) -> list[float]:
        """The values in these columns, row after row."""
        rest = sorted(set(range(self.width)) - set(columns))
        # A first column of labels such as `1.1` says nothing about the decimal mark.
        others = [row[i] for row in self.rows for i in rest if i]
        with self._located(columns):
            return cells.numbers([row[i] for row in self.rows for i in columns], others, self.commas)

    def dates(self, column: int, near: date | None = None) -> list[date]:
        with self._located([column]):
            return cells.dates(self.text(column), near)

    @contextmanager
    def _located(self, columns: Sequence[int]) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            row, column = divmod(error.position, len(columns))
            raise self.error(row, columns[column], error.cause, error.hint) from None


def read_table(path: Path) -> Table:
    name, text = path.name, _text(path)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    try:
        _check_cells(name, max(map(text.count, declared[1] if declared else "\t;|,")))
        separator = declared[1] if declared else _separator(text)
        _check_cells(name, text.count(separator))
        records = list(_records(text, separator))
    except (csv.Error, ValueError):  # the second is for a separator that `csv` does not allow
        raise DataError(f"{name} cannot be split into cells", "look for a quotation mark that is not closed") from None
    if not records:
        raise DataError(f"{name} is empty")
    # The later rows are data, whatever stands above them.
    width = Counter(len(row) for _, row in records[len(records) // 2 :]).most_common(1)[0][0]
    titles = sum(1 for _ in takewhile(lambda pair: _is_title(*pair, width), pairwise(records)))
    del records[:titles]
    lines, rows = [line for line, _ in records], [row for _, row in records]
    if len(rows[0]) == width - 1 and len(rows) > 1 and not any(map(_is_value, rows[0])) and rows[1][-1]:
        # R leaves out the corner above its row names. A comma that splits a number looks the same.
        if {key(cell) for cell in rows[0]} != {key(row[0]) for row in rows[1:]}:
            raise _too_long(name, lines[1], width, width - 1)
        rows[0].insert(0, "")
    width = len(rows[0])
    _check_cells(name, width * len(rows))
    for line, row in records:
        if any(row[width:]):
            raise _too_long(name, line, len(row), width)
        if any("\n" in cell and cell.count(separator) >= max(width - 1, 1) for cell in row) and row is not rows[0]:
            raise DataError(f"{name}, line {line}: a quotation mark is not closed on its line")
        row.extend([""] * (width - len(row)))
    used = [i for i in range(width) if any(row[i] for row in rows)]
    if len(used) < width or any(len(row) > width for row in rows):
        rows = [[row[i] for i in used] for row in rows]
    table = Table(name, None, rows, lines, separator in ", ")
    return table.headed() if _has_header(rows) else table


def _check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(f"{name} has more than {MAX_CELLS:,} cells")


def _text(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"cannot read {path}: it is not a file")
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise DataError(f"{path.name} is larger than {MAX_BYTES // 10**6} MB")
    text = tidy(decode_surely(data))
    if "\0" in text:
        raise DataError(f"{path.name} is not a text file", "in a spreadsheet, save it as CSV")
    if text.count("\n") > MAX_LINES:
        raise DataError(f"{path.name} has more than {MAX_LINES:,} lines")
    return re.sub(f"[{INVISIBLE}]", "", text)


def _lines(text: str) -> Iterator[str]:
    """One at a time, since `io.StringIO` would hold a copy of four bytes a character."""
    return (match[0] for match in re.finditer(".*\n|.+", text))


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each with the line that it starts on."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for record in reader:
        row = [cell.strip() for cell in record]
        if any(row) and not (row[0].startswith("#") and row[0][1:2] in " #" and not any(map(_is_value, row[1:2]))):
            yield line, row
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that gives the longest run of rows of one length. A comma comes last: it may be a decimal mark."""

    def run(separator: str) -> int:
        widths = [len(row) for _, row in islice(_records(text, separator), 60)]
        if 2 * sum(width > 1 for width in widths) < len(widths) and widths[-1] == 1:
            return 0
        return max((len(list(same)) for width, same in groupby(widths) if width > 1), default=0)

    runs = {separator: run(separator) for separator in "\t;|," if separator in text}
    if any(runs.values()):
        return max(runs, key=runs.__getitem__)
    last = [row for _, row in _records(text[-10_000:], " ")][-2:]
    # `Region 1` is one label and `1 234` one number, so spaces part columns only between plain values.
    spaced = all(len(row) > 1 and all(map(_is_value, row)) and (len(row[1]) != 3 or "." in row[1]) for row in last)
    return " " if spaced else ","


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_title(record: tuple[int, list[str]], following: tuple[int, list[str]], width: int) -> bool:
    (line, row), (next_line, below) = record, following
    if _is_value(row[0]):
        return False
    headings = any(below[1:]) and not any(_is_value(cell) or (cell and is_missing(cell)) for cell in below)
    if width == 1:
        return next_line > line + 1 and " " in row[0]
    if not any(row[1:]):
        return True
    # A title that holds the separator is told from a header by the header that follows it.
    return (headings or not below[0]) and bool(row[0]) and (len(row) != width or next_line > line + 1 or " " in row[0])


def _has_header(rows: list[list[str]]) -> bool:
    """Whether the first row has a word above numbers or dates, or the empty corner of a matrix."""
    first, below = rows[0], rows[1:20]
    if _is_value(first[0]) or not below:
        return False
    words = [i for i, cell in enumerate(first) if not _is_value(cell) and not is_missing(cell)]
    return not first[0] or any(2 * sum(_is_value(row[i]) for row in below) >= len(below) for i in words)


def _too_long(name: str, line: int, found: int, width: int) -> DataError:
    hint = "put quotation marks around a cell that holds the separator, and give every column a heading"
    return DataError(f"{name}, line {line}: this row has {found} cells, but the first has {width}", hint)
