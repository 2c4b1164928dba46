"""The Markdown that is shown for a word. `facts` is what `checks.facts` gives, or nothing."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import islice, takewhile
from typing import Any

from lark import Token

from epilang._editor import words
from epilang._editor.outline import VALUES, Entry, Name, Outline, end, name_of, start
from epilang.compiler.syntax.tree import unit_of

_SHOWN = 12  # members
_WIDTH = 400  # characters of a declaration
_NUMBERS = {"parameter": "Value", "compartment": "Start value", "definition": "Value at the start"}


def hover(outline: Outline, entry: Entry, index: int, facts: Mapping[str, Any]) -> str | None:
    if name := outline.meaning(entry, index):
        return describe(outline, name, facts, _member(entry, index))
    if state := start_value(outline, entry, index):
        return f"The start value of `{name_of(state.token)}`.\n\n{describe(outline, state, facts)}"
    word, text = entry.word(index), name_of(entry.tokens[index])
    if entry.kind(index) in ("STRING", "NUMBER"):
        return None
    if entry.is_heading:
        kind, meaning = "section", words.HEADINGS.get(word)
    elif entry.is_keyword(index):
        kind, meaning = "keyword", words.KEYWORDS.get(word)
    elif entry.takes_unit(index) and (unit := unit_of(word)):
        kind, meaning = "unit", words.UNITS[unit]
    elif text in words.DISTRIBUTIONS and entry.section == "observe":
        kind, meaning = "distribution", words.DISTRIBUTIONS[text]
    elif text in words.FUNCTIONS:
        kind, meaning = "function", words.FUNCTIONS[text]
    else:
        in_place = text not in ("N0", "R0") or entry.section in ("expect", "analysis")
        kind, meaning = "built-in", words.CONSTANTS.get(text) if in_place else None
    return meaning and f"{kind} `{text}`\n\n{meaning}"


def start_value(outline: Outline, entry: Entry, index: int) -> Name | None:
    """The compartment `S`, for `S0` in a claim."""
    text = name_of(entry.tokens[index])
    if entry.section in ("expect", "analysis") and text.endswith("0") and text not in words.CONSTANTS:
        return outline.find(text[:-1], "compartment")
    return None


def describe(outline: Outline, name: Name, facts: Mapping[str, Any], member: str = "") -> str:
    text = name_of(name.token)
    title = f"{name.kind} `{text}`"
    if name.kind in ("label", "index") and name.groups:
        title += f" of `{name.groups[0]}`"
    if name.description:
        title += ": " + re.sub(r"([\\`*_\[\]<>&~$|])", r"\\\1", name.description)
    parts = [title]
    if name.kind != "index":
        lines = [_written(entry.tokens, name.description) for entry in _entries(outline, name)]
        fence = "`" * max([3, *(len(run) + 1 for line in lines for run in re.findall("`+", line))])
        parts.append("\n".join([f"{fence}epi", *lines[:_SHOWN], *["..."] * (len(lines) > _SHOWN), fence]))
    if name.kind in VALUES and (numbers := facts.get("numbers", {}).get(text)):
        shown = {member: numbers[member]} if member in numbers else numbers
        values = [f"`{text}[{key}]` = " * bool(key) + _number(x) for key, x in islice(shown.items(), _SHOWN)]
        converted = facts["unit"] and any(unit_of(t) and name.entry.takes_unit(i) for i, t in _words(name.entry))
        note = f" (with time in {facts['unit']}s)" if converted else ""
        parts.append(f"{_NUMBERS[name.kind]}: {', '.join(values)}{', ...' * (len(shown) > _SHOWN)}{note}")
    if name.kind == "parameter":
        parts.append(f"Range: `{_written(name.range) if name.range else '0..inf'}`")
    if name.kind == "group" and (labels := facts.get("labels", {}).get(text)):
        listed = ", ".join(f"`{label}`" for label in labels[:_SHOWN])
        parts.append(f"Members: {listed}{', ...' * (len(labels) > _SHOWN)}")
    return "\n\n".join(parts)


def _words(entry: Entry) -> list[tuple[int, Token]]:
    return [(index, token) for index, token in enumerate(entry.tokens) if token.type == "NAME"]


def _entries(outline: Outline, name: Name) -> list[Entry]:
    """Lines can share a flow's label, and a scenario is all its lines."""
    if name.kind == "flow":
        return [n.entry for n in outline.names if n.kind == "flow" and name_of(n.token) == name_of(name.token)]
    if name.kind == "scenario":
        below = (entry for entry in outline.entries if start(entry.tokens[0]) > start(name.token))
        return [name.entry, *takewhile(lambda entry: not entry.is_heading, below)]
    return [name.entry]


def _written(tokens: Sequence[Token], description: str = "") -> str:
    """On one line, without comments, padding and the description."""
    kept = [t for t in tokens if not (description and t.type == "STRING" and t[1:-1] == description)]
    text = "".join(" " * (index > 0 and end(kept[index - 1]) < start(t)) + t for index, t in enumerate(kept))
    return text[:_WIDTH] + " ..." * (len(text) > _WIDTH)


def _member(entry: Entry, index: int) -> str:
    """The subscripts after a name, as `checks.facts` writes them."""
    inside = entry.tokens[index + 2 :] if entry.kind(index + 1) == "LSQB" else ()
    return "".join(map(name_of, takewhile(lambda token: token.type != "RSQB", inside)))


def _number(value: float) -> str:
    if not math.isfinite(value):
        return "undefined"
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.6g}"
