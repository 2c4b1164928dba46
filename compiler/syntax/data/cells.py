"""The cells of a data file to numbers, dates and labels.

A column is read under each convention that people use, and is accepted if all the conventions that fit it agree.
"""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from math import isfinite

from epilang.compiler.syntax.text import printable


class CellError(Exception):
    """What is wrong with the cell at a position in the sequence that was being read."""

    def __init__(self, position: int, cause: str, hint: str | None = None) -> None:
        super().__init__(cause)
        self.position, self.cause, self.hint = position, cause, hint


_PLAIN = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | {"’": "'"})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # the full-width forms of East Asian keyboards
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "..", "?"}


def plain(text: str) -> str:
    """One kind of space, dash and accent."""
    text = text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join((text if text.isprintable() else printable(text)).split())


def key(label: str) -> str:
    """What two spellings of a label or a heading have in common."""
    text = unicodedata.normalize("NFKC", plain(label)).casefold().replace("_", " ")
    # `1 1` is not `11`.
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def is_missing(cell: str) -> bool:
    return plain(cell).lower() in _MISSING


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])\d{{3}}(?:(?P=mark)\d{{3}})*|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?(?: ?%)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_BARE = {".": str.maketrans("", "", ", '%"), ",": str.maketrans(",", ".", ". '%")}


def number(cell: str, point: str) -> float | None:
    """The cell's value if `point` is the decimal mark."""
    text = plain(cell)
    if not _NUMBER[point].fullmatch(text):
        return None
    value = float(text.translate(_BARE[point]))
    return (value / 100 if text.endswith("%") else value) if isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(number(cell, point) is not None for point in _NUMBER)


def _marks(cells: Sequence[str]) -> dict[str, int]:
    """The decimal marks that some cell needs, each with the first such cell."""
    found: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if "." in cell or "," in cell:
            fits = [point for point in _NUMBER if number(cell, point) is not None]
            if len(fits) == 1:
                found.setdefault(fits[0], position)
    return found


_SIMPLE = re.compile(r"[-+0-9.eE\n]*")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}(?: ?%)?")


def numbers(cells: Sequence[str], others: Sequence[str], commas: bool) -> list[float]:
    """`others` are the file's other cells, which may settle the decimal mark; `commas` says that commas part them."""
    # Nearly every large file has one mark and no grouping, and needs no more than `float`.
    joined = "\n".join(cells)
    dotted = joined if "." in joined else joined.replace(",", ".")
    if _SIMPLE.fullmatch(dotted) and not all(_EITHER.fullmatch(c) for c in cells if "." in c or "," in c):
        try:
            values = list(map(float, cells if dotted is joined else (cell.replace(",", ".") for cell in cells)))
        except ValueError:
            values = []
        if len(values) == len(cells) and all(map(isfinite, values)):
            return values
    point = _decimal_mark(cells, others, commas)
    values = []
    for position, cell in enumerate(cells):
        value = number(cell, point)
        if value is None:
            if is_missing(cell):
                raise CellError(position, "the value is missing", "write a number there; nothing is filled in")
            raise CellError(position, f"`{cell}` is not a number", "write it in digits, without a unit or a remark")
        values.append(value)
    return values


def _decimal_mark(cells: Sequence[str], others: Sequence[str], commas: bool) -> str:
    marks = _marks(cells)
    if len(marks) > 1:
        first, second = sorted(marks.values())
        cause = f"`{cells[second]}` and `{cells[first]}` do not have the same decimal mark"
        raise CellError(second, cause, "use a point in all of them, or a comma in all")
    if marks:
        return next(iter(marks))
    doubtful = [position for position, cell in enumerate(cells) if _EITHER.fullmatch(plain(cell))]
    if not doubtful:
        return "."
    if len(marks := _marks(others)) == 1:
        return next(iter(marks))
    used = {mark for mark in ".," for position in doubtful if mark in cells[position]}
    if commas and used == {"."}:
        return "."
    # A format that writes twelve and a half as 12,500 does not write seven as 7, so that comma groups thousands.
    whole = [cell for cell in cells if cell.isdigit() and cell != "0"]
    if len(used) == 1 and whole and max(map(len, whole)) <= 3 and any(cells[p].endswith("0") for p in doubtful):
        return "," if used == {"."} else "."
    cell = cells[doubtful[0]]
    large, small = re.sub("[.,]", "", cell), cell.replace(",", ".")
    hint = f"save the numbers without thousands separators (`{large}`), or write one with a fourth decimal"
    raise CellError(doubtful[0], f"`{cell}` could be {large} or {small}, and nothing in the file settles it", hint)


_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september", "october"]
_MONTHS += ["november", "december"]
_MIDNIGHT = re.compile(r"(?:t|,? )(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am) ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@lru_cache(maxsize=1 << 14)
def _readings(cell: str, near: int) -> dict[str, date]:
    """The date that the cell is under each order of day, month and year. One that spells its order fits them all."""
    text = _WEEKDAY.sub("", _MIDNIGHT.sub("", plain(cell).lower()))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| of\b", "", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[-0-9a-z/., ]+", text) or max(map(len, parts)) > 9:
        return {}
    named = [position for position, part in enumerate(parts) if part.isalpha()]
    if named:
        months = [i for i, month in enumerate(_MONTHS, 1) if month.startswith(parts[named[0]])]
        if len(named) > 1 or len(parts[named[0]]) < 3 or not months:
            return {}
        parts[named[0]] = str(months[0])
        orders = [["mdy"], ["ymd" if len(parts[0]) == 4 else "dmy"], []][named[0]]
    elif len(parts[0]) == 4:
        orders = ["ymd"]
    else:
        orders = ["dmy", "mdy", "ymd"] if re.fullmatch(r"\d\d-\d\d-\d\d", text) else ["dmy", "mdy"]
    found = {}
    for order in orders:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        full = int(year) if len(year) == 4 else near - 50 + (int(year) - near + 50) % 100
        try:
            if len(year) in (2, 4):
                found[order] = date(full, int(month), int(day))
        except ValueError:
            continue
    if len(orders) == 1 and found:
        return dict.fromkeys(_ORDERS, found[orders[0]])
    return found


def is_date(cell: str) -> bool:
    return bool(_readings(cell, 2000))


def dates(cells: Sequence[str], near: date | None = None) -> list[date]:
    """A year of two digits is the one nearest to `near`, or without it one from 1969 to 2068."""
    readings = [_readings(cell, near.year if near else 2019) for cell in cells]
    orders = list(_ORDERS)
    for position, (cell, reading) in enumerate(zip(cells, readings, strict=True)):
        if not reading:
            cause = "the date is missing" if is_missing(cell) else f"`{cell}` is not a date"
            raise CellError(position, cause, "write it as in 2020-03-23, without a time of day")
        if not any(order in reading for order in orders):
            cause = f"`{cell}` cannot be read {_ORDERS[orders[0]]}, as the dates above it are"
            raise CellError(position, cause, "write all the dates as in 2020-03-23")
        orders = [order for order in orders if order in reading]
    if "dmy" in orders and all(re.match(r"\d\d?\. ?\d", cell) for cell in cells):
        # The countries that write dots all put the day first.
        orders = ["dmy"]
    for position, reading in enumerate(readings):
        meant = sorted({reading[order] for order in orders})
        if len(meant) > 1:
            cause = f"`{cells[position]}` could be {' or '.join(map(str, meant))}, and no other date settles it"
            raise CellError(position, cause, "write the dates as in 2020-03-23")
    return [reading[orders[0]] for reading in readings]
