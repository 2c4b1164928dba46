"""Any text to Markdown or LaTeX that shows that text. The LaTeX needs only the T1 and TS1 fonts."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from epilang.compiler.report.typesetting.notation import GREEK
from epilang.compiler.report.wording import clipped

_MAX_LETTERS = 2000  # TeX has limits on the length of a line and the height of a box
_JOINING = "-–,'‘’<>!?"
_TEXT = {
    **{c: "\\" + c for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    "[": "{[}",
    "*": "{*}",
}
# Only pdflatex would find these in a T1 font if they were written as they are.
_NAMES = (
    "textendash textemdash textquoteleft textquoteright textquotedblleft textquotedblright quotedblbase guillemotleft "
    "guillemotright dots S textdegree textpm texttimes textdiv textperiodcentered pounds texteuro textcopyright "
    "textregistered textquestiondown textexclamdown ss ae AE oe OE o O l L dj DJ dh DH th TH i"
)
_TEXT |= {c: f"\\{name}{{}}" for c, name in zip("–—‘’“”„«»…§°±×÷·£€©®¿¡ßæÆœŒøØłŁđĐðÐþÞı", _NAMES.split(), strict=True)}
# Scripts that read rightly when set one letter after another, from the left.
_UNSHAPED = ("CYRILLIC", "GREEK", "ARMENIAN", "GEORGIAN", "CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "HANGUL SYL")
_SIGN_COMMANDS = r"- \le \ge \ne \approx \infty \to \gets \leftrightarrow \Rightarrow \partial \sum \surd \in \propto '"
_SIGNS = dict(zip("−≤≥≠≈∞→←↔⇒∂∑√∈∝′", _SIGN_COMMANDS.split(), strict=True))
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvdck", strict=True))


def single_line(text: str) -> str:
    """Without what would steer a terminal, reverse the text around it, or spoil XML."""
    text = unicodedata.normalize("NFC", re.sub(r"\s+", " ", text))
    return "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf", "Cs") and c not in "\ufffe\uffff")


def markdown(text: str) -> str:
    text = re.sub(r"[\\`*_[\]<>|~&#]|:(?=[\w+-]+:|//)|(?<=(?i:www))\.", r"\\\g<0>", single_line(text))
    # GitHub looks for maths, mail addresses and mentions after it has undone backslash escapes.
    return re.sub(r"[$@]", r"<span>\g<0></span>", text)


def markdown_code(text: str) -> str:
    return "`" + single_line(text).replace("`", "'") + "`"


def latex(text: str) -> str:
    """A long word may break anywhere, so that an address does not run off the page."""
    words = clipped(single_line(text), _MAX_LETTERS).split(" ")
    return " ".join((r"\allowbreak{}" if len(word) > 20 else "").join(_letters(word)) for word in words)


def _letters(word: str) -> Iterator[str]:
    """A kern keeps two signs from becoming one, as a dash or a quote; under lualatex an empty group does not."""
    for c, following in pairwise(word + " "):
        yield _character(c) + r"\kern0pt{}" * (c in _JOINING and following in _JOINING)


def latex_maths(tex: str) -> str:
    r"""Maths holds other characters than ASCII only inside \text."""
    return "".join(c if c.isascii() else _character(c) for c in tex)


def _character(c: str) -> str:
    if c.isascii() or c in _TEXT:
        return _TEXT.get(c, c)
    if c in _SIGNS:
        return rf"\ensuremath{{{_SIGNS[c]}}}"
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(c, "").replace("LAMDA", "LAMBDA"))
    if greek and (name := greek[2].lower() if greek[1] == "SMALL" else greek[2].title()) in GREEK:
        return rf"\ensuremath{{{GREEK[name]}}}"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if marks and base.isascii() and base.isalpha():
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}" if mark in _ACCENTS else base
        return base
    plain = unicodedata.normalize("NFKC", c)
    if plain == c:
        settable = unicodedata.name(c, "").startswith(_UNSHAPED)
        return rf"\foreign{{{ord(c):04X}}}" if settable else f"{{[}}U+{ord(c):04X}]"
    script = {"<sub>": r"\textsubscript", "<sup": r"\textsuperscript"}
    command = next((name for tag, name in script.items() if unicodedata.decomposition(c).startswith(tag)), "")
    return f"{command}{{{''.join(map(_character, plain))}}}"
