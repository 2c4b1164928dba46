"""The Pygments lexer. Its rules are those of the TextMate grammar, which keeps to what both kinds of regex can do."""

import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from pygments.lexer import Lexer, RegexLexer, include
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

__all__ = ["EpiLexer"]

_TOKENS = {
    "comment.line.number-sign.epi": Comment.Single,
    "constant.language.epi": Name.Builtin.Pseudo,
    "constant.numeric.date.epi": Number,
    "constant.numeric.epi": Number,
    "entity.name.section.epi": Name.Namespace,
    "entity.name.tag.epi": Name.Label,
    "keyword.control.epi": Keyword,
    "keyword.operator.arrow.epi": Operator,
    "keyword.operator.epi": Operator,
    "keyword.other.section.epi": Keyword.Namespace,
    "punctuation.separator.epi": Punctuation,
    "string.quoted.double.epi": String,
    "support.function.epi": Name.Builtin,
    "support.type.unit.epi": Keyword.Type,
    "variable.other.epi": Name,
}


def _captured(captures: dict[str, dict[str, str]]) -> Any:
    """Unlike in `bygroups`, what lies between the groups is kept. It is white space."""

    def tokens(_: Lexer, match: Any) -> Iterator[tuple[int, Any, str]]:
        position = match.start()
        for group, scope in ((int(key), scope) for key, scope in captures.items() if match[int(key)]):
            if position < match.start(group):
                yield position, Whitespace, match.string[position : match.start(group)]
            yield match.start(group), _TOKENS[scope["name"]], match[group]
            position = match.end(group)
        if position < match.end():
            yield position, Whitespace, match.string[position : match.end()]

    return tokens


def _states() -> dict[str, list[Any]]:
    grammar = json.loads(files("epilang.grammar").joinpath("epi.tmLanguage.json").read_text(encoding="utf-8"))
    states: dict[str, list[Any]] = {}

    def rule(pattern: dict[str, Any]) -> Any:
        if "include" in pattern:
            return include(pattern["include"].removeprefix("#"))
        if "begin" in pattern:
            states[pattern["begin"]] = [(pattern["end"], _captured({}), "#pop"), *map(rule, pattern["patterns"])]
            return pattern["begin"], _captured(pattern["beginCaptures"]), pattern["begin"]
        return pattern["match"], _TOKENS[pattern["name"]] if "name" in pattern else _captured(pattern["captures"])

    states["root"] = [*map(rule, grammar["patterns"])]
    rest = [(r"\n|[^\S\n]+", Whitespace), (".", Text)]
    states["code"] = [*map(rule, grammar["repository"]["code"]["patterns"]), *rest]
    return states


class EpiLexer(RegexLexer):  # type: ignore[misc]
    """For epilang's models."""

    name = "epilang"
    aliases = ("epi", "epilang")
    filenames = ("*.epi",)
    tokens = _states()

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"stripnl": False, **options})
