"""What a text declares and what each word stands for. It is read from tokens, so half-typed lines count too."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from lark import Token

from epilang._editor import words
from epilang.compiler.syntax.diagnostics import Fault
from epilang.compiler.syntax.layout import entries
from epilang.compiler.syntax.parser import tokenize
from epilang.compiler.syntax.text import canonical_label
from epilang.compiler.syntax.tree import unit_of

VALUES = ("compartment", "parameter", "definition")
_DECLARES = {"groups": "group", "compartments": "compartment", "parameters": "parameter", "where": "definition"}
_BRACKETS = {"LPAR": 1, "LSQB": 1, "RPAR": -1, "RSQB": -1}


def start(token: Token) -> int:
    return token.start_pos or 0


def end(token: Token) -> int:
    return start(token) + len(token)


def name_of(token: Token) -> str:
    return canonical_label(token[1:-1].strip() if token.type == "STRING" else str(token))


@dataclass(frozen=True)
class Entry:
    section: str
    tokens: Sequence[Token]
    is_heading: bool = False

    def outermost(self) -> list[int]:
        """The positions of the tokens that are in no bracket."""
        depths = accumulate((_BRACKETS.get(token.type, 0) for token in self.tokens), initial=0)
        return [index for index, depth in zip(range(len(self.tokens)), depths, strict=False) if depth <= 0]

    def bracket(self, index: int) -> int | None:
        """The position of the innermost bracket that is open before this one."""
        depth = 0
        for before in reversed(range(index)):
            if (depth := depth + _BRACKETS.get(self.tokens[before].type, 0)) > 0:
                return before
        return None

    def kind(self, index: int) -> str:
        return self.tokens[index].type if 0 <= index < len(self.tokens) else ""

    def word(self, index: int) -> str:
        return self.tokens[index].lower() if self.kind(index) else ""

    def is_keyword(self, index: int) -> bool:
        """Most keywords are names too, and count only where no name could stand."""
        word = self.word(index)
        if self.kind(index) != "NAME":
            return word in words.KEYWORDS
        if word == "move":
            opens = self.kind(index - 1) in ("", "COLON", "SEMICOLON")
            return self.section == "events" and opens and self.kind(index + 1) not in ("EQUAL", "LSQB")
        if index == 0:
            openers = words.OPENERS.get(self.section, ())
            return word in openers and self.kind(1) not in ("EQUAL", "COMMA", "LSQB")
        if word == "every":
            return self.section == "events" and self.kind(index - 1) == "COMMA" and self.bracket(index) is None
        if word in ("csv", "series"):
            return self.kind(index + 1) == "STRING" and "." in self.tokens[index + 1]
        return word in ("stages", "from", "to", "linear", "step") and self.ends_value(index - 1)

    def ends_value(self, index: int) -> bool:
        if self.kind(index) == "NAME":
            return not self.is_keyword(index)
        return self.kind(index) in ("NUMBER", "STRING", "RPAR", "RSQB", "SUPERSCRIPT")

    def takes_unit(self, index: int) -> bool:
        return self.kind(index - 1) in ("NUMBER", "PER") or (self.section, self.word(index - 1)) == ("header", "time")

    def takes_flow(self, index: int) -> bool:
        listed = index > 0 and (self.section, self.word(0)) == ("analysis", "infections")
        return listed or (self.section, self.word(index - 2), self.kind(index - 1)) == ("observe", "incidence", "LPAR")


@dataclass(frozen=True)
class Name:
    """A declaration. `token` is the name where it is declared."""

    kind: str  # one of `VALUES`, or "group", "label", "flow", "scenario", "index" or "observation"
    token: Token
    entry: Entry
    description: str = ""
    range: Sequence[Token] = ()
    groups: tuple[str, ...] = ()  # those that it has, or the one that it belongs to


class Outline:
    def __init__(self, text: str) -> None:
        self.text = text
        self.entries: list[Entry] = []
        try:
            tokens = tokenize(text)
        except Fault:
            tokens = []
        section = "header"
        for line in entries(tokens):
            is_heading = line[-1].type == "COLON" and len(line) <= 3 and line[0].lower() in words.HEADINGS
            section = line[0].lower() if is_heading else section
            self.entries.append(Entry(section, line, is_heading))
        self.names = [name for entry in self.entries for name in _declared(entry)]

    def entry_before(self, offset: int) -> Entry | None:
        """The last one that starts at or before the offset."""
        index = bisect_right(self.entries, offset, key=lambda entry: start(entry.tokens[0]))
        return self.entries[index - 1] if index else None

    def word_at(self, offset: int) -> tuple[Entry, int] | None:
        """The word under the cursor, or else the one that ends there."""
        if entry := self.entry_before(offset):
            for index, token in reversed(list(enumerate(entry.tokens))):
                is_word = token.type in ("NAME", "STRING", "NUMBER") or token.isalpha()
                if is_word and start(token) <= offset <= end(token):
                    return entry, index
        return None

    def find(self, text: str, *kinds: str) -> Name | None:
        return next((name for name in self.names if name.kind in kinds and name_of(name.token) == text), None)

    def group_at(self, entry: Entry, index: int) -> str | None:
        """The group whose member is wanted in this subscript."""
        opening = entry.bracket(index)
        if not opening or entry.kind(opening) != "LSQB":
            return None
        family = self.find(name_of(entry.tokens[opening - 1]), *VALUES, "flow")
        axis = sum(token.type == "COMMA" for token in entry.tokens[opening:index])
        return family.groups[axis] if family and axis < len(family.groups) else None

    def meaning(self, entry: Entry, index: int) -> Name | None:
        """The declaration that a token refers to."""
        token = entry.tokens[index]
        text = name_of(token)
        if own := next((name for name in self.names if name.token is token), None):
            return own
        if entry.is_heading:
            return self.find(text, "scenario") if index else None
        group = self.group_at(entry, index)
        labels = [name for name in self.names if name.kind == "label" and name_of(name.token) == text]
        label = next((name for name in labels if group in name.groups), None)
        if token.type != "NAME":
            compared = token.type == "STRING" and entry.kind(index - 1) == "COMPARE"
            return label or next(iter(labels if compared else ()), None)
        if entry.is_keyword(index) or (entry.takes_unit(index) and unit_of(token)) or entry.kind(index + 1) == "LPAR":
            return None
        if entry.takes_flow(index):
            return self.find(text, "flow")
        if entry.section == "equations" and index == 0 and not self._primed(entry):
            return self.find(text[1:], "compartment")
        if entry.section == "expect" and index == 0:
            return None
        bound = [name for name in indices(entry) if name_of(name.token) == text]
        if bound:
            return min(bound, key=lambda name: _distance(entry, name, index))
        if group or entry.kind(index - 1) == "IN":
            return label or self.find(text, "group") or self.find(text, *VALUES)
        return self.find(text, *VALUES) or self.find(text, "group") or next(iter(labels), None)

    @staticmethod
    def _primed(entry: Entry) -> bool:
        return "SLASH" not in [entry.kind(index) for index in entry.outermost() if entry.kind(index) != "LSQB"][:2]


def indices(entry: Entry) -> Iterator[Name]:
    for index, token in enumerate(entry.tokens):
        binds = entry.kind(index - 1) in ("LSQB", "COMMA", "FOR") and entry.kind(index + 1) == "IN"
        if token.type == "NAME" and binds and (entry.bracket(index) is not None or entry.section == "events"):
            over = (name_of(entry.tokens[index + 2]),) if entry.kind(index + 2) == "NAME" else ()
            yield Name("index", token, entry, groups=over)


def _distance(entry: Entry, bound: Name, index: int) -> int:
    """Two sums may use one index. Each binds it after its uses; all other binders stand before theirs."""
    ahead = start(bound.token) - start(entry.tokens[index])
    return ahead if ahead >= 0 else end(entry.tokens[-1]) - ahead


def _declared(entry: Entry) -> Iterator[Name]:
    tokens = entry.tokens
    if entry.is_heading:
        if entry.section == "scenario" and len(tokens) == 3:
            yield Name("scenario", tokens[1], entry)
    elif entry.section == "flows" and entry.kind(0) == "NAME" and ":" in tokens:
        yield Name("flow", tokens[0], entry, groups=_groups(entry, 0))
    elif entry.section == "observe" and entry.kind(0) in ("NAME", "STRING"):
        yield Name("observation", tokens[0], entry)
    elif kind := _DECLARES.get(entry.section):
        outer = entry.outermost()
        verb = next((i for i in outer if entry.kind(i) in ("EQUAL", "IN", "STRING")), len(tokens))
        texts = [i for i in outer if entry.kind(i) == "STRING" and i > 0]
        texts = [i for i in texts if entry.kind(i - 1) not in ("EQUAL", "COMMA") and not entry.is_keyword(i - 1)]
        limits = next((tokens[i + 1 : texts[-1] if texts else None] for i in outer if entry.kind(i) == "IN"), ())
        for i in outer:
            if i < verb and entry.kind(i) == "NAME" and entry.kind(i - 1) in ("", "COMMA"):
                yield Name(kind, tokens[i], entry, tokens[texts[-1]][1:-1] if texts else "", limits, _groups(entry, i))
        if kind == "group" and ".." not in tokens:
            for i in range(verb + 1, len(tokens)):
                if entry.kind(i - 1) in ("EQUAL", "COMMA") and not entry.is_keyword(i):
                    yield Name("label", tokens[i], entry, groups=(name_of(tokens[0]),))


def _groups(entry: Entry, index: int) -> tuple[str, ...]:
    """Of `S[age, k in dose]`: the last word before each comma and the closing bracket."""
    found: list[str] = []
    if entry.kind(index + 1) == "LSQB":
        for word, after in pairwise(entry.tokens[index + 2 :]):
            found += [name_of(word)] * (after.type in ("COMMA", "RSQB"))
            if after.type == "RSQB":
                break
    return tuple(found)
