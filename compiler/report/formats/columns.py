"""A table to panels that each fit the width of a LaTeX page: text wraps, and columns that are left over go below."""

import math
from dataclasses import dataclass

from epilang.compiler.report.document import Code, Math, Prose, Table, Text
from epilang.compiler.report.typesetting.measure import text_width, width

_PAGE = 45.0  # in ems of the tables' type
_GAP = 1.2
_NARROWEST = 13.0  # a wrapped column


@dataclass(frozen=True)
class Panel:
    columns: str  # as `tabular` takes them
    head: tuple[Prose, ...]
    rows: tuple[tuple[Prose, ...], ...]
    lines: int


def panels(table: Table) -> list[Panel]:
    """Every panel repeats the one or two columns that name the rows."""
    grid = [[_width(cell) for cell in row] for row in (table.head, *table.rows)]
    natural = [max(column) for column in zip(*grid, strict=True)]
    least = [
        min(size, _NARROWEST if letter == "p" else _PAGE / 2 - _GAP)
        for size, letter in zip(natural, table.align, strict=True)
    ]
    keys = [0, 1] if table.align.startswith("ll") and sum(least[:2]) < _PAGE / 2 - 2 * _GAP else [0]
    groups = [list(keys)]
    for column in range(len(keys), len(natural)):
        if sum(least[j] + _GAP for j in groups[-1]) + least[column] > _PAGE:
            groups.append(list(keys))
        groups[-1].append(column)
    found = []
    for group in groups:
        spare = _PAGE + _GAP - sum(least[j] + _GAP for j in group)
        wanted = sum(natural[j] - least[j] for j in group)
        sizes = {j: least[j] + (natural[j] - least[j]) * spare / wanted for j in group if wanted > spare}
        wrapped = {j: size for j, size in sizes.items() if size < natural[j]}
        columns = "".join(
            f"P{{{wrapped[j]:.1f}em}}" if j in wrapped else table.align[j].replace("p", "l") for j in group
        )
        head, *rows = (tuple(row[j] for j in group) for row in (table.head, *table.rows))
        lines = sum(max([1, *(math.ceil(row[j] / size) for j, size in wrapped.items())]) for row in grid)
        found.append(Panel(columns, head, tuple(rows), lines))
    return found


def _width(cell: Prose) -> float:
    total = 0.0
    for node in cell:
        if isinstance(node, Text | Code):
            total += max(text_width(node.text), 0.53 * len(node.text) * isinstance(node, Code))
        else:
            total += width(node.tex) if isinstance(node, Math) else 6
    return total
