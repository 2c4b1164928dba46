"""Bytes to text, and the spellings of a name to one."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_MAX_COMPARED = 5_000
QUOTES = "\"'“”„‘’"
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_LETTERS = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK.split(), strict=True))
_SPELLED = str.maketrans(
    _LETTERS
    | {letter.upper(): name.capitalize() for letter, name in _LETTERS.items()}
    | {"ς": "sigma", "ɛ": "epsilon", "∞": "inf", "√": "sqrt", "∆": "Delta"}
)
INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
_UNSEEN = dict.fromkeys(map(ord, INVISIBLE))
_RAISED = re.compile("([⁰¹²³⁴-⁹]+)")
# Terminals obey these, and the last ones turn the direction of the text.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

# In a Western word an accented letter stands among plain ones. Read as Windows-1252, Greek and Cyrillic do not: `β` is
# `â` and `βh` is `âh`.
_ACCENTED = "À-ÖØ-öø-ÿŠšŒœŽžŸ"
_WESTERN = re.compile(rf"[A-Za-z](?:[a-z][{_ACCENTED}]|[{_ACCENTED}]{{1,2}}[a-z]{{2}}|[A-Z]{{2}}[À-Þ]| à \w)")
# Either finds text to keep, or in its group the letters to doubt.
_FOREIGN_WORDS = re.compile(rf"(?<![A-Za-z{_ACCENTED}])([{_ACCENTED}]++)(?![A-Za-z])")
_FOREIGN_NAMES = re.compile(rf'["“][^"”\n]*["”]|#.*|\b(?:[À-Þ][a-z]{{4}}|âg[eé])|([{_ACCENTED}]+)')


def canonical_name(text: str) -> str:
    """The name that the compiler uses: `β` is `beta`, `μ₁` is `mu1`, `𝑆` is `S` and `C[a, "b"]` is `C[a,b]`."""
    name, bracket, rest = text.partition("[")
    if bracket:
        labels = (label.strip().strip(QUOTES) for label in rest.rstrip().removesuffix("]").split(","))
        return f"{canonical_name(name.strip())}[{','.join(map(canonical_label, labels))}]"
    return canonical_label(text)


def canonical_label(text: str) -> str:
    """`x²` stays as it is, since it is not `x2`."""
    if text.isascii():
        return text
    parts = _RAISED.split(text.translate(_UNSEEN))
    parts[::2] = (unicodedata.normalize("NFKC", part).translate(_SPELLED) for part in parts[::2])
    return "".join(parts)


def printable(text: str) -> str:
    """With a space for each character that could take over a terminal. Line feeds stay."""
    return _CONTROLS.sub(" ", text)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; anything else is taken as Windows-1252."""
    text = _unicode(data)
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace") if text is None else text


def decode_surely(data: bytes, names: bool = False) -> str:
    """With U+FFFD for the letters that another code page may have meant. `names` is for the text of a model."""
    if (text := _unicode(data)) is not None:
        return text
    text = decode(data)
    for pattern in () if _WESTERN.search(text) else [_FOREIGN_WORDS, _FOREIGN_NAMES][: 1 + names]:
        text = pattern.sub(lambda found: "\ufffd" * len(found[1]) if found[1] else found[0], text)
    return text


def _unicode(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    # Without a mark, they show themselves by the zero bytes in every ASCII character.
    zeros = [data[k::4].count(0) for k in range(4)]
    if min(zeros[1:3]) > len(data) / 8 and (zeros[0] > len(data) / 8) != (zeros[3] > len(data) / 8):
        return data.decode("utf-32-be" if zeros[0] > zeros[3] else "utf-32-le", errors="replace")
    even, odd = sum(zeros[::2]), sum(zeros[1::2])
    if max(even, odd) > len(data) / 4 > 4 * min(even, odd):
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    text = data.decode("utf-8-sig", errors="replace")
    # A stray byte in a comment does not make the rest of the file another encoding.
    strays = text.count("\ufffd") - data.count("\ufffd".encode())
    return text if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays else None


def tidy(text: str) -> str:
    """The text with one kind of line end, and without the marks that some editors put at its start and end."""
    return text.removeprefix("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant, if any is near."""
    names = list(known)
    close = (
        [name for name in names if name.lower() == word.lower()]
        or get_close_matches(word[:100], names[:_MAX_COMPARED], n=1, cutoff=0.65)
        or sorted((name for name in names if word.startswith(name)), key=len, reverse=True)
    )
    return close[0] if close else None


def listing(words: Iterable[object], last: str = "and") -> str:
    """For messages: `a`, `b` and `c`. A long list is cut short."""
    quoted = [f"`{word}`" for word in words]
    if len(quoted) > 12:
        quoted[10:] = [f"{len(quoted) - 10} more"]
    return f" {last} ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
