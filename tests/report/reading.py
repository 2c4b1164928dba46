"""Reads the displays of a report back into formulas, as a reader would: by their TeX alone."""

import re

import sympy

from epilang.compiler.report.document import Equations, Subheading, walk

_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_STEM = rf"\\(?:math\w+|text|tilde){_BRACES}|\\(?!frac|sqrt|ln|min|cos|begin|end|pi\b)[A-Za-z]+|[A-Za-z]"
_MARK = rf"\^(?:\*|0|\{{\\mathcal\{{R\}}_0\}})|_(?:{_BRACES}|\w)|'|\(0\)|\(\\infty\)"
_NAME = rf"\\mathcal\{{R\}}_0\^\{{\D(?:[^{{}}]|{_BRACES})*\}}|(?:{_STEM})(?:{_MARK})*"
_TOKEN = re.compile(rf"{_NAME}|\\(?:begin|end)\{{pmatrix\}}|\\[a-z]+|\\\\|[\d.]+|\S")
_SPACE = re.compile(r"\\(?:left|right|[Bb]ig[lr]|quad|times|cdot)\b|\\,|\{\}")
_FUNCTIONS = {r"\sqrt": sympy.sqrt, r"\ln": sympy.log, r"\cos": sympy.cos}


def formula(tex):
    """Each name becomes a symbol that is spelled as its TeX."""
    tokens = _TOKEN.findall(_SPACE.sub(" ", tex))[::-1]

    def total():
        terms = []
        while tokens and tokens[-1] not in (")", "}", "&", r"\\", r"\end{pmatrix}"):
            term = -1 if tokens[-1] in "+-" and tokens.pop() == "-" else 1
            while tokens and tokens[-1] not in ("+", "-", ")", "}", "&", r"\\", r"\end{pmatrix}"):
                term *= 1 / factor() if tokens[-1] == "/" and tokens.pop() else factor()
            terms.append(term)
        return sum(terms[1:], terms[0])

    def factor():
        value = atom()
        return value ** atom() if tokens and tokens[-1] == "^" and tokens.pop() else value

    def atom():
        token = tokens.pop()
        if token in "({":
            return (total(), tokens.pop())[0]
        if token == r"\begin{pmatrix}":
            rows = [[total()]]
            while (mark := tokens.pop()) != r"\end{pmatrix}":
                rows += [[]] * (mark != "&")
                rows[-1].append(total())
            return sympy.ImmutableMatrix(rows)
        if token == r"\frac":
            return atom() / atom()
        if token in _FUNCTIONS:
            return _FUNCTIONS[token](atom())
        return sympy.Rational(token) if token[0].isdigit() else sympy.Symbol(token)

    return total()


def relations(blocks):
    """The right side of each equation, as TeX, by its heading and its left side."""
    found, heading = {}, ""
    for node in walk(blocks):
        heading = node.title if isinstance(node, Subheading) else heading
        if isinstance(node, Equations):
            text = " ".join(
                r"\qquad" * (not right.startswith(r"\quad")) + f" {left} {right}" for left, right in node.rows
            )
            for relation in text.split(r"\qquad"):
                *lefts, right = relation.strip(" ,.").split(" = ")
                found.setdefault(heading, {}).update((left.strip(), right) for left in lefts)
    return found
