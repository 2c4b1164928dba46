"""What the compiler says about a file: records with a code and a place, and the error that carries them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from epilang.compiler.syntax.text import printable

MAX_ERRORS = 100
_WIDTH = 160
_MAX_QUOTE = 300
_MAX_MESSAGE = 2000


def _shown(message: str) -> str:
    """A message quotes the file, which may hold anything."""
    pieces = message.split("`")
    pieces[1::2] = (piece[:_MAX_QUOTE] + "..." * (len(piece) > _MAX_QUOTE) for piece in pieces[1::2])
    text = "`".join(pieces)
    return printable(text[:_MAX_MESSAGE]) + "..." * (len(text) > _MAX_MESSAGE)


@dataclass(frozen=True, order=True)
class Span:
    """A stretch of source text. Lines and columns count from 1; the end is exclusive."""

    line: int
    column: int
    end_line: int
    end_column: int


@dataclass(frozen=True)
class Diagnostic:
    """One fault or warning. `str()` gives the form that is shown in a terminal."""

    code: str
    severity: Literal["error", "warning"]
    message: str
    hint: str
    file: str
    line: int
    column: int
    end_column: int
    source_line: str

    def __str__(self) -> str:
        gutter = " " * len(str(self.line))
        # Of a very long line, only the part around the fault is shown.
        start = max(0, self.column - _WIDTH // 2) if len(self.source_line) > _WIDTH else 0
        shown = "..." * (start > 0) + self.source_line[start : start + _WIDTH]
        indent = self.column - 1 - start + 3 * (start > 0)
        marks = " " * indent + "^" * max(1, min(self.end_column - self.column, len(shown) - indent))
        shown += "..." * (len(self.source_line) > start + _WIDTH)
        return (
            f"{self.file}:{self.line}:{self.column}: {self.severity} {self.code}: {self.message}\n"
            f" {self.line} | {shown}\n"
            f" {gutter} | {marks}\n"
            f" {gutter} = hint: {self.hint}"
        )


@dataclass(frozen=True)
class Source:
    """A model's text, and the name under which diagnostics show it."""

    file: str
    text: str

    @cached_property
    def _lines(self) -> list[str]:
        return printable(self.text).split("\n")

    def diagnostic(self, code: str, span: Span, message: str, hint: str) -> Diagnostic:
        """Codes that start with W are warnings; all others are errors."""
        line = self._lines[span.line - 1] if span.line <= len(self._lines) else ""
        end = span.end_column if span.end_line == span.line else len(line) + 1
        severity: Literal["error", "warning"] = "warning" if code.startswith("W") else "error"
        return Diagnostic(code, severity, _shown(message), _shown(hint), self.file, span.line, span.column, end, line)


class ModelError(ValueError):
    """A model, or the values given for it, cannot be used. `diagnostics` holds the faults that have a place."""

    def __init__(self, message: str = "", diagnostics: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__("\n\n".join(filter(None, [_shown(message), *map(str, self.diagnostics)])))


@dataclass
class Fault(Exception):
    """A diagnostic that does not know its file yet. Raising one gives up the entry at hand."""

    code: str
    span: Span
    message: str
    hint: str


class Abandoned(Exception):
    """The entry rests on a fault that has been reported already."""


class Log:
    """Collects the diagnostics of one source."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.errors = 0
        self._found: set[Diagnostic] = set()

    def add(self, *faults: Fault) -> None:
        """Raises `ModelError` when the errors are so many that the file is unlikely to be a model."""
        for fault in faults:
            diagnostic = self.source.diagnostic(fault.code, fault.span, fault.message, fault.hint)
            self.errors += diagnostic.severity == "error" and diagnostic not in self._found
            self._found.add(diagnostic)
            if self.errors >= MAX_ERRORS:
                raise self.error(f"{self.source.file}: stopped after {MAX_ERRORS} errors")

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(sorted(self._found, key=lambda d: (d.line, d.column, d.code, d.message)))

    def error(self, message: str = "") -> ModelError:
        return ModelError(message, self.diagnostics())
