"""TeX maths to an estimate of its width in ems, which errs on the wide side. Line breaks and layouts rest on it."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import zip_longest

LINE = 38.0  # a display, beside its number
_TOKEN = re.compile(r"\\(?:begin\{array\}\{[^}]*\}|(?:begin|end)\{\w+\}|[a-zA-Z]+|.)|\S")
_GROUPS = (
    (0.0, r"\mathrm \mathbf \mathcal \mathtt \text \tilde \bar \hat \dot \displaystyle \hline"),
    (0.2, r"\,"),
    (0.36, r"\left \right \; i j l t . |"),
    (0.42, r"( ) [ ] \lvert \rvert"),
    (0.5, "0 1 2 3 4 5 6 7 8 9 , / * a c e r s"),
    (0.9, r"m \sqrt"),
    (1.05, r"M W \quad"),
    (1.24, r"+ - \times \pm"),
    (1.35, r"= < > \le \ge \ne \leq \geq \in \sum \to \ldots \cdots \approx"),
    (2.0, r"\qquad \exp \log \sin \cos \min \max \det"),
    (2.5, r"\tanh \bmod"),
)
_WIDTHS = {token: size for size, tokens in _GROUPS for token in tokens.split()}


@lru_cache(maxsize=8192)
def width(tex: str) -> float:
    return _run(iter(_TOKEN.findall(tex)))


def _run(tokens: Iterator[str]) -> float:
    """Up to the end of the group or environment, which may hold a grid of cells."""
    grid = [[0.0]]
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token == "&":
            grid[-1].append(1.0)
        elif token == r"\\":
            grid.append([0.0])
        else:
            grid[-1][-1] += 0.78 if token == "-" and grid[-1][-1] in (0, 1) else _atom(token, tokens)
    return sum(map(max, zip_longest(*grid, fillvalue=0.0)))


def _atom(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _run(tokens)
    if token.startswith(r"\begin"):
        return _run(tokens) + 1.8
    if token in (r"\frac", r"\dfrac"):
        return max(_atom(next(tokens), tokens), _atom(next(tokens), tokens)) + 0.25
    if token in ("_", "^"):
        return 0.78 * _atom(next(tokens), tokens) + 0.05
    if not token.isascii():
        return text_width(token)
    return _WIDTHS.get(token, 0.84 if token.lstrip("\\")[:1].isupper() else 0.6)


def text_width(text: str) -> float:
    """A character that LaTeX lacks is printed as its code point, which is wide."""
    return sum(
        0.34
        if c in " .,;:()fijlrt"
        else 0.85
        if c.isupper() or c in "mw%&#@_"
        else 0.55
        if c < "Ѐ" or c in "–‘’“”"
        else 5
        for c in text
    )
