"""The document tree that sections build and that every format prints. Maths is TeX without its delimiters.

A label starts with its kind, as in `eq:model`, `tab:`, `fig:`, `thm:` and `sec:`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class Text:
    """Literal text. Whatever a user wrote goes into one of these."""

    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Math:
    tex: str


@dataclass(frozen=True)
class Cite:
    key: str  # of `references.REFERENCES`
    bracketed: bool


@dataclass(frozen=True)
class Ref:
    label: str


Inline = Text | Code | Math | Cite | Ref
Prose = tuple[Inline, ...]


@dataclass(frozen=True)
class Paragraph:
    content: Prose


@dataclass(frozen=True)
class Items:
    items: tuple[Prose, ...]


@dataclass(frozen=True)
class Equations:
    """A display whose rows are aligned between their two halves. Only a labelled one is numbered."""

    rows: tuple[tuple[str, str], ...]
    label: str | None = None


@dataclass(frozen=True)
class Table:
    label: str
    caption: Prose
    align: str  # a letter for each column: l, r, or p for text that may wrap
    head: tuple[Prose, ...]
    rows: tuple[tuple[Prose, ...], ...]


@dataclass(frozen=True)
class Figure:
    """`draw` is called once, under the report's style. The label names the file."""

    label: str
    caption: Prose
    draw: Callable[[], "matplotlib.figure.Figure"]


@dataclass(frozen=True)
class Theorem:
    """Its body, like that of a proof, starts with a paragraph."""

    label: str
    body: tuple["Block", ...]


@dataclass(frozen=True)
class Proof:
    body: tuple["Block", ...]


@dataclass(frozen=True)
class Subheading:
    title: str


Block = Paragraph | Items | Equations | Table | Figure | Theorem | Proof | Subheading


@dataclass(frozen=True)
class Section:
    label: str
    title: str
    body: tuple[Block, ...]


@dataclass(frozen=True)
class Document:
    title: str
    summary: tuple[Block, ...]
    sections: tuple[Section, ...]


_MARKUP = re.compile(
    r"\$(?P<math>[^$]+)\$|`(?P<code>[^`]+)`|@(?P<ref>[a-z]+:[\w-]+)|\[@(?P<aside>\w+)\]|@(?P<cite>\w+)"
    r"|\\(?P<escaped>[$`@\\])|[^$`@[\\]+|.",
    re.DOTALL,
)


def prose(*parts: str | Inline) -> Prose:
    """Reads the markup in each string: `$tex$`, backticks, `@eq:label`, `@key` and `[@key]`."""
    content: list[Inline] = []
    for part in parts:
        content += map(_inline, _MARKUP.finditer(part)) if isinstance(part, str) else [part]
    return tuple(node for node in content if node != Text(""))


def literal(text: str) -> str:
    """Markup that reads as this text."""
    return re.sub(r"[$`@\\]", r"\\\g<0>", text)


def quoted(text: str) -> str:
    """Markup that reads as this text in typewriter type."""
    return "`" + (text.replace("`", "'") or " ") + "`"


def _inline(match: re.Match[str]) -> Inline:
    if match["escaped"]:
        return Text(match["escaped"])
    if match["cite"] or match["aside"]:
        return Cite(match["cite"] or match["aside"], bool(match["aside"]))
    if match["ref"]:
        return Ref(match["ref"])
    return Math(match["math"]) if match["math"] else Code(match["code"]) if match["code"] else Text(match[0])


def paragraph(*parts: str | Inline) -> Paragraph:
    return Paragraph(prose(*parts))


def walk(node: object) -> Iterator[object]:
    """Every node under this one, in reading order."""
    if isinstance(node, tuple):
        for child in node:
            yield from walk(child)
    elif is_dataclass(node):
        yield node
        for field in fields(node):
            yield from walk(getattr(node, field.name))
