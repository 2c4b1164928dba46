"""A document to its text in one format. A template has a macro for each kind of block; the decisions are made here."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise

import jinja2

from epilang.compiler.report.document import (
    Block,
    Cite,
    Code,
    Document,
    Equations,
    Figure,
    Inline,
    Math,
    Paragraph,
    Prose,
    Ref,
    Section,
    Table,
    Text,
    Theorem,
    walk,
)
from epilang.compiler.report.references import REFERENCES

_KINDS = {"eq": "", "fig": "Figure", "sec": "Section", "tab": "Table", "thm": "Theorem"}


def asset(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> jinja2.Template:
    # Braces belong to TeX.
    environment = jinja2.Environment(
        "<%", "%>", "<<", ">>", "<#", "#>", trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(asset(name), {"asset": asset})


class Format(ABC):
    suffix: str
    image: str  # the file type of its figures

    def __init__(self, document: Document, folder: str) -> None:
        self.document, self.folder = document, folder
        nodes = list(walk(document))
        self.cited = {key: REFERENCES[key] for key in sorted({node.key for node in nodes if isinstance(node, Cite)})}
        self.numbers: dict[str, int] = {}
        counts: Counter[type] = Counter()
        for node in nodes:
            if isinstance(node, Equations | Table | Figure | Theorem | Section) and node.label:
                counts[type(node)] += 1
                self.numbers[node.label] = counts[type(node)]
        self._macros = _template(f"report.{self.suffix}.jinja").make_module({"out": self})

    def macro(self, name: str, *arguments: object) -> str:
        return str(getattr(self._macros, name)(*arguments)).strip()

    def write(self) -> str:
        return self.macro("document", self.document) + "\n"

    def files(self, stem: str, pictures: Mapping[str, bytes]) -> dict[str, bytes]:
        """All that is to be written, by relative path. `pictures` has each figure under the name from `file`."""
        beside = {f"{self.folder}/{name}": content for name, content in pictures.items()}
        return {f"{stem}.{self.suffix}": self.write().encode(errors="surrogateescape"), **beside}

    def file(self, figure: Figure) -> str:
        return f"{figure.label.partition(':')[2]}.{self.image}"

    def blocks(self, blocks: Sequence[Block]) -> str:
        gaps = ("", *(self._gap(before, after) for before, after in pairwise(blocks)))
        return "".join(gap + self.block(block) for gap, block in zip(gaps, blocks, strict=False))

    def _gap(self, before: Block, after: Block) -> str:
        """A paragraph that stops in mid-sentence runs on into the next."""
        if isinstance(before, Paragraph) and isinstance(after, Paragraph):
            last = before.content[-1]
            if not (isinstance(last, Text) and last.text.rstrip(" )").endswith((".", "?", "!"))):
                return " "
        return "\n\n"

    def block(self, block: Block) -> str:
        return self.macro(type(block).__name__.lower(), block)

    def prose(self, content: Prose) -> str:
        return "".join(map(self._inline, content))

    def _inline(self, node: Inline) -> str:
        match node:
            case Text(text):
                return self.text(text)
            case Code(text):
                return self.code(text)
            case Math(tex):
                return self.math(tex)
            case Ref(label):
                return self.ref(_KINDS[label.partition(":")[0]], label, self.numbers[label])
            case Cite(key, bracketed):
                work = REFERENCES[key]
                text = f"({work.cited_as}, {work.year})" if bracketed else f"{work.cited_as} ({work.year})"
                return self.cite(key, self.text(text))

    def cite(self, key: str, text: str) -> str:
        return text

    def display(self, equations: Equations) -> str:
        """The rows without their environment."""
        if len(equations.rows) == 1:
            return " ".join(equations.rows[0]).strip()
        return " \\\\\n".join(f"{left} &{right}".strip() for left, right in equations.rows)

    def aligned(self, equations: Equations) -> str:
        rows = self.display(equations)
        return rows if len(equations.rows) == 1 else f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"

    @abstractmethod
    def text(self, text: str) -> str: ...

    @abstractmethod
    def code(self, text: str) -> str: ...

    @abstractmethod
    def math(self, tex: str) -> str: ...

    @abstractmethod
    def ref(self, kind: str, label: str, number: int) -> str: ...
