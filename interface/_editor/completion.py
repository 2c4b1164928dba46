"""The words that fit at the cursor. The editor narrows them down by what has been typed."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from epilang._editor import words
from epilang._editor.outline import VALUES, Entry, Outline, end, indices, name_of, start

_USES = {
    "compartments": VALUES,
    "parameters": ("parameter", "definition"),
    "analysis": ("parameter", "definition"),
    "expect": ("parameter", "definition"),
}
_STARTS_WITH = {"flows": ("compartment",), "equations": ("compartment",), "scenario": ("parameter", "compartment")}
_FILES = {"groups": "csv", "compartments": "csv", "parameters": "csv", "scenario": "csv", "where": "series"}


@dataclass(frozen=True)
class Choice:
    text: str
    kind: str
    help: str = ""  # plain text for a declared name, Markdown for the language's own words
    spelled: str = ""  # `beta`, where the file has `β`


def complete(outline: Outline, offset: int, facts: Mapping[str, Any]) -> tuple[int, list[Choice]]:
    """The offset from which a choice replaces the text, and the choices."""
    whole = outline.entry_before(offset) or Entry("header", ())
    before = [token for token in whole.tokens if start(token) < offset]
    gap = outline.text[end(before[-1]) if before else outline.text.rfind("\n", 0, offset) + 1 : offset]
    if "#" in gap.rpartition("\n")[2]:
        return offset, []
    begin = offset
    if before and not gap:
        last = before[-1]
        if last.type == "UNCLOSED" or (last.type == "STRING" and offset < end(last)):
            if not outline.group_at(whole, len(before) - 1):
                return offset, []
            begin = start(before.pop())
        elif last.type == "NAME" or last.isalpha():
            begin = start(before.pop())
    entry = Entry(whole.section, before, whole.is_heading)
    if "\n" in gap and len(before) == len(whole.tokens) and not _goes_on(entry):
        whole = entry = Entry(whole.section, ())
    return begin, list({c.text: c for c in _Choices(outline, whole, facts).after(entry)}.values())


def _goes_on(entry: Entry) -> bool:
    last = len(entry.tokens) - 1
    finished = entry.ends_value(last) or entry.kind(last) == "EACH" or entry.word(last) in ("linear", "step")
    return not entry.is_heading and (not finished or entry.bracket(last + 1) is not None)


def _listed(kind: str, table: Mapping[str, str], chosen: Iterable[str] | None = None, tail: str = "") -> list[Choice]:
    return [Choice(word + tail, kind, table[word]) for word in (table if chosen is None else chosen)]


def _keywords(*chosen: str) -> list[Choice]:
    return _listed("keyword", words.KEYWORDS, chosen)


@dataclass(frozen=True)
class _Choices:
    outline: Outline
    whole: Entry  # with what follows the cursor, where a sum binds its index
    facts: Mapping[str, Any]

    def after(self, entry: Entry) -> list[Choice]:
        section, index = entry.section, len(entry.tokens)
        kinds, last = [token.type for token in entry.tokens], entry.word(index - 1)
        bracket = entry.bracket(index)
        if index == 0:
            return self._opening(section)
        if index == 1 and last in ("expect", "scenario"):
            return self._names("scenario") if last == "expect" else []
        if entry.is_heading:
            return []
        if entry.takes_unit(index) and last in ("per", "time"):
            return _listed("unit", words.UNITS)
        if entry.takes_flow(index) and not entry.ends_value(index - 1):
            return self._names("flow")
        if last == "in":
            return self._names("group") if bracket is not None or section == "events" else self._constants("inf")
        if bracket and kinds[bracket] == "LSQB" and (entry.ends_value(bracket - 1) or section == "flows"):
            return _keywords("in") if entry.ends_value(index - 1) else self._subscripts(entry)
        if entry.ends_value(index - 1):
            if entry.word(index - 2) == "series":
                return _keywords("linear", "step")
            units = _listed("unit", words.UNITS, tail="s" * (last != "1")) if kinds[-1] == "NUMBER" else []
            return units + _keywords(*(("in",) if entry.kind(index - 2) == "FOR" else words.FOLLOWERS.get(section, ())))
        if kinds[-1] == "TILDE":
            return _listed("distribution", words.DISTRIBUTIONS)
        if section == "flows" and "AT" not in kinds:
            return self._names("compartment") + _keywords("at") * (kinds[-1] == "ARROW")
        if section == "events" and bracket is None:
            if kinds[-1] in ("COLON", "SEMICOLON"):
                return self._names("parameter", "compartment") + _keywords("move")
            if last in ("from", "to"):
                return self._names("compartment")
            if last == "," and "COLON" not in kinds:
                return _keywords("every")
        if section in ("analysis", "expect") and "EQUAL" not in kinds and entry.word(0) != "assume":
            return self._names("compartment")
        if last == "..":
            return self._constants("inf")
        files = _keywords(_FILES[section]) if last == "=" and section in _FILES else []
        declares = section in ("compartments", "parameters", "where") and "EQUAL" not in kinds
        if section in ("header", "groups") or declares or last in ("for", "each"):
            return files
        return self._values(section) + files

    def _opening(self, section: str) -> list[Choice]:
        found = self._names(*_STARTS_WITH.get(section, ())) + _keywords(*words.OPENERS.get(section, ()))
        if section == "events":
            found += self._names("parameter", "compartment") + _keywords("move")
        headings = [
            Choice(word + ":" * (word != "scenario"), "section", meaning) for word, meaning in words.HEADINGS.items()
        ]
        return found + headings

    def _names(self, *kinds: str) -> list[Choice]:
        names = (name for name in self.outline.names if name.kind in kinds)
        return [Choice(str(name.token), name.kind, name.description, name_of(name.token)) for name in names]

    def _constants(self, *chosen: str) -> list[Choice]:
        free = (word for word in chosen if not self.outline.find(word, *VALUES))
        return _listed("constant", words.CONSTANTS, free)

    def _indices(self) -> list[Choice]:
        return [Choice(str(name.token), "index") for name in indices(self.whole)]

    def _subscripts(self, entry: Entry) -> list[Choice]:
        group = self.outline.group_at(entry, len(entry.tokens))
        return [*self._indices(), *self._labels(group), *self._names("group")]

    def _labels(self, group: str | None) -> Iterator[Choice]:
        written = [name for name in self.outline.names if name.kind == "label" and group in name.groups]
        yield from (Choice(str(name.token), "label", spelled=name_of(name.token)) for name in written)
        for label in () if written else self.facts.get("labels", {}).get(group, ()):
            plain = label.isdecimal() or (label.isidentifier() and label not in (*words.KEYWORDS, "if"))
            yield Choice(label if plain else f'"{label}"', "label", spelled=label)

    def _values(self, section: str) -> list[Choice]:
        found = self._indices() + self._names(*_USES.get(section, VALUES))
        if section in ("analysis", "expect"):
            found += [
                Choice(f"{c.text}0", "constant", f"The start value of `{c.text}`.")
                for c in self._names("compartment")
                if f"{c.text}0" not in words.CONSTANTS
            ]
            found += self._constants("N0", *["R0"] * (section == "expect"))
        found += self._constants("pi", *["t"] * (section in ("where", "flows", "equations", "events", "observe")))
        functions = (word for word in words.FUNCTIONS if word != "incidence" or section == "observe")
        taken = {choice.text for choice in found}
        return found + [c for c in _listed("function", words.FUNCTIONS, functions) if c.text not in taken]
