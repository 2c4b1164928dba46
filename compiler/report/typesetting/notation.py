"""Names and numbers to TeX that pdflatex, MathJax and matplotlib all read. No two names ever print alike."""

import re
from collections.abc import Iterable

from sympy import Symbol

from epilang.compiler.report.wording import clipped

_MAX_LABEL = 100  # letters
_LETTERS = (
    "alpha beta gamma delta zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega "
    "ell varepsilon vartheta varphi varrho Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = {name: "\\" + name for name in _LETTERS.split()} | {"epsilon": r"\varepsilon"}
_STEM = re.compile(
    rf"(?:{'|'.join(GREEK)})(?=[A-Z](?![a-z]))|[a-z](?=[A-Z](?![a-zA-Z]))|(?!Pi|Xi)[A-Z](?=[a-z](?![a-zA-Z]))|[^\W\d_]+"
)
_ESCAPED = {c: rf"}}{{{tex}}}\text{{" for c, tex in {"<": "<", ">": ">", "%": r"\%", "#": r"\#", "_": r"\_"}.items()}
_ESCAPED["&"] = r"\&"
R0 = r"\mathcal{R}_0"
F, V, K = r"\mathbf{F}", r"\mathbf{V}", r"\mathbf{K}"  # of the next-generation method
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Notation:
    """Where two names would look the same, as `mu1` and `mu_1` do, the longer is set as it was typed."""

    def __init__(self, names: Iterable[Symbol], r0: Symbol | None = None) -> None:
        self._tex: dict[Symbol, str] = {} if r0 is None else {r0: R0}
        self._looks = set(self._tex.values())
        for name in sorted(names, key=lambda name: (len(name.name), name.name)):
            self(name)

    def __call__(self, name: Symbol) -> str:
        if name not in self._tex:
            tex = self._member(name.name) if "[" in name.name else _pretty(name.name)
            self._tex[name] = _verbatim(name.name) if tex is None or self.taken(tex) else tex
            self._looks.add(self._tex[name])
        return self._tex[name]

    def _member(self, name: str) -> str:
        """What follows the labels, as the 0 of `S[child]0`, belongs to the family's name."""
        stem, _, rest = name.partition("[")
        labels, _, suffix = rest.rpartition("]")
        return attach(self(Symbol(stem + suffix)), map(label, labels.split(",")))

    def taken(self, tex: str) -> bool:
        return tex in self._looks

    def letter(self, *choices: str) -> str:
        """Reserves a letter on which no name is built, so that it can take any subscript."""
        stems = {tex.partition("_")[0] for tex in self._tex.values()}
        letter = next((choice for choice in choices if choice not in stems), choices[0])
        while letter in stems:
            letter = rf"\tilde{{{letter}}}"
        self._tex[Symbol(" " + letter)] = letter
        self._looks.add(letter)
        return letter

    def introduce(self, name: Symbol, *choices: str) -> None:
        """For a symbol that the analysis made up: if its own look is taken, it gets a letter that is free."""
        if name not in self._tex and "[" not in name.name and self.taken(_pretty(name.name) or ""):
            self._tex[name] = self.letter(*choices)
        self(name)


def _pretty(name: str) -> str | None:
    stem = _STEM.match(name)
    if stem is None:
        return None
    parts = re.findall(r"[^\W_]+", name[stem.end() :])
    return subscript(_word(stem[0]), ",".join(map(_word, parts))) if parts else _word(stem[0])


def _word(word: str) -> str:
    if word in GREEK:
        return GREEK[word]
    if not word.isascii():
        return rf"\text{{{word}}}"
    # Upright, so that a name `SI` is not the product of S and I.
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def label(text: str) -> str:
    """A label is a user's text. What TeX or the markup around it cannot hold is given as its code point."""
    if text.isascii() and text.isdigit():
        return text
    text = clipped(text, _MAX_LABEL)
    pieces = (_ESCAPED.get(c, c if c.isprintable() and c not in '\\{}$`^~"*|@' else f"[U+{ord(c):04X}]") for c in text)
    return rf"\text{{{re.sub('-(?=-)', '- ', ''.join(pieces))}}}".replace(r"\text{}", "") or r"\,"


def attach(tex: str, subscripts: Iterable[str]) -> str:
    """A name with more subscripts after its own."""
    stem, *own = re.split(r"(?<!\\)_", tex, maxsplit=1)
    return subscript(stem, ",".join([*(part[1:-1] or part for part in own), *subscripts]))


def _verbatim(name: str) -> str:
    if "[" in name:
        stem, _, rest = name.partition("[")
        return _verbatim(stem) + label("[" + rest)
    inner = re.sub(r"[^\x00-\x7f]+", r"\\text{\g<0>}", name.replace("_", r"\_"))
    return rf"\mathtt{{{inner}}}"


def subscript(stem: str, index: object) -> str:
    return f"{stem}_{index}" if len(str(index)) == 1 else f"{stem}_{{{index}}}"


def power(base: str, exponent: int) -> str:
    """Nothing for the exponent 0."""
    return "" if exponent == 0 else base if exponent == 1 else f"{base}^{{{exponent}}}"


def plain_number(value: float, digits: int = 4) -> str:
    """Rounded to `digits`, but whole numbers below ten million are written out and nothing else is rounded to 1."""
    while digits < 12 and value != 1 and f"{value:.{digits}g}" == "1" and abs(value - 1) > 1e-11:
        digits += 1
    if 10**digits - 0.5 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def number(value: complex, digits: int = 4) -> str:
    """A complex number stands for itself and its conjugate."""
    if value.imag:
        return rf"{number(value.real, digits)} \pm {number(abs(value.imag), digits)}\,\mathrm{{i}}"
    mantissa, _, exponent = plain_number(value.real, digits).replace("inf", r"\infty").partition("e")
    if not exponent:
        return mantissa
    return {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa} \times ") + f"10^{{{exponent}}}"
