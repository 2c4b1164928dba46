"""Tokens to entries: one to a line, unless the line goes on."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from lark import Token

from epilang.compiler.syntax.diagnostics import Span

OPERATORS = {"PLUS", "MINUS", "STAR", "SLASH", "POWER", "COMPARE", "AND", "OR"}
_GOES_ON = OPERATORS | {"COMMA", "EQUAL", "ARROW", "AT", "NOT", "PER", "IN", "DOTS", "FOR", "TILDE"}
_MAX_SOUGHT = 5_000  # lines in which a closing bracket is looked for, once the entry seems to have ended


def span(first: Token, last: Token | None = None) -> Span:
    last = last or first
    return Span(first.line or 1, first.column or 1, last.end_line or 1, last.end_column or 1)


def entries(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    lines = [list(line) for is_break, line in groupby(tokens, lambda token: token.type == "NEWLINE") if not is_break]
    start = 0
    while start < len(lines):
        end = _end(lines, start)
        yield [token for line in lines[start:end] for token in line]
        start = end


def _end(lines: Sequence[list[Token]], start: int) -> int:
    """The line after the entry. An expression holds no `=` or `->`, so a second one begins the next entry."""
    depth, has_verb, unbracketed = 0, False, None
    end = start
    while end < len(lines) and end - (unbracketed or end) < _MAX_SOUGHT:
        line = lines[end]
        verb = any(token.type in ("EQUAL", "ARROW", "TILDE") for token in line)
        # The line that closes an unfinished bracket belongs to it, even with a `=` that was meant as `==`.
        closes = depth > 0 > _opened(line) and unbracketed is None
        if end > start and (line[-1].type == "COLON" or (verb and has_verb and not closes)):
            break
        has_verb |= verb or line[0] == "assume"
        depth += _opened(line)
        end += 1
        if line[-1].type not in _GOES_ON:
            if depth <= 0:
                return end
            if unbracketed is None and (end == len(lines) or lines[end][0].type not in OPERATORS):
                unbracketed = end
    # A bracket that is never closed must not swallow the lines below it.
    return unbracketed or end


def _opened(line: Sequence[Token]) -> int:
    return sum((token.type in ("LPAR", "LSQB")) - (token.type in ("RPAR", "RSQB")) for token in line)
