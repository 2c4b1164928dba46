"""Text to sections of parsed entries. What cannot be parsed is logged, and the next entry is still read."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise, takewhile
from pathlib import PurePath

from lark import Lark, Token, Tree, UnexpectedToken

from epilang.compiler.syntax.diagnostics import Fault, Log, Span
from epilang.compiler.syntax.layout import entries, span
from epilang.compiler.syntax.mistakes import HEADERS, RESERVED, TRIGGERS, explain_refusal
from epilang.compiler.syntax.pasting import check_pasted
from epilang.compiler.syntax.text import canonical_name, closest, listing, printable
from epilang.compiler.syntax.tree import File, Node, Section, unit_of

MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 100
MAX_NAME = 200
MAX_TEXT = 10_000

_RULES = {
    "groups": "grouping",
    "compartments": "compartment",
    "parameters": "parameter",
    "where": "definition",
    "flows": "flow",
    "equations": "equation",
    "events": "event",
    "observe": "observation",
    "scenario": "override",
    "analysis": "analysis",
    "expect": "claim",
}
_SYNONYMS = {
    "states": "compartments",
    "variables": "compartments",
    "params": "parameters",
    "constants": "parameters",
    "definitions": "where",
    "transitions": "flows",
    "reactions": "flows",
    "odes": "equations",
    "observations": "observe",
    "data": "observe",
}
_PUNCTUATION = {"LPAR", "RPAR", "LSQB", "RSQB", "COMMA", "COLON", "SEMICOLON", "EQUAL", "DOTS", "ARROW"}
_PUNCTUATION |= {"AT", "IN", "PER", "AND", "OR", "NOT", "FOR", "TILDE"}


@cache
def _lark() -> Lark:
    grammar = files("epilang.grammar").joinpath("epi.lark").read_text(encoding="utf-8")
    start = [*_RULES.values(), "header", "heading", "given", "layout"]
    return Lark(grammar, parser="lalr", lexer="basic", start=start, keep_all_tokens=True)


def parse_file(log: Log) -> File:
    return _Reader(log).read()


def parse_expression(text: str) -> Node:
    """Raises `Fault`."""
    tokens = [token for token in tokenize(text) if token.type != "NEWLINE"]
    if not tokens:
        raise Fault("E002", Span(1, 1, 1, 2), "a value is missing", "write one like `0.25`, `1/7` or `2 weeks`")
    return _parse("given", tokens, text)


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_CHARACTERS:
        message = f"a model can have at most {MAX_CHARACTERS:,} characters"
        raise Fault("E006", Span(1, 1, 1, 2), message, "check that this is the model's file, and not its data")
    tokens = list(_lark().lex(text))
    for token in tokens:
        if token.type == "NAME" and not token.isascii() and (word := canonical_name(token)).islower():
            token.type = word.upper() if word.upper() in RESERVED else token.type
    return tokens


def _word(token: Token) -> str:
    """As a keyword, which a PDF may give with a ligature or in italics."""
    return canonical_name(token).lower()


def _check(token: Token) -> None:
    if len(token) > (limit := {"NAME": MAX_NAME, "STRING": MAX_TEXT}.get(token.type, MAX_CHARACTERS)):
        message = f"this {'name' if token.type == 'NAME' else 'text'} has more than {limit:,} characters"
        raise Fault("E006", span(token), message, "shorten it, and put the rest in a comment after `#`")
    for character in token if token.type == "NAME" and not token.isascii() else ():
        # Unicode would make `xⁿ` the name `xn`.
        form = unicodedata.decomposition(character)
        if form.startswith(("<super>", "<fraction>", "<circle>")) or {"0020", "0028", "002E"} & {*form.split()}:
            message = f"the character `{character}` ({unicodedata.name(character).lower()}) cannot be part of a name"
            raise Fault("E001", span(token), message, "write a power with `^`, and join the parts of a name with `_`")


def _parse(rule: str, tokens: Sequence[Token], text: str) -> Node:
    parser = _lark().parse_interactive("", start=rule)
    stop = 0
    try:
        for token in tokens:
            _check(token)
            if token.type == "NAME" and "NAME" not in (choices := parser.choices()):  # type: ignore[no-untyped-call]
                keyword = "UNIT" if unit_of(_word(token)) else _word(token).upper()
                if keyword in choices and keyword in _contextual_keywords() and _word(token) != "unit":
                    token.type = keyword
            parser.feed_token(token)
            stop += 1
        tree = parser.feed_token(Token.new_borrow_pos("$END", "", tokens[-1]))
    except UnexpectedToken:
        raise explain_refusal(rule, tokens, stop) from None
    node = _node(tree, text, span(tokens[0], tokens[-1]))[0]
    check_pasted(node)
    return node


@cache
def _contextual_keywords() -> set[str]:
    """The terminals that the grammar declares without a pattern."""
    used = {symbol.name for rule in _lark().rules for symbol in rule.expansion if symbol.is_term}
    return used - {terminal.name for terminal in _lark().terminals}


def _node(tree: Tree[Token] | Token, text: str, entry: Span, depth: int = 0) -> tuple[Node, Token, Token]:
    """Our own node for Lark's, with its first and last tokens."""
    if depth > MAX_DEPTH:
        raise Fault("E006", entry, "this expression is nested too deeply", "give its parts names under `where:`")
    if isinstance(tree, Token):
        spelled = canonical_name(str(tree)) if tree.type in ("NAME", "IF", "UNIT") else printable(str(tree))
        return Node(tree.type, spelled, span(tree)), tree, tree
    parts = [_node(child, text, entry, depth + 1) for child in tree.children]
    first, last = parts[0][1], parts[-1][2]
    children = tuple(node for node, _, _ in parts if node.kind not in _PUNCTUATION)
    return Node(str(tree.data), text[first.start_pos : last.end_pos], span(first, last), children), first, last


class _Reader:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._file = File([Section("header", None, Span(1, 1, 1, 2))])
        self._refused: set[str] = set()
        self._words: Counter[str] = Counter()
        self._ordinary: set[str] = set()  # the words that stand somewhere without a text after them

    def read(self) -> File:
        try:
            tokens = tokenize(self._log.source.text)
        except Fault as fault:
            self._log.add(fault)
            raise self._log.error() from None
        self._words.update(str(token) for token in tokens if token.type == "NAME")
        self._ordinary = {str(word) for word, after in pairwise(tokens) if after.type != "STRING"}
        pending: list[Token] = []
        for entry in entries(tokens):
            in_events = self._file.sections[-1].kind == "events"
            is_heading = entry[-1].type == "COLON" and not (in_events and entry[0].lower() in TRIGGERS)
            if pending and (is_heading or (entry[0].lower() in TRIGGERS and ":" in entry)):
                self._entry(pending)
                pending = []
            # An event goes on after its `:` or a `;`.
            if in_events and not is_heading and entry[-1].type in ("COLON", "SEMICOLON"):
                pending += entry
            elif rest := pending + entry if pending else self._heading(entry):
                self._entry(rest)
                pending = []
        if pending:
            self._entry(pending)
        return self._file

    def _heading(self, tokens: list[Token]) -> list[Token]:
        """Opens a section if the line is a heading, or a fair attempt at one. Returns what is left of the line."""
        word, kinds = _word(tokens[0]), [token.type for token in tokens]
        current = self._file.sections[-1].kind
        if kinds[-1] == "COLON":
            self._open(tokens)
            return []
        if word not in _RULES:
            return tokens
        # In each of these the word could also be an ordinary name or label, and is one if it is used as such.
        if kinds == ["NAME"] * (1 + (word == "scenario")) and (len(tokens) > 1 or self._words[str(tokens[0])] == 1):
            hint = f"write `{' '.join(tokens)}:`"
            self._log.add(Fault("E004", span(tokens[0], tokens[-1]), "a heading ends in `:`", hint))
            self._open([*tokens, Token.new_borrow_pos("COLON", ":", tokens[-1])])
            return []
        if "COLON" in kinds[1:3] and not (current == "flows" and "ARROW" in kinds):
            end = kinds.index("COLON") + 1
            hint = "move this to the next line"
            self._log.add(Fault("E004", span(tokens[end], tokens[-1]), "a heading has a line to itself", hint))
            self._open(tokens[:end])
            return tokens[end:]
        return tokens

    def _open(self, tokens: list[Token]) -> None:
        kind, name, place = _word(tokens[0]), None, span(tokens[0], tokens[-1])
        if kind not in _RULES:
            meant = _SYNONYMS.get(kind) or closest(kind, _RULES)
            hint = f"did you mean `{meant}:`?" if meant else f"the sections are {listing(_RULES)}"
            if not meant and self._file.sections[-1].kind == "flows":
                hint = f"a label goes on the same line as its flow; {hint}"
            self._log.add(Fault("E004", span(tokens[0]), f"there is no section `{tokens[0]}`", hint))
            kind = meant or "unknown"
            self._skip(tokens)
        else:
            try:
                name = next(iter(_parse("heading", tokens, self._log.source.text).children[1:]), None)
                if name and kind not in ("scenario", "expect"):
                    raise Fault("E004", name.span, f"`{kind}` takes no name", f"write `{kind}:`")
                if not name and kind == "scenario":
                    raise Fault("E004", place, "this scenario has no name", "write it like `scenario lockdown:`")
            except Fault as fault:
                self._log.add(fault)
                self._skip(tokens[1:])
        self._file.sections.append(Section(kind, name, place))

    def _entry(self, tokens: list[Token]) -> None:
        section = self._file.sections[-1]
        rule = "header" if section.kind == "header" else _RULES.get(section.kind)
        if rule == "override" and tokens[0].lower() == "until" and tokens[1:2] not in (["="], [","]):
            rule = "header"
        if rule is None:
            self._skip(tokens)
            return
        self._mark_keywords(tokens)
        if rule == "event" and tokens[-1].type == "SEMICOLON":
            tokens = tokens[:-1] or tokens
        try:
            section.entries.append(_parse(rule, tokens, self._log.source.text))
        except Fault as fault:
            # A missing heading puts every line below it in the wrong section; once is enough to say so.
            if fault.code != "E004" or fault.message not in self._refused:
                self._log.add(fault)
            self._refused.add(fault.message)
            self._skip(tokens)

    def _mark_keywords(self, tokens: list[Token]) -> None:
        """Those that stand where a name could, and are told from one by what follows."""
        for before, word, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            if word in ("csv", "series") and after.type == "STRING":
                # In `x = csv "text"` the text is a description, if `csv` is also a name and the text no file's.
                if word not in self._ordinary or PurePath(after[1:-1]).suffix[1:].isalpha():
                    word.type = word.upper()
            elif word.lower() == "move" and before.type in ("COLON", "SEMICOLON") and after not in ("=", "["):
                word.type = "MOVE" if self._file.sections[-1].kind == "events" else word.type

    def _skip(self, tokens: list[Token]) -> None:
        """Notes what the unreadable entry might have declared or used."""
        left = list(takewhile(lambda token: token.type not in ("EQUAL", "COLON", "ARROW", "STRING"), tokens))
        left += [first for first, second in pairwise(tokens) if second.type == "EQUAL"]
        self._file.maybe_declared |= {canonical_name(token) for token in left if token.type == "NAME"}
        if self._file.sections[-1].kind == "header":
            self._file.maybe_declared.add(closest(tokens[0], HEADERS) or "")
        self._file.maybe_used |= {canonical_name(token) for token in tokens if token.type == "NAME"}
        self._file.maybe_used |= {canonical_name(token[1:]) for token in left if token.startswith("d")}
