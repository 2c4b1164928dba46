"""One version of an open file, and positions in it: the compiler counts characters, an editor its own code units."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any

from lark import Token
from lsprotocol import types

from epilang._editor.outline import Outline, end, start

_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class Document:
    def __init__(self, source: str, version: int, encoding: str) -> None:
        self.source, self.version, self._encoding = source, version, encoding
        # Only these end a line in the protocol, unlike in `str.splitlines`.
        self._lines = re.split(r"\r\n|\r|\n", source)
        self._starts = [*accumulate((len(line) + 1 for line in self._lines[:-1]), initial=0)]
        # The compiler would drop a byte-order mark, and shift the columns of the first line.
        self.text = re.sub("^\ufeff", " ", "\n".join(self._lines))

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.text)

    def changed(self, place: types.Range | None, text: str, version: int) -> "Document":
        if place is not None:
            starts = [0, *(match.end() for match in re.finditer(r"\r\n|\r|\n", self.source))]
            low, high = (starts[line] + column for line, column in map(self._locate, (place.start, place.end)))
            text = self.source[:low] + text + self.source[high:]
        return Document(text, version, self._encoding)

    def offset(self, position: types.Position) -> int:
        line, column = self._locate(position)
        return self._starts[line] + column

    def range(self, low: int, high: int) -> types.Range:
        return types.Range(self._position(low), self._position(high))

    def around(self, first: Token, last: Token | None = None) -> types.Range:
        return self.range(start(first), end(last or first))

    def diagnostic(self, found: Mapping[str, Any]) -> types.Diagnostic:
        """From the fields of a `Diagnostic`."""
        line = min(found["line"], len(self._lines)) - 1
        low, high = (
            self._starts[line] + min(found[key] - 1, len(self._lines[line])) for key in ("column", "end_column")
        )
        return types.Diagnostic(
            range=self.range(low, max(low, high)),
            message=f"{found['message']}\nhint: {found['hint']}",
            severity=types.DiagnosticSeverity[found["severity"].capitalize()],
            code=found["code"],
            source="epi",
        )

    def _units(self, text: str) -> int:
        codec, size = _CODECS[self._encoding]
        return len(text.encode(codec, "surrogatepass")) // size

    def _locate(self, position: types.Position) -> tuple[int, int]:
        """The line and the character. A position beyond an end means that end."""
        if position.line >= len(self._lines):
            return len(self._lines) - 1, len(self._lines[-1])
        ends = [*accumulate(map(self._units, self._lines[position.line][: position.character]))]
        return position.line, bisect_right(ends, position.character)

    def _position(self, offset: int) -> types.Position:
        line = bisect_right(self._starts, offset) - 1
        return types.Position(line, self._units(self._lines[line][: offset - self._starts[line]]))
