"""A document to Markdown as GitHub shows it."""

import re
from collections.abc import Sequence
from urllib.parse import quote

from epilang.compiler.report.document import (
    Equations,
    Figure,
    Prose,
    Table,
)
from epilang.compiler.report.formats import escape
from epilang.compiler.report.formats.base import Format
from epilang.compiler.report.typesetting.notation import RAISED


class Markdown(Format):
    """Maths goes inside code spans and fences, where GitHub leaves underscores and backslashes alone."""

    suffix, image = "md", "svg"

    def text(self, text: str) -> str:
        return escape.markdown(text)

    def code(self, text: str) -> str:
        return escape.markdown_code(text)

    def math(self, tex: str) -> str:
        # A page holds hundreds of plain numbers, which need no typesetting.
        if plain := re.fullmatch(r"([-+]?[\d.]+)(?: \\times 10\^\{(-?\d+)\})?", tex):
            return plain[1].replace("-", "−") + (f" × 10{plain[2].translate(RAISED)}" if plain[2] else "")
        return "$`" + self._safe(tex).replace("|", r"\vert ") + "`$"

    def _safe(self, tex: str) -> str:
        return re.sub(r"< ?", r"\\lt ", re.sub(r"> ?", r"\\gt ", tex))

    def ref(self, kind: str, label: str, number: int) -> str:
        return f"{kind} {number}" if kind else f"({number})"

    def formula(self, equations: Equations) -> str:
        tag = rf" \qquad ({self.numbers[equations.label]})" if equations.label else ""
        return self._safe(self.aligned(equations)) + tag

    def cells(self, row: Sequence[Prose]) -> str:
        return " | ".join(re.sub(r"(?<!\\)\|", r"\\|", self.prose(cell)) for cell in row)

    def rule(self, table: Table) -> str:
        return " | ".join("---:" if letter == "r" else ":---" for letter in table.align)

    def address(self, figure: Figure) -> str:
        return quote(f"{self.folder}/{self.file(figure)}", errors="surrogateescape")
