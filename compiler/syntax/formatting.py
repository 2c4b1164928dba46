"""A model's text in one layout. Only white space changes: every token and comment stays on its line, as spelled."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import median_high, median_low

from lark import Token

from epilang.compiler.syntax.diagnostics import Log, Source
from epilang.compiler.syntax.parser import parse_file, tokenize
from epilang.compiler.syntax.text import tidy
from epilang.compiler.syntax.tree import DATE, File, Node

INDENT = 2

_OPENING, _CLOSING = ("LPAR", "LSQB"), ("RPAR", "RSQB")
_NO_SPACE_AFTER = {*_OPENING, "POWER", "DOTS"}
_NO_SPACE_BEFORE = {*_CLOSING, "POWER", "DOTS", "COMMA", "COLON", "SEMICOLON", "SUPERSCRIPT", "PRIME"}
_DOT = re.compile(r"(?<=\S)[·⋅∙](?=\S)")  # `β·S·I` stays as papers print it
# The columns from left to right, and how far a line may exceed the usual width before it is left to stick out.
_COLUMNS = {"source": 20, "arrow": 20, "at": 16, "value": 16, "range": 12, "note": 16, "comment": 16}
_NEAR = 40  # descriptions may always be moved this far


@dataclass
class _Line:
    tokens: list[Token]
    comment: str
    indented: bool
    entry: Node | None = None  # the one that starts here
    gaps: list[int] = field(default_factory=list)  # the spaces before each token, and last those before the comment
    columns: dict[str, int] = field(default_factory=dict)  # the gap that is widened to reach each column

    def offset(self, index: int) -> int:
        """The column at which a token starts."""
        return sum(self.gaps[: index + 1]) + sum(map(_width, self.tokens[:index]))

    def __str__(self) -> str:
        parts = zip(self.gaps, [*self.tokens, self.comment], strict=False)
        return "".join(" " * gap + part for gap, part in parts if part)


def format_text(text: str, file: str = "<text>") -> str:
    """Keeps the text's kind of line end. Raises `ModelError` for faults of syntax, but not for those of meaning."""
    tree, lines = _read(tidy(text), file)
    _lay_out(tree, lines, tidy(text).split("\n"))
    result = re.sub(r"\n{3,}", "\n\n", "\n".join(map(str, lines))).strip("\n")
    result += "\n" * bool(result)
    if result != tidy(text) and not _same(tree, lines, result):
        raise ValueError(f"{file} was left as it is, since other spacing would change its meaning")
    ends = Counter(re.findall(r"\r\n|\r|\n", text)).most_common(1)
    return "\ufeff" * text.startswith("\ufeff") + result.replace("\n", ends[0][0] if ends else "\n")


def _read(text: str, file: str) -> tuple[File, list[_Line]]:
    log = Log(Source(file, text))
    tree = parse_file(log)
    if log.errors:
        raise log.error()
    code = (token for token in tokenize(text) if token.type != "NEWLINE")
    tokens = {number: list(found) for number, found in groupby(code, lambda token: token.line)}
    entries = {entry.span.line: entry for section in tree.sections for entry in section.entries}
    lines = []
    for number, written in enumerate(text.split("\n"), 1):
        own = tokens.get(number, [])
        _, mark, comment = written[(own[-1].end_column or 1) - 1 if own else 0 :].partition("#")
        lines.append(_Line(own, (mark + comment).rstrip(" \t"), written[:1].isspace(), entries.get(number)))
    return tree, lines


def _same(tree: File, lines: Sequence[_Line], text: str) -> bool:
    try:
        return _meaning(tree, lines) == _meaning(*_read(text, ""))
    except ValueError:
        return False


def _meaning(tree: File, lines: Sequence[_Line]) -> list[object]:
    """All that the compiler and a reader take from a text."""
    found: list[object] = [([*map(str, line.tokens)], line.comment) for line in lines if line.tokens or line.comment]
    for section in tree.sections:
        found.append((section.kind, section.name and section.name.text))
        for entry in section.entries:
            found += [(node.kind, len(node.children) or node.text) for node in entry.walk()]
            found += [node.text for node in entry.walk() if DATE.fullmatch(node.text)]
            found += [node.text for node in _labels(entry)]
    return found


def _labels(entry: Node) -> Iterator[Node]:
    """Subscripts such as `0-4` and `low-risk`, which parse as formulas but are looked up by their text."""
    subscripts = [part for node in entry.walk() for part in node.subscripts]
    indices = {node.text for node in subscripts if node.kind == "NAME"}
    indices |= {node.children[0].text for node in entry.walk() if node.kind == "binder"}
    for node in entry.walk():
        parts = {part.text for part in node.children} if node.kind == "comparison" else set()
        if parts & indices and parts & {"==", "!=", "≠"}:
            subscripts += node.children
    for node in subscripts:
        names = {part.text for part in node.walk() if part.kind == "NAME"}
        if node.kind in ("sum", "product", "signed") and "\n" not in node.text and not (names and names <= indices):
            yield node


def _lay_out(tree: File, lines: Sequence[_Line], written: Sequence[str]) -> None:
    headings = {section.span.line for section in tree.sections[1:]}
    blocks: list[list[_Line]] = [[]]  # the first lines of entries, up to a heading or an empty line
    entries: list[list[_Line]] = []
    fixed: dict[tuple[int, int], int] = {}
    indent = 0
    for number, line in enumerate(lines, 1):
        if number in headings:
            indent, fixed = INDENT, {}
        if number in headings or not (line.tokens or line.comment):
            blocks.append([])
        if line.entry:
            fixed = _fixed_gaps(line.entry, written)
            blocks[-1].append(line)
            entries.append([line])
        elif line.tokens and number not in headings:
            entries[-1].append(line)
        line.gaps = [0 if number in headings else indent, *_gaps(line.tokens, fixed, written[number - 1])]
    for block in blocks:
        _align(block)
    for entry in entries:
        _continue(entry)
    below: int | None = None  # the indent of the next line of code, unless that is a heading
    for number, line in reversed(list(enumerate(lines, 1))):
        if line.tokens:
            below = None if number in headings else INDENT * bool(line.gaps[0]) if line.entry else line.gaps[0]
        else:
            line.gaps[0] = line.gaps[0] * line.indented if below is None else below


def _fixed_gaps(entry: Node, written: Sequence[str]) -> dict[tuple[int, int], int]:
    """The gaps that the tree decides, by the line and column at which the token before them ends."""
    tight: list[Node] = []
    for node in entry.walk():
        if node.kind in ("signed", "call", "total", "member"):
            tight.append(node.children[0])
        elif node.kind == "derivative":
            tight += node.children[:-1]
        elif node.kind == "extent":
            tight += [part for part in node.children if part.kind == "MINUS"]
    gaps = {(node.span.end_line, node.span.end_column): 0 for node in tight}
    for span in (node.span for node in _labels(entry)):
        for column in range(span.column, span.end_column):
            rest = written[span.line - 1][column - 1 : span.end_column]
            gaps[span.line, column] = len(rest) - len(rest.lstrip())
    return gaps


def _gaps(tokens: Sequence[Token], fixed: dict[tuple[int, int], int], written: str) -> Iterator[int]:
    """The gap after each token."""
    tight = {column for match in DATE.finditer(written) for column in range(match.start() + 2, match.end() + 1)}
    tight |= {match.end() + step for match in _DOT.finditer(written) for step in (0, 1)}
    for index, (left, right) in enumerate(pairwise(tokens)):
        if (end := (left.line or 0, left.end_column or 0)) in fixed:
            yield fixed[end]
        elif any(a.endswith(".") and b.type == "DOTS" for a, b in pairwise(tokens[max(0, index - 1) : index + 2])):
            yield 1  # `1. .. 2` is not `1...2`
        else:
            yield not (left.type in _NO_SPACE_AFTER or right.type in _NO_SPACE_BEFORE or left.end_column in tight)
    if tokens:
        yield 2


def _columns(line: _Line, entry: Node) -> dict[str, int]:
    """Where the parts of an entry start, as far as they are on this line."""
    starts = {(token.line, token.column): index for index, token in enumerate(line.tokens)}
    kinds = [token.type for token in line.tokens]
    found: dict[str, int | None] = {}
    if entry.kind == "flow":
        if "ARROW" in kinds:
            found["source"] = kinds.index("COLON") + 1 if "COLON" in kinds else 0
            found["arrow"] = kinds.index("ARROW")
            found["at"] = kinds.index("AT") if "AT" in kinds else None
    elif entry.kind in ("grouping", "compartment", "parameter", "definition", "equation", "override", "observation"):
        found["value"] = next((index for index, kind in enumerate(kinds) if kind in ("EQUAL", "TILDE")), None)
        for node in entry.children[1:]:
            if column := {"range": "range", "STRING": "note"}.get(node.kind):
                found[column] = starts.get((node.span.line, node.span.column)) or None
    if line.comment:
        found["note" if found.get("note") is None else "comment"] = len(line.tokens)
    return {column: index for column, index in found.items() if index is not None}


def _align(block: Sequence[_Line]) -> None:
    labelled = any(line.entry and line.entry.find("label") for line in block)
    for line in block:
        assert line.entry
        line.columns = _columns(line, line.entry)
        for column in line.columns.keys() & ({"note", "at"} if labelled else {"note"}):
            line.gaps[line.columns[column]] = 2
    for column, slack in _COLUMNS.items():
        offsets = [(line, line.offset(line.columns[column])) for line in block if column in line.columns]
        goal = _goal((offset for _, offset in offsets), slack, _NEAR * (column == "note"))
        for line, offset in offsets:
            # Sources stand against their arrow.
            line.gaps[line.columns["source" if column == "arrow" else column]] += max(0, goal - offset)


def _goal(offsets: Iterable[int], slack: int, near: int) -> int:
    wanted = list(offsets) or [0]
    limit = min(median_high(wanted), median_low(wanted) + slack) + slack
    return max(offset for offset in wanted if offset <= max(limit, near))


def _continue(lines: Sequence[_Line]) -> None:
    """Puts each further line of an entry under the start of its value, or of the bracket that is still open."""
    if len(lines) == 1 or not (entry := lines[0].entry):
        return
    margin = INDENT * bool(lines[0].gaps[0])
    levels = [(margin + INDENT, margin)]  # the indent of what is inside, and of the closing bracket
    opener = "COLON" if entry.kind == "event" else "AT" if entry.kind == "flow" else "EQUAL"
    for line in lines:
        if line is not lines[0]:
            margin = line.gaps[0] = levels[-1][line.tokens[0].type in _CLOSING]
            if (note := _columns(line, entry).get("note")) is not None:
                line.gaps[note] = 2
        offset = line.gaps[0]
        for index, token in enumerate(line.tokens):
            after, is_last = offset + _width(token) + line.gaps[index + 1], index == len(line.tokens) - 1
            if token.type in _OPENING:
                levels.append((margin + INDENT, margin) if is_last else (after, offset))
            elif token.type in _CLOSING:
                levels.pop()
            elif opener and token.type in (opener, "TILDE"):
                opener = ""
                levels[0] = levels[0] if is_last else (after, margin)
            offset = after


def _width(text: str) -> int:
    """In the cells of a terminal."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
