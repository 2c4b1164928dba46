"""The syntax tree: plain records with spans, named after the rules and terminals of the grammar."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from epilang.compiler.syntax.diagnostics import Span
from epilang.compiler.syntax.text import printable

DAYS = {
    "hour": Fraction(1, 24),
    "day": Fraction(1),
    "week": Fraction(7),
    "month": Fraction(365, 12),
    "year": Fraction(365),
}
DATE = re.compile(r"(?<![\w.])(\d{4})[-−–](\d\d?)[-−–](\d\d?)(?![\w.])")  # it parses as two subtractions
_CODE = re.compile(r'(?:"[^"]*"|[^#])*+')


def unit_of(word: str) -> str | None:
    """`Days` is the unit `day`."""
    unit = word.lower().removesuffix("s")
    return unit if unit in DAYS else None


@dataclass(frozen=True)
class Node:
    """A rule (`kind` in lower case) or a token (in upper case). `text` is as written, but names are canonical."""

    kind: str
    text: str
    span: Span
    children: tuple["Node", ...] = ()

    def find(self, kind: str) -> "Node | None":
        return next((child for child in self.children if child.kind == kind), None)

    def inside(self, kind: str) -> tuple["Node", ...]:
        """The children of an optional child."""
        child = self.find(kind)
        return child.children if child else ()

    @property
    def head(self) -> "Node":
        """The name in `S[a]`, or the node itself."""
        return self.children[0] if self.kind == "member" else self

    @property
    def subscripts(self) -> tuple["Node", ...]:
        return self.children[1:] if self.kind == "member" else self.children if self.kind == "subscripts" else ()

    @property
    def written(self) -> str:
        """The text on one line, without comments."""
        return " ".join(word for line in self.text.splitlines() for word in printable(_CODE.findall(line)[0]).split())

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass
class Section:
    kind: str  # the heading in lower case; "header" for the lines before the first
    name: Node | None
    span: Span
    entries: list[Node] = field(default_factory=list)


@dataclass
class File:
    """What could be read, and enough about the rest that one fault does not cause a second message."""

    sections: list[Section] = field(default_factory=list)
    maybe_declared: set[str] = field(default_factory=set)  # names and labels that an unreadable line seems to give
    maybe_used: set[str] = field(default_factory=set)  # every word of the unreadable lines

    def entries(self, kind: str) -> list[Node]:
        return [entry for section in self.sections if section.kind == kind for entry in section.entries]
