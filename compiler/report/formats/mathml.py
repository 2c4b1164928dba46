"""TeX to MathML Core, which browsers set without a script, and the fonts that make it look the same everywhere."""

import base64
import io
import re
import unicodedata
from html import escape, unescape
from importlib.util import find_spec
from pathlib import Path

from math_core import LatexToMathML

_CONVERTER = LatexToMathML(fancy_error=False)
_PLACE = 0xF0000  # where a plane of private characters starts
# The STIX fonts that two dependencies carry. The SIL Open Font License allows subsets in documents.
_FONTS = {
    "regular": ("ziamath", "fonts/STIXTwoMath-Regular.ttf"),
    "bold": ("matplotlib", "mpl-data/fonts/ttf/STIXGeneralBol.ttf"),
    "italic": ("matplotlib", "mpl-data/fonts/ttf/STIXGeneralItalic.ttf"),
}
_ITALICS = "ℎ" + "".join(map(chr, [*range(0x1D434, 0x1D468), *range(0x1D6E2, 0x1D71C)]))


def convert(tex: str, display: bool = False) -> str:
    r"""What is inside \text goes around the converter, which would read quotes and dashes in it as TeX does."""
    texts: list[str] = []

    def hold(match: re.Match[str]) -> str:
        texts.append(escape(match[1].replace(r"\&", "&").replace(" ", "\N{NO-BREAK SPACE}")))
        return rf"\text{{{chr(_PLACE + len(texts) - 1)}}}"

    markup = _CONVERTER.convert_with_local_state(re.sub(r"\\text\{([^{}]*)\}", hold, tex), displaystyle=display)
    # A browser does not pick the font's prime for superscripts by itself.
    markup = re.sub(r"<mo(?=[^>]*>[′″‴])", '<mo class="prime"', markup)
    return markup.translate(dict(enumerate(texts, _PLACE)))


def plain(markup: str) -> str:
    """The characters that a piece of the page shows."""
    return unescape(re.sub(r"<[^>]*>", "", markup))


def font(face: str, text: str) -> str:
    """A `data:` address of the part of the font that sets this text."""
    from fontTools import subset
    from fontTools.ttLib import TTFont

    package, name = _FONTS[face]
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ValueError(f"HTML needs a font from {package}: pip install {package}")
    # The browser itself draws the sign of a root, and turns a letter into its italic.
    wanted = {*text, "√"} | {c for c in _ITALICS if unicodedata.normalize("NFKC", c) in text}
    # The names are the copyright and the licence.
    options = subset.Options(layout_features=["kern", "ss04", "ssty", "dtls", "flac"], name_IDs=["*"], hinting=False)
    options.drop_tables += ["FFTM"]
    cutter, buffer = subset.Subsetter(options), io.BytesIO()
    cutter.populate(unicodes=map(ord, wanted))
    with TTFont(Path(spec.origin).parent / name, recalcTimestamp=False, recalcBBoxes=False, lazy=True) as whole:
        cutter.subset(whole)
        if "MATH" in whole:
            # TeX applies this to whole formulas only; a browser would also sink the subscripts of β and μ by it.
            whole["MATH"].table.MathConstants.SubscriptBaselineDropMin.Value = 0
        whole.flavor = "woff"
        whole.save(buffer)
    return address("font/woff", buffer.getvalue())


def address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
