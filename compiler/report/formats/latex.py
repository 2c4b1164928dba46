"""A document to LaTeX for pdflatex."""

import re
from collections.abc import Sequence

from epilang.compiler.report.document import (
    Block,
    Equations,
    Paragraph,
    Proof,
    Prose,
    Table,
)
from epilang.compiler.report.formats import escape
from epilang.compiler.report.formats.base import Format
from epilang.compiler.report.formats.columns import panels
from epilang.compiler.report.typesetting.measure import LINE, width


class Latex(Format):
    suffix, image = "tex", "pdf"

    def text(self, text: str) -> str:
        return escape.latex(text)

    def code(self, text: str) -> str:
        return rf"\texttt{{{escape.latex(text)}}}"

    def math(self, tex: str) -> str:
        return f"${escape.latex_maths(tex)}$"

    def ref(self, kind: str, label: str, number: int) -> str:
        return rf"{kind}~\ref{{{label}}}" if kind else rf"\eqref{{{label}}}"

    def _gap(self, before: Block, after: Block) -> str:
        """A display belongs to the paragraph around it, so no blank line may come between them."""
        joined = {type(before), type(after)} in ({Paragraph, Equations}, {Equations})
        return "\n" if joined else super()._gap(before, after)

    def block(self, block: Block) -> str:
        if isinstance(block, Proof):
            closed = self.macro("proof", block)
            # The closing square goes on the last line of a display, not on an empty line after it.
            return closed.replace("\n\\end{equation*}\n\\end{proof}", " \\qedhere\n\\end{equation*}\n\\end{proof}")
        if isinstance(block, Table):
            parts = panels(block)
            return self.macro("longtable" if sum(part.lines for part in parts) > 30 else "table", block, parts)
        if isinstance(block, Equations):
            return escape.latex_maths(self._equations(block))
        return super().block(block)

    def _equations(self, block: Equations) -> str:
        star, label = ("", rf"\label{{{block.label}}}") if block.label else ("*", "")
        if width(self.display(block)) > LINE + 4:
            return self.macro("shrunk", star, label, self.aligned(block))
        rows = self.display(block)
        if len(block.rows) > (8 if block.label else 1):
            return self.macro("align", star, label, rows.replace(" \\\\\n", " \\notag\\\\\n") if block.label else rows)
        return self.macro("equation", star, label, self.aligned(block))

    def cells(self, row: Sequence[Prose]) -> str:
        return " & ".join(map(self.prose, row))

    def path(self) -> str:
        r"""The figures' folder for \edef, in which every character is only itself."""

        def literal(part: re.Match[str]) -> str:
            if part[0] == " ":
                return r"\space "
            return rf"\expandafter\@gobble\string\{part[0]}" if part[1] else rf"\detokenize{{{part[0]}}}"

        return re.sub(r"([%#{}\\^ ])|[^%#{}\\^ ]+", literal, f"./{self.folder}/")
