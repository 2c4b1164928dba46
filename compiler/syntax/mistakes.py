"""An entry that the parser refused, and the token at which it stopped, to a fault worded for its author."""

import unicodedata
from collections.abc import Sequence

from lark import Token

from epilang.compiler.syntax.diagnostics import Fault, Span
from epilang.compiler.syntax.layout import OPERATORS, span
from epilang.compiler.syntax.text import closest, listing
from epilang.compiler.syntax.tree import DAYS, unit_of

HEADERS = {
    "model": 'model "SIR with births"',
    "cite": 'cite "Kermack and McKendrick, 1927"',
    "time": "time day",
    "until": "until 100",
    "start": "start 2020-01-01",
}
TRIGGERS = {
    "on": "on 30: beta = 0.1",
    "every": "every 1 year: move 0.6 * S from S to V",
    "when": "when I > 500: beta = beta / 2",
}
_FIRST_WORDS = {
    "header": HEADERS,
    "event": TRIGGERS,
    "analysis": {
        "infected": "infected E, I",
        "infections": "infections contact, vertical",
        "assume": "assume gamma > mu",
        "disease_free": "disease_free S = N0",
    },
    "claim": {"R0": "R0 = beta / gamma", "endemic": "endemic S = N0 / R0", "disease_free": "disease_free S = N0"},
}
_FORMS = {
    "heading": "write it like `flows:` or `scenario case_2:`; a name is a letter, then letters, digits and `_`",
    "grouping": 'a group is written like `age = child, adult, "75+"`, `k = 1..20` or `age = csv "ages.csv"`',
    "compartment": 'a compartment is written like `S = 990 "susceptible"`',
    "parameter": 'a parameter is written like `p = 0.2 in 0..1 "share vaccinated"`',
    "definition": "a definition is written like `N = S + I + R`",
    "flow": "a flow is written like `recovery: I -> R at gamma * I`",
    "equation": "an equation is written like `S' = -beta * S * I` or `dS/dt = -beta * S * I`",
    "observation": 'an observation is written like `cases ~ poisson(I)` or `"in bed" ~ normal(I, sd)`',
    "override": "a scenario holds lines like `beta = 0.1` or `until 100`",
    "given": "a value is written like `0.25`, `1/7` or `2 weeks`",
}
_BRACKETS = "group with round brackets, `(` and `)`"
_CHARACTERS = dict.fromkeys("[]{}", _BRACKETS) | {
    ";": "write one entry to a line, with nothing at its end",
    "%": "write a share as a fraction (5% is `0.05`), a remainder as `mod(a, b)` and a comment after `#`",
    "&": "join conditions with `and`",
    "|": "join conditions with `or`; an absolute value is `abs(x)`",
    "!": "write `not` before a condition, or `!=` for `is not equal to`",
    "\\": "write names without a backslash; a line goes on by itself after an operator",
    "—": "write a minus sign as `-`",
    ".": "a name holds letters, digits and `_`; a range is written `0..1`",
    "\ufffd": "the file's encoding was not understood; save it as UTF-8",
}
RESERVED = {"AT", "EACH", "IN", "PER", "IF", "AND", "OR", "NOT", "FOR"}
_ENDS_VALUE = {"NAME", "NUMBER", "RPAR", "RSQB", "UNIT", "SUPERSCRIPT"}
_STARTS_VALUE = {"NAME", "NUMBER", "LPAR", "IF"}


def reserved(word: str, place: Span) -> Fault:
    reason = "is the time" if word == "t" else "is a reserved word"
    return Fault("E019", place, f"`{word}` {reason} and cannot be declared", f"choose another name, such as `{word}_`")


def explain_refusal(rule: str, tokens: Sequence[Token], stop: int) -> Fault:
    """`stop` is the index of the token that could not be taken, or the number of tokens if the entry ended early."""
    entry = _Entry(rule, tokens, stop)
    families = entry.characters, entry.opening, entry.groups, entry.event, entry.flow, entry.brackets, entry.value
    return next(filter(None, (family() for family in families)), None) or entry.other()


class _Entry:
    """Each method knows one family of mistakes, and returns `None` if this is not one of them."""

    def __init__(self, rule: str, tokens: Sequence[Token], stop: int) -> None:
        self.rule, self.tokens, self.stop = rule, tokens, stop
        last = span(tokens[-1])
        end = Token("END", "", 0, last.end_line, last.end_column, last.end_line, last.end_column + 1)
        self.found, self.after = [*tokens, end, end][stop : stop + 2]
        self.before = tokens[stop - 1] if stop else Token("BEGIN", "")
        self.earlier = tokens[stop - 2] if stop > 1 else Token("BEGIN", "")
        self.taken = {token.type for token in tokens[:stop]}
        self.in_value = rule in ("given", "event") or bool(self.taken & {"EQUAL", "AT", "ASSUME", "UNTIL", "TILDE"})
        self.opened: list[Token] = []  # the brackets that are open where the parser stopped
        for token in tokens[:stop]:
            if token.type in ("LPAR", "LSQB"):
                self.opened.append(token)
            elif token.type in ("RPAR", "RSQB"):
                self.opened.pop()
            self.in_value |= token.type == "IN" and not self.opened
        examples = {word.lower(): example for word, example in _FIRST_WORDS.get(rule, {}).items()}
        self.form = _FORMS.get(rule) or f"this line is written like `{examples.get(tokens[0].lower())}`"

    def _fault(self, message: str, hint: str | None = None, code: str = "E002") -> Fault:
        return Fault(code, span(self.found), message, hint or self.form)

    def characters(self) -> Fault | None:
        found = self.found
        if found.type == "UNCLOSED":
            return self._fault("this text has no closing quote", 'end it with `"` on the same line', "E001")
        misplaced = found.type == "LSQB" and self.before.type in OPERATORS | {"AT", "LPAR"}
        misplaced |= found.type == "TILDE" and self.in_value
        if found.type == "STRAY" or misplaced or (found.type == "SEMICOLON" and self.rule != "event"):
            shown = f"`{found}`" if found.isprintable() else f"U+{ord(found):04X}"
            name = "" if found.isascii() else f" ({unicodedata.name(str(found), 'no name').lower()})"
            hint = _CHARACTERS.get(found, "remove it, or put it in a comment after `#`")
            return self._fault(f"the character {shown}{name} has no meaning here", hint, "E001")
        if found.type == "PRIME" and any(token.type == "PRIME" for token in self.tokens[self.stop + 2 :]):
            return self._fault("text needs double quotes", 'write it like `"susceptible"`', "E001")
        return None

    def opening(self) -> Fault | None:
        """Mistakes in the first words, and entries in the wrong section."""
        first, kinds = self.tokens[0], [token.type for token in self.tokens]
        if self.rule in ("compartment", "parameter", "definition") and not self.in_value:
            named = self.before.type in ("BEGIN", "COMMA")
            if named and self.found.type in RESERVED:
                return reserved(self.found, span(self.found))
        if self.rule == "given":
            return None
        for kind, rule, noun in (("ARROW", "flow", "a flow"), ("PRIME", "equation", "an equation")):
            if kind in kinds[: 2 if kind == "PRIME" else None] and self.rule != rule and not self.in_value:
                message = f"{noun} belongs under the heading `{rule}s:`"
                return Fault("E004", span(first, self.tokens[-1]), message, f"add the line `{rule}s:` above it")
        if "TILDE" in kinds and self.rule != "observation" and not self.in_value:
            message = "an observation belongs under the heading `observe:`"
            return Fault("E004", span(first, self.tokens[-1]), message, "add the line `observe:` above it")
        if self.rule != "header" and self.stop <= 1 and first in HEADERS and self.after.type != "EQUAL":
            message = f"`{first}` belongs at the top of the file"
            return Fault("E004", span(first), message, "move this line above the first section")
        if self.stop > 0:
            return None
        if kinds[:2] == ["SLASH", "SLASH"]:
            return self._fault("a comment starts with `#`", "write `#` in place of `//`")
        if first.type in OPERATORS:
            hint = f"to go on from the line above, put the `{first}` at the end of that line"
            return self._fault(f"an entry cannot start with `{first}`", hint)
        if words := _FIRST_WORDS.get(self.rule):
            if self.rule == "header" and "EQUAL" in kinds:
                hint = "add a heading such as `compartments:` or `parameters:` above it"
                return self._fault("this entry is in no section", hint, "E004")
            meant = closest(first, words)
            hint = f"did you mean `{meant}`?" if meant else f"a line here starts with {listing(words, 'or')}"
            return self._fault(f"a line here cannot start with `{first}`", hint)
        return None

    def groups(self) -> Fault | None:
        before, found = self.before, self.found
        inside = self.opened[-1] if self.opened else ""
        if self.in_value and before.type == "RSQB" and found.type in OPERATORS | {"PER"}:
            return self._fault(f"`{found}` cannot follow a list", f"a list is the whole value; {_BRACKETS}")
        if before.type == "STAGES":
            return self._fault("the number of stages is missing", "write it like `E = 0 stages 3`")
        if "SERIES" in self.taken and before.type == "STRING":
            hint = "write `linear` for straight lines between the rows, or `step` to hold each value until the next"
            return self._fault("a series needs `linear` or `step` after its file", hint)
        if found.type in ("CSV", "SERIES"):
            return self._fault(f"`{found}` must be the whole value", "give the data a name of its own, and use that")
        if self.rule == "grouping" and "EQUAL" in self.taken and found.type != "END":
            return self._fault(
                f"`{found}` cannot follow `{before}`", f"a label that is no name needs quotes; {self.form}"
            )
        if inside == "[" and found.type in ("RSQB", "NAME") and self.earlier.type == "NUMBER":
            return self._fault("this is no subscript", 'a label that is no name needs quotes, as in `S["75+"]`')
        if found.type == "FOR" and before.type in _ENDS_VALUE:
            hint = "write `sum(I[a] for a in age)`, or for a flow `recovery[a in age]: I[a] -> R[a] at ...`"
            return self._fault("`for` cannot stand here", hint)
        if "FOR" in (before.type, self.earlier.type):
            return self._fault("`for` needs an index and its group", "write it like `sum(I[a] for a in age)`")
        return None

    def event(self) -> Fault | None:
        if self.rule == "event" and self.before.type == "COLON" and self.found.type == "END":
            return self._fault("this event has no action")
        if self.rule != "event" or self.opened or self.before.type not in _ENDS_VALUE:
            return None
        if "COLON" not in self.taken:
            if self.found.lower() == "every":
                return self._fault("`,` is missing before `every`", "write it like `on 100, every 1 year: ...`")
            if self.before.type != "UNIT" and self.found.type == "EQUAL" and "COLON" in self._rest():
                return self._fault("`=` does not compare", "write `<=` or `>=`")
            return None if "COLON" in self._rest() else self._fault("`:` is missing before the action")
        action = next(token for token in self.tokens[: self.stop][::-1] if token.type in ("COLON", "EQUAL", "MOVE"))
        if action.type == "MOVE" and (self.found.type == "END" or self.found in ("from", "to")):
            return self._fault("a move needs a source and then a target", "write it like `move 0.6 * S from S to V`")
        if action.type == "EQUAL" and "EQUAL" in self._rest():
            return self._fault("a second action starts on this line", "separate actions with `;`")
        return None

    def flow(self) -> Fault | None:
        if self.rule != "flow" or self.in_value:
            return None
        found, rest = self.found, self.tokens[self.stop :]
        if "ARROW" in self.taken:
            if found.type == "COMMA":
                return self._fault("a flow has one target", "write a line for each target, with its share of the rate")
            if found.type == "ARROW":
                return self._fault("a flow has one arrow", "write a line for each step, with its own rate")
            if found.type == "END":
                return self._fault("this flow has no rate", "add `at` and the rate: `I -> R at gamma * I`")
            if all(token.type != "AT" for token in rest):
                marker = found.type in ("COLON", "EQUAL")
                hint = f"write `at` in place of `{found}`" if marker else "write it like `I -> R at gamma * I`"
                return self._fault("`at` is missing before the rate", hint)
            if found.type == "NUMBER" and self.after.type == "AT":
                return self._fault(
                    f"`{found}` is not a compartment", "for a death, leave the target out: `I -> at ...`"
                )
            return None
        arrow = next((i for i, token in enumerate(rest[:3]) if token.endswith((">", "<"))), None)
        if found.type == "PLUS":
            hint = "name only who moves, and put the rest in the rate: `S -> I at beta * S * I`"
            return self._fault("sources cannot be added with `+`", hint)
        if found.type == "NUMBER" and self.after.type == "ARROW":
            return self._fault(f"`{found}` is not a compartment", "for a birth, leave the source out: `-> S at ...`")
        if arrow is not None and found.type in ("EQUAL", "MINUS", "COMPARE"):
            hint = "write `source -> target`; a flow in both directions takes two lines"
            return Fault("E002", span(found, rest[arrow]), "the arrow of a flow is `->`", hint)
        if found.type == "NAME" and self.after.type in ("ARROW", "COMMA"):
            hint = f"write `{self.before}: {found}` for a label, or `{self.before}, {found}` for two sources"
            return self._fault(f"`:` or `,` is missing before `{found}`", hint)
        if all(token.type != "ARROW" for token in rest):
            return self._fault("this flow has no arrow `->`")
        return None

    def brackets(self) -> Fault | None:
        opened, found = self.opened, self.found.type
        ends = ("END", "STRING", "EACH", "IN", "RPAR", "RSQB", "COLON", "ARROW", *["EQUAL"] * (opened[-1:] == ["["]))
        if opened and found in ends and self.before.type in _ENDS_VALUE:
            hint = f"add the `{')' if opened[-1] == '(' else ']'}` that ends it"
            return Fault("E003", span(opened[-1]), "this bracket is never closed", hint)
        if not opened and found in ("RPAR", "RSQB"):
            hint = f"remove it, or add the `{'(' if found == 'RPAR' else '['}` that it ends"
            return self._fault("this bracket closes nothing", hint, "E003")
        if opened and self.found.type == "EQUAL" and self.before.type in _ENDS_VALUE:
            return self._fault("`=` does not compare", "write `==`, `<=` or `>=`")
        return None

    def value(self) -> Fault | None:
        before, found, after = self.before, self.found, self.after
        if before.type in ("PER", "TIME") or (before.type == "NUMBER" and self.earlier.type == "PER"):
            meant = closest(found, DAYS)
            hint = f"did you mean `{meant}`?" if meant else f"the units are {listing(DAYS)}"
            what = f"`{found}` is not a unit of time" if found else "a unit of time is missing"
            return self._fault(what, hint, "E014")
        if not self.in_value:
            return None
        if before.type not in _ENDS_VALUE:
            if before.type in ("STRING", "EACH", "IF"):
                return None
            if found.type == "SLASH" == before.type:
                return self._fault(
                    "`//` has no meaning", "a comment starts with `#`; to round down, use `floor(a / b)`"
                )
            if found.type in RESERVED:
                return self._fault(f"a value is missing before `{found}`", f"`{found}` is a reserved word, not a name")
            hint = "a number, a name or a bracket must come next"
            return self._fault(f"a value is missing after `{before}`" if before else "a value is missing", hint)
        if (found.type == "NAME" and after.type == "EQUAL") or (found.type == "COMMA" and "EQUAL" in self._rest()):
            return self._fault("a second entry starts here", "write one entry to a line")
        if found.type == "EQUAL" and before.type == "NAME" and self.earlier.type == "COMMA":
            return Fault("E002", span(self.earlier), "a second entry starts here", "write one entry to a line")
        if found.type == "COMMA" and before.type == "NUMBER" == after.type:
            hint = "write decimals with a point and thousands with no mark, and give one value to a line"
            return Fault("E002", span(before, after), "a number cannot hold a comma", hint)
        if found.type == "NAME" and unit_of(found) and before.type != "UNIT":
            hint = f"write `{before} * (1 {unit_of(found)})`" if before.type == "NAME" else "write `... * (1 day)`"
            return self._fault("a unit can only follow a number", hint, "E014")
        if before.type == "UNIT" and "PER" in self.taken and found.type in OPERATORS:
            return self._fault("`per` and its unit end a value", "use brackets to go on: `(0.1 per day) * S`")
        if found.type in _STARTS_VALUE:
            return self._adjacent()
        if self.rule == "parameter" and "IN" in self.taken and "DOTS" not in self.taken:
            return self._fault("a range has two ends", "write it like `in 0..1` or `in 0..inf`")
        return None

    def _rest(self) -> set[str]:
        return {token.type for token in self.tokens[self.stop :]}

    def _adjacent(self) -> Fault:
        before, found = self.before, self.found
        hint = f"write `{before} * {found}`" if before != ")" and found != "(" else "to multiply, put `*` between them"
        if before == "√":
            hint = "put brackets around what is under the root: `√(x)`"
        elif before.type == "NUMBER" == found.type:
            hint = "write a number without spaces, or put an operator between the two"
        elif before.type == "NUMBER" and len(found) > 2 and (unit := closest(found, [f"{u}s" for u in DAYS])):
            hint += f", or `{before} {unit}` if it is a time"
        elif found.type == "NAME" == self.after.type and self.rule in ("compartment", "parameter"):
            hint = f"a description needs double quotes; for a product, {hint}"
        return Fault("E002", span(before, found), f"an operator is missing between `{before}` and `{found}`", hint)

    def other(self) -> Fault:
        found = self.found
        if found.type == "END":
            return self._fault(f"something is missing after `{self.before}`")
        if found.type == "STRING":
            return self._fault("a description cannot stand here", f"put it in a comment after `#`; {self.form}")
        return self._fault(f"`{found}` cannot follow `{self.before}`" if self.stop else f"`{found}` cannot stand here")
