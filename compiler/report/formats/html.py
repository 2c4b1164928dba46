"""A document to HTML that holds its own figures and fonts, and has no script."""

import re
import zlib
from collections.abc import Mapping, Sequence
from html import escape

from epilang.compiler.report.document import Block, Equations, Figure, Paragraph, Prose, Text
from epilang.compiler.report.formats import mathml
from epilang.compiler.report.formats.base import Format
from epilang.compiler.report.formats.escape import single_line
from epilang.compiler.report.typesetting.measure import width

_NARROW = 12.0  # ems: a formula of this width fits any line of a phone
_EM = 9.6  # the points of a figure that make one em of the page


class Html(Format):
    suffix, image = "html", "svg"
    _pictures: Mapping[str, bytes]

    def files(self, stem: str, pictures: Mapping[str, bytes]) -> dict[str, bytes]:
        self._pictures = pictures
        return {f"{stem}.html": self.write().encode()}

    def fragment(self, pictures: Mapping[str, bytes]) -> str:
        """The title and the summary, for a place in another's page."""
        self._pictures = pictures
        return self.macro("fragment", self.document)

    def text(self, text: str) -> str:
        return escape(single_line(text))

    def code(self, text: str) -> str:
        return f"<code>{self.text(text)}</code>"

    def math(self, tex: str) -> str:
        if re.fullmatch(r"[-+]?[\d.]+", tex):
            return tex.replace("-", "−")
        # A browser does not break a formula, so a long one must be able to scroll.
        markup = mathml.convert(tex)
        return f'<span class="long">{markup}</span>' if width(tex) > _NARROW else markup

    def ref(self, kind: str, label: str, number: int) -> str:
        return f'<a href="#{label}">{f"{kind}&nbsp;{number}" if kind else f"({number})"}</a>'

    def cite(self, key: str, text: str) -> str:
        return f'<a href="#ref:{key}">{text}</a>'

    def prose(self, content: Prose) -> str:
        """Punctuation stays on the line of the formula that it touches."""
        formula = r"(\(?)(<math>.*?</math>)([.,;:)]*)"
        return re.sub(
            formula, lambda m: f'<span class="tied">{m[0]}</span>' if m[1] or m[3] else m[0], super().prose(content)
        )

    def blocks(self, blocks: Sequence[Block]) -> str:
        joined: list[Block] = []
        for block in blocks:
            last = joined[-1] if joined else None
            if isinstance(last, Paragraph) and isinstance(block, Paragraph) and self._gap(last, block) == " ":
                joined[-1] = Paragraph((*last.content, Text(" "), *block.content))
            else:
                joined.append(block)
        return "\n".join(map(self.block, joined))

    def formula(self, equations: Equations) -> str:
        return mathml.convert(self.aligned(equations), display=True)

    def picture(self, figure: Figure) -> str:
        """The attributes of its image, inside which a browser runs and fetches nothing."""
        svg = self._pictures[self.file(figure)]
        points = re.findall(rb'<svg [^>]*width="([\d.]+)pt"', svg)[0]
        described = escape(mathml.plain(self.prose(figure.caption)))
        source = mathml.address("image/svg+xml", svg)
        return f'alt="{described}" style="width: {float(points) / _EM:.1f}em" src="{source}"'

    def digest(self, text: str) -> str:
        return f"{zlib.crc32(text.encode()):08x}"

    def font(self, face: str, markup: str) -> str:
        return mathml.font(face, mathml.plain(markup))
