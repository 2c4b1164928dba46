"""Formulas and matrices to displays that fit the page: sums are broken, and long sub-terms and entries get names."""

from collections import Counter
from collections.abc import Iterator, Sequence

import sympy
from sympy import Expr, ImmutableMatrix

from epilang.compiler.ir.groups import Member, Total
from epilang.compiler.report.document import Block, Equations, paragraph
from epilang.compiler.report.typesetting.indexed import Only
from epilang.compiler.report.typesetting.maths import NO_NAMES, Named, Printer, signed
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import subscript

Row = tuple[str, str]
_MAX_COLUMNS = 10  # of amsmath's matrices
_MAX_ENTRIES = 150
_REPEATED = 28.0  # ems


def pack(pieces: Sequence[str], room: float, gap: str = " ") -> list[str]:
    """As few lines as hold the pieces."""
    lines = list(pieces[:1])
    for piece in pieces[1:]:
        if width(lines[-1]) + width(gap) + width(piece) + 0.5 <= room:
            lines[-1] += gap + piece
        else:
            lines.append(piece)
    return lines


def chain(left: str, lines: Sequence[str], end: str = "", relation: str = "=") -> list[Row]:
    """One relation whose right side runs over these lines."""
    rows = [(left, f"{relation} {lines[0]}"), *(("", rf"\quad {{}} {line}") for line in lines[1:])]
    return [*rows[:-1], (rows[-1][0], rows[-1][1] + end)]


class Displays:
    """A sub-term is defined under the first display that needs it, and keeps its name for the rest of the report.

    So displays must be asked for in the order in which they are read.
    """

    def __init__(self, printer: Printer) -> None:
        self._tex = printer
        self._letter = printer.notation.letter("A", "B", "Q", "G")
        self._names: dict[str, tuple[str, Expr]] = {}

    def equations(
        self,
        rows: Sequence[tuple[str, Expr]],
        label: str | None = None,
        end: str = ".",
        named: Named = NO_NAMES,
        relation: str = "=",
    ) -> list[Block]:
        """`left = right` for each row, punctuated; `left` is TeX. `named` holds names that the reader has met."""
        known = len(self._names)
        lines = self._rows(rows, named)
        if known == len(self._names):
            return [_display(lines, end, label, relation)]
        definitions: list[tuple[str, list[str]]] = []
        while fresh := list(self._names.values())[known + len(definitions) :]:
            definitions += self._rows(fresh, named)
        return [_display(lines, ",", label, relation), paragraph("where"), _display(definitions, end, None)]

    def _rows(self, rows: Sequence[tuple[str, Expr]], named: Named) -> list[tuple[str, list[str]]]:
        room = max(LINE - max(width(left) for left, _ in rows) - 3, LINE / 3)
        used = dict(named)
        terms = [term for _, value in rows for term in sympy.Add.make_args(value)]
        while (part := self._worth_a_name(terms, used, room)) is not None:
            # Known by how it looks, since a sum of compartments may be at the start here and at rest there.
            name = subscript(self._letter, ",".join([str(len(self._names) + 1), *self._tex.indices(part)]))
            used[part] = self._names.setdefault(self._tex(part, named), (name, part))[0]
        return [(left, self._lines(value, used, room)) for left, value in rows]

    def _worth_a_name(self, terms: Sequence[Expr], named: Named, room: float) -> Expr | None:
        """The part whose name saves most: one that is repeated at length, or else one of a term that is too wide."""
        wide = [term for term in terms if width(self._tex.spelled(term, named)) > room]
        for among, least in ((terms, _REPEATED), (wide, 0.0)):
            counts = Counter(part for term in among for part in _parts(term, named))
            sizes = {part: width(self._tex(part, named)) - 1.5 for part in counts}
            saved = {
                p: n * sizes[p] for p, n in counts.items() if not least or (sizes[p] > 9 and (n - 1) * sizes[p] > least)
            }
            if saved:
                return max(saved, key=saved.__getitem__)
        return None

    def _lines(self, value: Expr, named: Named, room: float) -> list[str]:
        pieces: list[str] = []
        for term in self._tex.terms(value):
            first, *rest = self._factors(term, named, room, whole=term == value)
            pieces += [signed(["0", first])[1] if pieces else first, *rest]
        return pack(pieces, room)

    def _factors(self, term: Expr, named: Named, room: float, whole: bool) -> list[str]:
        """A product of plain factors that is still too long, as a product of shorter fractions."""
        tex = self._tex.spelled(term, named) if whole and term.args else self._tex(term, named)
        if width(tex) <= room or not term.is_Mul:
            return [tex]
        negative, above, below = self._tex.fraction(term)
        count = min(int(width(tex) / room * 1.25) + 1, max(len(above), len(below)))

        def share(factors: list[Expr], k: int) -> list[Expr]:
            return factors[-(-k * len(factors) // count) : -(-(k + 1) * len(factors) // count)]

        first, *rest = (self._tex.quotient(share(above, k), share(below, k), named) for k in range(count))
        return ["-" * negative + first, *(rf"\times {part}" for part in rest)]

    def matrix(self, name: str, matrix: ImmutableMatrix, end: str = ".", named: Named = NO_NAMES) -> list[Block]:
        """The whole matrix, with its widest entries named if need be; failing that, its non-zero entries."""
        entries = {place: value for place, value in sorted(matrix.todok().items()) if value != 0}
        comma = "," * (matrix.rows > 9)
        symbols = {(i, j): subscript(name, f"{i + 1}{comma}{j + 1}") for i, j in entries}
        size = rf"${matrix.rows} \times {matrix.cols}$"
        if len(entries) > _MAX_ENTRIES:
            return [
                paragraph(f"a {size} matrix ${name}$ with too many non-zero entries to print ({len(entries)}){end}")
            ]
        if matrix.cols <= _MAX_COLUMNS:
            cells = {place: self._tex(value, named, flat=True) for place, value in entries.items()}
            widths = {place: width(cell) for place, cell in cells.items()}
            for limit in sorted({0.0, *widths.values()}, reverse=True):
                moved = [place for place in entries if widths[place] > max(limit, width(symbols[place]))]
                tex = _grid(cells | {place: symbols[place] for place in moved}, matrix.rows, matrix.cols)
                if width(f"{name} = {tex},") > LINE + 2:
                    continue
                if not moved:
                    return [Equations(((name, f"= {tex}{end}"),))]
                spelled = self.equations(_alike([(symbols[p], entries[p]) for p in moved]), None, end, named)
                return [Equations(((name, f"= {tex},"),)), paragraph("with"), *spelled]
        if not entries:
            return [Equations(((name, f"= 0{end}"),))]
        listed = self.equations(_alike([(symbols[p], value) for p, value in entries.items()]), None, end, named)
        return [paragraph(f"the {size} matrix ${name}$ whose non-zero entries are"), *listed]


def beside(first: Sequence[Block], second: Sequence[Block]) -> list[Block]:
    """Two displays on one line if they fit, else one after the other."""
    match [*first, *second]:
        case [Equations((left,)), Equations((right,))] if width(line := " ".join([*left, r"\qquad", *right])) <= LINE:
            return [Equations(((line, ""),))]
    return [*first, *second]


def _alike(rows: Sequence[tuple[str, Expr]]) -> list[tuple[str, Expr]]:
    """Up to three entries with the same value share a row."""
    names: dict[Expr, list[str]] = {}
    for name, value in rows:
        names.setdefault(value, []).append(name)
    return [(" = ".join(same[k : k + 3]), value) for value, same in names.items() for k in range(0, len(same), 3)]


def _parts(node: Expr, named: Named) -> Iterator[Expr]:
    """The sums, and the long arguments of functions and roots, that are still written out inside the node."""
    for child in node.args:
        if child not in named and not isinstance(child, Member | Only):
            inside = node.is_Function or isinstance(node, sympy.Max | sympy.Min) or (node.is_Pow and child.is_Mul)
            if (
                child.is_Add
                or isinstance(child, sympy.Piecewise | Total)
                or (inside and isinstance(child, Expr) and child.args)
            ):
                yield child
            yield from _parts(child, named)


def _grid(cells: dict[tuple[int, int], str], rows: int, columns: int) -> str:
    body = r" \\ ".join(" & ".join(cells.get((i, j), "0") for j in range(columns)) for i in range(rows))
    return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}"


def _display(relations: Sequence[tuple[str, list[str]]], end: str, label: str | None, sign: str = "=") -> Equations:
    ends = [*[","] * (len(relations) - 1), end]
    rows = [row for (left, lines), mark in zip(relations, ends, strict=True) for row in chain(left, lines, mark, sign)]
    across = [f"{left} {right}" for left, right in rows]
    # Short relations stand side by side, as the coordinates of a point do in a paper.
    short = len(rows) > 12 or max(map(width, across)) < LINE / 2 - 2
    if len(rows) == len(relations) > 1 and label is None and short:
        lines = pack(across, LINE, r" \qquad ")
        if len(lines) == 1 or len(rows) > 3:
            return Equations(tuple(("", line) for line in lines))
    return Equations(tuple(rows), label)
